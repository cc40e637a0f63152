"""The label reader's limits and patterns, and the palette, as data for classes.js."""

from functools import cache
from typing import Any

import numpy as np

from flight_app.base.limits import MAX_CLASS, MAX_NAME_LENGTH
from flight_app.inputs.answers import _FORMULA_START, _LARGEST_CODE, _MISSING, _NUMBER
from ground_sim.results import colours

# The reader has these two inline. A browser test holds the page to what it does with them.
_GROUPED = r"\d{1,3}([ ']\d{3})+"
_SPREADSHEET_ERROR = r"#[A-Z/0]+[!?]"


@cache
def class_rules() -> dict[str, Any]:
    return {
        "mostClasses": MAX_CLASS,
        "longestName": MAX_NAME_LENGTH,
        "largestCode": _LARGEST_CODE,
        "missing": sorted(_MISSING),
        "formulaStarts": _FORMULA_START,
        "patterns": {"number": _NUMBER.pattern, "grouped": _GROUPED, "error": _SPREADSHEET_ERROR},
        "folds": _folds(),
    }


def _folds() -> dict[str, str]:
    """JavaScript can only lower the case, which is not the same for "ß" and some others. Most blocks have none."""
    letters = np.arange(0x10000, dtype="<u4").tobytes().decode("utf-32-le", "surrogatepass")
    blocks = (letters[start : start + 256] for start in range(0, len(letters), 256))
    cased = "".join(block for block in blocks if block.casefold() != block or block.lower() != block)
    return {letter: letter.casefold() for letter in cased if letter.casefold() != letter.lower()}


def palette() -> dict[str, Any]:
    return {
        "colours": colours.palette(),
        "natural": colours.NATURAL,
        "forNames": colours.FOR_NAMES,
        "novel": colours.NOVEL,
        "unknown": colours.UNKNOWN,
    }
