"""Sizes: of the bundle, of the memory on a whole board, and of coded maps."""

import lzma
import shutil
import subprocess
from contextlib import closing
from pathlib import Path

import numpy as np

from flight_app.codec import encode_map
from flight_app.protocol import dictionary as d
from ground_sim.errors import RunError
from ground_sim.inputs import open_cube
from ground_sim.results.outcome import rebuild
from ground_sim.simulation import sensor
from ground_sim.simulation.board import hardware_folder, with_this_flight_app
from ground_sim.simulation.whole_board import INSTALL, WholeBoard
from ground_sim.station.session import Session
from ground_sim.studies.bench.cubes import CLASSES, Synthetic
from ground_sim.studies.bench.flights import Figures, next_capture

# BusyBox's `time` gives four times the memory.
_MEASURED = (
    "import resource; from flight_app.__main__ import main; assert not main();"
    " print('== one shot', resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"
)
_SCRIPT = f"""
tar xzf anchorline-bundle.tar.gz
anchorline-bundle/bin/python -c "{_MEASURED}" --process capture --out result --model model.bin --rules rules.txt
{INSTALL}
read -r _ </dev/console
"""


def of_the_bundle(folder: Path) -> Figures:
    """Builds it in `folder`."""
    command = ["bash", str(hardware_folder() / "bundle.sh"), str(folder)]
    if subprocess.run(command, env=with_this_flight_app(), stdout=subprocess.DEVNULL).returncode:
        raise RunError("the bundle could not be built: see the message above")
    return {f"{name}, MB": (folder / f"anchorline-{name}.tar.gz").stat().st_size / 1e6 for name in ("bundle", "update")}


def on_the_whole_board(scene: Synthetic, model: bytes, bundle: Path) -> Figures:
    """Peak resident memory: of one shot, and of the service over a survey with both its maps. Each extracts it all."""
    files = scene.cube.with_suffix(".board")
    shutil.copytree(next_capture(scene), files / "capture")
    shutil.copy(bundle / "anchorline-bundle.tar.gz", files)
    (files / "model.bin").write_bytes(model)
    (files / "rules.txt").write_text("otherwise: extract all")
    with closing(WholeBoard(files, _SCRIPT)) as board, closing(Session(board.link(), timeout=180)) as session:
        session.command(d.SET_PARAMETER, parameter="classes", value=CLASSES)
        session.command(d.SET_PARAMETER, parameter="sensor_timeout", value=60_000)
        sensor.replay(open_cube(scene.cube), board.frames)
        session.wait_for_housekeeping(lambda now: now["newest_run"] and session.is_settled(now))
        pixels = rebuild(session.mission, session.mission.captures()[0]).anchors[:, :2]
        session.send_labels(1, np.column_stack([pixels, np.load(scene.truth)[tuple(pixels.T)]]), {})
        surveyed = session.wait_for_housekeeping(session.is_settled)["peak_memory"]
        session.command(d.SET_PARAMETER, parameter="downlink_rate", value=10**9)
        session.command(d.EXTRACT, capture=1, classes=b"all")
        while any(entry["pieces_sent"] < entry["pieces"] for entry in session.command(d.LIST_EXTRACTS)):
            session.wait_for_housekeeping(bool)
        return {
            "one shot with a model and an extract, MiB": int(board.said("one shot")) / 1024,
            "the service, a survey, MiB": surveyed / 1024,
            "and then an extract, MiB": session.wait_for_housekeeping(bool)["peak_memory"] / 1024,
        }


def of_the_codec(maps: list[np.ndarray]) -> Figures:
    ours = np.mean([sum(map(len, encode_map(labels))) for labels in maps])
    xz = np.mean([len(lzma.compress(labels.tobytes(), preset=9 | lzma.PRESET_EXTREME)) for labels in maps])
    return {"maps": len(maps), "mean bytes": round(ours), "with xz -9e": round(xz), "ratio": float(ours / xz)}
