"""`send summary only`, `send map only` and capped extracts."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest

from flight_app.protocol import dictionary as d
from flight_app.protocol.schema import Apid
from flight_app.rules import parse_rules
from ground_sim.station.mission import Mission
from tests.support.bench import bench
from tests.support.coast import COAST, FIELDS, extracts_in, model_of, room_for, times_down
from tests.support.commandline import map_in, report, succeed
from tests.support.formats import as_envi
from tests.support.mission import QUIET, a_pass, index, stored, take

TRUTH = np.where(FIELDS == 1, 1, 2)
SUMMARY_ONLY = "otherwise: send summary only, cube may go once delivered"


def send(b, *words):
    return succeed("send", "--config", b.rig.config_file, *words)


def heard(recording, apid):
    return [packet for packet in Mission().read(recording) if packet.message.apid == apid]


@pytest.mark.parametrize(
    ("what", "kinds", "most"), [("summary", {"summary"}, 1500), ("map", {"summary", "strip"}, 3000)]
)
def test_only_the_budget_goes_and_the_rest_waits_for_resend_run(what, kinds, most, tmp_path):
    with bench(apids=QUIET, rules=[f"otherwise: send {what} only, cube may go once delivered"], **room_for(2)) as b:
        b.go_live(model_of(1))
        take(b, COAST, COAST)
        b.kill()
        b.start()
        a_pass(b, tmp_path)
        segments = heard(tmp_path / "downlink.bin", Apid.PRODUCTS)
        assert {packet.values["kind"] for packet in segments} == kinds
        own = {p.packet[19:-2]: len(p.packet) for p in segments if p.values["run"] == 1}
        assert report(folder := tmp_path / "capture-1-run-1")["downlink_bytes"] == sum(own.values()) < most
        assert (folder / "labels.npy").exists() == (what == "map")
        assert [each["pixels"] for each in report(folder)["classes"]] == [(n == TRUTH).sum() for n in (1, 2)]
        assert "resend-run 1<" in index(tmp_path) and "resend-run 2<" in index(tmp_path)
        take(b, COAST)
        assert stored(b) == [2, 3]
        succeed("send", "--queue", tmp_path, "resend-run", 1)
        send(b, "delete-products", 2)
        a_pass(b, tmp_path)
    assert np.array_equal(map_in(folder), TRUTH) and "withheld" not in report(folder)
    assert {p.values["kind"] for p in heard(folder / "downlink.bin", Apid.PRODUCTS)} == {
        "summary",
        "strip",
        "quicklook",
    }
    assert re.findall(r"resend-run (\d)</code>", index(tmp_path)) == ["3"] and "no longer on board" in index(tmp_path)


def test_a_run_that_was_missed_altogether_is_asked_for_within_its_budget(tmp_path):
    with bench(rules=[SUMMARY_ONLY]) as b:
        b.go_live(model_of(1))
        b.capture(COAST)
        a_pass(b, tmp_path)
    assert {packet.values["kind"] for packet in heard(tmp_path / "downlink.bin", Apid.PRODUCTS)} == {"summary"}


def test_new_rules_narrow_what_waits_and_a_cube_waits_for_what_wider_ones_send(tmp_path):
    with bench(apids=QUIET, **room_for(1)) as b:
        b.go_live(model_of(1))
        take(b, COAST)
        b.session.send_rules(parse_rules([SUMMARY_ONLY]))
        a_pass(b, tmp_path)
        assert not list(tmp_path.glob("*/labels.npy")) and b.command(d.LIST_VERDICTS)[0]["delivered"] == "yes"
        b.session.send_rules(parse_rules(["otherwise: send map only, cube may go once delivered"]))
        take(b, COAST)
        assert stored(b) == [1]
        a_pass(b, tmp_path)
        assert np.array_equal(map_in(tmp_path / "capture-1-run-2"), TRUTH)
        take(b, COAST)
        assert stored(b) == [2]


def test_check_rules_foretells_the_bytes_and_a_cap_holds_on_the_link(tmp_path):
    (rules := tmp_path / "rules.txt").write_text("otherwise: send map only, extract Sea up to 12 kB")
    with bench(apids=QUIET) as b:
        b.go_live(model_of(1))
        take(b, COAST, COAST)
        printed = send(b, "check-rules", rules)
        assert printed.count("1,600 pixels, thinned: extract Sea up to 12 kB") == 2 and b.command(d.LIST_EXTRACTS) == []
        send(b, "set-rules", rules)
        a_pass(b, mission := tmp_path / "mission")
        sent = [packet for apid in (Apid.PRODUCTS, Apid.EXTRACTS) for packet in heard(mission / "downlink.bin", apid)]
        total = sum({packet.packet[19:-2]: len(packet.packet) for packet in sent}.values())
        assert 0.85 < total / int(re.search(r"would send ([\d,]+) bytes", printed)[1].replace(",", "")) <= 1
        send(b, "extract", 1, "--max-bytes", 5000, "--classes", "Land")
        a_pass(b, mission)
    for each, cap in zip(extracts_in(mission).values(), (12_000, 5000), strict=True):
        own = [p.packet for p in heard(mission / "downlink.bin", Apid.EXTRACTS) if p.values["run"] == each["run"]]
        assert 0.7 * cap <= sum({packet[19:-2]: len(packet) for packet in own}.values()) <= cap == each["max_bytes"]
        assert each["pixels"] < each["pixels_selected"] in (1600, 6400)
    assert times_down(mission).max() == 1


def test_the_one_shot_sets_the_rest_aside_and_a_mission_takes_it_later(tmp_path):
    (tmp_path / "model.bin").write_bytes(model_of(1))
    (tmp_path / "rules.txt").write_text("otherwise: send summary only, extract Sea up to 5 kB")
    program = "import flight_app; flight_app.__version__ = '9.9'; from flight_app.__main__ import main; main()"
    arguments = "--process", as_envi(tmp_path / "cube", COAST), "--model", "model.bin", "--rules", "rules.txt"
    subprocess.run([sys.executable, "-c", program, *arguments, "--out", "out"], cwd=tmp_path, check=True)
    assert (tmp_path / "out/downlink.bin").stat().st_size < 1500 + 5000
    assert json.loads((tmp_path / "out/verdict.json").read_bytes())["sends"] == "summary"
    succeed("decode", tmp_path / "out", "--mission", mission := tmp_path / "mission")
    assert "withheld.bin" in index(mission) and report(mission / "cube")["software"] == "9.9"
    succeed("decode", tmp_path / "out/withheld.bin", "--mission", mission)
    assert np.array_equal(map_in(mission / "cube"), TRUTH) and (mission / "cube/extract.hdr").exists()
    assert "there already" in succeed("decode", tmp_path / "out", "--mission", mission)
    assert index(mission).count("<article") == 1 and "withheld.bin" not in index(mission)
