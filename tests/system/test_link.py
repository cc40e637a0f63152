import time

import numpy as np
from numpy.testing import assert_array_equal

from flight_app import classify
from flight_app.protocol import dictionary as d
from flight_app.protocol.kinds import KINDS
from flight_app.protocol.schema import Apid, pack_numbers
from tests.support.bench import bench, messages
from tests.support.commandline import map_in, report, succeed
from tests.support.scenes import some_labels

NOT_PRODUCTS = Apid.REPLIES, Apid.EVENTS, Apid.HOUSEKEEPING


def test_a_bad_link_gives_exactly_the_clean_map(scene, tmp_path):
    succeed("simulate", scene.file, "--labels", scene.labels, "--loss", 0.25, "--ber", 1e-4, "--out", tmp_path)
    assert_array_equal(map_in(tmp_path), classify(scene.cube, labels=some_labels(scene.truth)).labels)
    assert report(tmp_path)["link"]["corrupt"] > 0
    assert report(tmp_path)["link"]["sequence_gaps"] > 0


def test_with_no_uplink_only_the_strips_that_were_hit_are_unknown(scene, tmp_path):
    np.save(tmp_path / "long.npy", cube := np.tile(scene.cube, (10, 1, 1)))
    succeed(
        "simulate",
        tmp_path / "long.npy",
        "--classes",
        4,
        "--loss",
        0.25,
        "--ber",
        1e-4,
        "--no-uplink",
        "--out",
        tmp_path,
    )
    expected, lost = classify(cube, classes=4).labels, report(tmp_path)["lost_strips"]
    assert 0 < len(lost) < 32
    for strip in lost:
        expected[strip["first_line"] : strip["first_line"] + strip["lines"]] = 0
    assert_array_equal(map_in(tmp_path), expected)
    assert report(tmp_path)["uplink_bytes"] == 0


def unattended(b, cube, captures):
    for number in range(1, captures + 1):
        b.send(messages(cube))
        b.expect(d.RUN_FINISHED, number)
    b.session.wait_for_housekeeping(lambda now: not now["jobs"])


def test_products_wait_for_a_station_then_go_by_priority_within_the_rate(scene):
    with bench(apids=NOT_PRODUCTS) as b:
        unattended(b, scene.cube, 2)
        b.kill()
        b.start()
        b.command(d.SET_PARAMETER, parameter="downlink_rate", value=200_000)
        assert not b.all(d.SEGMENT)
        size, started = b.session.mission.size, time.monotonic()
        b.session.listen(Apid.PRODUCTS)
        assert b.outcome(1).labels.all()
        # A bound from above on the rate holds however slow the machine is.
        assert 8 * (b.session.mission.size - size - 1024) <= 200_000 * (time.monotonic() - started)
        kinds = [KINDS[segment["kind"]].priority for segment in b.all(d.SEGMENT)]
        assert kinds == sorted(kinds)
        assert {segment["run"] for segment in b.all(d.SEGMENT) if segment["kind"] == "summary"} == {1, 2}


def test_the_quota_drops_delivered_products_first_and_reports_any_other(scene):
    with bench(apids=NOT_PRODUCTS) as b:
        unattended(b, scene.cube, 1)
        size = b.command(d.LIST_PRODUCTS)[0]["size"]
        b.command(d.SET_PARAMETER, parameter="product_quota", value=int(2.5 * size / 1024))
        for _ in range(2):
            b.command(d.REPROCESS, capture=1)
        assert b.expect(d.PRODUCTS_DROPPED)["run"] == 1
        b.session.listen(Apid.PRODUCTS)
        b.command(d.ACKNOWLEDGE_RUNS, store=b.settle()["store"], runs=pack_numbers([3]))
        b.command(d.REPROCESS, capture=1)
        assert [run["run"] for run in b.command(d.LIST_PRODUCTS)] == [2, 4]
        assert len(b.all(d.PRODUCTS_DROPPED)) == 1
        b.command(d.REPROCESS, capture=1)
        assert b.expect(d.PRODUCTS_DROPPED, 2)["run"] == 2  # it was sent, and nobody said that it arrived
