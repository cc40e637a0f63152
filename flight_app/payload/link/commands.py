"""What each command does. A method has its command's name, and takes its fields as arguments."""

import struct
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from flight_app.base.errors import InputError
from flight_app.classifier.anchors.labels import check_labels, with_more
from flight_app.classifier.common.streams import spans
from flight_app.classifier.model.extension import require_labelled
from flight_app.classifier.model.file import checksum_of, load_model
from flight_app.classifier.model.model import Model
from flight_app.extracts.planning import Request
from flight_app.payload.intake.captures import Captures
from flight_app.payload.intake.life import Capture, Job
from flight_app.payload.intake.room import Room
from flight_app.payload.jobs.budgets import narrow_to_budgets
from flight_app.payload.jobs.costs import cost_of
from flight_app.payload.jobs.extractor import Extractor
from flight_app.payload.jobs.judging import announce, survey_the_marked
from flight_app.payload.jobs.processor import Conclude, Processor
from flight_app.payload.reports import Reports
from flight_app.payload.store.judgement import Judgement
from flight_app.payload.store.store import Store
from flight_app.pipeline.finish import classes_of
from flight_app.protocol import dictionary as d
from flight_app.protocol.kinds import Product
from flight_app.protocol.packets import Refusal
from flight_app.protocol.products import capture_name, decode_labels, decode_rules, encode_labels, labels_made_for
from flight_app.protocol.schema import Message, Values, pack_numbers, unpack_numbers
from flight_app.rules import Rule, Verdict, judge, missing_class, require_classes

Deferred = tuple[Capture, Job]  # the command completes when this job does


def _yes_if(condition: bool) -> str:
    return "yes" if condition else "no"


def _capture_entry(capture: Capture) -> Values:
    progress = {"lines_stored": capture.lines_stored, "state": capture.standing}
    return {"capture": capture.number, **vars(capture.geometry), **progress}


def _numbers(first: int, last: int) -> range:
    if first > last:
        raise InputError(f"the first number, {first}, is after the last, {last}")
    return range(first, last + 1)


