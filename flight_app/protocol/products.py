"""The contents of products and uploads, but for strips and models. Each is a version byte and a msgpack map."""

import zlib
from dataclasses import field
from typing import Any

import msgpack
import numpy as np

from flight_app.base.arithmetic import ceil_div
from flight_app.base.errors import InputError
from flight_app.base.limits import MAX_BANDS, MAX_CLASS, MAX_LABELS, MAX_NAME_LENGTH, check_geometry
from flight_app.base.metadata import Metadata, read_metadata
from flight_app.base.sealed import entry, pairs, unpack_map
from flight_app.base.value_class import value_class
from flight_app.rules import Findings, Rule, Verdict, parse_rules

_VERSION = 1
_LABEL = np.dtype([("line", ">u2"), ("sample", ">u2"), ("number", "u1")])
_MAX_PICTURE_SIDE = 1024
_LUMA_STEP, _CHROMA_STEP = 8, 10
_CONFIDENCE_STEP = 32


def pack(**content: Any) -> bytes:
    return bytes([_VERSION]) + msgpack.packb(content)


def unpack(data: bytes, what: str) -> dict[str, Any]:
    if data[:1] != bytes([_VERSION]):
        raise InputError(f"the {what} has a version that this release does not know")
    return unpack_map(data[1:], what)


def _names(content: dict[str, Any]) -> dict[int, str]:
    names = pairs(content, "names", int, str)
    if not all(1 <= number <= MAX_CLASS and len(name) <= MAX_NAME_LENGTH for number, name in names.items()):
        raise InputError("a class name is too long or belongs to no class")
    return names


@value_class
class Summary:
    pixels: dict[int, int]  # by class, 0 being unknown; first, so that the first segment holds the shares
    lines: int
    samples: int
    bands: int
    source: str  # of the classes: clusters, labels or model
    features: str
    theta: int
    model: int
    confidence: float  # the mean over the known pixels
    screening: dict[str, int]
    names: dict[int, str]
    note: str
    fit: str | None = None  # of a model that was applied: good or poor
    fit_score: float | None = None
    capture: Metadata = field(default_factory=Metadata)
    labels_used: int | None = None
    doubted: list[list[int]] | None = None  # line, sample, class and suggested class of each label in doubt
    verdict: Verdict | None = None
    decided_by: dict[str, int] | None = None  # the pixels that have a class, by the last step that judged them
    classes: list[int] | None = None  # of the model, whether or not the map has them
    file: str | None = None  # the name of a stored capture's file or folder
    products: dict[str, int] | None = None  # the bytes of each other kind in its run
    software: str | None = None  # the version that made it
    novel_pixels: int | None = None  # with a model that was applied
    finds: int | None = None
    fit_doubts: dict[str, float] | None = None  # the terms of the fit, by name
    model_checksum: str | None = None
    outline: bytes | None = None  # a rough place, as that product is encoded, where only the summary is sent

    @property
    def findings(self) -> Findings:
        untaught = frozenset(self.names.keys() - set(self.classes or self.names))
        empty = self.screening.get("lost_lines", 0) * self.samples + self.screening.get("non_finite_pixels", 0)
        pixels = dict.fromkeys(self.classes or (), 0) | self.pixels
        return Findings(pixels, self.names, self.source, self.fit, untaught, empty, novel_pixels=self.novel_pixels)

    def encode(self) -> bytes:
        capture = self.capture.as_map()
        if "wavelengths" in capture:
            capture["wavelengths"] = np.array(capture["wavelengths"], ">f4").tobytes()
        content = vars(self) | {"capture": capture or None, "verdict": self.verdict and self.verdict.as_map()}
        return pack(**{key: value for key, value in content.items() if value is not None})

    @classmethod
    def decode(cls, data: bytes) -> "Summary":
        content = unpack(data, "summary")
        lines, samples, bands = (entry(content, key, int) for key in ("lines", "samples", "bands"))
        check_geometry(lines, samples, bands)
        return cls(
            pairs(content, "pixels", int, int),
            lines,
            samples,
            bands,
            entry(content, "source", str),
            entry(content, "features", str),
            entry(content, "theta", int),
            entry(content, "model", int),
            entry(content, "confidence", float),
            pairs(content, "screening", str, int),
            _names(content),
            entry(content, "note", str),
            entry(content, "fit", str) if "fit" in content else None,
            entry(content, "fit_score", float) if "fit" in content else None,
            _metadata(entry(content, "capture", dict), bands) if "capture" in content else Metadata(),
            entry(content, "labels_used", int) if "labels_used" in content else None,
            _doubted(content) if "doubted" in content else None,
            Verdict.from_map(entry(content, "verdict", dict)) if "verdict" in content else None,
            pairs(content, "decided_by", str, int) if "decided_by" in content else None,
            _classes(content) if "classes" in content else None,
            entry(content, "file", str) if "file" in content else None,
            pairs(content, "products", str, int) if "products" in content else None,
            entry(content, "software", str) if "software" in content else None,
            entry(content, "novel_pixels", int) if "novel_pixels" in content else None,
            entry(content, "finds", int) if "finds" in content else None,
            pairs(content, "fit_doubts", str, float) if "fit_doubts" in content else None,
            entry(content, "model_checksum", str) if "model_checksum" in content else None,
            entry(content, "outline", bytes) if "outline" in content else None,
        )


