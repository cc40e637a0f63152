import json
import re
import shutil
import subprocess
import sys

from tests.support.tools import ROOT


def test_each_row_of_the_fault_table_names_a_test_that_exists():
    table = (ROOT / "docs/faults.md").read_text().split("| Fault | Seen as")[1].split("\n\n")[0]
    sources = "".join(path.read_text() for path in (ROOT / "tests/system").glob("*.py"))
    named = [re.findall(r"`(test_\w+)`", row.split("|")[-2]) for row in table.splitlines()[2:]]
    assert named and all(named)
    assert [name for names in named for name in names if f"def {name}(" not in sources] == []


def test_the_tutorials_commands_run_as_they_are_written(demo, tmp_path):
    (tmp_path / ".venv").symlink_to(sys.prefix)
    (tmp_path / "out").mkdir()
    shutil.copytree(demo.folder, tmp_path / "out/demo")
    script = "".join(re.findall(r"```sh\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL))
    printed = subprocess.check_output(["bash", "-euc", script], cwd=tmp_path, text=True)
    assert "fit          good" in printed and "rule 3: Woods" in printed
    extract = json.loads((tmp_path / "out/demo/tutorial/mission/next/extract.json").read_bytes())
    assert extract["state"] == "whole" and 50 < extract["cube_bytes"] / extract["bytes"] < 200


def test_each_link_in_the_manual_leads_somewhere():
    for page in (*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")):
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else []
            anchors = {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}
            assert not anchor or anchor in anchors, (page.name, anchor)