class Handlers:
    """For one command, whose `source` gets the replies."""

    def __init__(
        self,
        store: Store,
        captures: Captures,
        processor: Processor,
        extractor: Extractor,
        reports: Reports,
        source: int,
        conclude: Conclude,
    ) -> None:
        self._store, self._captures, self._processor, self._reports = store, captures, processor, reports
        self._reply, self._conclude = partial(reports.reply, source), conclude
        self._parameters, self._models, self._outbox = store.parameters, store.models, store.outbox
        self._room, self._extractor = Room(store, captures, reports), extractor

    def _list(self, message: Message, entries: Iterable[Values]) -> None:
        listed = list(entries)
        for entry in listed:
            self._reply(message, **entry)
        self._reply(d.LIST_END, entries=len(listed))

    def require_store(self, store: int | None) -> None:
        """After a wipe the numbers start again, and mean other things."""
        if store not in (None, here := self._store.numbers["store"]):
            raise Refusal("not_found", f"the store has changed: this was meant for store {store}, and here is {here}")

    def set_parameter(self, **values: Any) -> None:
        """As the standard has it, one bad value does not stop the others."""
        faults = []
        for parameter, value in d.SET_PARAMETER.groups(values):
            try:
                if parameter == "model" and value:
                    self._warn_if_rules_do_not_suit(value)
                self._parameters.set(parameter, value)
            except InputError as error:
                faults.append(error)
        if faults:
            raise faults[0]

    def _warn_if_rules_do_not_suit(self, model: int) -> None:
        if missing := missing_class(self._store.verdicts.rules, classes_of(self._models.load(model))):
            self._reports.event(d.MODEL_LACKS_CLASS, model=model, reason=missing)

    def save_parameters(self) -> None:
        self._parameters.save()

    def set_mode(self, mode: str) -> None:
        if mode == "live" and not self._parameters["model"]:
            raise Refusal("not_found", "live mode needs a model: select one first")
        self._parameters.set("mode", mode)
        self._parameters.save("mode")

    def abort(self) -> None:
        self._processor.abort()

    def set_time(self, now: int) -> None:
        clock = self._reports.clock
        clock.set(now / 1000)
        self._reports.event(
            d.TIME_SET, since=round(1000 * clock.ran_before), running=round(1000 * clock.running), now=now
        )

    def list_captures(self) -> None:
        self._list(d.CAPTURE_ENTRY, map(_capture_entry, self._captures.all()))

    def describe_capture(self, capture: int) -> None:
        self._reply(d.CAPTURE_ENTRY, **_capture_entry(self._captures.get(capture)))

    def pin_capture(self, capture: int) -> None:
        self._captures.pin(capture, True)

    def unpin_capture(self, capture: int) -> None:
        self._captures.pin(capture, False)

    def delete_capture(self, capture: int) -> None:
        for job in self._captures.delete(capture):
            self._conclude(job.counter, "aborted", f"capture {capture} was deleted")
        self._reports.event(d.CAPTURE_DELETED, store=self._store.numbers["store"], capture=capture, reason="by command")
        self._room.forget_verdicts()

    def delete_captures(self, first: int, last: int, which: str) -> None:
        def is_meant(capture: Capture) -> bool:
            return capture.number in numbers and (which == "all" or self._room.is_delivered(capture))

        numbers = _numbers(first, last)
        self._reply(d.DELETED, count=sum(self._room.delete(c, is_meant, "by command") for c in self._captures.all()))

    def _processable(self, number: int) -> Capture:
        if self._processor.has_passed is False:
            raise Refusal("internal", "the self-test failed, so nothing is processed")
        return self._captures.get(number)

    def _require_bands(self, model: Model, capture: Capture) -> None:
        known = self._store.calibrations.calibrated(capture.geometry, capture.metadata)
        model.require_bands(known, capture.geometry.bands)

    def reprocess(self, capture: int, model: int) -> Deferred:
        stored = self._processable(capture)
        if model:
            self._require_bands(self._models.load(model), stored)
        return stored, Job(model=model)

    def _labels_for(self, capture: int, upload: int) -> bytes:
        """After a wipe the numbers start again, so labels say which store's capture they are for."""
        data, here = self._store.uploads.get(upload), (self._store.numbers["store"], capture)
        if (there := labels_made_for(data)) and there != here:
            raise InputError(f"the labels are for {capture_name(*there)}, and this is {capture_name(*here)}")
        return data

    def apply_labels(self, capture: int, upload: int) -> Deferred:
        stored, data = self._processable(capture), self._labels_for(capture, upload)
        check_labels(decode_labels(data)[0], stored.geometry.lines, stored.geometry.samples)
        return stored, Job(labels=data)

    def add_labels(self, capture: int, upload: int) -> Deferred:
        stored = self._processable(capture)
        earlier = decode_labels(self._captures.last_labels(stored))
        labels, names = with_more(*earlier, *decode_labels(self._labels_for(capture, upload)))
        return stored, Job(labels=encode_labels(check_labels(labels, *stored.geometry.shape[:2]), names))

    def extend_model(self, capture: int, upload: int, model: int) -> Deferred:
        stored, job = self.apply_labels(capture, upload)
        base, job.model = self._models.load(model), model
        self._require_bands(base, stored)
        require_labelled(base)
        return stored, job

    def list_products(self) -> None:
        entries = (
            {"run": r.number, "capture": r.capture, "size": r.size, "sent": _yes_if(r.state in ("sent", "delivered"))}
            for r in self._outbox.runs()
        )
        self._list(d.RUN_ENTRY, entries)

    def delete_products(self, run: int) -> None:
        if extract := self._store.extracts.get(run):
            self._extractor.end(extract)
        else:
            self._outbox.delete(run)

    def delete_runs(self, first: int, last: int, which: str) -> None:
        numbers, states = _numbers(first, last), ("waiting", "sent", "delivered") if which == "all" else ("delivered",)
        doomed = [run.number for run in self._outbox.runs() if run.number in numbers and run.state in states]
        for number in doomed:
            self._outbox.delete(number)
        self._room.forget_verdicts()
        self._reply(d.DELETED, count=len(doomed))

    def acknowledge_runs(self, store: int, runs: bytes) -> None:
        self.require_store(store)
        self._store.verdicts.note_delivered(numbers := unpack_numbers(runs))
        for number in numbers:
            self._outbox.acknowledge(number)
            if extract := self._store.extracts.get(number):
                self._extractor.end(extract, is_delivered=True)
        self._processor.remaker.queue_one()  # now, so that the station sees that there is more to wait for

    def resend_run(self, run: int) -> None:
        self._outbox.resend(run)

    def resend_within_budget(self, run: int) -> None:
        self._outbox.resend(run, within_budget=True)

    def list_withheld(self) -> None:
        runs = [run.number for run in self._outbox.runs() if run.budget != "all"]
        parts = spans(len(runs), (self._store.packet_room - d.WITHHELD_ENTRY.fixed_size) // 4)
        self._list(d.WITHHELD_ENTRY, ({"first": runs[a], "runs": pack_numbers(runs[a:b])} for a, b in parts))

    def resend(self, run: int, kind: str, segments: bytes) -> None:
        if not segments or len(segments) % 4:
            raise InputError("segments are pairs of u16: part and segment")
        self._outbox.resend(run, kind, struct.iter_unpack(">HH", segments))

    def _describe_model(self, number: int) -> Values:
        try:
            model = self._models.load(number)
            bands, classes = model.bands, len(model.classes)
        except InputError:
            bands = classes = 0
        return {
            "model": number,
            "bands": bands,
            "classes": classes,
            "selected": _yes_if(number == self._parameters["model"]),
        }

    def list_models(self) -> None:
        self._list(d.MODEL_ENTRY, map(self._describe_model, self._models.all()))

    def list_model_checksums(self) -> None:
        def checksum(number: int) -> str:
            try:
                return checksum_of(self._models.read(number))
            except InputError:
                return "-"

        self._list(d.MODEL_CHECKSUM, ({"model": n, "checksum": checksum(n)} for n in self._models.all()))

    def select_model(self, model: int) -> None:
        self.set_parameter(parameter="model", value=model)
        self._parameters.save("model")

    def install_model(self, upload: int) -> None:
        load_model(data := self._store.uploads.get(upload))
        number = self._models.add(data)
        self._reply(d.MODEL_ENTRY, **self._describe_model(number))
        self._reports.event(d.MODEL_STORED, model=number)

    def download_model(self, model: int) -> None:
        data = self._models.read(model)
        with self._outbox.making(capture=0) as run:
            self._outbox.add(run, Product("model", data))
        self._reply(d.RUN_ENTRY, run=run.number, capture=0, size=run.size, sent="no")

    def delete_model(self, model: int) -> None:
        if model and (use := self._room.models_in_use().get(model)):
            raise Refusal("busy", f"model {model} {use}")
        self._models.delete(model)

    def delete_models(self, first: int, last: int) -> None:
        numbers = _numbers(first, last)
        self._reply(d.DELETED, count=self._room.delete_models([n for n in self._models.all() if n in numbers]))

    def upload_part(self, upload: int, size: int, offset: int, data: bytes) -> None:
        self._store.uploads.put(upload, size, offset, data)

    def report_upload(self, upload: int, part_bytes: int, first_part: int) -> None:
        room = self._store.packet_room - d.UPLOAD_REPORT.fixed_size
        is_whole, parts = self._store.uploads.report(upload, part_bytes, first_part, room)
        self._reply(d.UPLOAD_REPORT, upload=upload, first_part=first_part, whole=_yes_if(is_whole), parts=parts)

    def install_calibration(self, upload: int) -> None:
        self._store.calibrations.install(self._store.uploads.get(upload))

    def remove_calibration(self) -> None:
        self._store.calibrations.remove()

    def install_rules(self, upload: int) -> None:
        rules = decode_rules(self._store.uploads.get(upload))
        if (selected := self._selected_model()) and selected.spectra is not None:  # not one of clusters
            require_classes(rules, classes_of(selected))
        self._tell_of(self._store.verdicts.install(rules))

    def _selected_model(self) -> Model | None:
        try:
            return self._models.load(self._parameters["model"])
        except InputError:  # there is none, or it is damaged
            return None

    def check_rules(self, upload: int) -> None:
        rules = decode_rules(self._store.uploads.get(upload))
        self._list(d.VERDICT_ENTRY, (self._verdict_entry(capture, rules) for capture in self._captures.all()))

    def check_costs(self, upload: int) -> None:
        rules = decode_rules(self._store.uploads.get(upload))
        self._list(d.COST_ENTRY, (cost_of(self._store, self._extractor, each, rules) for each in self._captures.all()))

    def remove_rules(self) -> None:
        self._tell_of(self._store.verdicts.remove())

    def _tell_of(self, changed: list[Judgement]) -> None:
        self._store.catalogue.reorder()
        stored = {capture.number for capture in self._captures.all()}
        for judgement in changed:
            if judgement.capture in stored:
                announce(self._store, self._reports, judgement)
        narrow_to_budgets(self._store)
        self._processor.remaker.queue_one()
        survey_the_marked(self._store, self._captures)

    def list_rules(self) -> None:
        self._list(d.RULE_ENTRY, ({"rule": n, "words": r.text} for n, r in enumerate(self._store.verdicts.rules, 1)))

    def _verdict_entry(self, capture: Capture, rules: tuple[Rule, ...]) -> Values:
        judgement = self._store.verdicts.get(capture.number)
        verdict = judge(rules, judgement.findings) if judgement else Verdict(reason="it has no map yet")
        if verdict.cube == "may_go" and self._captures.awaits_an_extract(capture, verdict):
            verdict = replace(verdict, cube="may_go_once_delivered")
        held = {"pinned": _yes_if(capture.is_pinned), "delivered": _yes_if(self._room.is_delivered(capture))}
        return {"capture": capture.number, **vars(verdict), **held}

    def list_verdicts(self) -> None:
        rules = self._store.verdicts.rules
        self._list(d.VERDICT_ENTRY, (self._verdict_entry(capture, rules) for capture in self._captures.all()))

    def extract(self, capture: int, classes: bytes, error: int, start: str, max_bytes: int = 0, **chosen: int) -> None:
        window = tuple(chosen[name] for name in ("line", "sample", "lines", "samples"))
        bands, names = (chosen["first_band"], chosen["last_band"]), classes.decode(errors="replace").strip()
        request = Request(
            "" if names.lower() == "all" else names,
            window if any(window) else None,
            None if bands == (0, d.EVERY) else bands,
            error,
            max_bytes,
        )
        make = self._extractor.begin if start == "yes" else self._extractor.estimate
        self._reply(d.EXTRACT_ENTRY, **self._extractor.entry(make(self._captures.get(capture), request)))

    extract_up_to = extract

    def list_extracts(self) -> None:
        self._extractor.start_one_of_the_rules()  # so that a station does not leave just before one begins
        self._list(d.EXTRACT_ENTRY, map(self._extractor.entry, self._store.extracts.all()))

    def cancel_extract(self, capture: int) -> None:
        self._extractor.cancel(self._captures.get(capture))

    def resend_piece(self, store: int, run: int, piece: int, first_segment: int, wanted: bytes) -> None:
        self.require_store(store)
        bits = (n for n in range(8 * len(wanted)) if wanted[n // 8] & 0x80 >> n % 8)
        self._store.extracts.resend(run, piece, None if first_segment == d.EVERY else [first_segment + n for n in bits])

    def acknowledge_log(self, fingerprints: bytes) -> None:
        self._reports.logbook.acknowledge(unpack_numbers(fingerprints))

    def resend_log(self) -> None:
        self.resend_known_log(d.NEWEST_EVENT_OF_1_1)

    def resend_known_log(self, newest_event: int) -> None:
        self._reports.logbook.resend(newest_event)
        runs = [run.number for run in self._outbox.undelivered()]
        listed = runs[: (self._store.packet_room - d.BACKLOG.fixed_size) // 4] or [0]
        logged = self._reports.logbook.backlog(self._reports.clock.running, newest_event)
        self._reply(d.BACKLOG, logged=logged, undelivered=len(runs), runs=pack_numbers(listed))
