"""A cube waits for what its rule asked for."""

import json

import numpy as np
import pytest

from flight_app import classify
from flight_app.protocol import dictionary as d
from flight_app.rules import parse_rules
from ground_sim.station.session import CommandFailed
from tests.support.bench import bench
from tests.support.coast import COAST, FIELDS, NAMES, extracts_in, labels_with, model_of, room_for, times_down
from tests.support.commandline import refused
from tests.support.mission import QUIET, a_pass, idle, stored, take

FEW_EXTRACTS = "from flight_app.payload.store import extracts; extracts.MAX_EXTRACTS = 1"


@pytest.mark.parametrize(
    ("rule", "first"), [("more than 10 % Sea", (1,)), ("otherwise", (1,)), ("otherwise", None)], ids=str
)
def test_new_labels_bring_down_the_rest_of_the_sea_before_the_cube_goes(rule, first, tmp_path):
    with bench(apids=QUIET, rules=[f"{rule}: extract Sea, cube may go once delivered"], **room_for(1)) as b:
        b.go_live(model_of(*first or (1,)))
        cube = COAST if first else COAST[:, np.flatnonzero(FIELDS[0] > 1)][:20].repeat(5, axis=0)
        take(b, cube)
        a_pass(b, tmp_path)
        truth = FIELDS if first else FIELDS[:, np.flatnonzero(FIELDS[0] > 1)][:20].repeat(5, axis=0)
        pixels = np.argwhere(truth)[:: truth.size // 41]
        b.session.send_labels(1, np.column_stack([pixels, np.where(truth[tuple(pixels.T)] < 5, 1, 2)]), NAMES)
        b.command(
            d.ACKNOWLEDGE_RUNS,
            store=b.session.latest["store"],
            runs=max(r["run"] for r in b.command(d.LIST_PRODUCTS)).to_bytes(4),
        )
        take(b, COAST)
        assert stored(b) == [1]
        b.kill()
        b.start()
        a_pass(b, tmp_path)
        assert np.array_equal(times_down(tmp_path, cube=cube), truth < 5)
        take(b, COAST)
        assert stored(b) == [2]
    last = max(extracts_in(tmp_path).values(), key=lambda each: each["run"])
    assert (last["pixels_selected"], last["pixels_sent_earlier"]) == ((truth < 5).sum(), (truth == 1).sum())


def test_the_same_map_again_brings_no_second_capped_extract(tmp_path):
    with bench(apids=QUIET, rules=["otherwise: extract Sea up to 9 kB"]) as b:
        b.go_live(model_of(1))
        take(b, COAST)
        a_pass(b, tmp_path)
        b.command(d.REPROCESS, capture=1, model=1)
        a_pass(b, tmp_path)
    assert len(extracts_in(tmp_path)) == 1


def test_a_cube_whose_sea_is_unknown_stays_with_a_warning(tmp_path):
    strange = np.where((FIELDS == 1)[..., None], np.random.default_rng(0).integers(1, 9000, COAST.shape), COAST)
    with bench(apids=QUIET, rules=["otherwise: extract Sea, cube may go"], **room_for(1)) as b:
        b.go_live(model_of(1))
        take(b, strange.astype(np.uint16))
        a_pass(b, tmp_path)
        take(b, COAST)
        assert stored(b) == [1]
        assert (
            "Sea" in b.command(d.LIST_VERDICTS)[0]["reason"]
            and "rule_not_judged" in (tmp_path / "index.html").read_text()
        )


def test_a_class_that_the_model_only_names_cannot_be_judged():
    model = classify(COAST, labels=labels_with(1), names=NAMES | {3: "Plants"}).model
    with bench(apids=QUIET, rules=["less than 1 % Plants: cube may go"], **room_for(1)) as b:
        b.go_live(model)
        take(b, COAST, COAST)
        assert stored(b) == [1] and "no example of Plants" in b.expect(d.RULE_NOT_JUDGED)["reason"]
        b.kill()
        verdict = json.loads((path := b.store / "verdicts/00000001.json").read_bytes())
        for key in ("untaught", "empty_pixels", "extractable", "map", "sent", "acknowledged"):
            del verdict[key]
        path.write_text(json.dumps(verdict | {"cube": "may_go"}))  # as 1.2 left it
        b.start()
        assert b.command(d.LIST_VERDICTS)[0]["cube"] == "keep"


def test_a_full_queue_of_extracts_only_delays_a_rules(tmp_path):
    with bench(apids=QUIET, rules=["otherwise: extract Sea, cube may go"], patch=FEW_EXTRACTS) as b:
        b.go_live(model_of(1))
        take(b, COAST, COAST, COAST)
        assert len(b.command(d.LIST_EXTRACTS)) == 1
        with pytest.raises(CommandFailed, match="extract"):
            b.command(d.DELETE_CAPTURE, capture=2)
        assert b.command(d.DELETE_CAPTURES, first=1, last=3, which="all") == [{"count": 0}]
        b.command(d.CANCEL_EXTRACT, capture=3)
        b.command(d.DELETE_CAPTURE, capture=3)
        a_pass(b, tmp_path)
        assert b.command(d.DELETE_CAPTURES, first=1, last=3) == [{"count": 2}]
    assert np.array_equal(times_down(tmp_path, 2), FIELDS == 1)


def test_a_refusal_says_how_to_get_a_map_and_a_rule_gets_one_by_itself(tmp_path):
    with bench(apids=QUIET) as b:
        b.go_live(model_of(1))
        take(b, COAST)
        b.command(d.DELETE_RUNS, first=1, last=9, which="all")
        assert "`reprocess 1 1`" in refused("send", "--config", b.rig.config_file, "extract", 1, "--classes", "Sea")
        b.session.send_rules(parse_rules(["otherwise: extract Sea, cube may go"]))
        b.expect(d.EXTRACT_STARTED)
        idle(b)
        a_pass(b, tmp_path)
    assert np.array_equal(times_down(tmp_path), FIELDS == 1)
