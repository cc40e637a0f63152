"""Whether a capture fits the memory and the disk, worked out before either is used."""

from flight_app.classifier.clustering import MOST_CHOSEN_CLASSES
from flight_app.classifier.memory import fit_theta
from flight_app.errors import InputError
from flight_app.payload.store.parameters import Parameters
from flight_app.payload.store.store import Store
from flight_app.pipeline.scratch import ROW_BYTES
from flight_app.protocol.frames import Geometry

_MIB = 2**20


def slice_size(parameters: Parameters, geometry: Geometry, calibrated: bool, anchors: int = 0, classes: int = 0) -> int:
    """θ, or as much of it as fits. Anchors and classes default to the parameters'."""
    try:
        return fit_theta(
            parameters["memory_budget"] * _MIB,
            parameters["theta"],
            geometry.samples,
            geometry.bands,
            geometry.sample_type.itemsize,
            anchors or parameters["anchors"],
            classes or parameters["classes"] or MOST_CHOSEN_CLASSES,
            calibrated,
        )
    except InputError as error:
        raise InputError(
            f"{geometry.samples} samples × {geometry.bands} bands do not fit in memory: {error}"
        ) from error


def check_disk(store: Store, geometry: Geometry, promised: int, surveyed: bool) -> None:
    """`promised` bytes of the free space are for the captures that are open."""
    need = geometry.lines * (geometry.line_bytes + (geometry.samples * ROW_BYTES if surveyed else 0))
    reserve, free = store.parameters["disk_reserve"], store.measure_free_space() - promised
    if need + reserve * _MIB > free:
        raise InputError(
            f"the disk is full: the capture needs {need / _MIB:.1f} MiB over a reserve of {reserve},"
            f" and {free / _MIB:.1f} are free"
        )
