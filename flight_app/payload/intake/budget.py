"""What a capture needs of the memory and the disk, worked out before either is used."""

from flight_app.base.errors import InputError
from flight_app.classifier.clustering.clusters import MOST_CHOSEN_CLASSES
from flight_app.classifier.memory import fit_theta
from flight_app.payload.store.parameters import Parameters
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


def scratch_bytes(geometry: Geometry) -> int:
    """The disk that a survey needs while it runs."""
    return geometry.lines * geometry.samples * ROW_BYTES
