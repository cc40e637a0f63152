"""Novel pixels, finds and questions, from each driver to the ground."""

import json
import subprocess
import sys

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from flight_app import classify
from flight_app.protocol import dictionary as d
from flight_app.protocol.schema import Apid
from ground_sim.simulation.radio import Channel
from ground_sim.station.mission import Mission
from tests.support.bench import bench
from tests.support.bloom import BLOOM, GROUND, IN_BLOOM, SHIP, taught
from tests.support.coast import times_down
from tests.support.commandline import map_in, report, succeed
from tests.support.formats import as_envi
from tests.support.mission import QUIET, a_pass, index, take
from tests.support.scenes import fields, some_labels

RULE = "more than 5 % novel: high priority, keep it, extract novel"


def table(path):
    return np.loadtxt(path, int, delimiter=",", skiprows=1, ndmin=2, usecols=range(4 if "finds" in path.name else 3))


def process(folder, cube, model, *more):
    (folder / "model.bin").write_bytes(model)
    arguments = "--process", as_envi(folder / "cube", cube), "--model", "model.bin", "--out", "raw", *more
    subprocess.run([sys.executable, "-m", "flight_app", *arguments], cwd=folder, check=True)
    succeed("decode", folder / "raw", "--out", folder / "process")
    return folder / "process"


def test_the_drivers_agree_and_the_payload_asks_only_when_there_is_something_to_learn(tmp_path):
    local = classify(IN_BLOOM, model=taught(), ask=12)
    decoded = process(tmp_path, IN_BLOOM, taught(), "--ask", "12")
    succeed("classify", tmp_path / "cube.hdr", "--model", tmp_path / "model.bin", "--ask", 12, "--out", tmp_path / "a")
    assert_array_equal(np.load(tmp_path / "a/novelty.npy"), local.novelty)
    with bench(apids=QUIET, rules=[RULE], ask=12) as b:
        b.go_live(taught())
        take(b, IN_BLOOM, GROUND)
        event = b.expect(d.NOVELTY_FOUND)
        assert [event[key] for key in ("line", "sample", "pixels", "novelty")] == local.finds[0].tolist()
        a_pass(b, mission := tmp_path / "mission")
    flown, ordinary = (max(p.parent for p in mission.glob(f"capture-{n}-*/report.json")) for n in (1, 2))
    for folder in (tmp_path / "a", decoded, flown):
        assert_array_equal(np.load(folder / "novel.npy"), local.novelty >= 128)
        assert_array_equal(table(folder / "finds.csv"), local.finds)
        assert_array_equal(table(folder / "anchors.csv")[:, 1:], local.anchors[:, :2])
        assert report(folder)["novel_pixels"] == (local.novelty >= 128).sum() and map_in(folder)[BLOOM].all()
    assert_array_equal(times_down(mission, cube=IN_BLOOM), local.novelty >= 128)
    assert (report(flown)["verdict"]["priority"], report(ordinary)["anchors"]) == ("high", 0)
    assert not np.load(ordinary / "novel.npy").any() and "% novel" in index(mission)


def test_they_come_just_after_the_summary_and_survive_a_lossy_link():
    with bench(apids=QUIET, channel=Channel(0.25, 0, 1)) as b:
        b.go_live(taught())
        b.session.listen(Apid.PRODUCTS)
        finds = b.capture(IN_BLOOM).finds
    ship = finds.rows[:, :2].tolist().index(list(SHIP))
    assert_allclose(finds.spectra[ship], [IN_BLOOM[SHIP], GROUND[SHIP]], atol=130)
    with bench(apids=QUIET) as b:
        b.go_live(taught())
        take(b, IN_BLOOM)
        b.session.listen(Apid.PRODUCTS)
        b.outcome(1)
        kinds = [packet.values["kind"] for packet in b.heard if packet.message.apid == Apid.PRODUCTS]
    assert list(dict.fromkeys(kinds)) == ["summary", "finds", "novel", "strip", "quicklook"]


def test_a_speckled_mask_is_coarsened_but_its_extract_is_exact(tmp_path):
    ground, truth = fields(lines=400, samples=300, bands=64)
    is_odd = np.random.default_rng(0).random(truth.shape) < 0.02
    cube = ground + (is_odd[..., None] * np.linspace(0, 600, 64)).astype(np.uint16)
    model = classify(ground, labels=some_labels(truth)).model
    (tmp_path / "rules.txt").write_text("more than 9 pixels novel: extract novel")
    folder, exact = process(tmp_path, cube, model, "--rules", "rules.txt", "--ask", "12"), classify(cube, model=model)
    sent = [p for p in Mission().read(tmp_path / "raw/downlink.bin") if p.message.apid == Apid.PRODUCTS]
    assert sum(len(p.packet) for p in sent if p.values["kind"] in ("finds", "novel", "anchors", "spectra")) < 6000
    novel = exact.novelty >= 128
    assert report(folder)["novel_step"] > 1 and np.load(folder / "novel.npy")[novel].all() and novel[is_odd].all()
    assert json.loads((folder / "extract.json").read_bytes())["pixels"] == report(folder)["novel_pixels"] == novel.sum()


def test_rules_that_release_cubes_and_ignore_novelty_get_a_note(tmp_path):
    for rules, is_noted in (("otherwise: cube may go", True), (f"{RULE}\notherwise: cube may go", False)):
        (tmp_path / "rules.txt").write_text(rules)
        printed = succeed("send", "--queue", tmp_path / "mission", "set-rules", tmp_path / "rules.txt")
        assert ("never mention `novel`" in printed) == is_noted
