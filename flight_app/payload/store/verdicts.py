"""The rules in force, and what they make of each capture, in `verdicts/N.json`."""

import threading
import time
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from flight_app.base.files import replace_file
from flight_app.payload.reports import Reports
from flight_app.payload.store.durable import Damaged, Record
from flight_app.payload.store.faults import explain
from flight_app.payload.store.judgement import Judgement
from flight_app.protocol.dictionary import DISK_FAILED
from flight_app.protocol.packets import Refusal
from flight_app.rules import PRIORITIES, Rule, judge, parse_rules

_RETRY_SECONDS = 2.0


class Verdicts:
    """Rules that were uplinked take the place of the configured ones."""

    def __init__(self, store: Path, configured: tuple[Rule, ...], reports: Reports) -> None:
        self._folder, self._configured, self._reports = store / "verdicts", configured, reports
        self._record, self._lock = Record(store / "rules", b"ALRU", reports.damage), threading.RLock()
        self._judgements: dict[int, Judgement] = {}
        self._unsaved: set[int] = set()
        self._failed_at: float | None = None
        self.rules = configured
        try:
            if content := self._record.load():
                self.rules = parse_rules(content["rules"])
        except Damaged:  # the configured ones may allow what these forbade
            self.rules = ()
        with suppress(OSError):  # a store from before there were verdicts must open on a full disk too
            self._folder.mkdir(exist_ok=True)
        for path in sorted(self._folder.glob("[0-9]*.json")):
            try:
                judgement = Judgement.from_json(path.read_bytes())
                self._judgements[judgement.capture] = judgement
            except (ValueError, TypeError):
                reports.damage(f"verdicts/{path.name} makes no sense")
        self._judge_again()

    def get(self, capture: int) -> Judgement | None:
        return self._judgements.get(capture)

    def amend(self, old: Judgement, **changes: Any) -> Judgement:
        """Unless the capture has had another map meanwhile."""
        with self._lock:
            now = self._judgements.get(old.capture, old)
            return self.put(replace(now, **changes)) if now.run == old.run else now

    def priority(self, capture: int) -> int:
        """Higher goes down sooner, and stays longer."""
        judgement = self._judgements.get(capture)
        return PRIORITIES.index(judgement.verdict.priority if judgement else "normal")

    def put(self, judgement: Judgement) -> Judgement:
        """Judged by the rules that are in force now, which may be newer than its map. It holds if the disk fails."""
        with self._lock:
            judgement = replace(judgement, verdict=judge(self.rules, judgement.findings))
            earlier = self._judgements.get(judgement.capture)
            self._judgements[judgement.capture] = judgement
            self._unsaved.add(judgement.capture)
            self._save()
            if self._unsaved and earlier and earlier.verdict != judgement.verdict:
                with suppress(OSError):  # no verdict keeps the cube, and the old one might let it go
                    self._path(judgement.capture).unlink()
            return judgement

    def save_again(self) -> None:
        if self._failed_at is not None and time.monotonic() - self._failed_at > _RETRY_SECONDS:
            with self._lock:
                self._save()

    def _save(self) -> None:
        try:
            self._folder.mkdir(exist_ok=True)
            for capture in sorted(self._unsaved):
                replace_file(self._path(capture), self._judgements[capture].as_json())
                self._unsaved.remove(capture)
        except OSError as error:
            if self._failed_at is None:
                self._reports.event(DISK_FAILED, reason=f"a verdict cannot be written: {explain(error)[1]}")
            self._failed_at = time.monotonic()
        else:
            self._failed_at = None

    def note_delivered(self, runs: Collection[int]) -> None:
        """A run may have been dropped between its sending and its acknowledgement."""
        with self._lock:
            for judgement in list(self._judgements.values()):
                if judgement.run in runs and not judgement.is_acknowledged:
                    self.put(replace(judgement, is_acknowledged=True))

    def keep_only(self, captures: Collection[int]) -> None:
        """A verdict lasts as long as its cube or any of its products."""
        with self._lock:
            for capture in [number for number in self._judgements if number not in captures]:
                self._path(capture).unlink(missing_ok=True)
                del self._judgements[capture]
                self._unsaved.discard(capture)

    def install(self, rules: tuple[Rule, ...]) -> list[Judgement]:
        """Gives the judgements that change."""
        with self._lock:
            self._record.save({"rules": [rule.text for rule in rules]})
            self.rules = rules
            return self._judge_again()

    def remove(self) -> list[Judgement]:
        with self._lock:
            if not self._record.exists():
                raise Refusal("not_found", "no rules have been uplinked")
            self._record.delete()
            self.rules = self._configured
            return self._judge_again()

    def _judge_again(self) -> list[Judgement]:
        outdated = [old for old in self._judgements.values() if judge(self.rules, old.findings) != old.verdict]
        return [self.put(old) for old in outdated]

    def _path(self, capture: int) -> Path:
        return self._folder / f"{capture:08}.json"
