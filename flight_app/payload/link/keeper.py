"""The worker that opens the store, runs the commands that touch it, and decides on safe mode."""

import queue
import threading
import time

from flight_app import __version__
from flight_app.base.errors import InputError
from flight_app.base.value_class import value_class
from flight_app.payload.config import Config
from flight_app.payload.intake.captures import Captures
from flight_app.payload.intake.receiver import Receiver
from flight_app.payload.jobs.budgets import narrow_to_budgets
from flight_app.payload.jobs.extractor import Extractor
from flight_app.payload.jobs.judging import judge_the_unjudged, survey_the_marked
from flight_app.payload.jobs.processor import Processor
from flight_app.payload.link.commands import Handlers
from flight_app.payload.link.desk import Desk
from flight_app.payload.link.fetcher import Fetcher
from flight_app.payload.link.ledger import SUCCESS, Entry, Outcome
from flight_app.payload.reports import Reports, log
from flight_app.payload.store.faults import explain
from flight_app.payload.store.parameters import Parameters
from flight_app.payload.store.store import Store, lock
from flight_app.payload.store.witness import Witness
from flight_app.payload.worker import Worker
from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import Command

RETRY_SECONDS = 2.0  # in safe mode, between tries of the disk


@value_class
class Services:
    """All that needs an open store."""

    store: Store
    captures: Captures
    witness: Witness
    receiver: Receiver
    processor: Processor
    fetcher: Fetcher
    extractor: Extractor

    @property
    def workers(self) -> tuple[Worker, ...]:
        return self.receiver, self.processor, self.fetcher, self.extractor


class Keeper(Worker):
    """In safe mode only commands that change nothing are run: any other could be replayed after a restart."""

    def __init__(self, config: Config, parameters: Parameters, desk: Desk, reports: Reports) -> None:
        super().__init__("keeper", reports)
        self._config, self._parameters, self._desk = config, parameters, desk
        self.services: Services | None = None
        self.fault: str | None = None  # why it is in safe mode
        self.has_tried = threading.Event()  # to open the store
        self._is_locked, self._next_try = False, 0.0
        try:
            self._lock()
        except OSError as error:
            log.warning("the store cannot be locked yet: %s", error)

    def _lock(self) -> None:
        if not self._is_locked:
            lock(self._config.store)
            self._is_locked = True

    def step(self) -> None:
        if time.monotonic() >= self._next_try:
            self._try_the_disk()
        try:
            task = self._desk.waiting.get(timeout=0.1)
        except queue.Empty:
            return
        if task:
            self._run(*task)

    def wind_up(self) -> None:
        if self.services and self._desk.is_unsaved:
            self._desk.save()

    def _try_the_disk(self) -> None:
        try:
            self.services = self.services or self._open()
            if self._desk.is_unsaved or self.fault:
                self._desk.save()
            self.services.captures.save_again()
            self.services.store.verdicts.save_again()
        except (OSError, InputError) as error:
            self._enter_safe_mode(error)
        else:
            if self.fault:
                self.reports.event(d.SAFE_MODE_ENDED)
            self.fault = None
        finally:
            self.has_tried.set()

    def _enter_safe_mode(self, error: Exception) -> None:
        fault, self._next_try = explain(error)[1], time.monotonic() + RETRY_SECONDS
        if fault != self.fault:
            self.reports.event(d.SAFE_MODE, reason=fault)
        self.fault = fault

    def _open(self) -> Services:
        config, desk, reports = self._config, self._desk, self.reports
        self._lock()
        if not desk.is_loaded:
            desk.load()
        store = Store(config, self._parameters, reports)
        captures = Captures(store)
        ended = desk.resume([job.counter for job in captures.jobs()])
        for capture in captures.all():  # a reset came between a job's report and its leaving the queue
            capture.jobs = [job for job in capture.jobs if job.counter not in ended]
        desk.save()
        judge_the_unjudged(store, captures.all())
        narrow_to_budgets(store)
        boots = store.numbers.next("boot")
        reports.logbook.restore(store.log.stored)
        store.log.stored = []
        # The last start may have run for up to a period after its last entry.
        reports.clock.carry_on_from(store.log.running + self._parameters.seconds("history_period") + 1)
        reports.event(d.STARTED, boots=boots, version=__version__)
        survey_the_marked(store, captures)
        witness = Witness(config.store)
        processor = Processor(store, captures, witness, reports, self._conclude_job)
        services = Services(
            store,
            captures,
            witness,
            Receiver(store, captures, reports),
            processor,
            Fetcher(store, reports),
            Extractor(store, captures, reports),
        )
        for worker in services.workers:
            worker.start()
        return services

    def _conclude_job(self, counter: int | None, failure: str | None, reason: str) -> None:
        self._desk.conclude(counter, Outcome(failure, reason))

    def _run(self, entry: Entry, command: Command) -> None:
        desk, services = self._desk, self.services
        if services is None:
            desk.turn_away(entry, Outcome("internal", f"safe mode: {self.fault}"))
            return
        try:
            if command.message is d.CHANGE_KEY:
                desk.change_key(entry, command.values["salt"])
                return
            desk.begin(entry, command)
        except OSError as error:
            self._enter_safe_mode(error)
            desk.turn_away(
                entry, Outcome(explain(error)[0], f"it was not run, since it cannot be recorded: {self.fault}")
            )
            return
        handlers = Handlers(
            services.store,
            services.captures,
            services.processor,
            services.extractor,
            self.reports,
            command.source,
            self._conclude_job,
        )
        outcome = SUCCESS
        try:
            handlers.require_store(command.store)
            if deferred := getattr(handlers, command.message.name)(**command.values):
                capture, job = deferred
                job.counter = command.counter
                services.captures.add_job(capture, job)
                return
        except Exception as error:
            if isinstance(error, OSError):
                self.report_crash(error)
            elif not isinstance(error, InputError):
                log.exception("%s failed", command.message.name)
            outcome = Outcome(*explain(error))
        desk.conclude(command.counter, outcome, durably=command.message not in d.REPEATABLE)
