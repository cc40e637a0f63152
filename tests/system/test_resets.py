import random
import subprocess
import time
from contextlib import suppress

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from flight_app import classify
from flight_app.protocol import dictionary as d
from flight_app.protocol.products import encode_labels
from tests.support.bench import bench, messages
from tests.support.scenes import fields, some_labels
from tests.support.tools import unavailable

CUBE, TRUTH = fields(lines=70, noise=300)
LABELS = some_labels(TRUTH)
CLUSTERS, CLASSES = classify(CUBE, classes=4, anchors=12), classify(CUBE, labels=LABELS)
LINES_IN_FLIGHT = 4  # of a paced camera; docs/faults.md states the bound


class Killed(Exception):
    pass


def kill_during(b, action, after):
    """SIGKILL the payload `after` seconds into `action`, or at its end; then restart it."""
    deadline, watch = time.monotonic() + after, b.session.watch

    def impatient(packets):
        watch(packets)
        if time.monotonic() > deadline:
            raise Killed

    b.session.watch = impatient
    with suppress(Killed):
        action()
    b.kill()
    b.session.watch = watch
    b.start()


def capturing(b, chance, number):
    encoded, cut = messages(CUBE), chance.randrange(10, 65)
    before = b.session.wait_for_housekeeping(bool)["lines_stored"]
    b.send(encoded[: cut - LINES_IN_FLIGHT])
    b.session.wait_for_housekeeping(lambda now: now["lines_stored"] == before + cut - LINES_IN_FLIGHT - 1)
    b.send(encoded[cut - LINES_IN_FLIGHT : cut])
    kill_during(b, lambda: time.sleep(chance.uniform(0, 0.001)), 0)
    b.send(encoded[cut:])
    lost = np.flatnonzero(~b.outcome(number).labels.any(axis=1)) + 1
    assert set(lost) <= set(range(cut - LINES_IN_FLIGHT, cut))


def learning(b, chance, number):
    b.send(messages(CUBE))
    b.session.wait(lambda: any(event["capture"] == number for event in b.all(d.CAPTURE_STORED)))
    kill_during(b, lambda: time.sleep(chance.uniform(0, 0.08)), 0)
    assert_array_equal(b.outcome(number).labels, CLUSTERS.labels)


def sending(b, chance, number):
    b.command(d.SET_PARAMETER, parameter="downlink_rate", value=100_000)
    b.send(messages(CUBE))
    count = chance.randrange(1, 12)
    kill_during(b, lambda: b.session.wait(lambda: sum(s["capture"] == number for s in b.all(d.SEGMENT)) >= count), 60)
    outcome = b.outcome(number)
    assert_array_equal(outcome.labels, CLUSTERS.labels)
    assert outcome.quick_look


def saving(b, chance, _):
    b.command(d.SAVE_PARAMETERS)
    saved = [b.command(d.GET_PARAMETER, parameter="product_quota")[0]["value"]]

    def save_on_and_on():
        while True:
            b.command(d.SET_PARAMETER, parameter="product_quota", value=saved[-1] + 1)
            b.command(d.SAVE_PARAMETERS)
            saved.append(saved[-1] + 1)

    kill_during(b, save_on_and_on, chance.uniform(0, 0.15))
    b.command(d.PING)  # by now the station has repeated the command that the reset cut short
    assert b.command(d.GET_PARAMETER, parameter="product_quota")[0]["value"] in (saved[-1], saved[-1] + 1)


def labelling(b, chance, number):
    b.capture(CUBE)
    upload = b.session.upload(encode_labels(LABELS, {}))
    order = b.session.submit(d.APPLY_LABELS, capture=number, upload=upload)
    b.session.wait_for_housekeeping(lambda now: order.has_ended or now["jobs"])
    kill_during(b, lambda: time.sleep(chance.uniform(0, 0.02)), 0)
    b.session.wait(lambda: order.has_ended)
    assert order.failure is None
    assert_array_equal(b.outcome(number).labels, CLASSES.labels)


@pytest.mark.parametrize("moment", [capturing, learning, sending, saving, labelling])
def test_sigkill_at_ten_seeded_moments(moment):
    chance = random.Random(moment.__name__)
    with bench(sensor_timeout=600_000) as b:
        for number in range(1, 11):
            moment(b, chance, number)
        stored = b.command(d.LIST_CAPTURES)
        assert [capture["state"] for capture in stored] == ["stored"] * 10 * (moment is not saving)
        assert not b.all(d.WORKER_FAILED)


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 4
    path.write_bytes(data)


def test_a_flipped_bit_is_reported_and_the_last_good_copy_is_used():
    with bench() as b:
        b.capture(CUBE)
        b.session.send_model(CLASSES.model)
        b.go_live(CLASSES.model)
        b.command(d.SET_PARAMETER, parameter="seed", value=77)
        b.command(d.SAVE_PARAMETERS)
        b.kill()
        for name in ("parameters.a", "models/00000003.a", "captures/00000001/capture.b", "captures/00000001/lines.raw"):
            flip_a_bit(b.store / name)
        b.start()
        assert b.command(d.GET_PARAMETER, parameter="seed")[0]["value"] == 77
        assert_array_equal(b.capture(CUBE).labels, CLASSES.labels)
        b.command(d.REPROCESS, capture=1, model=3)
        assert np.flatnonzero(~b.outcome(1).labels.any(axis=1)).tolist() == [35]

        for copy in "ab":
            flip_a_bit(b.store / f"models/00000003.{copy}")
        assert b.capture(CUBE).facts["model"] == 2
        b.session.wait(lambda: len(b.all(d.STORE_DAMAGED)) >= 5)
        reasons = " ".join(event["reason"] for event in b.all(d.STORE_DAMAGED))
        assert all(part in reasons for part in ("parameters", "models/00000003", "00000001/capture", "line 35"))


@pytest.fixture
def small_disk(tmp_path):
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=3m", "none", tmp_path], capture_output=True).returncode:
        unavailable("mounting a small tmpfs needs root")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


def test_a_full_disk_refuses_new_captures_harms_no_old_one_and_can_be_cleared(small_disk):
    with bench(store=small_disk / "store", disk_reserve=0) as b:
        b.capture(CUBE)
        b.capture(CUBE)
        with suppress(OSError), (small_disk / "filler").open("wb", buffering=0) as filler:
            while True:
                filler.write(bytes(4096))
        b.send(messages(CUBE))
        assert "the disk is full" in b.expect(d.CAPTURE_REFUSED)["reason"]
        b.kill()
        b.start()
        order = b.session.submit(d.REPROCESS, capture=1)
        b.session.wait(lambda: order.failure)
        assert order.failure == "no_space"
        b.command(d.DELETE_CAPTURE, capture=2)
        (small_disk / "filler").unlink()
        b.command(d.REPROCESS, capture=1)
        assert_array_equal(b.outcome(1).labels, CLUSTERS.labels)
        assert not b.all(d.STORE_DAMAGED)
