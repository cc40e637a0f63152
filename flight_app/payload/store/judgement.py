"""What the rules make of one capture, and from what. As JSON, it is for the satellite's other software too."""

import json

from flight_app.base.metadata import Metadata, read_metadata
from flight_app.base.sealed import entry
from flight_app.base.value_class import value_class
from flight_app.protocol.products import Summary
from flight_app.rules import BUDGETS, Extractable, Findings, Verdict, covers


@value_class
class Judgement:
    capture: int
    run: int  # whose map was judged
    findings: Findings
    fit_score: float | None
    metadata: Metadata  # its name, time and place
    verdict: Verdict
    model: int = 0  # that made the map
    map: int = 0  # tells its map from the capture's others
    sent: str | None = "all"  # that run's budget; None in a file from before there were budgets
    is_acknowledged: bool = False  # that run, which may since have been deleted

    @classmethod
    def of(cls, capture: int, run: int, summary: Summary, findings: Findings, known: Metadata) -> "Judgement":
        metadata, verdict = Metadata(known.name, known.time, known.place), summary.verdict or Verdict()
        return cls(capture, run, findings, summary.fit_score, metadata, verdict, summary.model, sent=verdict.sends)

    @property
    def is_offered(self) -> bool:
        """Whether its run sends all that the verdict now does."""
        return covers(self.sent or "all", self.verdict.sends)

    @property
    def is_delivered(self) -> bool:
        return self.is_acknowledged and self.is_offered

    def as_json(self) -> bytes:
        findings, shares = self.findings, self.findings.shares
        classes = [
            {"class": n, "name": findings.names.get(n), "pixels": findings.pixels.get(n, 0)}
            | {"percent": round(shares.get(n, 0.0), 2)}
            for n in sorted({*findings.pixels, *findings.names})
        ]
        content = {"format": 1, "capture": self.capture, "run": self.run, **self.verdict.as_map()}
        content |= {"delivered": self.is_delivered, "source": findings.source, "fit": findings.fit}
        content |= {"fit_score": self.fit_score, "model": self.model, **self.metadata.as_map(), "classes": classes}
        content |= {"novel_pixels": findings.novel_pixels}
        content |= {"untaught": sorted(findings.untaught), "empty_pixels": findings.empty_pixels}
        content |= {"extractable": vars(findings.extractable), "map": self.map}
        content |= {"sent": self.sent, "acknowledged": self.is_acknowledged}
        return json.dumps(content, indent=1).encode() + b"\n"

    @classmethod
    def from_json(cls, data: bytes) -> "Judgement":
        content = json.loads(data)
        classes = {entry(each, "class", int): each for each in entry(content, "classes", list)}
        findings = Findings(
            {n: entry(each, "pixels", int) for n, each in classes.items()},
            {n: entry(each, "name", str) for n, each in classes.items() if each.get("name") is not None},
            entry(content, "source", str),
            content.get("fit"),
            frozenset(content.get("untaught", ())),
            int(content.get("empty_pixels", 0)),
            Extractable(**content.get("extractable", {})),
            entry(content, "novel_pixels", int) if content.get("novel_pixels") is not None else None,
        )
        return cls(
            entry(content, "capture", int),
            entry(content, "run", int),
            findings,
            content.get("fit_score"),
            read_metadata(content, 0)[0],
            Verdict.from_map(content),
            content.get("model", 0),
            content.get("map", 0),
            content["sent"] if content.get("sent") in BUDGETS else None,
            entry(content, "acknowledged" if "acknowledged" in content else "delivered", bool),
        )
