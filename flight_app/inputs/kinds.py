"""Names the files that are given by mistake."""

import re
from pathlib import Path

from flight_app.inputs.text import decode_unicode

_MARKS = (
    (rb"%PDF", "a PDF document"),
    (rb"\x1f\x8b", "a gzip archive"),
    (rb"BZh[1-9]1AY", "a bzip2 archive"),
    (rb"\xfd7zXZ", "an xz archive"),
    (rb"7z\xbc\xaf", "a 7-Zip archive"),
    (rb"Rar!\x1a", "a RAR archive"),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard archive"),
    (rb".{257}ustar", "a tar archive"),
    (rb"PK\x03\x04.*(\[Content_Types\]|xl/|opendocument)|\xd0\xcf\x11\xe0", "a workbook or an office document"),
    (rb"PK(\x03\x04|\x05\x06)", "a zip archive or a workbook"),
    (rb"\x0e\x03\x13\x01", "an HDF4 file"),
    (rb"\x89HDF|CDF[\x01\x02]", "an HDF5 or NetCDF file"),
    (rb"CDF\x05", "NetCDF in its CDF-5 form"),
    (rb"\x89PNG", "a PNG picture"),
    (rb"\xff\xd8\xff[\xe0-\xef\xdb]", "a JPEG picture"),
    (rb"II[*+]\0|MM\0[*+]", "a TIFF picture"),
    (rb"\x93NUMPY", "a NumPy array"),
    (rb"MATLAB \d", "a MATLAB file"),
    (rb"SIMPLE  =", "a FITS file"),
    (rb"\x80[\x04\x05]\x95|\x80[\x02\x03]c\w+[.\n]", "a Python pickle"),
    (rb"\0\0\x27\x0a\0{20}", "a shapefile"),
    (rb"SQLite format 3", "a GeoPackage or another SQLite database"),
    (rb"PAR1", "a Parquet table"),
)
_TEXTS = (
    (r"version https://git-lfs", "a Git LFS pointer, which `git lfs pull` replaces by the file"),
    (r"<!doctype html|<html", "a web page, as a failed download leaves"),
    (r"(<\?xml[^>]*>\s*)?<kml", "a KML file"),
    (r"(<\?xml[^>]*>\s*)?<RegionsOfInterest", "ENVI's ROI XML"),
    (r"(<\?xml[^>]*>\s*)?<VRTDataset", "a GDAL VRT"),
    (r"<[?\w]", "an XML file"),
    (r'\{.*"(FeatureCollection|Feature|geometry)"', "a GeoJSON file"),
    (r'\{\s*"|\[\s*[\[{]', "a JSON file"),
    (r";\s*(ENVI\sOutput\sof|Number\sof)\sROIs", "ENVI's ROI text"),
)


def first_bytes(path: Path) -> bytes:
    """Enough to tell what a file is. A folder has none."""
    if path.is_dir():
        return b""
    with path.open("rb") as file:
        return file.read(4096)


def kind_of(start: bytes) -> str | None:
    """None for plain text, and for what may be raw samples."""
    if found := next((kind for mark, kind in _MARKS if re.match(mark, start, re.DOTALL)), None):
        return found
    text = (decode_unicode(start) or start.decode("latin-1").removeprefix("\xef\xbb\xbf")).lstrip()
    found = next((kind for mark, kind in _TEXTS if re.match(mark, text, re.DOTALL | re.IGNORECASE)), None)
    return found if is_text(start) else None


def is_text(start: bytes) -> bool:
    if start.startswith((b"\xff\xfe", b"\xfe\xff")):
        return "".join((decode_unicode(start[:256]) or "\0").split()).isprintable()
    return not re.search(rb"[\0-\x08\x0e-\x19]", start) and bool(re.search(rb"[\r\n{<]", start))
