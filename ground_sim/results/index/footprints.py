"""Where the newest captures lie, as SVG on a grid of latitude and longitude. It has no coasts, and needs no network."""

import math
from collections.abc import Iterator
from html import escape

import numpy as np

from flight_app.base.metadata import describe_place
from flight_app.base.value_class import value_class
from ground_sim.results.index.captures import Capture, with_serials
from ground_sim.results.index.cards import key, link
from ground_sim.station.mission import Mission

_MOST = 200
_KEY = {"poor": "poor fit", "high": "high", "normal": "normal", "low": "low priority"}
_WIDTH, _HEIGHT = 1400, 420
_MARGIN = 1.2  # times the span of the captures
_LEAST_SPAN = 0.05  # degrees
_STEPS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30)  # between the grid's lines


@value_class
class _View:
    """Equirectangular, and true to scale at its middle."""

    longitude: float
    latitude: float
    across: float  # pixels a degree
    down: float

    @classmethod
    def of(cls, points: np.ndarray) -> "_View":
        """The narrowest that holds those longitudes and latitudes: it is cut at the widest gap between them."""
        longitudes = np.unique(points[:, 0] % 360)
        gaps = np.diff(longitudes, append=longitudes[0] + 360)
        width, (south, north) = 360 - gaps.max(), (points[:, 1].min(), points[:, 1].max())
        narrowing = max(math.cos(math.radians((south + north) / 2)), 0.2)
        down = min(_WIDTH / narrowing / max(width, _LEAST_SPAN), _HEIGHT / max(north - south, _LEAST_SPAN)) / _MARGIN
        return cls(longitudes[gaps.argmax()] - width / 2, (south + north) / 2, down * narrowing, down)

    def x(self, longitudes: np.ndarray) -> np.ndarray:
        """They move round the Earth together, so that a shape stays whole."""
        turns = round((np.mean(longitudes) - self.longitude) / 360)
        return _WIDTH / 2 + (longitudes - 360 * turns - self.longitude) * self.across

    def y(self, latitudes: np.ndarray) -> np.ndarray:
        return _HEIGHT / 2 - (latitudes - self.latitude) * self.down


def _rings(capture: Capture) -> list[np.ndarray]:
    """Each (n, 2), of longitude and latitude."""
    if not (shape := capture.footprint):
        return []
    polygons = shape["coordinates"] if shape["type"] == "MultiPolygon" else [shape["coordinates"]]
    return [np.array(polygon[0]) for polygon in polygons]


def footprints(mission: Mission) -> Iterator[str]:
    newest = with_serials(mission, (serial for (serial,) in mission.record.rows("newest placed", _MOST)))
    if not (shown := [capture for capture in newest if capture.card.get("place")]):
        return
    placed = mission.record.value("count placed")
    centres = np.array([each.card["place"][::-1] for each in shown])
    view = _View.of(np.vstack([centres, *(ring for each in shown for ring in _rings(each))]))
    count = f"the newest {_MOST} of {placed:,}" if placed > _MOST else f"{placed} placed"
    files = " · ".join(f'<a href="{name}">{name}</a>' for name in ("captures.csv", "captures.geojson", "finds.geojson"))
    yield (
        f'<section id="footprints"><div class="heading"><h2>Footprints <small>{count}</small></h2>'
        f'<p class="key">{key(_KEY)}</p><p>{files}</p></div>'
        f'<div class="wide"><svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="Where the captures lie">'
    )
    yield from _grid(view)
    numbered = _with_room(shown, view)
    yield from (_footprint(capture, view, capture.serial in numbered) for capture in reversed(shown))
    yield "</svg></div></section>\n"


def _with_room(newest_first: list[Capture], view: _View) -> set[int]:
    """The serials of those whose number can be written without covering a newer one's."""
    spots: dict[int, tuple[float, float]] = {}
    for capture in newest_first:
        latitude, longitude = map(np.array, capture.card["place"])
        x, y = float(view.x(longitude)), float(view.y(latitude))
        if all(abs(x - a) > 40 or abs(y - b) > 14 for a, b in spots.values()):
            spots[capture.serial] = x, y
    return set(spots)


def _lines(middle: float, reach: float) -> np.ndarray:
    step = next((step for step in _STEPS if reach / step <= 6), _STEPS[-1])
    return step * np.arange(math.ceil((middle - reach) / step), math.floor((middle + reach) / step) + 1)


def _grid(view: _View) -> Iterator[str]:
    longitudes = _lines(view.longitude, min(_WIDTH / 2 / view.across, 180))
    for longitude, x in zip(longitudes, view.x(longitudes), strict=True):
        east = round((longitude + 180) % 360 - 180, 2)
        label = f'<text x="{x + 4:.1f}" y="{_HEIGHT - 4}">{abs(east):g}°{"W" if east < 0 else "E"}</text>'
        yield f'<line x1="{x:.1f}" x2="{x:.1f}" y2="{_HEIGHT}"/>{label}'
    latitudes = _lines(view.latitude, _HEIGHT / 2 / view.down).round(2)
    for latitude in latitudes[np.abs(latitudes) <= 90]:
        y = view.y(latitude)
        label = (
            f'<text y="{y - 4:.1f}">{abs(latitude):g}°{"S" if latitude < 0 else "N"}</text>' if y > 18 else ""
        )  # no room
        yield f'<line y1="{y:.1f}" y2="{y:.1f}" x2="{_WIDTH}"/>{label}'


def _footprint(capture: Capture, view: _View, is_numbered: bool) -> str:
    """With a dot, since on a map of the world a footprint is too small to see."""
    latitude, longitude = map(np.array, capture.card["place"])
    x, y = view.x(longitude), view.y(latitude)
    outline = "".join(
        "M" + " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(view.x(ring[:, 0]), view.y(ring[:, 1]), strict=True)) + "Z"
        for ring in _rings(capture)
    )
    title = f"Capture {capture.number}, {describe_place(capture.card['place'])}: {capture.verdict.reason}"
    kind = "poor" if capture.fit == "poor" else capture.verdict.priority
    number = f'<text x="{x + 8:.1f}" y="{y + 4:.1f}">{capture.number}</text>' if is_numbered else ""
    return (
        f'<a class="{kind}" href="{link(capture.runs[0].folder, "report.html")}"><title>{escape(title)}</title>'
        f'<path d="{outline}"/><circle cx="{x:.1f}" cy="{y:.1f}" r="4"/>'
        f"{number}</a>"
    )
