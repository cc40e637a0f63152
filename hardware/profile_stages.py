"""The payload, with its instructions counted by stage. For the emulated board only:

    hardware/arm-python.sh --count COUNTER hardware/profile_stages.py STAGES.json --config payload.toml

A stage's count leaves out the stages that it calls, and the self-test. It is written when the payload stops.
"""

import json
import mmap
import os
import pkgutil
import sys
import threading
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from flight_app.__main__ import main

STAGES = {
    "check and spool frames": ["payload.intake.receiver:Receiver._take"],
    "learn PCA and MNF": [
        "classifier.survey:fit_basis",
        "classifier.survey:fit_screen",
        "classifier.survey:fit_reference",
    ],
    "match the light": ["pipeline.process:match_early", "pipeline.process:match_capture"],
    "calibrate, screen and project": ["classifier.mapping:Reading._describe"],
    "context filter": ["kernels:smooth", "kernels:donors"],
    "anchors": ["classifier.survey:propose", "classifier.survey:ObjectFinder", "classifier.survey:Survey.ask"],
    "cluster anchors": ["classifier.survey:Survey.cluster_model"],
    "embed, and test for unknown": ["classifier.propagation.propagator:Propagator.__call__"],
    "triage": ["kernels:Triage.sort"],
    "stage one": [
        "classifier.propagation.triage:Triage.__call__",
        "classifier.propagation.stage_one:StageOne.__call__",
    ],
    "stage two": ["classifier.propagation.stage_two:StageTwo.__call__"],
    "novelty": [
        "classifier.live:Scorer",
        "classifier.novelty.score:Scorer.levels",
        "classifier.novelty.capture:Novelty.take",
    ],
    "finds and mask": ["pipeline.finish:novelty_products"],
    "code strips": ["kernels:encode"],
    "previews": ["classifier.preview:QuickLook.picture", "classifier.preview:anchor_spectra"],
}
_SLOT_WORDS = 8  # see counter.c


class Profile(threading.local):
    """Each thread has its own slot and its own stack of stages."""

    def __init__(self, words: memoryview, tallies: list[Counter[str]]) -> None:
        self._words, self._slot = words, _SLOT_WORDS * list(words[::_SLOT_WORDS]).index(threading.get_native_id()) + 1
        self._inner = 0
        self._tally: Counter[str] = Counter()
        tallies.append(self._tally)

    def measured(self, stage: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(*arguments: Any, **options: Any) -> Any:
            outer, self._inner, before = self._inner, 0, self._words[self._slot]
            try:
                return function(*arguments, **options)
            finally:
                spent = self._words[self._slot] - before
                self._tally[stage] += spent - self._inner
                self._inner = outer + spent

        return wrapper


def _replace(target: str, wrap: Callable[[Callable[..., Any]], Callable[..., Any]]) -> None:
    module, _, path = target.partition(":")
    holder, _, name = path.rpartition(".")
    owner = pkgutil.resolve_name(f"flight_app.{module}:{holder}")
    setattr(owner, name, wrap(getattr(owner, name)))


def _then(after: Callable[[], object]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    return lambda function: lambda *arguments: (function(*arguments), after())[0]


def profile_into(out: Path) -> None:
    with Path(os.environ["ANCHORLINE_COUNTER"]).open("rb") as file:
        words = memoryview(mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)).cast("Q")
    tallies: list[Counter[str]] = []
    profile = Profile(words, tallies)

    def start() -> None:
        for stage, targets in STAGES.items():
            for target in targets:
                _replace(target, partial(profile.measured, stage))

    def write() -> None:
        out.write_text(json.dumps({stage: sum(tally[stage] for tally in tallies) for stage in STAGES}))

    _replace("payload.jobs.processor:self_test", _then(start))
    _replace("payload.loop:Payload.run", _then(write))


if __name__ == "__main__":
    profile_into(Path(sys.argv.pop(1)))
    sys.exit(main())
