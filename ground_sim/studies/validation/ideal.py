"""The verdict that a capture should have had: the same rules and the same judge, with its truth as the map."""

from dataclasses import replace

import numpy as np

from flight_app.rules import Findings, Rule, Verdict, judge


def ideal_verdict(rules: tuple[Rule, ...], truth_pixels: np.ndarray, mapped: Findings) -> Verdict:
    """`truth_pixels` (256,) counts the truth's classes, by the model's numbers. `mapped` is what the real map says.

    A truth has a good fit and nothing unknown. What the model has no example of is novel.
    """
    taught = set(mapped.classes) - mapped.untaught
    pixels = {number: int(truth_pixels[number]) for number in (*mapped.classes, *np.flatnonzero(truth_pixels).tolist())}
    novel = sum(count for number, count in pixels.items() if number not in taught)
    truth = Findings(pixels, mapped.names, "model", "good", extractable=mapped.extractable, novel_pixels=novel)
    return judge(rules if truth.total == mapped.total else [_in_shares(rule, mapped.total) for rule in rules], truth)


def _in_shares(rule: Rule, capture_pixels: int) -> Rule:
    """For a truth with gaps. This scales its counts to the whole capture, with no rounding to tip a tie."""
    shares = (
        share if share.unit == "%" else replace(share, amount=100 * share.amount / capture_pixels, unit="%")
        for share in rule.shares
    )
    return replace(rule, shares=tuple(shares))
