"""Typed entry points of the C kernels. Each checks shapes and owns the buffers; see kernels.h."""

# ruff: noqa: F401
from flight_app.kernels.coding import crc32, decode, encode
from flight_app.kernels.context import donors, smooth
from flight_app.kernels.graphs import (
    CLASS_GROUP,
    MAX_CANDIDATES,
    affinities,
    borrow,
    edges,
    neighbours,
    order,
    score_columns,
    sharpen,
    solve,
    winners,
)
from flight_app.kernels.novelty import Levels, Patches
from flight_app.kernels.products import MAX_COLUMNS, PANEL, Distances, Projection, Triage
from flight_app.kernels.rows import (
    REACH_COLUMNS,
    decay,
    fade,
    from_halves,
    gaps,
    group_sums,
    histogram,
    out_of_reach,
    places,
    ranked,
    round_rows,
    smallest,
    squared_lengths,
    subtract,
    take,
    to_halves,
    transpose,
    unit_rows,
    ward,
)
from flight_app.kernels.spectra import (
    CHANNELS,
    COMPONENTS,
    Blend,
    Description,
    Scaling,
    Suspects,
    mend,
    noisy,
    radiance,
    residuals,
    with_bands_reversed,
)
