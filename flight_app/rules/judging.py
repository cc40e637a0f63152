"""From rules and a map to a verdict.

A condition holds, fails, or cannot be judged. The first rule that holds gives the verdict; but if a rule before it
cannot be judged, that one might have been the right one, so the cube is kept. So it is if the extract is in doubt.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from flight_app.base.errors import InputError
from flight_app.base.value_class import value_class
from flight_app.rules.findings import NOVEL, Findings
from flight_app.rules.verdict import BUDGETS, CANNOT_BE_JUDGED, Verdict

_POOR_SHARES = "the fit is poor, so the shares cannot be trusted"
# Nearly every map has some unknown pixels, and an extract by class leaves them out. It may leave out the first
# percentage of a capture; or up to the second, as long as it takes more than it leaves.
_FEW_UNKNOWN, _MANY_UNKNOWN = 1.0, 5.0


@value_class
class Answer:
    holds: bool | None  # None if it cannot be judged
    why: str = ""


@value_class
class Share:
    name: str
    is_more: bool
    amount: float
    unit: str = "%"  # or " pixels"

    def answer(self, findings: Findings, trusts_classes: bool) -> Answer:
        """Any unknown pixel may be of this class, so the answer must be the same if none is and if all are."""
        if (number := findings.number_of(self.name)) is None:
            return Answer(None, findings.why_not(self.name) if trusts_classes else _POOR_SHARES)
        counts = findings.count(number), findings.undecided([number])
        found, unknown, most = (100 * n / findings.total if self.unit == "%" else n for n in (*counts, sum(counts)))
        # A poor fit may hide what is novel, but what it shows is the very reason for it.
        if not trusts_classes and not (number == NOVEL and found > self.amount):
            return Answer(None, _POOR_SHARES)
        if blind := findings.why_blind([number]):
            return Answer(None, blind)
        form = ".1f" if self.unit == "%" else ","
        size = f"{self.name} is {found:{form}}{self.unit}"
        if self._is_met_by(found) != self._is_met_by(most):
            return Answer(
                None, f"{size}, and {unknown:{form}}{self.unit} {'is' if self.unit == '%' else 'are'} unknown"
            )
        return Answer(
            self._is_met_by(found), f"{size}, {'over' if self.is_more else 'under'} {self.amount:.10g}{self.unit}"
        )

    def _is_met_by(self, found: float) -> bool:
        return found > self.amount if self.is_more else found < self.amount


@value_class
class Rule:
    text: str
    shares: tuple[Share, ...]
    fit: str | None
    verdict: Verdict

    def __repr__(self) -> str:
        return repr(self.text)

    def answer(self, findings: Findings) -> Answer:
        answers = []
        if self.fit and findings.source == "clusters":
            answers.append(Answer(None, "the map has only clusters, and no model's fit"))
        elif self.fit:
            answers.append(Answer(self.fit == findings.fit, f"{self.fit} fit"))
        answers += [share.answer(findings, findings.fit != "poor" or self.fit == "poor") for share in self.shares]
        failed = [answer for answer in answers if answer.holds is False]
        unjudged = [answer for answer in answers if answer.holds is None]
        held = Answer(True, " and ".join(answer.why for answer in answers) or "no other rule applies")
        return [*failed, *unjudged, held][0]

    def doubt_of_its_extract(self, findings: Findings) -> str:
        """Why the extract may not bring down what it is meant to; empty if it will."""
        terms = self.verdict.extract_terms
        if (refusal := findings.extractable.refusal(terms.max_bytes)) or not terms.classes:
            return refusal
        try:
            numbers = findings.numbers_in(terms.classes)
        except InputError as error:
            return str(error)
        if findings.fit == "poor" and self.fit != "poor":
            return f"the fit is poor, so the pixels of {terms.classes} cannot be trusted"
        wanted = 100 * sum(map(findings.count, numbers)) / findings.total
        unknown = 100 * (findings.undecided(numbers) - findings.empty_pixels) / findings.total
        if unknown > min(max(wanted, _FEW_UNKNOWN), _MANY_UNKNOWN):
            return (
                f"{unknown:.1f}% is unknown, and may be {terms.classes}; `extract {terms.classes} and unknown` takes it"
            )
        return findings.why_blind(numbers)


def judge(rules: Iterable[Rule], findings: Findings) -> Verdict:
    verdict, doubts = Verdict(), {}
    for number, rule in enumerate(rules, 1):
        answer = rule.answer(findings)
        if answer.holds is None:
            doubts[number] = answer.why
        elif answer.holds:
            verdict = replace(rule.verdict, reason=f"rule {number}: {answer.why}")
            if rule.fit == "poor":  # the operator has said what to do when shares cannot be trusted
                doubts = {earlier: why for earlier, why in doubts.items() if why != _POOR_SHARES}
            if verdict.extract and verdict.cube != "keep" and (why := rule.doubt_of_its_extract(findings)):
                doubts[number] = why
            break
    if not doubts:
        return verdict
    first = min(doubts)
    return replace(verdict, cube="keep", reason=f"rule {first} {CANNOT_BE_JUDGED}: {doubts[first]}")


def least_budget(rules: Iterable[Rule]) -> str:
    """What goes down whichever of them holds."""
    return min((rule.verdict.sends for rule in rules), key=BUDGETS.index, default="all")


def note_on_novelty(rules: Sequence[Rule]) -> str:
    """For rules that can let a cube go without a look at what the model was never taught."""
    words = [name for rule in rules for name in (*(share.name for share in rule.shares), rule.verdict.extract)]
    if all(rule.verdict.cube == "keep" for rule in rules) or re.search(r"\bnovel\b", " ".join(words), re.IGNORECASE):
        return ""
    return (
        "these rules can let a cube go and never mention `novel`, so a bloom or a flood that the model was not taught"
        " would go too: begin with a rule such as `more than 5 % novel: high priority, keep it`"
    )


def missing_class(rules: Iterable[Rule], classes: Findings) -> str | None:
    """Says which rule names a class that is not among these, if one does."""
    for number, rule in enumerate(rules, 1):
        for share in rule.shares:
            if classes.number_of(share.name) is None:
                return f"rule {number}: {classes.why_not(share.name)}"
        try:
            if extracted := rule.verdict.extract_terms.classes:
                classes.numbers_in(extracted)
        except InputError as error:
            return f"rule {number}: {error}"
    return None


def require_classes(rules: Iterable[Rule], classes: Findings) -> None:
    """Raises InputError. Clusters may yet be labelled, so no rule is refused for them."""
    if classes.source != "clusters" and (missing := missing_class(rules, classes)):
        raise InputError(missing)
