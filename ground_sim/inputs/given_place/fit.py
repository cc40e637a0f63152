"""How well control points agree: by a polynomial from pixels to directions, which has no jump at 180° or a pole.

Points are rows of line, sample, latitude and longitude. Distances are in km.
"""

import numpy as np

_RADIUS = 6371.0
_FOR_A_QUADRATIC = 6  # points, as in gdalwarp
_SPARE = 3  # points beyond a polynomial's terms, without which none can be told from the rest
_OUTLYING = 5.0  # times the scatter of the others
_MOST_NAMED = 3
_THINNEST = 0.01  # width by length
_LEAST_COVER = 0.1  # as a deviation; points all over the capture have 0.29


def _positions(degrees: np.ndarray) -> np.ndarray:
    latitude, longitude = np.radians(degrees).T
    across = np.cos(latitude)
    return _RADIUS * np.column_stack([across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)])


def distances(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Between rows of latitude and longitude that are near each other."""
    return np.linalg.norm(_positions(one) - _positions(other), axis=1)


def _terms(points: np.ndarray, order: int) -> np.ndarray:
    line, sample = ((points[:, :2] - points[:, :2].mean(axis=0)) / points[:, :2].std(axis=0).clip(1e-9)).T
    return np.column_stack([line**0, line, sample, line**2, line * sample, sample**2])[:, : 3 * order]


def misses(points: np.ndarray, order: int) -> np.ndarray:
    """Of each from the least-squares fit, along the ground."""
    terms, positions = _terms(points, order), _positions(points[:, 2:])
    fitted = terms @ np.linalg.lstsq(terms, positions, rcond=None)[0]
    return np.linalg.norm(_RADIUS * fitted / np.linalg.norm(fitted, axis=1, keepdims=True) - positions, axis=1)


def _steps(points: np.ndarray) -> np.ndarray:
    """(2, 3) from line to line, and from sample to sample."""
    terms = np.column_stack([np.ones(len(points)), points[:, :2]])
    return np.linalg.lstsq(terms, _positions(points[:, 2:]), rcond=None)[0][1:]


def pixel_sizes(points: np.ndarray) -> np.ndarray:
    return np.linalg.norm(_steps(points), axis=1)


def _widths(points: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Their deviations along their long and their short axis, as shares of the capture."""
    shares = points[:, :2] / shape
    return np.linalg.svd(shares - shares.mean(axis=0), compute_uv=False) / np.sqrt(len(points))


def are_on_a_line(points: np.ndarray, shape: tuple[int, int]) -> bool:
    """In the picture or on the ground; or so nearly that only their errors would say what lies beside it."""
    pairs = _widths(points, shape), np.linalg.svd(_steps(points), compute_uv=False)
    return any(short <= _THINNEST * long for long, short in pairs)


def spread(km: np.ndarray) -> str:
    return f"{np.sqrt(np.mean(km**2)):.3f} km from the fit (root mean square), and at most {km.max():.3f} km"


def _outlier(points: np.ndarray) -> tuple[int, float] | None:
    """The point with the largest studentised residual, if that is too large; and its miss by the others' fit."""
    order = 2 if len(points) >= _FOR_A_QUADRATIC + _SPARE else 1
    if (spare := len(points) - 3 * order) < _SPARE:
        return None
    terms, missed = _terms(points, order), misses(points, order)
    freedom = (1 - np.einsum("ij,ji->i", terms, np.linalg.pinv(terms))).clip(1e-6)  # one less the leverage
    worst = int(np.argmax(scaled := missed / np.sqrt(freedom)))
    scatter = np.sqrt(np.sum(misses(np.delete(points, worst, axis=0), order) ** 2) / (spare - 1))
    is_outlier = scaled[worst] > max(_OUTLYING * scatter, pixel_sizes(points).min())
    return (worst, float(missed[worst] / freedom[worst])) if is_outlier else None


def account(points: np.ndarray, names: list[str], shape: tuple[int, int]) -> list[str]:
    """For the user. `names` say where each point is in its file."""
    order = 2 if len(points) >= _FOR_A_QUADRATIC else 1
    lines = [f"{len(points)} control points lie {spread(misses(points, order))}"]
    if len(points) == 3 * order:
        lines.append(f"note: {len(points)} points always fit exactly, so a wrong one would not show")
    if _widths(points, shape)[1] < _LEAST_COVER:
        lines.append("note: the points cover only a part of the capture, and the rest may lie far from its place")
    names = list(names)
    for _ in range(_MOST_NAMED):
        if not (found := _outlier(points)):
            break
        line, sample = points[found[0], :2]
        lines.append(
            f"outlier: {names.pop(found[0])} (line {line:g}, sample {sample:g}) lies {found[1]:.2f} km from where the"
            " others put it. It is used: correct or remove it, and place the run again"
        )
        points = np.delete(points, found[0], axis=0)
    return lines
