"""The place of a window, from that of its whole scene."""

from flight_app.inputs.cube import Georeference


def of_window(placement: Georeference, line: int, sample: int) -> Georeference:
    """For the window with this first pixel. Points outside it stay: without them a spline would bend otherwise."""
    if not (line or sample):
        return Georeference(placement.envi, placement.transform, placement.control_points, placement.crs)
    if placement.transform:
        a, b, c, d, e, f = placement.transform
        moved = a, b, c + a * sample + b * line, d, e, f + d * sample + e * line
        return Georeference(transform=moved, crs=placement.crs)
    if placement.control_points:
        points = tuple((row - line, column - sample, x, y) for row, column, x, y in placement.control_points)
        return Georeference(control_points=points, crs=placement.crs)
    try:
        return Georeference(envi=_moved_fields(placement.envi, line, sample))
    except (ValueError, IndexError):
        return Georeference()


def _moved_fields(fields: dict[str, str], line: int, sample: int) -> dict[str, str]:
    """Where there is no GDAL to read them. Each ties pixels to the ground, so only the pixels' numbers change."""
    moved = {key: value for key, value in fields.items() if key != "rpc info"}  # it stays in description.bin
    if "map info" in fields:
        items = [item.strip() for item in fields["map info"].split(",")]
        if any(float(item.partition("=")[2]) for item in items if item.lower().startswith("rotation")):
            return {}  # GDAL and ENVI disagree on a turned grid that is not tied at its corner
        items[1:3] = str(float(items[1]) - sample), str(float(items[2]) - line)
        moved["map info"] = ", ".join(items)
    if "geo points" in fields:
        numbers = enumerate(map(float, fields["geo points"].split(",")))
        moved["geo points"] = ", ".join(str(number - (sample, line, 0, 0)[at % 4]) for at, number in numbers)
    return moved
