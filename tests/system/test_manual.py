import json
import re
import shlex
import shutil
import subprocess
import sys

from flight_app.__main__ import _parser as flight_parser
from ground_sim.cli import parser
from tests.support.tools import ROOT


def test_each_row_of_the_fault_table_names_a_test_that_exists():
    table = (ROOT / "docs/faults.md").read_text().split("| Fault | Seen as")[1].split("\n\n")[0]
    sources = "".join(path.read_text() for path in (ROOT / "tests/system").glob("*.py"))
    named = [re.findall(r"\btest_\w+", row.partition("<!--")[2]) for row in table.splitlines()[2:]]
    assert named and all(named)
    assert [name for names in named for name in names if f"def {name}(" not in sources] == []


def test_the_tutorials_commands_run_as_they_are_written(demo, tmp_path):
    (tmp_path / ".venv").symlink_to(sys.prefix)
    (tmp_path / "out").mkdir()
    shutil.copytree(demo.folder, tmp_path / "out/demo")
    script = "".join(re.findall(r"```sh\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL))
    printed = subprocess.check_output(["bash", "-euc", script], cwd=tmp_path, text=True)
    assert "fit          good" in printed and "rule 3: Woods" in printed
    folder = tmp_path / "out/demo/tutorial"
    line, sample, pixels, _ = map(int, (folder / "pond/finds.csv").read_text().splitlines()[1].split(","))
    assert 120 <= line < 126 and 110 <= sample < 118 and pixels == 48
    extract = json.loads((folder / "mission/next/extract.json").read_bytes())
    assert extract["state"] == "whole" and 50 < extract["cube_bytes"] / extract["bytes"] < 200
    (validated,) = json.loads((folder / "review/validation.json").read_bytes())["captures"]
    assert validated["outcome"] == "rightly released" and validated["accuracy"]["overall"] > 0.96


def test_each_command_in_the_manual_has_options_that_exist():
    parsers = {"anchorline": parser(), "anchorline-flight": flight_parser()}
    text = "".join(page.read_text() for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")))
    script = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL)).replace("\\\n", "")
    commands = re.findall(r"^(anchorline|anchorline-flight) ([^#&\n]*)", script, re.MULTILINE)
    assert len(commands) > 50
    for program, words in commands:
        parsers[program].parse_args(shlex.split(words))


def test_each_link_in_the_manual_leads_somewhere():
    for page in (*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")):
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else []
            anchors = {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}
            assert not anchor or anchor in anchors, (page.name, anchor)
