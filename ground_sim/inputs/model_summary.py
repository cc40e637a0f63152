"""What `anchorline info` says of a model."""

from pathlib import Path
from typing import Any

import numpy as np

from flight_app.classifier.model.file import MAGIC, load_model


def is_model_file(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(len(MAGIC)) == MAGIC
    except OSError:  # such as a product's folder; the reader of cubes says what is wrong with the rest
        return False


def describe(data: bytes) -> dict[str, Any]:
    model = load_model(data)
    anchors = np.bincount(model.answers, minlength=len(model.classes))
    classes = [
        {
            "class": number,
            "name": model.names.get(number),
            "examples": model.examples.get(number),
            "anchors": int(count),
        }
        for number, count in zip(model.classes.tolist(), anchors, strict=True)
    ]
    return {
        "format": "model",
        "checksum": model.checksum,
        "bytes": len(data),
        "source": "labels" if model.training else "clusters",
        "captures": model.captures,
        "features": model.space.name,
        "bands": model.bands,
        "used_bands": int(np.count_nonzero(model.used_bands)),
        "wavelengths_nm": model.metadata.wavelengths,
        "calibration": {None: "not recorded", "": "none"}.get(model.calibration, model.calibration),
        "classes": classes,
    }


def in_lines(found: dict[str, Any]) -> list[str]:
    """What `describe` gave, for people."""
    wavelengths, captures = found["wavelengths_nm"], found["captures"]
    rows = {
        "checksum": found["checksum"],
        "model": f"{found['bytes']:,} bytes, from the {found['source']} of {captures} capture{'s' * (captures != 1)}",
        "features": found["features"],
        "bands": f"{found['bands']}, of which it uses {found['used_bands']}",
        "wavelengths": f"{wavelengths[0]:g} to {wavelengths[-1]:g} nm" if wavelengths else "none",
        "calibration": found["calibration"],
    }
    for each in found["classes"]:
        examples = "" if each["examples"] is None else f"{each['examples']:,} examples in "
        name = f"{each['name']}: " if each["name"] else ""
        rows[f"class {each['class']}"] = f"{name}{examples}{each['anchors']} anchors"
    return [f"{name:<13}{text}" for name, text in rows.items()]
