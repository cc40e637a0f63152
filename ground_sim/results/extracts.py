"""The extracts in a recording, written beside its other results."""

import shutil
from pathlib import Path

from ground_sim.inputs import place_file
from ground_sim.station.extracts.cube import place_extract
from ground_sim.station.extracts.inbox import FILES, Inbox, progress_in
from ground_sim.station.mission import RUN_RECORDING, Mission


def write_extracts(folder: Path, recording: Path, beside: tuple[int, int] | None) -> list[str]:
    """Each in its run's folder; but the newest of the store and capture `beside` goes in `folder` itself.

    Gives a line for each.
    """
    return gather_extracts(folder, recording) + bring_up_the_newest(folder, beside)


def gather_extracts(folder: Path, recording: Path) -> list[str]:
    """Each in its run's folder. Gives a line for each fault."""
    mission = Mission()
    inbox = mission.extracts = Inbox(folder, recording.parent if recording.name == RUN_RECORDING else None)
    for _ in mission.read(recording):
        pass
    lines = [line for line in inbox.write_cubes(whole_only=False) if not line.startswith("wrote")]
    inbox.save()
    if (folder / ".arriving").exists():
        shutil.rmtree(folder / ".arriving")
        lines.append("pieces of an extract were left out, since its description did not arrive")
    return lines


def bring_up_the_newest(folder: Path, beside: tuple[int, int] | None) -> list[str]:
    found, lines = progress_in(folder), []
    own = [place for place, each in found.items() if beside in (None, (each["store"], each["capture"]))]
    newest = max(own, key=lambda place: found[place]["run"], default=None)
    for place, each in found.items():
        name = "extract.hdr" if place == newest else f"{place.name}/extract.hdr"
        lines.append(f"{name}: {each['of']}; {each['pieces_here']} of {each['pieces']} pieces")
    if newest:
        for path in (newest / name for name in FILES if (newest / name).exists()):
            path.rename(folder / path.name)
        newest.rmdir()
        kept = place_file.read_place(folder / place_file.NAME)
        if kept and kept.given_by and (folder / "extract.hdr").exists():
            place_extract(folder / "extract.hdr", kept.placement)
    return lines
