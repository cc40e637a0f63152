import re

from tests.support.tools import ROOT


def test_each_row_of_the_fault_table_names_a_test_that_exists():
    table = (ROOT / "docs/operations.md").read_text().split("| Fault | Seen as")[1].split("\n\n")[0]
    sources = "".join(path.read_text() for path in (ROOT / "tests/system").glob("*.py"))
    named = [re.findall(r"`(test_\w+)`", row.split("|")[-2]) for row in table.splitlines()[2:]]
    assert named and all(named)
    assert [name for names in named for name in names if f"def {name}(" not in sources] == []
