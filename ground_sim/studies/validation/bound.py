"""How often something may happen, given how often it did."""

from scipy.special import betaincinv

CONFIDENCE = 0.95


def upper_bound(count: int, of: int) -> float | None:
    """The chance p at which `count` or fewer of so many has a probability of 5 %: Clopper and Pearson's, one-sided.

    That probability is 1 − I(p; count + 1, of − count), I being the regularised incomplete beta function.
    """
    if not of:
        return None
    return 1.0 if count == of else float(betaincinv(count + 1, of - count, CONFIDENCE))
