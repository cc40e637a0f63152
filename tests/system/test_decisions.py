"""Rules on a running payload: verdicts, the order of the downlink, and what makes room."""

import json

import pytest

from flight_app.protocol import dictionary as d
from flight_app.protocol.schema import Apid, pack_numbers
from ground_sim.station.session import CommandFailed
from tests.support.bench import bench
from tests.support.commandline import succeed
from tests.support.mission import CLEAR, CLOUDY, GROUND, QUIET, RULES, STRANGE, holding, model_with, stored, take


@pytest.fixture
def model():
    return model_with()


def deliver(b, *captures):
    runs = [run["run"] for run in b.command(d.LIST_PRODUCTS) if run["capture"] in captures]
    b.command(d.ACKNOWLEDGE_RUNS, store=b.session.latest["store"], runs=pack_numbers(runs))


def test_cloudy_cubes_go_first_then_delivered_ones_and_never_a_pinned_or_undelivered_one(model):
    with bench(rules=RULES, **holding(4)) as b:
        b.go_live(model)
        take(b, CLEAR, CLEAR, CLOUDY, CLOUDY)
        deliver(b, 2)
        b.command(d.PIN_CAPTURE, capture=3)
        b.kill()
        b.start()
        take(b, CLEAR, CLEAR, CLEAR)
        assert [event["capture"] for event in b.all(d.CAPTURE_DELETED)] == [4, 2]
        assert "Cloud is" in b.all(d.CAPTURE_DELETED)[0]["reason"]
        assert (stored(b), len(b.all(d.CAPTURE_REFUSED))) == ([1, 3, 5, 6], 1)
        with pytest.raises(CommandFailed, match="pinned"):
            b.command(d.DELETE_CAPTURE, capture=3)


def test_the_verdict_is_in_the_summary_and_in_a_file_and_orders_the_downlink(model):
    with bench(rules=RULES, apids=QUIET) as b:
        b.go_live(model)
        take(b, CLOUDY, CLEAR, STRANGE)
        b.session.listen(Apid.PRODUCTS)
        assert b.outcome(1).facts["verdict"]["cube"] == "may_go"
        kinds = [(s["kind"] != "summary", s["capture"] == 1) for s in b.all(d.SEGMENT)]
        assert kinds == sorted(kinds)
        files = [json.loads(path.read_bytes()) for path in sorted((b.store / "verdicts").glob("*.json"))]
        assert [(each["priority"], each["cube"], each["fit"]) for each in files] == [
            ("low", "may_go", "good"),
            ("normal", "may_go_once_delivered", "good"),
            ("normal", "keep", "poor"),
        ]
        surveyed = b.outcome(3)
        assert (surveyed.source, surveyed.facts["verdict"]["reason"]) == ("clusters", "rule 1: poor fit")


def test_without_rules_nothing_goes_and_rules_by_command_judge_what_is_there(model, tmp_path):
    with bench(**holding(2)) as b:
        b.go_live(model)
        take(b, CLEAR, CLOUDY)
        deliver(b, 1, 2)
        take(b, CLEAR)
        assert (stored(b), len(b.all(d.CAPTURE_REFUSED))) == ([1, 2], 1)
        (tmp_path / "rules.txt").write_text(RULES[1])
        succeed("send", "--config", b.rig.config_file, "set-rules", tmp_path / "rules.txt")
        b.kill()
        for path in (b.store / "verdicts").iterdir():  # as in a store of an earlier release
            path.unlink()
        b.start()
        assert b.command(d.LIST_RULES) == [{"rule": 1, "words": RULES[1]}]
        assert [entry["cube"] for entry in b.command(d.LIST_VERDICTS)] == ["keep", "may_go"]
        take(b, CLEAR)
        assert stored(b) == [1, 3]
        b.command(d.REMOVE_RULES)
        assert b.command(d.LIST_RULES) == []


def test_bulk_deletion_spares_what_is_pinned_undelivered_or_in_use():
    with bench() as b:
        take(b, *[GROUND] * 4)
        deliver(b, 1, 2, 3)
        b.command(d.PIN_CAPTURE, capture=1)
        b.command(d.SELECT_MODEL, model=2)
        assert "count=2" in succeed("send", "--config", b.rig.config_file, "delete-captures", 1, 99)
        assert (stored(b), [entry["model"] for entry in b.command(d.LIST_MODELS)]) == ([1, 4], [1, 2, 4])
        assert b.command(d.DELETE_RUNS, first=1, last=99) == [{"count": 3}]
        assert sorted(path.stem for path in (b.store / "verdicts").iterdir()) == ["00000001", "00000004"]
        assert b.command(d.DELETE_MODELS, first=1, last=99) == [{"count": 2}]
        assert b.command(d.DELETE_CAPTURES, first=1, last=99, which="all") == [{"count": 1}]
