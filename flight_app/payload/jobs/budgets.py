"""Runs that were made under one budget, when new rules give their capture another."""

from dataclasses import replace

from flight_app.payload.store.judgement import Judgement
from flight_app.payload.store.runs import Run
from flight_app.payload.store.store import Store
from flight_app.rules import covers


def narrow_to_budgets(store: Store, capture: int | None = None) -> None:
    """Of the runs that are not yet delivered, no more goes than their captures' verdicts now send."""
    for run in store.outbox.runs():
        if run.state in ("waiting", "sent") and capture in (None, run.capture):
            judgement = store.verdicts.get(run.capture)
            if judgement and not covers(judgement.verdict.sends, run.budget):
                if judgement.run == run.number:  # first, so that a reset cannot leave more counted than is sent
                    store.verdicts.amend(judgement, sent=judgement.verdict.sends)
                store.outbox.narrow(run, judgement.verdict.sends)


def widen(store: Store, judgement: Judgement, old: Run) -> Judgement:
    """The judged run gives way to one that sends what the verdict now does. Raises InputError if it is damaged."""
    run = store.outbox.copy(old, replace(old.summary(), verdict=judgement.verdict))
    judgement = store.verdicts.amend(judgement, run=run.number, sent=run.budget, is_acknowledged=False)
    if store.outbox.get(old.number):
        store.outbox.delete(old.number)
    return judgement
