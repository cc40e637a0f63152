"""Which axis of an array is the line, which the sample and which the band. An order is written like "bls"."""

import re
from collections.abc import Callable, Iterable

import numpy as np

from flight_app.base.errors import InputError
from flight_app.inputs.cube import Cube
from flight_app.inputs.raw import INTERLEAVES

ORDERS = "lsb", "bls", "lbs", "slb", "bsl", "sbl"  # the likelier first
_WORDS = {"l": "line", "s": "sample", "b": "band"}
_ROLES = {
    "b": r"band|wave|spectr|channel|lambda|^(b|c|wl|wvl|wav|nm)$",
    "s": r"sample|col|cross|xdim|east|width|per_line|^n?(s|x|x_?\w|lon|long|longitude|pixels?)$",
    "l": r"line|row|along|down|frame|scan|ydim|north|height|^n?(l|y|y_?\w|lat|latitude)$",
}
_PROBED = 48  # entries of each axis
_COLOUR_BANDS = 4
_PLAINLY, _LEAST_SHAPE = 3.0, 0.2

Evidence = tuple[str, Callable[[str], bool]]  # what it is, and whether it allows an order


def role_of(name: str) -> str | None:
    """Of a dimension, by its name."""
    return next((role for role, pattern in _ROLES.items() if re.search(pattern, name.strip().lower())), None)


def in_words(order: str) -> str:
    return ",".join(_WORDS[axis] for axis in order)


def parse_axes(text: str) -> str:
    words = re.findall(r"[a-z]+", text.lower())
    if len(words) == 1 and words[0] in INTERLEAVES:
        return INTERLEAVES[words[0]]
    order = "".join(role_of(word) or "?" for word in (words[0] if len(words) == 1 else words))
    if order not in ORDERS:
        raise InputError(f"--axes is {text!r}: name line, sample and band in the file's order, as in band,line,sample")
    return order


def settle(evidence: Iterable[Evidence]) -> tuple[str, str | None]:
    """The order that the evidence allows, and what decided it; None if it leaves the bands' axis open.

    Evidence that contradicts what came before it is passed over.
    """
    orders, reasons = list(ORDERS), []
    for reason, allows in evidence:
        if 0 < len(allowed := [order for order in orders if allows(order)]) < len(orders):
            orders = allowed
            reasons.append(reason)
    return orders[0], " and ".join(reasons) if len({order.index("b") for order in orders}) == 1 else None


def doubt_of(cube: Cube) -> str:
    """A note if the cube's lines or samples, and not its bands, are plainly the spectrum.

    Spectra are mixtures of a few materials, so a few components explain the array along that axis and no other.
    """
    if cube.shape[2] <= _COLOUR_BANDS:
        return ""
    lines, samples, bands = (np.unique(np.linspace(0, size - 1, _PROBED).astype(int)) for size in cube.shape)
    probe = np.stack([cube.read_stored(line, line + 1)[0][np.ix_(samples, bands)] for line in lines.tolist()]).astype(
        float
    )
    if not (known := np.isfinite(probe)).any():
        return ""
    low, middle, high = np.quantile(probe[known], (0.001, 0.5, 0.999))
    probe = np.where(known, probe, middle).clip(low, high)
    probe -= probe.mean()
    probe /= np.abs(probe).max() or 1
    unexplained, shaped = zip(*(_as_a_spectrum(probe, axis) for axis in range(3)), strict=True)
    for axis in (0, 1):
        # Drawn stripes are simple along them too, but there the mean is flat, as no spectrum's is.
        is_simplest = _PLAINLY * unexplained[axis] < min(unexplained[1 - axis], unexplained[2])
        if is_simplest and probe.shape[axis] > 2 and shaped[axis] > _LEAST_SHAPE * shaped[2]:
            others = iter("ls")
            order = "".join("b" if role == "lsb"[axis] else next(others) for role in cube.axes)
            return (
                f"the file does not name its axes, and its {cube.shape[axis]} {_WORDS['lsb'[axis]]}s look like"
                f" a spectrum where its {cube.shape[2]} bands do not: if so, give --axes {in_words(order)}"
            )
    return ""


def _as_a_spectrum(probe: np.ndarray, axis: int) -> tuple[float, float]:
    """The variance that a few components along the axis leave, and that of the mean along it."""
    spectra = np.moveaxis(probe, axis, -1).reshape(-1, probe.shape[axis])
    variances = np.linalg.eigvalsh(spectra.T @ spectra / len(spectra))[::-1]
    kept = min(5, max(len(variances) // 3, 1))
    return float(variances[kept:].sum() / max(len(variances) - kept, 1)) + 1e-9, float(spectra.mean(axis=0).var())
