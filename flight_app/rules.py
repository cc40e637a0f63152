"""Rules that judge a capture by its map, such as "more than 60 % Cloud: low priority, cube may go".

The first rule that holds gives the verdict. docs/operations.md has the grammar.
"""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from flight_app.errors import InputError
from flight_app.names import name_key
from flight_app.sealed import entry

MAX_RULES, MAX_RULE_LENGTH = 16, 200
PRIORITIES = ("low", "normal", "high")
CUBE_FATES = ("keep", "may_go_once_delivered", "may_go")

_ACTIONS: dict[str, tuple[str, object]] = {
    **{f"{priority} priority": ("priority", priority) for priority in PRIORITIES},
    "keep it": ("cube", "keep"),
    "cube may go once delivered": ("cube", "may_go_once_delivered"),
    "cube may go": ("cube", "may_go"),
    "survey it": ("survey", True),
}
_SHORT_ACTIONS = {"keep": "keep it", "keep the cube": "keep it", "survey": "survey it"}
_SHARE = re.compile(r"(more|less) than (\d{1,3}(?:[.,]\d{1,2})?) ?(?:%|percent) ?(\S.*)", re.IGNORECASE)
_FIT = re.compile(r"(good|poor) fit", re.IGNORECASE)
# "Grass and trees" is one class, so "and" divides only where another condition begins.
_AND = re.compile(r",? and (?=(?:more|less) than |(?:good|poor) fit)", re.IGNORECASE)
_ANOTHER_CONDITION = re.compile(r"\b(?:more|less) than \d|\b(?:good|poor) fit\b", re.IGNORECASE)


@dataclass(frozen=True)
class Findings:
    """What a map says of its capture."""

    pixels: Mapping[int, int]  # by class, 0 being unknown
    names: Mapping[int, str]
    source: str  # of the classes: clusters, labels or model
    fit: str | None = None

    def name(self, number: int) -> str:
        unnamed = "cluster" if self.source == "clusters" else "class"
        return self.names.get(number, f"{unnamed} {number}") if number else "unknown"

    @property
    def shares(self) -> dict[int, float]:
        """In percent of all pixels, largest first."""
        total = max(sum(self.pixels.values()), 1)
        return {n: 100 * self.pixels[n] / total for n in sorted(self.pixels, key=lambda n: -self.pixels[n])}

    def share_of(self, name: str) -> float | None:
        """None if the map cannot tell, since it has no such class."""
        numbers = {"unknown": 0} | {name_key(known): number for number, known in self.names.items()}
        if self.source != "clusters":
            numbers = {f"class {n}": n for n in range(1, 256) if not self.names or n in self.names} | numbers
        number = numbers.get(name_key(name))
        return None if number is None else self.shares.get(number, 0.0)

    def describe(self, most: int) -> str:
        """The largest few shares."""
        return ", ".join(f"{self.name(n)} {share:.0f}%" for n, share in list(self.shares.items())[:most])


@dataclass(frozen=True)
class Verdict:
    priority: str = "normal"  # of its products in the downlink, and of its cube on a full disk
    cube: str = "keep"  # one of CUBE_FATES
    survey: bool = False
    reason: str = "no rule applies"

    def describe(self) -> str:
        """In the words of a rule."""
        return ", ".join(words for words, (key, value) in _ACTIONS.items() if getattr(self, key) == value)

    @classmethod
    def from_map(cls, content: dict[str, Any]) -> "Verdict":
        priority, cube, reason = (entry(content, key, str) for key in ("priority", "cube", "reason"))
        if priority not in PRIORITIES or cube not in CUBE_FATES:
            raise InputError(f"a verdict of {priority!r} and {cube!r} is not known")
        return cls(priority, cube, entry(content, "survey", bool), reason)


@dataclass(frozen=True)
class Share:
    name: str
    is_more: bool
    percent: float


