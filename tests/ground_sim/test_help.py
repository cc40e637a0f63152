import re

import pytest

from ground_sim.cli import parser


@pytest.mark.parametrize(
    "command",
    [
        "",
        "demo",
        "info",
        "classify",
        "simulate",
        "decode",
        "station",
        "sensor",
        "dictionary",
        "send",
        "place",
        "train",
        "edit-model",
        "validate",
        "evaluate",
        "bench",
    ],
)
def test_every_help_has_an_example_that_parses(command, capsys):
    with pytest.raises(SystemExit):
        parser().parse_args([*command.split(), "--help"])
    examples = capsys.readouterr().out.split("example:\n")[1].splitlines()
    for example in examples:
        assert example.startswith(f"  anchorline {command}")
        assert parser().parse_args(example.split(">")[0].split()[1:]).run


@pytest.mark.parametrize("command", ["classify", "simulate"])
def test_the_usual_options_come_first_and_alone(command, capsys):
    with pytest.raises(SystemExit):
        parser().parse_args([command, "--help"])
    first_group = capsys.readouterr().out.split("\noptions:\n")[1].split("\n\n")[0]
    assert re.findall(r"^  (--[\w-]+)", first_group, re.M) == ["--out", "--labels", "--model", "--truth", "--rules"]
