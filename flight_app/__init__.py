"""Anchorline's flight software.

The public Python interface is `classify`, `Classification` and `InputError` here, and `encode_map` and
`decode_map` in `flight_app.codec`. Everything else may change between releases.
"""

import importlib
from typing import TYPE_CHECKING, Any

from flight_app.base.errors import InputError

if TYPE_CHECKING:
    from flight_app import codec
    from flight_app.api import Classification, classify

__all__ = ["Classification", "InputError", "classify", "codec"]
__version__ = "1.3.0"


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that a program can set numpy's thread count after importing this package.
    if name == "codec":
        return importlib.import_module("flight_app.codec")
    if name in __all__:
        return getattr(importlib.import_module("flight_app.api"), name)
    raise AttributeError(f"module 'flight_app' has no attribute {name!r}")
