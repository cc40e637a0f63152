"""The data of a page that is on disk, which can change while the rest of the page stays."""

import json
import re
from pathlib import Path
from typing import Any

from flight_app.base.value_class import value_class

_DATA = re.compile(r'(.*?<script type="application/json" id="data">)(.*?)(</script>.*)', re.DOTALL)


def as_script(data: dict[str, Any]) -> str:
    return json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")


@value_class
class StoredPage:
    before: str
    data: dict[str, Any]
    after: str

    @classmethod
    def parse(cls, text: str) -> "StoredPage":
        """Raises ValueError."""
        if not (parts := _DATA.fullmatch(text)):
            raise ValueError("the page has no data")
        return cls(parts[1], json.loads(parts[2]), parts[3])

    @classmethod
    def read(cls, folder: Path) -> "StoredPage":
        """Raises OSError or ValueError."""
        return cls.parse((folder / "report.html").read_text(encoding="utf-8"))

    def with_data(self, **changes: Any) -> bytes:
        return (self.before + as_script(self.data | changes) + self.after).encode()
