"""9,600 bit/s, a round trip of one second, and a tenth of the packets lost."""

import time
from contextlib import closing

import numpy as np
from numpy.testing import assert_array_equal

from flight_app import classify
from flight_app.protocol import dictionary as d
from flight_app.protocol.schema import Apid
from ground_sim.simulation.radio import Airwaves, Radio
from ground_sim.station.queue import queued
from ground_sim.station.session import Session
from tests.support.bench import bench
from tests.support.commandline import eventually, succeed
from tests.support.scenes import fields, some_labels, write_labels

CUBE, TRUTH = fields(lines=60, noise=300)


def test_a_thousand_labels_get_up_across_three_short_passes_and_a_reset(tmp_path):
    labels = some_labels(TRUTH, each=250)
    succeed("send", "--queue", tmp_path, "labels", 1, write_labels(tmp_path / "labels.csv", labels))
    with bench() as b, closing(Radio(b.rig.link, b.rig.folder, Airwaves())) as radio:
        b.capture(CUBE)
        for parameter, value in (("downlink_rate", 9600), ("housekeeping_period", 1000)):
            b.command(d.SET_PARAMETER, parameter=parameter, value=value)
        b.command(d.SAVE_PARAMETERS)
        link = "--telemetry", radio.link.telemetry, "--commands", radio.link.commands, "--key", b.rig.config.key_file
        for seconds in (7, 15, 15):  # the first is cut short, so that the reset comes in the middle of the upload
            radio.is_in_view = True
            succeed("station", *link, "--out", tmp_path, "--seconds", seconds)
            radio.is_in_view = False
            if seconds == 7:
                assert queued(tmp_path)
                b.kill()
                b.start()
        assert [entry.content["outcome"] for entry in queued(tmp_path, done=True)] == ["completed"]
        b.command(d.SET_PARAMETER, parameter="downlink_rate", value=10**9)
        assert_array_equal(b.outcome(1).labels, classify(CUBE, labels=labels).labels)


def test_an_upload_sends_little_more_than_its_size_and_waits_out_a_gap():
    data = np.random.default_rng(0).bytes(30_000)
    with bench(downlink_rate=9600) as b, closing(Radio(b.rig.link, b.rig.folder, Airwaves())) as radio:
        started = time.monotonic()

        def orbit(_):
            radio.is_in_view = not 15 < time.monotonic() - started < 25

        with closing(Session(radio.link, watch=orbit, timeout=30, apids=(Apid.REPLIES, Apid.HOUSEKEEPING))) as session:
            number = session.upload(data)
        assert eventually((b.store / "uploads" / f"{number:08x}").read_bytes) == data
        assert session.uplink_bytes < 1.8 * len(data)
