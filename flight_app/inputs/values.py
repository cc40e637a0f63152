"""Times and numbers, as headers write them."""

import re
from datetime import UTC, datetime
from typing import Any


def as_time(text: Any) -> float | None:
    """UTC seconds since 1970, from ISO 8601. A time without a zone is taken as UTC."""
    try:
        written = (text.decode() if isinstance(text, bytes) else str(text)).strip().upper()
        time = datetime.fromisoformat(re.sub(r"([+-]\d\d:?\d\d)Z$", r"\1", written))  # HYPSO's end in +00:00Z
    except ValueError:
        return None
    return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()


def as_number(text: Any) -> float | None:
    found = re.match(r"\s*[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?(?![\d,.])", str(text), re.IGNORECASE)
    return float(found[0]) if found else None