def _classes(content: dict[str, Any]) -> list[int]:
    classes = entry(content, "classes", list)
    if not all(type(number) is int and 1 <= number <= MAX_CLASS for number in classes):
        raise InputError("a class's number is out of range")
    return classes


def _doubted(content: dict[str, Any]) -> list[list[int]]:
    rows = entry(content, "doubted", list)
    if not all(type(row) is list and [type(number) for number in row] == [int] * 4 for row in rows):
        raise InputError("a doubted label is not four whole numbers")
    return rows


def _metadata(content: dict[str, Any], bands: int) -> Metadata:
    if isinstance(packed := content.get("wavelengths"), bytes) and len(packed) == 4 * bands:
        content = content | {"wavelengths": [float(f"{each:.7g}") for each in np.frombuffer(packed, ">f4").tolist()]}
    return read_metadata(content, bands)[0]


def _pack_rows(rows: np.ndarray) -> bytes:
    return np.array([tuple(row) for row in rows.tolist()], _LABEL).tobytes()


def _unpack_rows(content: dict[str, Any]) -> np.ndarray:
    data = entry(content, "rows", bytes)
    if len(data) % _LABEL.itemsize or len(data) > MAX_LABELS * _LABEL.itemsize:
        raise InputError(f"labels are up to {MAX_LABELS:,} rows of five bytes")
    return np.array(np.frombuffer(data, _LABEL).tolist(), np.int64).reshape(-1, 3)


def encode_labels(rows: np.ndarray, names: dict[int, str], made_for: tuple[int, int] | None = None) -> bytes:
    """Rows of line, sample and class (m, 3): the anchors coming down, and the answers going up.

    `made_for` is the store and the capture that they belong to.
    """
    place = {"store": made_for[0], "capture": made_for[1]} if made_for else {}
    return pack(rows=_pack_rows(rows), names=names, **place)


def labels_made_for(data: bytes) -> tuple[int, int] | None:
    content = unpack(data, "set of labels")
    return (entry(content, "store", int), entry(content, "capture", int)) if "store" in content else None


def capture_name(store: int, capture: int) -> str:
    return f"capture {capture} of store {store}"


def decode_labels(data: bytes) -> tuple[np.ndarray, dict[int, str]]:
    content = unpack(data, "set of labels")
    return _unpack_rows(content), _names(content)


def encode_rules(rules: tuple[Rule, ...]) -> bytes:
    return pack(rules=[rule.text for rule in rules])


def decode_rules(data: bytes) -> tuple[Rule, ...]:
    return parse_rules(entry(unpack(data, "list of rules"), "rules", list))


def deflate(levels: np.ndarray) -> bytes:
    """Bytes (rows, columns) as differences along each row."""
    steps = np.diff(levels.astype(np.uint8), axis=1, prepend=np.uint8(0))
    compressor = zlib.compressobj(strategy=zlib.Z_RLE)
    return compressor.compress(steps.tobytes()) + compressor.flush()


def inflate(content: dict[str, Any], key: str, rows: int, columns: int) -> np.ndarray:
    try:
        steps = zlib.decompressobj().decompress(entry(content, key, bytes), rows * columns + 1)
    except zlib.error as error:
        raise InputError(f"{key} does not inflate") from error
    if len(steps) != rows * columns:
        raise InputError(f"{key} has the wrong size")
    return np.cumsum(np.frombuffer(steps, np.uint8).reshape(rows, columns), axis=1, dtype=np.uint8)


