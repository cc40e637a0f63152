import pytest

from flight_app import InputError, classify
from flight_app.inputs.files import read_rules
from flight_app.payload.config import load_config
from flight_app.rules import Findings, Verdict, judge, parse_rules
from tests.support.scenes import fields, some_labels

RULES = "more than 60 % Cloud: low priority, cube may go", "poor fit: keep it, and survey it"
NAMES = {1: "Cloud", 2: "Grass and trees", 3: "Sea: deep"}


def verdict(rules, fit="good", source="model", **pixels):
    counts = {int(name[1:]): count for name, count in pixels.items()}
    return judge(parse_rules(rules), Findings(counts, NAMES if source != "clusters" else {}, source, fit))


def test_the_first_rule_that_holds_decides_and_says_why():
    assert verdict(RULES, c1=61, c2=39) == Verdict("low", "may_go", False, "rule 1: Cloud is 61.0%, over 60%")
    assert verdict(RULES, c1=60, c2=40) == Verdict()


def test_the_shares_of_a_poor_fit_let_no_cube_go_unless_the_rule_says_so():
    assert verdict(RULES, "poor", c1=99) == Verdict("normal", "keep", True, "rule 2: poor fit")
    assert verdict(["poor fit and more than 9% cloud: cube may go"], "poor", c1=99).cube == "may_go"


def test_names_that_hold_the_grammars_own_words():
    rule = "less than 10,5 percent grass and trees and more than 50%  Sea: deep : high priority."
    assert verdict([rule], c2=10, c3=90).priority == "high"
    assert verdict([rule], c2=11, c3=89).priority == "normal"


@pytest.mark.parametrize(
    ("rule", "how", "why"),
    [
        ("more than 90 % Clod: keep it", {"c1": 100}, "no class is named Clod: the classes are Cloud, Grass and"),
        ("less than 5 % class 9: cube may go", {"c1": 100}, "no class is named class 9"),
        ("more than 90 % Cloud: keep it // was: cube may go", {"c1": 100}, "no class is named Cloud: keep it"),
        ("more than 5 % class 1: keep it", {"fit": None, "source": "clusters", "c1": 100}, "only clusters"),
        ("poor fit: keep it", {"fit": None, "source": "clusters", "c1": 100}, "only clusters"),
        ("less than 10 % Cloud: cube may go", {"c1": 8, "c2": 22, "c0": 70}, "Cloud is 8.0%, and 70.0% is unknown"),
        ("more than 10 % Cloud: keep it", {"c1": 8, "c2": 22, "c0": 70}, "70.0% is unknown"),
        ("more than 90 % Cloud: keep it", {"fit": "poor", "c1": 50, "c2": 50}, "the fit is poor"),
    ],
)
def test_a_rule_that_cannot_be_judged_keeps_the_cube(rule, how, why):
    found = verdict([rule, "otherwise: low priority, cube may go"], **how)
    assert (found.cube, found.priority, found.is_in_doubt) == ("keep", "low", True) and why in found.reason


def test_unknown_pixels_that_cannot_change_the_outcome_do_not_stop_it():
    for rule in ("less than 10 % Cloud", "more than 80 % class 2", "less than 6 % unknown"):
        assert verdict([f"{rule}: cube may go"], c1=4, c2=91, c0=5).cube == "may_go"
    assert verdict(["poor fit and more than 1 % Clod: keep it", "otherwise: cube may go"], c1=9).cube == "may_go"


def test_a_comment_may_follow_a_rule_and_a_name_may_hold_its_mark():
    commented, named = parse_rules(["more than 9 % Cloud: keep it # later: cube may go", "more than 9 % Plot #2: keep"])
    assert (commented.text, commented.verdict.cube) == ("more than 9 % Cloud: keep it", "keep")
    assert named.shares[0].name == "Plot #2"


