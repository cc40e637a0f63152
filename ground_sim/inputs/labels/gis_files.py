"""GeoPackages and shapefiles, which GDAL reads. Their size is checked first, since GDAL holds a shape whole."""

import re
import shutil
import sqlite3
import tempfile
import zipfile
import zlib
from contextlib import closing
from pathlib import Path, PurePosixPath

from flight_app.base.errors import InputError
from flight_app.inputs.kinds import first_bytes
from flight_app.inputs.labels import Guess
from ground_sim.inputs.labels.layers import MAX_SHAPES, Count, Feature, Layer, Shape, has_a_class, shapes_of
from ground_sim.inputs.places import DEGREES

MAX_LAYER_BYTES = 32 * 2**20  # of shapes and attributes, unpacked
_MAX_LAYERS, _MAX_SQL_STEPS = 64, 20_000_000
_PARTS = ".shp", ".shx", ".dbf", ".prj", ".cpg"
_NO_CODE_PAGE = 0, 0x57  # in a .dbf's header; GDAL writes the second by default, whatever the text

Found = dict[str, tuple[list[Feature], str]]  # by layer: its features and its system


def is_layer_file(path: Path, kind: str | None) -> bool:
    if kind and "zip archive" in kind and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return any(name.lower().endswith(".shp") for name in archive.namelist())
    return bool(kind and re.search("shapefile|GeoPackage", kind))


def _require_small(size: int, layers: int = 1) -> None:
    if size > MAX_LAYER_BYTES:
        raise InputError(f"its shapes and attributes take {size:,} bytes: the limit is {MAX_LAYER_BYTES:,}")
    if layers > _MAX_LAYERS:
        raise InputError(f"it has {layers:,} layers: the limit is {_MAX_LAYERS}")


def _unzipped(path: Path, folder: Path) -> list[Path]:
    """Its shapefiles, from whatever folder within it."""
    with zipfile.ZipFile(path) as archive:
        members = [(member, PurePosixPath(member.filename)) for member in archive.infolist()]
        members = [(m, name) for m, name in members if name.suffix.lower() in _PARTS and not name.name.startswith(".")]
        folders = {name.parent: folder / str(n) for n, (_, name) in enumerate(members)}
        _require_small(sum(member.file_size for member, _ in members), len(members) // len(_PARTS))
        for member, name in members:
            folders[name.parent].mkdir(exist_ok=True)
            with archive.open(member) as source, (folders[name.parent] / name.name).open("wb") as target:
                shutil.copyfileobj(source, target)
    return sorted(path for path in folder.glob("*/*") if path.suffix.lower() == ".shp")


def _parts(shapefile: Path) -> dict[str, Path]:
    beside = (path for path in shapefile.parent.iterdir() if path.stem == shapefile.stem)
    return {path.suffix.lower(): path for path in beside if path.suffix.lower() in _PARTS} | {".shp": shapefile}


def _encoding(shapefile: Path, guess: Guess) -> tuple[str | None, str]:
    """Of its attributes, and a note if that is a guess. None leaves it to GDAL, which obeys what the files say."""
    parts = _parts(shapefile)
    if ".dbf" not in parts or (".cpg" in parts and first_bytes(parts[".cpg"]).strip()):
        return None, ""
    table = parts[".dbf"].read_bytes()
    records = int.from_bytes(table[8:10], "little")
    names = (table[at : at + 11].partition(b"\0")[0] for at in range(32, records - 31, 32))
    text = b" ".join([*names, *dict.fromkeys(table[records:].split())])
    as_utf8 = text.decode(errors="replace")
    faults = as_utf8.count("\ufffd")  # a field may end within a letter
    if 5 * faults <= len(re.findall(r"[^\0-\x7f]", as_utf8)):
        return "utf-8", ""
    if table[29] not in _NO_CODE_PAGE:
        return None, ""
    encoding = guess(text)
    return (
        encoding,
        f"{shapefile.name} has no .cpg, and was read as {encoding}: if the class names look wrong, give --encoding",
    )


def _require_small_geopackage(path: Path) -> None:
    def quoted(name: str) -> str:
        return '"' + name.replace('"', '""') + '"'

    with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as database:
        database.set_progress_handler(lambda: 1, _MAX_SQL_STEPS)  # a view may never end
        database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, MAX_LAYER_BYTES)
        tables = [name for (name,) in database.execute("SELECT table_name FROM gpkg_geometry_columns")]
        size = 0
        for table in map(quoted, tables):
            columns = [quoted(row[1]) for row in database.execute(f"PRAGMA table_info({table})")]
            sizes = ", ".join(f"total(length({column}))" for column in columns)
            count, *totals = database.execute(
                f"SELECT count(*), {sizes} FROM (SELECT * FROM {table} LIMIT ?)", [MAX_SHAPES + 1]
            ).fetchone()
            if count > MAX_SHAPES:
                raise InputError(f"it has more than {MAX_SHAPES:,} shapes, which is the limit")
            _require_small(size := size + int(sum(totals)), len(tables))


