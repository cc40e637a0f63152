"""When two class names are the same."""

import unicodedata


def name_key(name: str) -> str:
    """The same for class names that differ only in case, in the width of their letters, or by a final full stop."""
    folded = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
    return folded.rstrip(".。 ") or folded
