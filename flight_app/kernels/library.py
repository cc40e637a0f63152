"""Loads the C library. ctypes releases the GIL for the length of every call."""

import ctypes
import sys
from pathlib import Path

import numpy as np

# Arguments as in kernels.h: pointer, int, float.
_SIGNATURES = {
    "multiply": "piiipipi",
    "distances": "piiipipi",
    "unit_rows": "piiif",
    "take": "pipiipi",
    "gaps": "piiippp",
    "add_rows": "piiipp",
    "all_below": "pii",
    "smallest": "piiiipp",
    "sharpen": "piii",
    "winners": "piipp",
    "noisy": "ppiiffp",
    "fold": "pip",
    "decay": "piff",
    "fade": "pi",
    "centre": "piippp",
    "blend": "piipip",
    "inspect": "piippp",
    "donors": "ppiiip",
    "smooth": "ppiiiffp",
    "order": "ppipipp",
    "neighbours": "piiiiippp",
    "affinities": "pifp",
    "edges": "ppippiifppp",
    "normalise": "ppiifp",
    "solve": "ppiipiip",
    "codec_work": "",
    "encode": "piiippi",
    "decode": "piiiipp",
}
_TYPES = {"p": ctypes.c_void_p, "i": ctypes.c_int, "f": ctypes.c_float}


def _load() -> ctypes.CDLL:
    # An editable install keeps the sources in the checkout and the library in site-packages.
    folders = [Path(__file__).parent, *(Path(entry, "flight_app", "kernels") for entry in sys.path)]
    found = [path for folder in folders if (path := folder / "libkernels.so").exists()]
    if not found:
        raise ImportError("libkernels.so is not built: run `pip install .` or `make setup`")
    library = ctypes.CDLL(str(found[0]))
    for name, signature in _SIGNATURES.items():
        getattr(library, f"al_{name}").argtypes = [_TYPES[code] for code in signature]
    return library


_LIBRARY = _load()


def call(name: str, *arguments: np.ndarray | bytes | float | None) -> int:
    """Run `al_<name>`; arrays go by address, so the caller has checked their type and shape."""
    plain = [a.ctypes.data if isinstance(a, np.ndarray) else a for a in arguments]
    return getattr(_LIBRARY, f"al_{name}")(*plain)
