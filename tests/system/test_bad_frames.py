from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from flight_app import classify
from flight_app.protocol import dictionary as d
from flight_app.protocol.frames import Geometry, decode_frame, encode_frame
from tests.support.bench import bench, messages
from tests.support.scenes import fields, some_labels

CUBE, TRUTH = fields(lines=120)
MODEL = classify(CUBE, labels=some_labels(TRUTH)).model


def altered(parts, **changes):
    return encode_frame(replace(decode_frame(parts), **changes))


def without(lines):
    expected = TRUTH.copy()
    expected[lines] = 0
    return expected


@pytest.mark.parametrize("mode", ["survey", "live"])
def test_the_lines_that_arrive_are_classified_in_their_places(mode):
    start, *lines, end = messages(CUBE)
    sent = [[line] for line in lines]
    sent[3] = []
    sent[10] = [lines[10], altered(lines[10], data=bytes(len(lines[10][1])))]
    sent[20], sent[110] = [], [lines[110], lines[20]]
    sent[30] = [altered(lines[30], data=lines[30][1][:-1])]
    sent[40] = [[lines[40][0], lines[41][1], lines[40][2]], [b"noise"]]
    sent[50] = [altered(lines[50], data=lines[50][1] * 2), altered(lines[50], geometry=Geometry(10**6, 1, 1, "uint8"))]
    with bench() as b:
        if mode == "live":
            b.go_live(MODEL)
        b.capture(CUBE, [start, *(parts for group in sent for parts in group), end])
        if mode == "survey":
            b.session.send_labels(1, some_labels(without([3, 30, 40, 50])), {})
        outcome = b.outcome(1)
        assert_array_equal(outcome.labels, without([3, 30, 40, 50]))
        assert outcome.facts["screening"]["lost_lines"] == 4
        assert (
            b.expect(d.LINES_MISSING)["line"],
            b.expect(d.FRAME_REPEATED)["line"],
            b.expect(d.FRAME_LATE)["line"],
        ) == (3, 10, 20)
        assert "line 30" in b.expect(d.FRAME_SHORT)["reason"]
        assert "line 40 fails its CRC" in b.expect(d.FRAME_CORRUPT)["reason"]
        assert "1,000,000 lines" in b.expect(d.FRAME_OVERSIZED, 2)["reason"]
        assert b.session.latest["frames_refused"] == 6


def test_a_missing_start_a_missing_end_and_a_silent_sensor():
    with bench(sensor_timeout=1500) as b:
        b.go_live(MODEL)
        assert_array_equal(b.capture(CUBE, messages(CUBE)[1:]).labels, TRUTH)
        assert b.expect(d.START_MISSING)["capture"] == 1
        cut_short = messages(CUBE)
        b.send(messages(CUBE)[:-1] + cut_short[:71])
        assert b.expect(d.END_MISSING)["capture"] == 2
        assert b.expect(d.SENSOR_SILENT)["capture"] == 3
        assert_array_equal(b.outcome(2).labels, TRUTH)
        assert_array_equal(b.outcome(3).labels, without(np.s_[70:]))
        b.send(cut_short[71:])  # the sensor comes back
        b.expect(d.CAPTURE_STORED, 4)
        assert_array_equal(b.outcome(3).labels, TRUTH)


def test_a_capture_without_lines_is_reported():
    with bench() as b:
        start, *_, end = messages(CUBE)
        b.send([start, end])
        assert b.expect(d.RUN_FAILED)["reason"] == "no line of the capture arrived"
        assert b.capture(CUBE).labels.all()


def test_a_flood_of_bad_frames_makes_few_events_that_count_them_all():
    with bench() as b:
        b.send([[b"noise"]] * 500)
        b.session.wait(lambda: sum(1 + event["suppressed"] for event in b.all(d.FRAME_CORRUPT)) == 500)
        assert len(b.all(d.FRAME_CORRUPT)) <= 7 + b.session.wait_for_housekeeping(bool)["uptime"]
