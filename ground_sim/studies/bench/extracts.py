"""Extracts: how small they are, and what they cost the board and the station."""

import json
import subprocess
import tempfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from flight_app.extracts.description import Description
from flight_app.extracts.pieces import code_pieces
from flight_app.extracts.planning import Request, plan
from flight_app.inputs.cube import from_array
from flight_app.one_shot.recording import extract_packets, source_of
from flight_app.protocol import dictionary as d
from flight_app.protocol.schema import Apid
from ground_sim.inputs import indian_pines, open_cube
from ground_sim.simulation import sensor
from ground_sim.simulation.board import arm_python, read_counter
from ground_sim.simulation.rig import FAST_LINK, Rig
from ground_sim.station.session import Link, Session
from ground_sim.studies.bench.cubes import BANDS, Synthetic, mirrored
from ground_sim.studies.bench.flights import Figures, fly, next_capture
from ground_sim.studies.bench.instructions import costs
from ground_sim.studies.bench.measure import peak_kib_of

ERRORS = 0, 8
_QUIET = Apid.REPLIES, Apid.HOUSEKEEPING
_CODING = """
import sys, numpy
from flight_app.extracts import ccsds123
pieces = list(numpy.load(sys.argv[1]))
for _ in range(int(sys.argv[2])):
    ccsds123.encode(pieces, int(sys.argv[3]))
"""


def indian_pines_at(lines: int, samples: int) -> np.ndarray:
    """In the nominal cube's bands, and mirrored to that size, but with no noise added."""
    scene = np.load(indian_pines.paths()[0])
    scene = scene[..., np.linspace(0, scene.shape[2] - 1, BANDS).astype(int)].astype(np.uint16)
    return scene[mirrored(lines, scene.shape[0])][:, mirrored(samples, scene.shape[1])]


def _described(cube: np.ndarray, error: int, selected: np.ndarray | None = None) -> Description:
    mask = np.ones(cube.shape[:2], bool) if selected is None else selected
    return plan(Request(error=error), replace(source_of(from_array(cube)), has_data=lambda a, b: mask[a:b]))


def coded_bytes(cube: np.ndarray, error: int, selected: np.ndarray | None = None) -> int:
    """With the description, which says which pixels they are."""
    description = _described(cube, error, selected)
    pieces = code_pieces(description, range(1 + len(description.pieces)), cube.__getitem__)
    return sum(len(piece.data) for piece in pieces)


def link_bytes(cube: np.ndarray, error: int) -> int:
    return sum(map(len, extract_packets(1, source_of(from_array(cube)), _described(cube, error))))


def of_a_third(labels: np.ndarray, error: int) -> tuple[float, float]:
    """The share of the class that is nearest to a third of the map, and its bytes over that share of the whole's."""
    shares = np.bincount(labels.ravel()) / labels.size
    number, cube = 1 + np.abs(shares[1:] - 1 / 3).argmin(), indian_pines_at(*labels.shape)
    return float(shares[number]), coded_bytes(cube, error, labels == number) / coded_bytes(cube, error) / shares[number]


def of_their_size(scene: Synthetic, labels: np.ndarray) -> Figures:
    real, nominal = indian_pines_at(145, 145), np.load(scene.cube, mmap_mode="r")
    figures: Figures = {}
    for error in ERRORS:
        figures |= {
            f"within {error}: Indian Pines, times smaller": real.nbytes / coded_bytes(real, error),
            f"within {error}: packets, times the coded bytes": link_bytes(real, error) / coded_bytes(real, error),
            f"within {error}: with added noise, times smaller": nominal.nbytes / coded_bytes(nominal, error),
            f"within {error}: a class's share, and its bytes over that share": list(of_a_third(labels, error)),
        }
    return figures


def _instructions(folder: Path, *arguments: str | Path) -> int:
    """Of the board's Python, from start to exit."""
    (counter := folder / "extracts.counter").unlink(missing_ok=True)
    subprocess.run([*arm_python(counter), *arguments], stdout=subprocess.DEVNULL, check=True)
    return sum(read_counter(counter).values())


def of_the_coder(scene: Synthetic) -> Figures:
    """On four pieces; the cost of starting Python and of reading them is taken off."""
    folder, lines = scene.cube.parent, np.load(scene.cube, mmap_mode="r")[:24]
    np.save(folder / "pieces.npy", pieces := lines[: len(lines) // 4 * 4].reshape(4, -1, *lines.shape[1:]))

    def count(times: int, error: int) -> int:
        return _instructions(folder, "-c", _CODING, folder / "pieces.npy", str(times), str(error))

    idle = count(0, 0)
    return {f"within {error}: instructions a sample": (count(1, error) - idle) / pieces.size for error in ERRORS}


def _more_in_one_shot(scene: Synthetic) -> int:
    """The instructions that a rule to extract everything adds to `--process` with a model."""
    folder = scene.cube.parent
    (model := folder / "extracts.model").write_bytes(fly(scene).model or b"")
    (rules := folder / "extracts.rules").write_text("otherwise: extract all")
    command = "-m", "flight_app", "--process", next_capture(scene), "--model", model, "--out", folder / "extracted"
    without = _instructions(folder, *command)
    return _instructions(folder, *command, "--rules", rules) - without


def _bring_down(session: Session, link: Link, folder: Path) -> int:
    """All of capture 1, to a real station. Gives that station's peak memory, in KiB."""
    session.command(d.EXTRACT, capture=1, classes=b"all")
    assert link.key
    (key := folder / "station.key").write_text(link.key.hex())
    arguments = "--telemetry", link.telemetry, "--commands", link.commands, "--key", key, "--out", folder / "mission"
    return peak_kib_of("station", "--until-idle", *arguments)


def of_a_whole_cube(scene: Synthetic) -> Figures:
    """Lossless, on the emulated board: in the service, from the command to the acknowledgement, and in one shot."""
    with tempfile.TemporaryDirectory(prefix="anchorline-") as temporary:
        folder = Path(temporary)
        rig = Rig(folder, FAST_LINK | {"housekeeping_period": 1000, "sensor_timeout": 60_000, "classes": 2})
        with (
            closing(rig.start([*arm_python(folder / "counter"), "-m", "flight_app"])) as payload,
            closing(Session(rig.link, timeout=180, apids=_QUIET)) as session,
        ):
            sensor.replay(open_cube(scene.cube), rig.config.frames)
            session.wait_for_housekeeping(lambda now: now["newest_run"] and not now["jobs"])
            before, traffic = read_counter(folder / "counter"), payload.file_traffic()
            station = _bring_down(session, rig.link, folder)
            spent = [count - before.get(thread, 0) for thread, count in read_counter(folder / "counter").items()]
            read, written = (now - then for now, then in zip(payload.file_traffic(), traffic, strict=True))
        coded = json.loads(next(folder.glob("mission/*/extract.json")).read_bytes())["bytes"]
        recorded = (folder / "mission/downlink.bin").stat().st_size
    figures = {"MB coded": coded / 1e6, "all that came down, times that": recorded / coded}
    return (
        figures
        | costs(sorted(spent, reverse=True), read, written, scene.pixels)
        | {"the station's MiB": station / 1024, "billions more in --process": _more_in_one_shot(scene) / 1e9}
    )
