"""An upper estimate of the memory that a capture needs, over that of the idle process."""

from flight_app import kernels
from flight_app.base.arithmetic import ceil_div
from flight_app.base.errors import InputError
from flight_app.base.limits import STRIP_LINES
from flight_app.classifier.anchors import candidates, later
from flight_app.classifier.clustering.landmarks import landmarks_needed
from flight_app.classifier.common import grouping
from flight_app.classifier.common.streams import BLOCK, THREADS, chunk_lines
from flight_app.classifier.features import basis, context
from flight_app.classifier.propagation.plans import SLICES_AFTER_TRIAGE
from flight_app.classifier.sensor import sampling

MIN_THETA = 256
LEVELS_IN_MEMORY = 2**20  # of novelty; more go to disk
_ROW = 4 * basis.WIDTH
_IN_FLIGHT = THREADS + 1
_SLACK = 6 * 2**20  # the allocator's, and the linear algebra's work space


def memory_needed(
    samples: int, bands: int, sample_bytes: int, theta: int, anchor_count: int, classes: int, calibrated: bool = False
) -> int:
    """Bytes. The number of lines plays no part."""
    scaling = 4 if sample_bytes == 2 else 20  # other types are scaled in float64
    scaling, tables = (8 if sample_bytes == 2 else 16, 48 * samples * bands) if calibrated else (scaling, 0)
    pixel = _IN_FLIGHT * (bands * sample_bytes + _ROW) + THREADS * bands * scaling
    chunks = chunk_lines(samples) * samples * pixel
    filtered = context.BLOCKS_AT_ONCE + 2  # two more blocks are being filled and projected
    window = BLOCK * samples * 4 * ((filtered + 2) * (basis.PROJECTED.stop + 1) + filtered * (kernels.CHANNELS + 2))
    statistics = 3 * sampling.SAMPLE_PIXELS * bands * (sample_bytes + 2) + 12 * 8 * bands**2
    landmarks = max(min(grouping.OVERSAMPLING * anchor_count, grouping.MAX_SMALL_GROUPS), landmarks_needed(classes))
    learning = max(statistics, 24 * landmarks**2, 4 * later.PIXELS * (2 * later.CHOICES + 2 * min(anchor_count, 1024)))
    sample = 4 * candidates.CANDIDATES * _ROW
    node = 3 * _ROW + 4 * (5 * classes + 4 * kernels.CLASS_GROUP) + 400  # 400: edges, order, embedding
    # After triage a thread has more slices, but few nodes, which comes to about the same.
    slices = THREADS * ((theta + landmarks) * node + 8 * grouping.DISTANCE_CELLS) + SLICES_AFTER_TRIAGE * theta * _ROW
    strips = 16 * STRIP_LINES * samples + LEVELS_IN_MEMORY
    return (
        _SLACK + tables + strips + max(sample + max(learning, slices), chunks + window + max(sample, slices))
    )  # survey or live


def fit_theta(
    budget: int,
    theta: int,
    samples: int,
    bands: int,
    sample_bytes: int,
    anchor_count: int,
    classes: int,
    calibrated: bool = False,
) -> int:
    """`theta`, halved until the capture fits in `budget` bytes."""
    while (need := memory_needed(samples, bands, sample_bytes, theta, anchor_count, classes, calibrated)) > budget:
        if theta <= MIN_THETA:
            raise InputError(
                f"it needs {ceil_div(need, 2**20)} MiB even with θ = {theta}, and the budget is {budget // 2**20} MiB"
            )
        theta = max(theta // 2, MIN_THETA)
    return theta
