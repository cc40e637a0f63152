"""Loads the C library. ctypes releases the GIL for the length of every call."""

import ctypes
import operator
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

# Arguments as in kernels.h: pointer, int, float.
_SIGNATURES = {
    "multiply": "piiipipi",
    "distances": "piiipipi",
    "unit_rows": "piiif",
    "take": "pipiipi",
    "gaps": "piiippp",
    "add_rows": "piiippp",
    "ranked": "piipip",
    "all_below": "pii",
    "smallest": "piiiipp",
    "sharpen": "piii",
    "winners": "piiipp",
    "noisy": "ppiiffp",
    "fold": "pip",
    "decay": "piff",
    "fade": "pi",
    "screen_counts": "piipppp",
    "screen_values": "piipppp",
    "suspects": "piippiip",
    "reverse": "piip",
    "radiance": "piippp",
    "mend": "piippi",
    "blend": "piipipp",
    "residuals": "piippp",
    "transpose": "piiip",
    "subtract": "ppip",
    "pack": "piiip",
    "histogram": "pip",
    "round_rows": "piiipi",
    "to_halves": "piiipi",
    "from_halves": "piiipi",
    "triage": "piiipipffppppp",
    "describe": "piiippippipp",
    "out_of_reach": "piippppp",
    "levels": "piiipifpp",
    "patches": "piiiippp",
    "ward": "ppiipp",
    "borrow": "piippp",
    "donors": "pppiipiiiiiippp",
    "smooth": "ppiiffp",
    "order": "ppipipp",
    "neighbours": "piiiiiippp",
    "affinities": "pifp",
    "edges": "ppippiifppp",
    "normalise": "ppiifp",
    "solve": "ppiipiip",
    "codec_work": "",
    "encode": "piiippi",
    "decode": "piiiipp",
    "ccsds_work": "i",
    "ccsds_walk": "piiiiiiippi",
    "ccsds_four_work": "ii",
    "ccsds_four": "ppiiippp",
    "segments": "piipiipip",
}


def _load() -> ctypes.CDLL:
    # An editable install keeps the sources in the checkout and the library in site-packages.
    folders = [Path(__file__).parent, *(Path(entry, "flight_app", "kernels") for entry in sys.path)]
    found = [path for folder in folders if (path := folder / "libkernels.so").exists()]
    if not found:
        raise ImportError("libkernels.so is not built: run `pip install .` or `make setup`")
    return ctypes.CDLL(str(found[0]))


# numpy's C interface fixes the data pointer as an array's first field. Reading it there costs a tenth of
# `array.ctypes.data`, which on the board would take longer than most kernels.
_POINTER_AT, _DATA_OFFSET = ctypes.c_void_p.from_address, object.__basicsize__
if _POINTER_AT(id(_PROBE := np.zeros(1)) + _DATA_OFFSET).value != _PROBE.ctypes.data:
    raise ImportError("this numpy does not lay out its arrays as its C interface says")


def _pointer(given: np.ndarray | bytes | None) -> ctypes.c_void_p | bytes | None:
    if isinstance(given, np.ndarray):
        return _POINTER_AT(id(given) + _DATA_OFFSET)
    if given is None or isinstance(given, bytes):
        return given
    raise TypeError(f"kernel needs an array, not {type(given).__name__}")


# These do what `argtypes` would, at half the cost.
_CONVERTERS: dict[str, Callable[[Any], object]] = {"p": _pointer, "i": operator.index, "f": ctypes.c_float}
_LIBRARY = _load()
_KERNELS = {
    name: (getattr(_LIBRARY, f"al_{name}"), [_CONVERTERS[code] for code in signature])
    for name, signature in _SIGNATURES.items()
}


def call(name: str, *arguments: np.ndarray | bytes | float | None) -> int:
    """Run `al_<name>`; arrays go by address, so the caller has checked their type and shape."""
    kernel, converters = _KERNELS[name]
    if len(arguments) != len(converters):
        raise TypeError(f"al_{name} takes {len(converters)} arguments")
    return kernel(*map(operator.call, converters, arguments))
