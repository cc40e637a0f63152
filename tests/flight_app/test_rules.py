import pytest

from flight_app import InputError, classify
from flight_app.payload.config import load_config
from flight_app.pipeline.files import read_rules
from flight_app.rules import Findings, Verdict, judge, parse_rules
from tests.support.scenes import fields, some_labels

RULES = "more than 60 % Cloud: low priority, cube may go", "poor fit: keep it, and survey it"
NAMES = {1: "Cloud", 2: "Grass and trees", 3: "Sea: deep"}


def verdict(rules, fit="good", source="model", **pixels):
    counts = {int(name[1:]): count for name, count in pixels.items()}
    return judge(parse_rules(rules), Findings(counts, NAMES if source != "clusters" else {}, source, fit))


def test_the_first_rule_that_holds_decides_and_says_why():
    assert verdict(RULES, c1=61, c2=39) == Verdict("low", "may_go", False, "rule 1: Cloud is 61.0%, over 60%")
    assert verdict(RULES, c1=60, c0=40) == Verdict()


def test_the_shares_of_a_poor_fit_let_no_cube_go_unless_the_rule_says_so():
    assert verdict(RULES, "poor", c1=99) == Verdict("normal", "keep", True, "rule 2: poor fit")
    assert verdict(["poor fit and more than 9% cloud: cube may go"], "poor", c1=99).cube == "may_go"


def test_names_that_hold_the_grammars_own_words():
    rule = "less than 10,5 percent grass and trees and more than 50%  Sea: deep : high priority."
    assert verdict([rule], c2=10, c3=90).priority == "high"
    assert verdict([rule], c2=11, c3=89).priority == "normal"


def test_a_class_that_the_map_lacks_holds_neither_way_and_is_named():
    found = verdict(["less than 5 % Clouds: cube may go"], c1=100)
    assert (found.cube, found.reason) == ("keep", "no rule applies (no class is named Clouds)")
    assert verdict(["more than 5 % class 1: cube may go"], None, "clusters", c1=100) == Verdict()
    assert verdict(["more than 5 % class 1: cube may go"], c1=100).cube == "may_go"


@pytest.mark.parametrize(
    ("rules", "cause"),
    [
        (["poor fit"], "CONDITIONS: ACTIONS"),
        (["more than 0.6 Cloud: keep"], "not a condition"),
        (["more than 160 % Cloud: keep"], "no share"),
        (["more than 6 % Cloud or poor fit: keep"], "two rules"),
        (["poor fit: delete it"], "not an action"),
        (["poor fit: keep it, cube may go"], "two things"),
        (["poor fit:"], "no action"),
        (["otherwise: keep", "poor fit: keep"], "rule 2.*never apply"),
        (["poor fit: keep"] * 17, "limit"),
        ([7], "is text"),
    ],
)
def test_a_rule_that_makes_no_sense_is_refused(rules, cause):
    with pytest.raises(InputError, match=cause):
        parse_rules(rules)


def test_a_file_as_people_save_it_and_the_configuration_agree(tmp_path):
    (tmp_path / "rules.txt").write_text(f'# ours\r\n\r\n  "{RULES[0]}",\r\n{RULES[1]}'.replace(" %", "\xa0%"), "utf-16")
    (tmp_path / "payload.toml").write_text(f"[mission]\nrules = {list(RULES)}\n")
    assert read_rules(tmp_path / "rules.txt") == load_config(tmp_path / "payload.toml").rules == parse_rules(RULES)


def test_classify_gives_the_verdict():
    cube, truth = fields()
    found = classify(cube, labels=some_labels(truth), names={1: "Cloud"}, rules=["more than 9 % Cloud: low priority"])
    assert found.verdict["priority"] == "low"
