"""Packets as text, JSON lines or CSV."""

import csv
import json
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import TextIO

from flight_app.inputs.answers import as_cell
from flight_app.protocol.dictionary import MESSAGES
from flight_app.protocol.packets import Telemetry, is_dated
from flight_app.protocol.schema import Apid, Values
from flight_app.rules import Verdict

FORMS = ("text", "jsonl", "csv")


def time_as_text(time: float, precision: str = "milliseconds") -> str:
    return datetime.fromtimestamp(time, UTC).isoformat(timespec=precision).replace("+00:00", "Z")


def _when(packet: Telemetry) -> str:
    return time_as_text(packet.time)


def marked_time(time: float, precision: str = "milliseconds") -> str:
    return time_as_text(time, precision) + ("" if is_dated(time) else " (clock not set)")


def size_as_text(size: float) -> str:
    unit, scale = next((pair for pair in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)) if size >= pair[1]), ("bytes", 1))
    return f"{size / scale:.{int(scale > 1 and size < 100 * scale)}f} {unit}"


def printable(text: str) -> str:
    """So that nothing in a packet can act on a terminal."""
    return "".join(c if c.isprintable() else "?" for c in text)


def headline(values: Values, taken: float) -> str:
    """A `capture_judged` event, for people."""
    verdict = Verdict(values["priority"], values["cube"]).describe()
    line = printable(values["line"])
    return f"capture {values['capture']}: {marked_time(taken, 'seconds')}; fit {values['fit']}; {verdict}; {line}"


def _header(packet: Telemetry) -> Values:
    message = packet.message
    place = {
        "apid": int(message.apid),
        "sequence": packet.sequence,
        "service": message.service,
        "subtype": message.subtype,
    }
    return {"time": _when(packet), **place, "name": message.name}


def _plain(values: Values) -> Values:
    return {name: value.hex() if isinstance(value, bytes) else value for name, value in values.items()}


def values_as_text(values: Values) -> str:
    """Text is quoted and escaped, so that nothing in a packet can act on a terminal."""

    def shown(value: object) -> str:
        if isinstance(value, bytes):
            return f"<{len(value)} bytes>"
        return repr(value) if isinstance(value, str) and not value.isidentifier() else str(value)

    return " ".join(f"{name}={shown(value)}" for name, value in values.items() if (name, value) != ("suppressed", 0))


def as_text(packet: Telemetry, only: Iterable[str] | None = None) -> str:
    values = packet.values if only is None else {name: packet.values[name] for name in only}
    return f"{_when(packet)} {packet.message.name} {values_as_text(values)}".rstrip()


def write_listing(packets: Iterable[Telemetry], form: str, out: TextIO) -> None:
    """The CSV has a column for each field in the dictionary; a packet fills its own."""
    if form == "csv":
        fields = [*dict.fromkeys(f.name for m in MESSAGES if m.apid != Apid.COMMANDS for f in m.fields), "more"]
        rows = csv.DictWriter(
            out, ["time", "apid", "sequence", "service", "subtype", "name", *fields], lineterminator="\n"
        )
        rows.writeheader()
        for packet in packets:
            rows.writerow(
                _header(packet) | {k: as_cell(v) if isinstance(v, str) else v for k, v in _plain(packet.values).items()}
            )
    else:
        for packet in packets:
            print(
                as_text(packet) if form == "text" else json.dumps(_header(packet) | {"values": _plain(packet.values)}),
                file=out,
            )
