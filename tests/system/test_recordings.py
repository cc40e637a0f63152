import csv
import io
import json
import random

import pytest
from numpy.testing import assert_array_equal

from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import TelemetryEncoder, crc16, decode_telemetry
from ground_sim.station.scanner import LinkCounts, scan
from tests.support.bench import bench
from tests.support.commandline import map_in, refused, report, succeed
from tests.support.recordings import split


@pytest.fixture(scope="module")
def packets(demo):
    return split((demo.folder / "downlink.bin").read_bytes())


def listed(path):
    return [json.loads(line) for line in succeed("decode", path, "--list", "jsonl").splitlines()]


def test_every_whole_packet_is_recovered_and_the_rest_is_counted(demo, packets, tmp_path):
    chance, pieces, junk = random.Random(0), [], 0
    for packet in chance.sample(packets + packets[::3], len(packets + packets[::3])):
        flipped = (int.from_bytes(packet) ^ 1 << chance.randrange(8 * len(packet))).to_bytes(len(packet))
        stray = chance.choice(
            [b"", chance.randbytes(3), bytes(100), packet[: chance.randrange(len(packet) - 2)], flipped]
        )
        pieces += [stray, packet]
        junk += len(stray)
    (tmp_path / "damaged.bin").write_bytes(b"".join(pieces) + packets[0][:-1])
    succeed("decode", tmp_path / "damaged.bin", "--out", tmp_path)
    assert_array_equal(map_in(tmp_path), map_in(demo.folder))
    link = report(tmp_path)["link"]
    assert (link["repeated"], link["skipped_bytes"]) == (len(packets[::3]), junk + len(packets[0]) - 1)
    assert link["sequence_gaps"] == 0
    assert sorted(map(str, listed(tmp_path / "damaged.bin"))) == sorted(map(str, listed(demo.folder / "downlink.bin")))


def test_a_cut_packet_that_passes_its_crc_by_chance_hides_nothing_and_is_no_value(tmp_path):
    def stopping(reason):
        return TelemetryEncoder().encode(d.STOPPING, {"suppressed": 0, "reason": reason}, 0)

    whole, cut = stopping("whole"), stopping("cut short")[:-10]
    fakes = (cut[:-2] + guess.to_bytes(2) for guess in range(2**16))
    cut = next(fake for fake in fakes if not crc16(fake + whole[:10]))
    (tmp_path / "chance.bin").write_bytes(cut + whole)
    assert [packet["values"]["reason"] for packet in listed(tmp_path / "chance.bin")] == ["whole"]


def test_a_packet_within_a_product_is_not_taken_for_one(packets, tmp_path):
    segment = next(packet for packet in map(decode_telemetry, packets) if packet.message is d.SEGMENT)
    inner = TelemetryEncoder().encode(d.STOPPING, {"suppressed": 0, "reason": "inner"}, 0)
    (tmp_path / "nested.bin").write_bytes(2 * TelemetryEncoder().encode(d.SEGMENT, segment.values | {"data": inner}, 0))
    assert {packet["name"] for packet in listed(tmp_path / "nested.bin")} == {"segment"}


def test_a_sequence_wrap_is_no_gap_and_a_lost_packet_is_one(demo, packets, tmp_path):
    encoder, decoded = TelemetryEncoder(), [decode_telemetry(packet) for packet in packets]
    segments = [packet for packet in decoded if packet.message is d.SEGMENT]
    for _ in range(2**14 - 5):
        encoder.encode(d.SEGMENT, segments[0].values, 0)
    wrapped = [encoder.encode(d.SEGMENT, packet.values, packet.time) for packet in segments]
    del wrapped[20]
    (tmp_path / "wrapped.bin").write_bytes(b"".join(wrapped))
    succeed("decode", tmp_path / "wrapped.bin", "--out", tmp_path)
    assert_array_equal(map_in(tmp_path), map_in(demo.folder))
    assert report(tmp_path)["link"]["sequence_gaps"] == 1


def test_several_captures_a_restart_and_another_store(demo, packets, scene, tmp_path):
    with bench() as b:
        first = b.capture(scene.cube).labels
        b.kill()
        b.start()
        second = b.capture(scene.cube[:50]).labels
        (tmp_path / "all.bin").write_bytes(b"".join(packets) + b.recording.read_bytes())
    assert "newest of 3 captures" in succeed("decode", tmp_path / "all.bin", "--out", tmp_path)
    assert_array_equal(map_in(tmp_path), second)
    older = [map_in(folder).tolist() for folder in sorted(tmp_path.glob("capture-1*"))]
    assert older == [map_in(demo.folder).tolist(), first.tolist()]
    # An event that went just before the kill may go again after it. No other packet may pass for a repeat.
    heard = [packet.packet for packet in scan((tmp_path / "all.bin").read_bytes(), LinkCounts())]
    assert report(tmp_path)["link"]["repeated"] == len(heard) - len(set(heard))


def test_listings_keep_text_as_text(tmp_path):
    reason = '=1+1,"\x1b[2J\nnext'
    (tmp_path / "one.bin").write_bytes(
        TelemetryEncoder().encode(d.STOPPING, {"suppressed": 0, "reason": reason}, 86400.5)
    )
    assert succeed("decode", tmp_path / "one.bin", "--list") == f"1970-01-02T00:00:00.500Z stopping reason={reason!r}\n"
    assert listed(tmp_path / "one.bin")[0]["values"]["reason"] == reason
    (row,) = csv.DictReader(io.StringIO(succeed("decode", tmp_path / "one.bin", "--list", "csv")))
    assert (row["name"], row["reason"]) == ("stopping", f"'{reason}")
    assert "no part of a map" in refused("decode", tmp_path / "one.bin", "--out", tmp_path)


def test_what_is_no_recording_is_refused(scene, tmp_path):
    assert "no whole packet" in refused("decode", scene.file, "--out", tmp_path)
    assert "No such file" in refused("decode", tmp_path / "none", "--out", tmp_path)
