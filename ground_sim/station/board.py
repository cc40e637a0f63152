"""What is on board. Events can go to another station or end with a store, so the payload is asked at each pass."""

import json
import time

from flight_app.base.value_class import value_class
from flight_app.protocol import dictionary as d
from flight_app.protocol.schema import Values, unpack_numbers
from flight_app.rules import Verdict, order_of_going
from ground_sim.station.log import CLOCK_TOLERANCE
from ground_sim.station.mission import Mission
from ground_sim.station.session import Session

_UNITS = {"years": 365.25 * 86_400, "days": 86_400, "hours": 3600, "minutes": 60}


@value_class
class StoredCube:
    capture: int
    verdict: Verdict
    is_pinned: bool
    is_delivered: bool

    @classmethod
    def from_entry(cls, entry: Values) -> "StoredCube":
        """From a `verdict_entry`; or from a `capture_entry`, which is all that 1.0 has."""
        verdict = Verdict(**{key: entry[key] for key in ("priority", "cube", "reason") if key in entry})
        return cls(entry["capture"], verdict, entry.get("pinned") == "yes", entry.get("delivered") == "yes")

    @property
    def may_go(self) -> bool:
        return not self.is_pinned and self.verdict.lets_go(self.is_delivered)


def in_order_of_going(cubes: list[StoredCube]) -> list[StoredCube]:
    free = (cube for cube in cubes if cube.may_go)
    return sorted(free, key=lambda cube: order_of_going(cube.verdict.priority, cube.is_delivered, cube.capture))


def stored_cubes(mission: Mission) -> list[StoredCube]:
    return [
        StoredCube(capture, Verdict(priority, cube, reason=reason), is_pinned, is_delivered)
        for capture, priority, cube, reason, is_pinned, is_delivered in mission.record.rows("cubes", mission.store)
    ]


def settings(mission: Mission) -> Values:
    """The mode, model, rules and withheld runs, and when they were `asked` for. Empty until this store is asked."""
    found = json.loads(mission.record.mark("board", "{}"))
    return found if found.get("store") == mission.store else {}


def clock_fault(mission: Mission) -> str | None:
    if abs(error := mission.record.mark("clock_error", 0)) <= CLOCK_TOLERANCE:
        return None
    unit, seconds = next(pair for pair in _UNITS.items() if abs(error) >= pair[1])
    side = "ahead of" if error > 0 else "behind"
    return f"the payload's clock is {abs(error) / seconds:.1f} {unit} {side} ours: `send set-time` sets it"


def note_cubes(mission: Mission, cubes: list[StoredCube]) -> None:
    """These are all that are on board. Only what differs is written, since the index follows each change."""
    store, record = mission.store, mission.record
    numbers, listed = {cube.capture for cube in cubes}, set(record.rows("listed cubes"))
    for row in listed:
        if row[0] != store or row[1] not in numbers:
            record.change("forget cube", *row[:2])
    for (number,) in record.rows("not deleted", store):
        if number not in numbers:
            record.change("set deleted", store, number, True)
    for cube in cubes:
        key, verdict = (store, cube.capture), cube.verdict
        record.change("add capture", *key)
        record.change("set deleted", *key, False)
        if (
            row := (*key, verdict.priority, verdict.cube, cube.is_pinned, cube.is_delivered, verdict.reason)
        ) not in listed:
            record.change("add cube", *row)


def reconcile(session: Session, mission: Mission) -> None:
    """Raises InputError or RunError if the payload does not answer in full."""
    store, record = mission.store, mission.record
    entries = session.ask_if_known(d.LIST_VERDICTS)
    cubes = [
        StoredCube.from_entry(entry) for entry in (session.command(d.LIST_CAPTURES) if entries is None else entries)
    ]
    rules = [entry["words"] for entry in session.ask_if_known(d.LIST_RULES) or ()]
    model = session.command(d.GET_PARAMETER, parameter="model")[0]["value"]
    newest_run = record.value("newest run", store) or 0
    withheld = session.ask_if_known(d.LIST_WITHHELD) if record.value("any withheld", store) else None
    if mission.store != store or not session.latest:
        return
    note_cubes(mission, cubes)
    known = {"store": store, "asked": time.time(), "mode": session.latest["mode"], "model": model, "rules": rules}
    listed = [run for entry in withheld or () for run in unpack_numbers(entry["runs"])]
    known |= {"withheld": listed, "newest_run": newest_run}
    record.set_marks(board=json.dumps(known))
    mission.has_changed = True
