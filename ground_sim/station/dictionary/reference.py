"""The dictionary as the reference page, docs/dictionary.md."""

from flight_app.protocol.dictionary import MESSAGES, PARAMETERS, SEVERITIES
from flight_app.protocol.schema import Apid, Field, Message
from ground_sim.station.dictionary.markdown import table

_INTRODUCTION = """# Dictionary

Written by `anchorline dictionary --markdown docs/dictionary.md` from `flight_app/protocol/dictionary.py`.
Numbers are unsigned and big-endian. Choices go by their place in the list, from 0. Text and bytes run to the end of
the data. A code is service, subtype and, where there is a third number, a leading u16.
[formats.md](formats.md) has the packets around them.
"""


def _allowed(field: Field) -> str:
    return ", ".join(field.choices) or ("{:,} to {:,}".format(*field.limits) if field.limits else "")


def _described(field: Field) -> str:
    allowed = "see Parameters" if field.choices == tuple(PARAMETERS) else _allowed(field)
    details = "; ".join(filter(None, (field.unit, allowed)))
    return f"`{field.name}` {field.type}: {field.meaning}" + (f" ({details})" if details else "")


def _row(message: Message) -> list[str]:
    code = ", ".join(str(n) for n in (message.service, message.subtype, message.ident) if n is not None)
    is_event = message.apid == Apid.EVENTS
    fields = "<br>".join(map(_described, message.fields[is_event:]))
    return [
        f"`{message.name}`",
        code,
        *([SEVERITIES[message.subtype - 1]] if is_event else []),
        message.meaning,
        fields,
    ]


def reference() -> str:
    parameters = (
        [n, f"`{f.name}`", f.meaning, f.unit, _allowed(f), f.default] for n, f in enumerate(PARAMETERS.values())
    )
    page = f"{_INTRODUCTION}\n## Parameters\n\n" + table(
        ["Number", "Name", "Meaning", "Unit", "Range", "Default"], parameters
    )
    for apid in Apid:
        messages = [message for message in MESSAGES if message.apid == apid]
        page += f"\n## {apid.name.capitalize()} (APID {apid.value})\n\n"
        if apid == Apid.EVENTS:
            page += f"Every event starts with {_described(messages[0].fields[0])}.\n\n"
        severity = ["Severity"] if apid == Apid.EVENTS else []
        page += table(["Name", "Code", *severity, "Meaning", "Fields"], map(_row, messages))
    return page
