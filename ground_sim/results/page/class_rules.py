"""The label reader's limits and patterns, and the palette, as data for classes.js."""

from functools import cache
from typing import Any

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
        # JavaScript can only lower the case, which is not the same for "ß" and some others.
        "folds": {c: c.casefold() for c in map(chr, range(0x10000)) if c.casefold() != c.lower()},
    }


def palette() -> dict[str, Any]:
    return {
        "colours": colours.palette(),
        "natural": colours.NATURAL,
        "forNames": colours.FOR_NAMES,
        "novel": colours.NOVEL,
        "unknown": colours.UNKNOWN,
    }