def encode_quick_look(quick_look: tuple[int, np.ndarray]) -> bytes:
    step, picture = quick_look
    return pack(step=step, **packed_picture(picture))


def encode_chip(chip: tuple[tuple[int, ...], tuple[int, ...], np.ndarray]) -> bytes:
    pixel, corner, picture = chip
    return pack(step=1, line=pixel[0], sample=pixel[1], top=corner[0], left=corner[1], **packed_picture(picture))


def decode_chip(data: bytes) -> tuple[tuple[int, ...], tuple[int, ...], np.ndarray]:
    content = unpack(data, "chip")
    line, sample, top, left = (entry(content, key, int) for key in ("line", "sample", "top", "left"))
    return (line, sample), (top, left), decode_quick_look(data)[1]


def encode_confidence(coarse: tuple[int, np.ndarray]) -> bytes:
    """Means over squares of `step` pixels, out of 255, to 3 bits."""
    step, confidence = coarse
    rows, columns = confidence.shape
    return pack(step=step, rows=rows, columns=columns, levels=deflate(confidence // _CONFIDENCE_STEP))


def decode_confidence(data: bytes) -> tuple[int, np.ndarray]:
    content = unpack(data, "confidence map")
    step, rows, columns = _sizes(content)
    return step, inflate(content, "levels", rows, columns) * np.uint8(_CONFIDENCE_STEP) + _CONFIDENCE_STEP // 2


def _sizes(content: dict[str, Any]) -> list[int]:
    sizes = [entry(content, key, int) for key in ("step", "rows", "columns")]
    if not all(1 <= size <= _MAX_PICTURE_SIDE for size in sizes):
        raise InputError("the picture's size is out of range")
    return sizes


def packed_picture(picture: np.ndarray) -> dict[str, Any]:
    """Green at full resolution; red and blue as differences from it at half."""
    green = picture[..., 1].astype(np.int16)
    rows, columns = green.shape
    tint = np.pad(picture[..., ::2] - green[..., None], ((0, rows % 2), (0, columns % 2), (0, 0)), "edge")
    tint = tint[::2] + tint[1::2]
    red, blue = (np.rint((tint[:, ::2] + tint[:, 1::2]) / (4 * _CHROMA_STEP)) + 128).transpose(2, 0, 1)
    planes = {"green": green // _LUMA_STEP, "red": red, "blue": blue}
    return {"rows": rows, "columns": columns} | {name: deflate(levels) for name, levels in planes.items()}


def decode_quick_look(data: bytes) -> tuple[int, np.ndarray]:
    return picture_in(unpack(data, "quick-look"))


def picture_in(content: dict[str, Any]) -> tuple[int, np.ndarray]:
    step, rows, columns = _sizes(content)
    green = (inflate(content, "green", rows, columns) + 0.5) * _LUMA_STEP
    halves = (inflate(content, key, ceil_div(rows, 2), ceil_div(columns, 2)) - 128.0 for key in ("red", "blue"))
    red, blue = (green + _CHROMA_STEP * half.repeat(2, 0).repeat(2, 1)[:rows, :columns] for half in halves)
    return step, np.clip(np.dstack([red, green, blue]), 0, 255).astype(np.uint8)


def encode_spectra(spectra: tuple[np.ndarray, np.ndarray, np.ndarray]) -> bytes:
    """Values (m, b) to 8 bits of their common range."""
    pixels, bands, values = spectra
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    unit = (high / 255 - low / 255) or 1.0
    levels = np.rint(np.where(np.isfinite(values), values, low) / unit - low / unit).clip(0, 255)
    rows = _pack_rows(np.pad(pixels, ((0, 0), (0, 1))))
    return pack(rows=rows, bands=bands.astype(">u2").tobytes(), low=low, unit=unit, levels=deflate(levels))


def decode_spectra(data: bytes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    content = unpack(data, "set of spectra")
    pixels, packed = _unpack_rows(content)[:, :2], entry(content, "bands", bytes)
    low, unit = entry(content, "low", float), entry(content, "unit", float)
    if len(packed) % 2 or len(packed) > 2 * MAX_BANDS or not np.isfinite(low + 255 * unit):
        raise InputError("the spectra's bands or scale are out of range")
    bands = np.frombuffer(packed, ">u2").astype(np.int64)
    return pixels, bands, low + unit * inflate(content, "levels", len(pixels), len(bands))
