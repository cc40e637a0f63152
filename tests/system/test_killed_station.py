"""A station that is killed while an extract arrives."""

import json
import os
import struct

import pytest
from numpy.testing import assert_array_equal

from flight_app.extracts import planning
from flight_app.extracts.pieces import code_pieces
from flight_app.inputs.cube import from_array
from flight_app.one_shot.recording import source_of
from flight_app.protocol import dictionary as d
from flight_app.protocol.schema import Apid
from ground_sim.inputs import open_cube
from ground_sim.station.extracts.inbox import Inbox
from tests.support.bench import bench
from tests.support.kills import kills
from tests.support.mission import CLEAR, QUIET, a_pass, take

KEY, PLACE = (7, 2), "capture-1-run-2"


@pytest.fixture
def sealed(monkeypatch):
    """The description and three pieces."""
    monkeypatch.setattr(planning, "PIECE_SAMPLES", CLEAR[:14].size)
    source = source_of(from_array(CLEAR))
    description = planning.plan(planning.Request(), source)
    assert len(description.pieces) == 3
    return [piece.sealed() for piece in code_pieces(description, range(4), source.read_line)]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "mission").mkdir()
    return tmp_path / "mission"


def receive(inbox, sealed, *numbers):
    for number in numbers:
        for segment, data in enumerate((sealed[number][:50], sealed[number][50:])):
            inbox.add(
                {"store": KEY[0], "run": KEY[1], "piece": number, "segment": segment, "segments": 2, "data": data}
            )
            inbox.save()


def end_the_pass(inbox):
    lines = list(inbox.write_cubes(whole_only=False))
    inbox.save()
    return lines


def progress(folder):
    return json.loads((folder / PLACE / "extract.json").read_bytes())


def assert_whole(folder):
    assert [path.name for path in folder.glob("[!.]*")] == [PLACE]
    assert (progress(folder)["state"], progress(folder)["pieces_here"]) == ("whole", 3)
    assert_array_equal(open_cube(folder / PLACE / "extract.hdr")[:], CLEAR)


@pytest.mark.parametrize("is_stopped", [False, True])
@pytest.mark.parametrize("passes", [((0, 1, 2), (3,)), ((1, 2, 3), (0,))], ids=["description first", "last"])
def test_after_a_kill_at_any_step_no_piece_is_needed_twice(passes, is_stopped, sealed, folder):
    with kills(folder) as killed:
        for numbers in passes:
            receive(inbox := Inbox(folder), sealed, *numbers)
            if is_stopped:
                inbox.note_under_way(KEY[0], set())
                inbox.save()
            end_the_pass(inbox)
    for left in killed:
        here = {int(path.stem) for path in left.rglob("0*.c123")} | {0 for _ in left.rglob("description.bin")}
        receive(inbox := Inbox(left), sealed, *sorted(set(range(4)) - here))
        list(inbox.write_cubes(whole_only=True))
        assert inbox.is_whole(KEY)
        assert_whole(left)
        assert not list(left.rglob("*.part"))


def test_a_stopped_extract_shows_all_that_came_and_is_then_left_alone(sealed, folder):
    receive(inbox := Inbox(folder), sealed, 0, 1)
    end_the_pass(inbox)
    os.utime(folder / PLACE / "extract.hdr", (1e9, 1e9))  # a pass ago
    with kills(folder) as killed:
        receive(inbox, sealed, 2)
        inbox.note_under_way(KEY[0], set())
        inbox.save()
        end_the_pass(inbox)
    for left in (each for each in killed if (each / PLACE / "extract/000002.c123").exists()):
        end_the_pass(Inbox(left))
        assert progress(left)["pieces_here"] == 2
        assert_array_equal(open_cube(left / PLACE / "extract.hdr")[:20], CLEAR[:20])
        assert not end_the_pass(Inbox(left))


def test_a_part_that_has_every_segment_is_a_piece(sealed, folder):
    receive(inbox := Inbox(folder), sealed, 0, 1, 2)
    end_the_pass(inbox)
    halves = enumerate((sealed[3][:50], sealed[3][50:]))
    part = b"".join(struct.pack(">HHH", segment, 2, len(data)) + data for segment, data in halves)
    (folder / PLACE / "extract/000003.part").write_bytes(part)
    end_the_pass(Inbox(folder))
    assert_whole(folder)


def test_the_next_pass_writes_it_acknowledges_it_and_goes_idle(folder):
    with bench(apids=(*QUIET, Apid.EXTRACTS)) as b:
        take(b, CLEAR)
        b.command(d.EXTRACT, capture=1, classes=b"all")
        inbox, key = Inbox(folder), (b.session.latest["store"], b.expect(d.EXTRACT_STARTED)["run"])

        def has_come():
            for segment in b.all(d.EXTRACT_SEGMENT):
                inbox.add(segment)
            return inbox.pieces(key).whole == {0, 1}

        b.session.wait(has_come)
        (folder / PLACE / "extract.json").write_text(json.dumps(progress(folder) | {"state": "partial"}))
        assert a_pass(b, folder).status == 0
        assert (progress(folder)["state"], b.command(d.LIST_EXTRACTS)) == ("whole", [])
    assert_array_equal(open_cube(folder / PLACE / "extract.hdr")[:], CLEAR)
