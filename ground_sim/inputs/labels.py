"""Label files on the ground, where there are libraries to read more of them."""

import re
from pathlib import Path

from flight_app.inputs import labels
from flight_app.inputs.labels import Labels

_CODE_PAGES = "cp1252 cp1251 cp932 gbk cp949 cp950 cp1253 cp1255 cp1256 cp874".split()  # Windows' own


def _guess_code_page(data: bytes) -> str:
    from charset_normalizer import from_bytes

    guess = from_bytes(data, cp_isolation=_CODE_PAGES).best() if re.search(rb"[\x80-\xff]{3}", data) else None
    return guess.encoding if guess else "cp1252"


def read_labels(path: Path, shape: tuple[int, int], encoding: str | None = None) -> Labels:
    return labels.read_labels(path, shape, encoding, _guess_code_page)
