"""GeoPackages and shapefiles, which GDAL reads. Their size is checked first, since GDAL holds a shape whole."""

import re
import shutil
import sqlite3
import tempfile
import zipfile
import zlib
from contextlib import closing, suppress
from itertools import takewhile
from pathlib import Path, PurePosixPath

from flight_app.base.errors import InputError
from flight_app.inputs.kinds import first_bytes
from flight_app.inputs.labels import Guess
from ground_sim.inputs.labels import containers
from ground_sim.inputs.labels.containers import Found
from ground_sim.inputs.labels.layers import Count, Feature, Layer
from ground_sim.inputs.labels.limits import Limits

_MAX_LAYERS, _MAX_SQL_STEPS_A_SHAPE = 64, 200
_PARTS = ".shp", ".shx", ".dbf", ".prj", ".cpg"
_NO_CODE_PAGE = 0, 0x57  # in a .dbf's header; GDAL writes the second by default, whatever the text


def is_layer_file(path: Path, kind: str | None) -> bool:
    if kind and "zip archive" in kind and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return any(name.lower().endswith(".shp") for name in archive.namelist())
    return bool(kind and re.search("shapefile|GeoPackage", kind))


def _require_small(limits: Limits, size: int, layers: int = 1) -> None:
    if size > limits.layer_bytes:
        raise InputError(f"its shapes and attributes take {size:,} bytes: the limit is {limits.layer_bytes:,}")
    if layers > _MAX_LAYERS:
        raise InputError(f"it has {layers:,} layers: the limit is {_MAX_LAYERS}")


def _unzipped(path: Path, folder: Path, limits: Limits) -> dict[str, Path]:
    """Its shapefiles by name, with the folders within it if there are several."""
    with zipfile.ZipFile(path) as archive:
        members = [(member, PurePosixPath(member.filename)) for member in archive.infolist()]
        members = [(m, name) for m, name in members if name.suffix.lower() in _PARTS and not name.name.startswith(".")]
        folders = {name.parent: folder / str(n) for n, (_, name) in enumerate(members)}
        _require_small(limits, sum(member.file_size for member, _ in members), len(members) // len(_PARTS))
        for member, name in members:
            folders[name.parent].mkdir(exist_ok=True)
            with archive.open(member) as source, (folders[name.parent] / name.name).open("wb") as target:
                shutil.copyfileobj(source, target)
    shapefiles = sorted(name for _, name in members if name.suffix.lower() == ".shp")
    levels = zip(*(name.parent.parts for name in shapefiles), strict=False)
    shared = len(list(takewhile(lambda level: len(set(level)) == 1, levels)))
    return {"/".join(name.with_suffix("").parts[shared:]): folders[name.parent] / name.name for name in shapefiles}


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


def _opened(path: Path) -> closing[sqlite3.Connection]:
    return closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True))


def has_only_rasters(path: Path) -> bool:
    """As a GeoPackage may."""
    with suppress(sqlite3.Error), _opened(path) as database:
        database.set_progress_handler(lambda: 1, 100_000)  # a view may never end
        kinds = {kind for (kind,) in database.execute("SELECT data_type FROM gpkg_contents")}
        return "features" not in kinds and bool(kinds - {"attributes"})
    return False


def _small_layers(path: Path, layer: str | None, limits: Limits) -> list[str]:
    """Those of a GeoPackage that are to be read. Raises InputError if they are too large."""

    def quoted(name: str) -> str:
        return '"' + name.replace('"', '""') + '"'

    with _opened(path) as database:
        database.set_progress_handler(lambda: 1, _MAX_SQL_STEPS_A_SHAPE * limits.shapes)  # a view may never end
        database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, limits.layer_bytes)
        tables = [name for (name,) in database.execute("SELECT table_name FROM gpkg_geometry_columns")]
        tables, size = containers.named(tables, layer), 0
        for table in map(quoted, tables):
            columns = [quoted(row[1]) for row in database.execute(f"PRAGMA table_info({table})")]
            sizes = ", ".join(f"total(length({column}))" for column in columns)
            count, *totals = database.execute(
                f"SELECT count(*), {sizes} FROM (SELECT * FROM {table} LIMIT ?)", [limits.shapes + 1]
            ).fetchone()
            if count > limits.shapes:
                raise InputError(f"it has more than {limits.shapes:,} shapes, which is the limit")
            _require_small(limits, size := size + int(sum(totals)), len(tables))
    return tables


def _read(path: Path, name: str | None, encoding: str | None, count: Count) -> tuple[list[Feature], str]:
    import fiona

    options = {"enabled_drivers": ["GPKG", "ESRI Shapefile"]} | ({"encoding": encoding} if encoding else {})
    features: list[Feature] = []
    with fiona.open(path.absolute(), layer=name, **options) as layer:
        for each in layer if layer.schema["geometry"] != "None" else ():
            features.append((each.geometry and each.geometry.__geo_interface__, dict(each.properties)))
            count.add(features[-1][0])
        return features, layer.crs_wkt


def _read_all(
    path: Path, encoding: str | None, guess: Guess, layer: str | None, limits: Limits
) -> tuple[Found, list[str]]:
    count, notes = Count(limits), []
    if first_bytes(path).startswith(b"SQLite"):
        return {name: _read(path, name, None, count) for name in _small_layers(path, layer, limits)}, []
    found: Found = {}
    with tempfile.TemporaryDirectory(prefix="anchorline-") as folder:
        shapefiles = _unzipped(path, Path(folder), limits) if first_bytes(path).startswith(b"PK") else {path.stem: path}
        for name in containers.named(shapefiles, layer):
            _require_small(limits, sum(part.stat().st_size for part in _parts(shapefiles[name]).values()))
            own, note = (encoding, "") if encoding else _encoding(shapefiles[name], guess)
            found[name] = _read(shapefiles[name], None, own, count)
            notes.append(note)
    return found, notes


def read_layer(
    path: Path, encoding: str | None, guess: Guess, class_field: str | None, layer: str | None, limits: Limits
) -> Layer:
    """A GeoPackage, or a shapefile, which may be zipped."""
    try:
        import fiona
    except ModuleNotFoundError as error:
        raise InputError("reading it needs the fiona package, which is not installed here") from error
    try:
        found, notes = _read_all(path, encoding, guess, layer, limits)
    except InputError:
        raise
    except sqlite3.Error as error:
        raise InputError(
            f"it is not a GeoPackage of shapes within the limit of {limits.layer_bytes:,} bytes ({error})"
        ) from error
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise InputError(f"it cannot be unpacked: {error}") from error
    except (fiona.errors.FionaError, fiona._err.CPLE_BaseError, ValueError, LookupError, OSError) as error:
        advice = "" if first_bytes(path).startswith(b"SQLite") else "; a shapefile needs its .shx and .dbf beside it"
        raise InputError(f"GDAL cannot read its shapes{advice} ({error})") from error
    return containers.as_layer({name: each for name, each in found.items() if each[0]}, class_field, layer, notes)
