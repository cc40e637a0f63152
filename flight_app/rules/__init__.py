"""Rules that judge a capture by its map, such as "more than 60 % Cloud: low priority, cube may go".

docs/rules.md has the grammar.
"""

from flight_app.rules.findings import NOVEL, Extractable, Findings
from flight_app.rules.grammar import parse_rules
from flight_app.rules.judging import Rule, judge, least_budget, missing_class, note_on_novelty, require_classes
from flight_app.rules.verdict import BUDGETS, CUBE_FATES, PRIORITIES, Verdict, covers, order_of_going

__all__ = [
    "BUDGETS", "CUBE_FATES", "NOVEL", "PRIORITIES", "Extractable", "Findings", "Rule", "Verdict", "covers",
    "judge", "least_budget", "missing_class", "note_on_novelty", "order_of_going", "parse_rules", "require_classes",
]  # fmt: skip
