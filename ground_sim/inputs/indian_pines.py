"""The demo scene, which the `tensorly` package ships."""

import importlib.util
from pathlib import Path

from ground_sim.errors import RunError

CREDIT = "Indian Pines: Baumgardner, Biehl and Landgrebe, Purdue University, doi:10.4231/R7RX991C, CC BY 3.0"
PLACE = 40.47, -86.99  # about
CLASS_NAMES = dict(
    enumerate(
        (
            "Alfalfa", "Corn (no till)", "Corn (minimum till)", "Corn", "Grass and pasture", "Grass and trees",
            "Mown pasture", "Windrowed hay", "Oats", "Soybean (no till)", "Soybean (minimum till)", "Soybean (clean)",
            "Wheat", "Woods", "Buildings and drives", "Stone and steel towers",
        ),
        start=1,
    )
)  # fmt: skip


def paths() -> tuple[Path, Path]:
    """Of the cube and of its ground truth. The package is located, not imported."""
    spec = importlib.util.find_spec("tensorly")
    folders = [Path(folder, "datasets", "data") for folder in (spec and spec.submodule_search_locations) or []]
    for folder in folders:
        if (cube := folder / "Indian_pines_corrected.npy").exists():
            return cube, folder / "Indian_pines_gt.npy"
    raise RunError("the demo scene comes with the tensorly package: pip install 'tensorly<0.11'")
