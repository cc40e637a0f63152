"""An operator's slips, none of which may cost a cube."""

import subprocess
import sys

import pytest

from flight_app.protocol import dictionary as d
from flight_app.protocol.schema import pack_numbers
from ground_sim.station.session import CommandFailed
from tests.support.bench import bench
from tests.support.commandline import eventually, refused, succeed
from tests.support.disk import PLANT, failing
from tests.support.formats import as_envi
from tests.support.mission import (
    CLEAR,
    CLOUDY,
    MISSPELT,
    QUIET,
    RULES,
    a_pass,
    cubes_in_the_index,
    holding,
    idle,
    index,
    model_with,
    stored,
    take,
    wipe,
)


def rules_file(folder, *rules):
    (folder / "rules.txt").write_text("\n".join(rules))
    return folder / "rules.txt"


def test_a_rule_that_cannot_be_judged_warns_and_keeps_the_cube(tmp_path):
    with bench(rules=MISSPELT, **holding(2)) as b:
        take(b, CLEAR)
        b.go_live(model_with())
        assert "no class is named Clod" in b.expect(d.MODEL_LACKS_CLASS)["reason"]
        take(b, CLOUDY, CLEAR)
        assert (stored(b), len(b.all(d.CAPTURE_REFUSED))) == ([1, 2], 1)
        assert [event["capture"] for event in b.all(d.RULE_NOT_JUDGED)] == [1, 2]
        assert "class 4, Cloud" in refused(
            "send", "--config", b.rig.config_file, "set-rules", rules_file(tmp_path, *MISSPELT)
        )


def test_new_rules_can_be_tried_first_and_survey_what_they_mark(tmp_path):
    with bench() as b:
        b.go_live(model_with())
        take(b, CLEAR, CLOUDY)
        rules = rules_file(tmp_path, "more than 60 % Cloud: cube may go", "otherwise: survey it")
        printed = succeed("send", "--config", b.rig.config_file, "check-rules", rules)
        assert "capture 2: normal priority, cube may go; rule 1: Cloud is" in printed and "order: 2\n" in printed
        assert b.command(d.LIST_RULES) == [] and {entry["cube"] for entry in b.command(d.LIST_VERDICTS)} == {"keep"}
        for _ in range(2):
            succeed("send", "--config", b.rig.config_file, "set-rules", rules)
            idle(b)
        assert [run["capture"] for run in b.command(d.LIST_PRODUCTS)].count(1) == len(b.all(d.RUN_FINISHED)) - 1
        assert b.outcome(1).source == "clusters" and len(b.all(d.RUN_FINISHED)) == 3


def test_commands_that_were_queued_for_one_store_do_not_run_in_the_next(tmp_path):
    with bench(apids=QUIET) as b:
        take(b, CLEAR, CLEAR)
        a_pass(b, tmp_path)
        for words in (("delete-captures", 1, 3, "all"), ("set-parameter", "theta", 999)):
            succeed("send", "--queue", tmp_path, *words)
        wipe(b)
        take(b, CLOUDY)
        ran = a_pass(b, tmp_path)
        assert ran.status == 2 and "the store has changed" in ran.err and "warning: the store has changed" in ran.out
        assert stored(b) == cubes_in_the_index(tmp_path) == [1]
        assert b.command(d.GET_PARAMETER, parameter="theta")[0]["value"] == 999
    assert "The store has changed" in index(tmp_path)


def test_the_model_that_a_restart_would_select_cannot_be_deleted():
    with bench() as b:
        saved, other = (b.session.send_model(model_with(name)) for name in ("Cloud", "Haze"))
        b.command(d.SELECT_MODEL, model=saved)
        b.command(d.SET_PARAMETER, parameter="model", value=other)
        with pytest.raises(CommandFailed, match="after a restart"):
            b.command(d.DELETE_MODEL, model=saved)
        assert b.command(d.DELETE_MODELS, first=1, last=9) == [{"count": 0}]


def test_a_map_that_was_dropped_undelivered_is_made_again_so_that_its_cube_can_go(tmp_path):
    with bench(rules=RULES, apids=QUIET, product_quota=1, **holding(3)) as b:
        b.go_live(model_with())
        take(b, CLEAR, CLEAR, CLEAR)
        assert b.all(d.PRODUCTS_DROPPED)
        eventually(lambda: a_pass(b, tmp_path) and {e["delivered"] for e in b.command(d.LIST_VERDICTS)} == {"yes"})
        take(b, CLEAR)
        assert stored(b) == [2, 3, 4] and list(tmp_path.glob("capture-1-run-*/labels.npy"))


def test_a_verdict_that_cannot_be_written_is_reported_and_written_later():
    with bench(patch=PLANT, apids=QUIET) as b:
        take(b, CLEAR)
        with failing(b, "file", "EIO", "/verdicts"):
            b.command(d.ACKNOWLEDGE_RUNS, store=b.session.latest["store"], runs=pack_numbers([1]))
            assert "a verdict cannot be written" in b.expect(d.DISK_FAILED)["reason"]
        eventually(lambda: '"delivered": true' in (b.store / "verdicts/00000001.json").read_text())


def test_a_failure_to_claim_space_is_reported_and_a_spools_folder_is_synced():
    patch = """
from flight_app.payload.store import spool
def claim(self): raise OSError(5, "the claim failed")
spool.Spool.claim, spool.sync_directory = claim, lambda folder: (folder / "was-synced").touch()"""
    with bench(patch=patch) as b:
        take(b, CLEAR)
        assert "the claim failed" in b.expect(d.DISK_FAILED)["reason"]
        assert (b.store / "captures/00000001/was-synced").exists()


def test_a_failed_one_shot_leaves_nothing_that_passes_for_its_result(tmp_path):
    (tmp_path / "model.bin").write_bytes(model_with())
    command = [sys.executable, "-m", "flight_app", "--process", as_envi(tmp_path / "cube", CLEAR)]
    command += ["--out", (out := tmp_path / "out"), "--model", tmp_path / "model.bin"]
    subprocess.run(command, check=True)
    downlink = (out / "downlink.bin").read_bytes()
    ran = subprocess.run([*command, "--rules", rules_file(tmp_path, *MISSPELT)], capture_output=True, text=True)
    assert ran.returncode == 2 and "the classes are" in ran.stderr
    assert {path.suffix for path in out.iterdir()} == {".previous"}
    assert (out / "downlink.bin.previous").read_bytes() == downlink