@dataclass(frozen=True)
class Rule:
    text: str
    shares: tuple[Share, ...]
    fit: str | None
    verdict: Verdict

    def __repr__(self) -> str:
        return repr(self.text)

    def why_it_holds(self, findings: Findings) -> str | None:
        if self.fit and self.fit != findings.fit:
            return None
        if self.shares and findings.fit == "poor" and self.fit != "poor":
            return None  # the shares of such a map cannot be trusted
        facts = [f"{self.fit} fit"] if self.fit else []
        for share in self.shares:
            found = findings.share_of(share.name)
            if found is None or not (found > share.percent if share.is_more else found < share.percent):
                return None
            facts.append(f"{share.name} is {found:.1f}%, {'over' if share.is_more else 'under'} {share.percent:g}%")
        return " and ".join(facts) or "no other rule applies"


def judge(rules: Iterable[Rule], findings: Findings) -> Verdict:
    verdict, absent = Verdict(), []
    for number, rule in enumerate(rules, 1):
        if why := rule.why_it_holds(findings):
            verdict = replace(rule.verdict, reason=f"rule {number}: {why}")
            break
        absent += [share.name for share in rule.shares if findings.share_of(share.name) is None]
    if absent and findings.source != "clusters":  # a misspelt class must not pass in silence
        verdict = replace(verdict, reason=f"{verdict.reason} (no class is named {absent[0]})")
    return verdict


def parse_rules(texts: Iterable[str]) -> tuple[Rule, ...]:
    """Raises InputError, naming the rule."""
    rules: list[Rule] = []
    for number, text in enumerate(texts, 1):
        try:
            if number > MAX_RULES:
                raise InputError(f"the limit is {MAX_RULES} rules")
            if rules and not (rules[-1].shares or rules[-1].fit):
                raise InputError("it comes after `otherwise`, so it would never apply")
            rules.append(_rule(text))
        except InputError as error:
            raise InputError(f"rule {number}, {str(text)[:60]!r}: {error}") from error
    return tuple(rules)


def _rule(written: str) -> Rule:
    if not isinstance(written, str) or len(written) > MAX_RULE_LENGTH:
        raise InputError(f"a rule is text of at most {MAX_RULE_LENGTH} characters")
    text = " ".join(unicodedata.normalize("NFKC", written).split())
    conditions, colon, actions = text.rpartition(":")
    if not colon or not text.isprintable():
        raise InputError("write CONDITIONS: ACTIONS, such as `more than 60 % Cloud: low priority, cube may go`")
    shares, fits = [], set()
    for condition in [] if conditions.strip().lower() in ("otherwise", "always") else _AND.split(conditions.strip()):
        if fit := _FIT.fullmatch(condition):
            fits.add(fit[1].lower())
        else:
            shares.append(_share(condition))
    if len(fits) > 1:
        raise InputError("a fit cannot be both good and poor")
    return Rule(text, tuple(shares), min(fits, default=None), _verdict(actions))


def _share(condition: str) -> Share:
    if not (match := _SHARE.fullmatch(condition)):
        raise InputError(
            f"{condition!r} is not a condition: those are `more than N % CLASS`, `less than N % CLASS`,"
            " `good fit`, `poor fit` and `otherwise`"
        )
    if _ANOTHER_CONDITION.search(match[3]):
        raise InputError("conditions are joined by `and`; for `or`, write two rules")
    if (percent := float(match[2].replace(",", "."))) > 100:
        raise InputError(f"no share is {percent:g} %")
    return Share(match[3].strip("\"'“”‘’"), match[1].lower() == "more", percent)


def _verdict(actions: str) -> Verdict:
    chosen: dict[str, Any] = {}
    for action in filter(None, map(str.strip, re.split(r"[,;]|\band\b", actions.lower().rstrip(". ")))):
        if (words := _SHORT_ACTIONS.get(action, action)) not in _ACTIONS:
            raise InputError(f"{action!r} is not an action: those are {', '.join(_ACTIONS)}")
        key, value = _ACTIONS[words]
        if chosen.setdefault(key, value) != value:
            raise InputError(f"it says two things of the {key}")
    if not chosen:
        raise InputError("no action follows the colon")
    return Verdict(**chosen)
