"""The rules in force, and what they make of each capture: `verdicts/N.json`, for the satellite's other software too."""

import json
import threading
from collections.abc import Collection
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from flight_app.errors import InputError
from flight_app.metadata import Metadata, read_metadata
from flight_app.payload.store.durable import Damaged, OnDamage, Record, replace_file
from flight_app.protocol.packets import Refusal
from flight_app.rules import PRIORITIES, Findings, Rule, Verdict, judge, parse_rules
from flight_app.sealed import entry


@dataclass(frozen=True)
class Judgement:
    capture: int
    run: int  # whose map was judged
    findings: Findings
    fit_score: float | None
    metadata: Metadata  # its name, time and place
    verdict: Verdict
    is_delivered: bool = False  # that run, which may since have been deleted

    def as_json(self) -> bytes:
        findings, shares = self.findings, self.findings.shares
        classes = [
            {"class": n, "name": findings.names.get(n), "pixels": findings.pixels.get(n, 0)}
            | {"percent": round(shares.get(n, 0.0), 2)}
            for n in sorted({*findings.pixels, *findings.names})
        ]
        content = {"format": 1, "capture": self.capture, "run": self.run, **asdict(self.verdict)}
        content |= {"delivered": self.is_delivered, "source": findings.source, "fit": findings.fit}
        content |= {"fit_score": self.fit_score, **self.metadata.as_map(), "classes": classes}
        return json.dumps(content, indent=1).encode() + b"\n"

    @classmethod
    def from_json(cls, data: bytes) -> "Judgement":
        content = json.loads(data)
        classes = {entry(each, "class", int): each for each in entry(content, "classes", list)}
        findings = Findings(
            {n: each["pixels"] for n, each in classes.items() if entry(each, "pixels", int)},
            {n: entry(each, "name", str) for n, each in classes.items() if each.get("name") is not None},
            entry(content, "source", str),
            content.get("fit"),
        )
        capture, run = entry(content, "capture", int), entry(content, "run", int)
        metadata, verdict = read_metadata(content, 0)[0], Verdict.from_map(content)
        return cls(
            capture, run, findings, content.get("fit_score"), metadata, verdict, entry(content, "delivered", bool)
        )


class Verdicts:
    """Rules that were uplinked take the place of the configured ones."""

    def __init__(self, store: Path, configured: tuple[Rule, ...], on_damage: OnDamage) -> None:
        self._folder, self._configured = store / "verdicts", configured
        self._record, self._lock = Record(store / "rules", b"ALRU", on_damage), threading.RLock()
        self._judgements: dict[int, Judgement] = {}
        self._unsaved: set[int] = set()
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
            except (ValueError, InputError):
                on_damage(f"verdicts/{path.name} makes no sense")
        self._judge_again()

    def get(self, capture: int) -> Judgement | None:
        return self._judgements.get(capture)

    def priority(self, capture: int) -> int:
        """Higher goes down sooner, and stays longer."""
        judgement = self._judgements.get(capture)
        return PRIORITIES.index(judgement.verdict.priority if judgement else "normal")

    def put(self, judgement: Judgement) -> None:
        """It holds even if the disk fails; its file is then written with the next change."""
        with self._lock:
            self._judgements[judgement.capture] = judgement
            self._unsaved.add(judgement.capture)
            with suppress(OSError):
                self._folder.mkdir(exist_ok=True)
                for capture in sorted(self._unsaved):
                    replace_file(self._path(capture), self._judgements[capture].as_json())
                    self._unsaved.remove(capture)

    def note_delivered(self, capture: int, run: int) -> None:
        with self._lock:
            if (judgement := self.get(capture)) and judgement.run == run and not judgement.is_delivered:
                self.put(replace(judgement, is_delivered=True))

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
        again = [replace(old, verdict=judge(self.rules, old.findings)) for old in self._judgements.values()]
        changed = [new for new in again if new != self._judgements[new.capture]]
        for judgement in changed:
            self.put(judgement)
        return changed

    def _path(self, capture: int) -> Path:
        return self._folder / f"{capture:08}.json"
