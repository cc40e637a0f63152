"""The extracts in a folder. Each lies in `.arriving/` until its description has come, and then in its run's folder."""

import json
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from flight_app.base.errors import InputError
from flight_app.base.files import replace_file
from flight_app.extracts.description import Description
from flight_app.protocol.schema import Values
from ground_sim.station.extracts.cube import place_extract, write_cube
from ground_sim.station.extracts.pieces import Pieces
from ground_sim.station.places import given_place

PROGRESS = "extract.json"
FILES = "extract", "extract.hdr", "extract.img", "extract.img.aux.xml", PROGRESS

Key = tuple[int, int]  # store and run


def progress_in(folder: Path) -> dict[Path, dict[str, Any]]:
    """Of the extracts in the folders within it."""
    found = {}
    for name in os.listdir(folder) if folder.is_dir() else ():  # noqa: PTH208
        if os.access(f"{folder}/{name}/{PROGRESS}", os.F_OK):  # a mission has thousands, and `glob` is slow
            with suppress(OSError, ValueError):
                found[folder / name] = json.loads((folder / name / PROGRESS).read_bytes())
    return found


class Inbox:
    def __init__(self, folder: Path, places_in: Path | None = None) -> None:
        """`places_in` is the mission's folder, for the places that its captures were given."""
        self._folder, self._places_in = folder, places_in
        found = progress_in(folder)
        self.places: dict[Key, Path] = {(each["store"], each["run"]): place for place, each in found.items()}
        self._states: dict[Key, str] = {(each["store"], each["run"]): each["state"] for each in found.values()}
        self._open: dict[Key, Pieces] = {}
        self._counts: dict[Key, int] = {}  # of their pieces, with the description
        self._arriving: Pieces | None = None
        self._unshown: set[Key] = set()  # whose progress has changed
        self.news: set[tuple[int, int]] = set()  # by store and number, the captures whose pages are behind
        self._unwritten: set[Key] = set()  # whose cube is behind
        for waiting in list(folder.glob(".arriving/*")):
            if numbers := re.fullmatch(r"(\d+)-(\d+)", waiting.name):
                if (key := (int(numbers[1]), int(numbers[2]))) in self.places:
                    self._move_in(waiting, key)
                self.pieces(key)
        for each in found.values():
            if each["state"] != "whole":  # which is written last; any other may be behind the pieces, after a kill
                self._note_what_is_owed((each["store"], each["run"]), each)

    def _note_what_is_owed(self, key: Key, shown: dict[str, Any]) -> None:
        pieces = self.pieces(key)
        is_behind = shown["state"] == "arriving" or not shown["pieces_here"] == len(pieces.whole) - 1 < shown["pieces"]
        if 0 in pieces.whole and (is_behind or not pieces.are_all_in(self.places[key] / "extract.hdr")):
            self._unwritten.add(key)

    def pieces(self, key: Key) -> Pieces:
        if key in self.places and not self.places[key].exists():  # deleted; what is still on board comes again
            for each in (self.places, self._states, self._open):
                each.pop(key, None)
        if key not in self._open:
            waiting = self._folder / ".arriving" / f"{key[0]}-{key[1]}"
            self._open[key] = Pieces(self.places[key] / "extract" if key in self.places else waiting)
            if key not in self.places and 0 in self._open[key].whole:
                self._place(key)
        return self._open[key]

    def is_whole(self, key: Key) -> bool:
        """And written."""
        return self._states.get(key) == "whole" and self.places[key].exists()

    def add(self, segment: Values) -> None:
        key = segment["store"], segment["run"]
        pieces = self._open.get(key) or self.pieces(key)
        if self._arriving and self._arriving is not pieces:
            self._arriving.rest()
        self._arriving = pieces
        if pieces.add(segment["piece"], segment["segment"], segment["segments"], segment["data"]):
            if not segment["piece"]:
                self._place(key)
            if key in self.places:
                self._states[key] = "arriving"
                self._unshown.add(key)
                self._unwritten.add(key)

    def _description(self, key: Key) -> Description:
        piece = self._open[key].read(0)
        return Description.decode(piece.data if piece else b"")

    def _place(self, key: Key) -> None:
        try:
            description = self._description(key)
        except InputError:  # of a later release: its pieces stay where they are
            return
        place = self._folder / f"capture-{description.capture}-run-{key[1]}"
        if any(place.glob("[!.]*")):
            place = place.with_name(f"{place.name}-store-{key[0]}")
        place.mkdir(exist_ok=True)
        self.places[key], self._states[key] = place, "arriving"
        self._unwritten.add(key)
        self._show(key)  # first, since nothing else there says which store the pieces are of
        self._open[key].folder = self._move_in(self._open[key].folder, key)

    def _move_in(self, waiting: Path, key: Key) -> Path:
        shutil.rmtree(self.places[key] / "extract", ignore_errors=True)
        moved = waiting.rename(self.places[key] / "extract")
        with suppress(OSError):  # others are in it
            (self._folder / ".arriving").rmdir()
        return moved

    def make_way(self, place: Path) -> None:
        """For a run of a new store that has the same numbers."""
        for key in [key for key, each in self.places.items() if each == place and place.exists()]:
            self.pieces(key).rest()
            self.places[key] = place.rename(place.with_name(f"{place.name}-store-{key[0]}"))
            self._open[key].folder = self.places[key] / "extract"

    def note_under_way(self, store: int, runs: set[int]) -> None:
        """Any other that is not whole has been cancelled, or has ended with its store."""
        for key, state in self._states.items():
            if state in ("arriving", "partial") and (key[0] != store or key[1] not in runs):
                self._states[key] = "stopped"
                self._unshown.add(key)

    def _show(self, key: Key) -> None:
        pieces, description = self.pieces(key), self._description(key)
        self._counts[key] = 1 + len(description.pieces)
        progress = {
            "format": 1, "store": key[0], "run": key[1], "capture": description.capture,
            "name": description.metadata.name, "of": description.words(), "state": self._states[key],
            "pixels": description.pixels, "pieces": len(description.pieces), "pieces_here": len(pieces.whole) - 1,
            "bytes": pieces.size, "cube_bytes": description.cube_bytes, "max_bytes": description.max_bytes or None,
            "pixels_selected": description.selected, "pixels_sent_earlier": description.sent_earlier,
        }  # fmt: skip
        self.news.add((key[0], description.capture))
        replace_file(self.places[key] / PROGRESS, json.dumps(progress, indent=1).encode() + b"\n")

    def save(self) -> bool:
        """Whether any progress has changed."""
        if self._arriving:
            self._arriving.save()
        changed, self._unshown = self._unshown, set()
        for key in changed:
            if key in self.places and self.places[key].exists():
                self._show(key)
        return bool(changed)

    def write_cubes(self, whole_only: bool) -> Iterator[str]:
        """Of those that have news. Says what became of each."""
        for key in sorted(self._unwritten):
            pieces = self._open.get(key) or self.pieces(key)
            if whole_only and len(pieces.whole) < self._counts.get(key, 0):
                continue
            if key not in self.places or not self.places[key].exists():
                self._unwritten.discard(key)
                continue
            description = self._description(key)
            self._counts[key] = 1 + len(description.pieces)
            lacking = len(set(range(self._counts[key])) - pieces.whole)
            if (lacking and whole_only) or len(pieces.whole) == 1:
                continue
            self._unwritten.discard(key)
            try:
                write_cube(self.places[key], description, pieces.read)
            except InputError as error:
                yield f"the extract in {self.places[key]} was not written: {error}"
                continue
            try:
                if given := given_place(self._places_in, key[0], description.capture, []):
                    place_extract(self.places[key] / "extract.hdr", given.placement)
            except InputError as error:
                yield f"the extract in {self.places[key]} was not placed: {error}"
            if not lacking or self._states[key] != "stopped":
                self._states[key] = "partial" if lacking else "whole"
            self._show(key)
            self._unshown.add(key)
            yield f"wrote {self.places[key] / 'extract.hdr'}" + (
                f", with {lacking} of {len(description.pieces)} pieces missing" if lacking else ""
            )
