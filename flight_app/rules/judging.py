"""From rules and a map to a verdict.

A condition holds, fails, or cannot be judged. The first rule that holds gives the verdict; but if a rule before it
cannot be judged, that one might have been the right one, so the cube is kept.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from flight_app.base.errors import InputError
from flight_app.rules.findings import Findings
from flight_app.rules.verdict import CANNOT_BE_JUDGED, Verdict

_POOR_SHARES = "the fit is poor, so the shares cannot be trusted"


@dataclass(frozen=True)
class Answer:
    holds: bool | None  # None if it cannot be judged
    why: str = ""


@dataclass(frozen=True)
class Share:
    name: str
    is_more: bool
    percent: float

    def answer(self, findings: Findings) -> Answer:
        """Any unknown pixel may be of this class, so the answer must be the same if none is and if all are."""
        if (number := findings.number_of(self.name)) is None:
            return Answer(None, findings.why_not(self.name))
        found = findings.shares.get(number, 0.0)
        unknown = findings.shares.get(0, 0.0) if number else 0.0
        if self._is_met_by(found) != self._is_met_by(min(found + unknown, 100)):
            return Answer(None, f"{self.name} is {found:.1f}%, and {unknown:.1f}% is unknown")
        side = "over" if self.is_more else "under"
        return Answer(self._is_met_by(found), f"{self.name} is {found:.1f}%, {side} {self.percent:g}%")

    def _is_met_by(self, share: float) -> bool:
        return share > self.percent if self.is_more else share < self.percent


@dataclass(frozen=True)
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
        if self.shares and findings.fit == "poor" and self.fit != "poor":
            answers.append(Answer(None, _POOR_SHARES))
        else:
            answers += [share.answer(findings) for share in self.shares]
        failed = [answer for answer in answers if answer.holds is False]
        unjudged = [answer for answer in answers if answer.holds is None]
        held = Answer(True, " and ".join(answer.why for answer in answers) or "no other rule applies")
        return [*failed, *unjudged, held][0]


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
            break
    if not doubts:
        return verdict
    first = min(doubts)
    return replace(verdict, cube="keep", reason=f"rule {first} {CANNOT_BE_JUDGED}: {doubts[first]}")


def missing_class(rules: Iterable[Rule], classes: Findings) -> str | None:
    """Says which rule names a class that is not among these, if one does."""
    for number, rule in enumerate(rules, 1):
        for share in rule.shares:
            if classes.number_of(share.name) is None:
                return f"rule {number}: {classes.why_not(share.name)}"
        try:
            if extracted := rule.verdict.extract_terms[0]:
                classes.numbers_in(extracted)
        except InputError as error:
            return f"rule {number}: {error}"
    return None


def require_classes(rules: Iterable[Rule], classes: Findings) -> None:
    """Raises InputError. Clusters may yet be labelled, so no rule is refused for them."""
    if classes.source != "clusters" and (missing := missing_class(rules, classes)):
        raise InputError(missing)
