"""The place of each capture of a mission. They are files, so that they outlast a run's folder and the database."""

from contextlib import suppress
from pathlib import Path

from flight_app.base.errors import InputError
from flight_app.base.files import replace_file
from ground_sim.inputs.place_file import NAME, KeptPlace, read_place

FOLDER = "places"


def _path(mission: Path, store: int, capture: int) -> Path:
    return mission / FOLDER / f"capture-{capture}-store-{store}.json"


def place_of(mission: Path | None, store: int, capture: int) -> KeptPlace | None:
    """Whether it came down or was given. Raises InputError."""
    return read_place(_path(mission, store, capture)) if mission else None


def given_place(folder: Path | None, store: int, capture: int, runs: list[int]) -> KeptPlace | None:
    """By `anchorline place`: in a mission's folder, or in the folder of one of these runs. Raises InputError."""
    if folder and not (found := place_of(folder, store, capture)):
        found = read_place(folder / NAME)
        found = found if found and found.capture == capture and found.run in runs else None
    return found if folder and found and found.given_by else None


def keep_place(mission: Path, store: int, capture: int, place: KeptPlace) -> None:
    (mission / FOLDER).mkdir(exist_ok=True)
    replace_file(_path(mission, store, capture), place.dump())


def keep_own_place(mission: Path, store: int, capture: int, place: KeptPlace) -> None:
    """The newest that came down, which may be finer than a summary's. It never replaces one that was given."""
    with suppress(InputError):  # a damaged file is left for the operator, whom the run's notes tell of it
        if not ((kept := place_of(mission, store, capture)) and kept.given_by):
            keep_place(mission, store, capture, place)
