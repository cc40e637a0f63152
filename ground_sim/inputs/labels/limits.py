"""How much a label file may hold, by what it is read for."""

from flight_app.base.limits import MAX_LABELS
from flight_app.base.value_class import value_class
from flight_app.inputs.labels import MAX_FILE_BYTES, MAX_ROWS


@value_class
class Limits:
    text_bytes: int
    layer_bytes: int  # of shapes and attributes, unpacked
    shapes: int  # or rows
    vertices: int
    points: int  # on the scene
    regions: int  # on the scene
    is_for_anchors: bool


FOR_ANCHORS = Limits(MAX_FILE_BYTES, 32 * 2**20, MAX_ROWS, 1_000_000, MAX_LABELS, MAX_LABELS, is_for_anchors=True)
FOR_EVERY_PIXEL = Limits(256 * 2**20, 256 * 2**20, 1_000_000, 5_000_000, 1_000_000, 100_000, is_for_anchors=False)