@pytest.mark.parametrize(
    ("rules", "cause"),
    [
        (["poor fit"], "CONDITIONS: ACTIONS"),
        (["more than 0.6 Cloud: keep"], "not a condition"),
        (["more than 160 % Cloud: keep"], "no share"),
        (["more than 6 % Cloud or poor fit: keep"], "two rules"),
        (["poor fit: delete it"], "not an action"),
        (["poor fit: keep it, cube may go"], "two things"),
        (["poor fit: extract Sea within 2.5 counts"], "whole number"),
        (["poor fit: extract Sea, extract Land"], "one `extract"),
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
    with pytest.raises(InputError, match="no class is named Clod: the classes are Cloud, class 2, class 3, class 4"):
        classify(cube, model=found.model, rules=["more than 9 % Clod: keep it"])


@pytest.mark.parametrize(
    ("actions", "classes", "error"),
    [
        ("extract all", [], 0),
        ("Extract cloud within 4 counts, cube may go.", [1], 4),
        ("low priority, extract Grass and trees and keep it", [2], 0),
        ("extract grass and trees, unknown and class 3 within 1 count; and survey it", [0, 2, 3], 1),
    ],
)
def test_an_extracts_words_end_where_the_next_action_begins(actions, classes, error):
    names, found_error, _ = verdict([f"otherwise: {actions}"], c1=1).extract_terms
    assert (Findings({}, NAMES, "model").numbers_in(names) if names else [], found_error) == (classes, error)


@pytest.mark.parametrize(
    ("actions", "terms", "sends"),
    [
        ("extract Cloud up to 500 kB", ("Cloud", 0, 500_000), "all"),
        ("extract all up to 2,5MB within 4 counts, send map only", ("", 4, 2_500_000), "map"),
        ("Send the summary only and extract Cloud within 1 count, up to 9 KB.", ("Cloud", 1, 9000), "summary"),
    ],
)
def test_budgets_and_caps(actions, terms, sends):
    found = verdict([f"otherwise: {actions}"], c1=1)
    assert (found.extract_terms, found.sends, Verdict.from_map(found.as_map())) == (terms, sends, found)


@pytest.mark.parametrize("cap", ["1,000 kB", "1.500 MB", "500", "500 KiB", "0 kB", "500 kbit", "5 kB up to 6 kB"])
def test_a_cap_that_could_be_misread_is_refused(cap):
    with pytest.raises(InputError, match="up to 500 kB"):
        parse_rules([f"otherwise: extract Cloud up to {cap}"])


@pytest.mark.parametrize(
    ("rule", "how", "cube"),
    [
        ("otherwise: extract Cloud", {"c1": 60, "c2": 36, "c0": 4}, "may_go"),
        ("otherwise: extract Cloud", {"c1": 60, "c2": 34, "c0": 6}, "keep"),
        ("otherwise: extract Cloud", {"c1": 1, "c2": 96, "c0": 3}, "keep"),
        ("otherwise: extract Cloud", {"c2": 199, "c0": 1}, "may_go"),
        ("otherwise: extract Cloud and unknown", {"c1": 1, "c0": 99}, "may_go"),
        ("otherwise: extract all", {"fit": "poor", "c0": 99}, "may_go"),
        ("otherwise: extract Cloud", {"fit": "poor", "c1": 99}, "keep"),
        ("poor fit: extract Cloud", {"fit": "poor", "c1": 99}, "may_go"),
        ("otherwise: extract Clod", {"c1": 99}, "keep"),
    ],
)
def test_doubt_covers_an_extracts_classes(rule, how, cube):
    found = verdict([f"{rule}, cube may go"], **how)
    assert (found.cube, found.is_in_doubt) == (cube, cube == "keep")


@pytest.mark.parametrize(
    ("condition", "how", "holds"),
    [
        ("more than 5 % novel", {"novel_pixels": 6}, True),
        ("more than 5 % novel", {"novel_pixels": 5}, False),
        ("more than 5 % novel", {"novel_pixels": 6, "fit": "poor"}, True),
        ("more than 5 % novel", {"novel_pixels": 5, "fit": "poor"}, None),
        ("more than 5 % novel", {"novel_pixels": 4, "empty_pixels": 2}, None),
        ("more than 5 % novel", {"source": "labels"}, None),
        ("more than 5 % novel", {"source": "clusters"}, None),
        ("more than 5 % novel", {"novel_pixels": 0, "names": {1: "Novel"}}, True),
        ("more than 3 pixels Ship", {"pixels": {1: 96, 2: 4}}, True),
        ("more than 3 pixels of Ship", {"pixels": {1: 97, 2: 3}}, False),
        ("fewer than 1 pixel Ship and good fit", {"pixels": {1: 100, 2: 0}}, True),
        ("less than 4 pixels Ship", {"pixels": {0: 2, 1: 95, 2: 3}}, None),
    ],
)
def test_novel_pixels_and_counts(condition, how, holds):
    findings = Findings(**{"pixels": {0: 2, 1: 98}, "names": {2: "Ship"}, "source": "model", "fit": "good"} | how)
    assert parse_rules([f"{condition}: keep it"])[0].answer(findings).holds is holds
