"""Rules as people write them."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from flight_app.base.errors import InputError
from flight_app.base.limits import MAX_EXTRACT_ERROR
from flight_app.rules.findings import QUOTES
from flight_app.rules.judging import Rule, Share
from flight_app.rules.verdict import ACTIONS, Verdict

MAX_RULES, MAX_RULE_LENGTH = 16, 200

_SHORT_ACTIONS = {"keep": "keep it", "keep the cube": "keep it", "survey": "survey it"} | {
    words: f"send {what} only"
    for what in ("summary", "map")
    for words in (f"send the {what} only", f"send only the {what}", f"send only {what}")
}
# A class's name may hold a comma or "and", so an extract's words go on until another action begins.
_AN_ACTION = "|".join([*ACTIONS, *_SHORT_ACTIONS, "extract", "send"])
_EXTRACT = re.compile(rf"\bextract (\S.*?)(?=(?: ?[,;] ?| and )(?:and )?(?:{_AN_ACTION})\b|$)", re.IGNORECASE)
_SHARE = re.compile(r"(more|less) than (\d{1,3}(?:[.,]\d{1,2})?) ?(?:%|percent) ?(\S.*)", re.IGNORECASE)
_COUNT = re.compile(r"(more|less|fewer) than (\d{1,9}) pixels? (?:of )?(\S.*)", re.IGNORECASE)
_FIT = re.compile(r"(good|poor) fit", re.IGNORECASE)
# "Grass and trees" is one class, so "and" divides only where another condition begins.
_AND = re.compile(r",? and (?=(?:more|less|fewer) than |(?:good|poor) fit)", re.IGNORECASE)
_ANOTHER_CONDITION = re.compile(r"\b(?:more|less|fewer) than \d|\b(?:good|poor) fit\b", re.IGNORECASE)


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
    text = _without_comment(" ".join(unicodedata.normalize("NFKC", written).split()))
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


def _without_comment(text: str) -> str:
    """A class's name may hold a #, so a comment begins only after a colon and its actions."""
    for mark in re.finditer("#", text):
        with suppress(InputError):
            _verdict(text[: mark.start()].rpartition(":")[2])
            return text[: mark.start()].rstrip()
    return text


def _share(condition: str) -> Share:
    if not (match := _SHARE.fullmatch(condition) or _COUNT.fullmatch(condition)):
        raise InputError(
            f"{condition!r} is not a condition: those are `more than N % CLASS`, `less than N % CLASS`,"
            " the same with `N pixels`, `good fit`, `poor fit` and `otherwise`"
        )
    if _ANOTHER_CONDITION.search(match[3]):
        raise InputError("conditions are joined by `and`; for `or`, write two rules")
    if match.re is _COUNT:
        return Share(match[3].strip(QUOTES), match[1].lower() == "more", int(match[2]), " pixels")
    if (percent := float(match[2].replace(",", "."))) > 100:
        raise InputError(f"no share is {percent:g} %")
    return Share(match[3].strip(QUOTES), match[1].lower() == "more", percent)


def _extract(words: str) -> str:
    classes, error, max_bytes = Verdict(extract=words).extract_terms
    if re.search(r"\bwithin\b", classes, re.IGNORECASE) or error > MAX_EXTRACT_ERROR:
        raise InputError(f"write `extract Sea within 4 counts`, with a whole number up to {MAX_EXTRACT_ERROR}")
    if re.search(r"\bup to \d", classes, re.IGNORECASE) or 0 < max_bytes < 1000:
        raise InputError("write `extract Sea up to 500 kB`, or `2.5 MB`: 1 kB or more, with no mark for thousands")
    return words


def _verdict(actions: str) -> Verdict:
    chosen: dict[str, Any] = {}
    if extract := _EXTRACT.search(actions := actions.rstrip(". ")):
        chosen["extract"], actions = _extract(extract[1]), actions.replace(extract[0], "", 1)
    for action in filter(None, map(str.strip, re.split(r"[,;]|\band\b", actions.lower()))):
        if (words := _SHORT_ACTIONS.get(action, action)) not in ACTIONS:
            raise InputError(f"{action!r} is not an action: those are {', '.join(ACTIONS)}, and one `extract CLASS`")
        key, value = ACTIONS[words]
        if chosen.setdefault(key, value) != value:
            raise InputError(f"it says two things of {'what to send' if key == 'sends' else f'the {key}'}")
    if not chosen:
        raise InputError("no action follows the colon")
    return Verdict(**chosen)