def _read(path: Path, encoding: str | None, count: Count) -> Found:
    import fiona

    found: Found = {}
    options = {"enabled_drivers": ["GPKG", "ESRI Shapefile"]} | ({"encoding": encoding} if encoding else {})
    for name in fiona.listlayers(path.absolute()):
        with fiona.open(path.absolute(), layer=name, **options) as layer:
            if layer.schema["geometry"] == "None":
                continue
            features: list[Feature] = []
            for each in layer:
                features.append((each.geometry and each.geometry.__geo_interface__, dict(each.properties)))
                count.add(features[-1][0])
            if features:
                found[name] = features, layer.crs_wkt
    return found


def _read_all(path: Path, encoding: str | None, guess: Guess) -> tuple[Found, list[str]]:
    count, notes = Count(), []
    if first_bytes(path).startswith(b"SQLite"):
        _require_small_geopackage(path)
        return _read(path, None, count), []
    found: Found = {}
    with tempfile.TemporaryDirectory(prefix="anchorline-") as folder:
        for shapefile in _unzipped(path, Path(folder)) if first_bytes(path).startswith(b"PK") else [path]:
            _require_small(sum(part.stat().st_size for part in _parts(shapefile).values()))
            own, note = (encoding, "") if encoding else _encoding(shapefile, guess)
            for name, layer in _read(shapefile, own, count).items():
                found[f"{name} ({len(found) + 1})" if name in found else name] = layer
            notes.append(note)
    return found, notes


def read_layer(path: Path, encoding: str | None, guess: Guess, class_field: str | None) -> Layer:
    """A GeoPackage, or a shapefile, which may be zipped."""
    try:
        import fiona
    except ModuleNotFoundError as error:
        raise InputError("reading it needs the fiona package, which is not installed here") from error
    try:
        found, notes = _read_all(path, encoding, guess)
    except InputError:
        raise
    except sqlite3.Error as error:
        raise InputError(
            f"it is not a GeoPackage of shapes within the limit of {MAX_LAYER_BYTES:,} bytes ({error})"
        ) from error
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise InputError(f"it cannot be unpacked: {error}") from error
    except (fiona.errors.FionaError, fiona._err.CPLE_BaseError, ValueError, LookupError, OSError) as error:
        raise InputError(
            f"GDAL cannot read its shapes; a shapefile needs its .shx and .dbf beside it ({error})"
        ) from error
    found = {name: layer for name, layer in found.items() if has_a_class(layer[0][0][1], class_field)} or found
    if len({crs for _, crs in found.values()}) != 1:
        raise InputError(
            f"its layers {', '.join(found)} are in different systems: keep one" if found else "it has no shapes"
        )
    shapes: list[Shape] = []
    for name, (features, _) in found.items():
        own, note = shapes_of(features, class_field, f"{name}, " if len(found) > 1 else "")
        shapes, notes = shapes + own, [*notes, note]
    crs = next(iter(found.values()))[1]
    return Layer(shapes, (crs,) if crs and "Undefined" not in crs else ("", DEGREES), notes=tuple(dict.fromkeys(notes)))
