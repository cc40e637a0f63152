"""ENVI headers, as instruments and people write them."""

import re
from pathlib import Path

from flight_app.base.errors import InputError
from flight_app.base.places import ENVI_KEYS
from flight_app.inputs.text import decode_unicode, read_small, tidy

MAX_HEADER_BYTES = 2**22
_SYNONYMS = {
    "wavelengths": "wavelength",
    "wavelength unit": "wavelength units",
    "byteorder": "byte order",
    "datatype": "data type",
}
_DECISIVE = (
    "samples",
    "lines",
    "bands",
    "data type",
    "interleave",
    "byte order",
    "header offset",
    "bbl",
    "data ignore value",
    "data gain values",
    "data offset values",
)


def as_text(data: bytes) -> str:
    text = decode_unicode(data)
    return tidy(data.decode("cp1252", errors="replace")) if text is None else text


def is_envi(text: str) -> bool:
    return re.match(r"(\s*[;#].*\n)*\s*ENVI\b", text, re.IGNORECASE) is not None


def is_esri(text: str) -> bool:
    return re.search(r"^\s*n(rows|cols)\s+\d+\s*$", text, re.IGNORECASE | re.MULTILINE) is not None


class Header:
    """Keys are in lower case, values are without their braces, and an empty value is no value."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.fields: dict[str, str] = {}
        text = re.sub(r"[^\S\n]", " ", as_text(read_small(path, MAX_HEADER_BYTES))).replace("−", "-")  # as pasted
        if not is_envi(text):
            kind = (
                "an ESRI header (NROWS, NCOLS), not an ENVI one: give its data file"
                if is_esri(text)
                else "not an ENVI header: it does not start with ENVI"
            )
            raise InputError(f"{path} is {kind}")
        lines = (line.strip() for line in text.split("\n") if not line.lstrip().startswith(";"))
        key = ""
        for line in lines:
            if line.startswith("{") and key and key not in self.fields:  # the value starts a line of its own
                value = line
            elif "=" in line and not line.startswith("#"):
                written, value = (part.strip() for part in line.split("=", 1))
                key = " ".join(written.lower().replace("_", " ").split())
                key = _SYNONYMS.get(key, key)
            else:
                continue
            if value.startswith("{"):
                parts = [value]
                while "}" not in parts[-1]:
                    if (more := next(lines, None)) is None:
                        raise InputError(f"{path}: the brace after {key!r} is never closed")
                    parts.append(more)
                value = " ".join(parts)[1:].rpartition("}")[0]
            else:
                value = re.split(r";|\s#", value)[0]
            self._set(key, value.strip())

    def _set(self, key: str, value: str) -> None:
        if value and key in ENVI_KEYS:  # older GDAL appends a corrected place, and reads the last
            self.fields[key] = value
        elif value and self.fields.setdefault(key, value).lower() != value.lower() and key in _DECISIVE:
            raise InputError(f"{self.path} gives {key} twice: as {self.fields[key][:40]} and as {value[:40]}")

    def word(self, key: str) -> str:
        return self.fields.get(key, "").strip("\"', ").lower()

    def whole_number(self, key: str, default: int | None = None) -> int:
        if key not in self.fields and default is not None:
            return default
        if not (match := re.fullmatch(r"\+?(\d{1,15})(\.0*)?", self.word(key))):
            found = (
                f"gives {key} as {self.fields[key][:40]!r}, not as a whole number"
                if key in self.fields
                else f"does not give {key}"
            )
            raise InputError(f"{self.path} {found}")
        return int(match[1])

    def numbers(self, key: str) -> list[float]:
        try:
            return [float(item) for item in re.split(r"[\s,]+", self.word(key)) if item]
        except ValueError as error:
            raise InputError(f"{self.path}: {key} holds something that is not a number") from error
