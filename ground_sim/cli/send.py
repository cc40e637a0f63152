"""`anchorline send`: any command in the dictionary, and those that move files."""

import difflib
import re
import secrets
import struct
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.limits import MAX_LINES, MAX_SAMPLES
from flight_app.inputs.answers import Labels
from flight_app.inputs.files import read_calibration, read_model, read_rules
from flight_app.payload.config import create_key
from flight_app.protocol import dictionary as d
from flight_app.protocol.dictionary import EVERY
from flight_app.protocol.packets import SALT_BYTES, next_key
from flight_app.protocol.products import capture_name
from flight_app.protocol.schema import Apid, Message, Values
from flight_app.rules import note_on_novelty
from ground_sim.cli import extract, options
from ground_sim.cli.options import Arguments, Commands, add_command, between
from ground_sim.cli.verdicts import show_verdicts
from ground_sim.inputs.labels import read_labels
from ground_sim.inputs.place_file import KeptPlace
from ground_sim.results.index.commands import show_the_queue
from ground_sim.station.listing import values_as_text
from ground_sim.station.places import place_of
from ground_sim.station.queue import enqueue
from ground_sim.station.record import last_store
from ground_sim.station.session import Session

_COMPOSITE = {
    "labels": ("CAPTURE FILE", "Send a label file up, and map the capture with it"),
    "more_labels": ("CAPTURE FILE", "Send more labels up, and map the capture with them and the earlier ones"),
    "extend": ("MODEL CAPTURE FILE", "Uplink a label file, and add it to the model (or `selected`), as a new one"),
    "upload_calibration": ("FILE", "Uplink a calibration, and use it from now on"),
    "upload_model": ("FILE", "Uplink a model.bin, and report its number"),
    "change_key": ("FILE", "Go on to the next key, which is written to a new file; the counters start afresh"),
    "save_model": ("MODEL FILE", "Download a model into a new file"),
    "set_rules": ("FILE", "Uplink rules, one a line, and judge each capture again"),
    "check_rules": (
        "FILE",
        "Show what those rules would make of each stored capture and would send, and change nothing",
    ),
    "extract": ("CAPTURE", "Bring down the stored counts of chosen pixels and bands; see its options above"),
    "set_time": ("[TIME]", "Set the payload's clock to ours, or to a UTC time such as 2026-12-20T12:00"),
}


def _usage(message: Message) -> str:
    if message is d.RESEND:
        return "RUN KIND [PART[:SEGMENT] ...]"
    return " ".join(f.name.upper() if f.default is None else f"[{f.name.upper()}]" for f in message.fields)


_USAGES = _COMPOSITE | {name: (_usage(m), m.meaning) for name, m in d.COMMANDS.items() if name not in _COMPOSITE}
_PLACE_IT = "first give the capture's run a place, with `anchorline place`"
_TEACH = "labels", "more_labels", "extend"
_SELECT, _SELECTED = "--select", "selected"
_WRITE_FILES = "change_key", "save_model"
_OF_THE_TOOLS = (
    d.UPLOAD_PART, d.REPORT_UPLOAD, d.APPLY_LABELS, d.ADD_LABELS, d.EXTEND_MODEL, d.INSTALL_MODEL, d.DOWNLOAD_MODEL,
    d.INSTALL_CALIBRATION, d.INSTALL_RULES, d.RESEND, d.RESEND_PIECE, d.RESEND_LOG, d.RESEND_KNOWN_LOG,
    d.ACKNOWLEDGE_RUNS, d.ACKNOWLEDGE_LOG, d.FOR_STORE, d.EXTRACT_UP_TO, d.RESEND_WITHIN_BUDGET, d.CHECK_COSTS,
    d.LIST_WITHHELD, d.LIST_MODEL_CHECKSUMS,
)  # fmt: skip


class LabelFile(NamedTuple):
    """How to read one."""

    encoding: str | None
    class_field: str | None
    layer: str | None = None


def register(commands: Commands) -> None:
    parser = add_command(
        commands, "send", _send, "send a command to a running payload, and wait for its outcome",
        "anchorline send --config payload.toml set-parameter theta 2000\n"
        "anchorline send --config payload.toml labels 3 labels.csv\n"
        "anchorline send --config payload.toml extract 3 --classes Sea --error 4\n"
        "anchorline send --queue mission set-rules rules.txt",
    )  # fmt: skip
    lines = {
        name: f"  {name.replace('_', '-') + ' ' + usage:<43} {meaning}\n" for name, (usage, meaning) in _USAGES.items()
    }
    inner = "".join(lines.pop(message.name) for message in _OF_THE_TOOLS)
    parser.epilog = (
        f"commands:\n{''.join(lines.values())}\n"
        f"what the ground tools send by themselves:\n{inner}\n"
        f"parameters:\n  {', '.join(d.PARAMETERS)}\n\n{parser.epilog}"
    )
    parser.add_argument("command", metavar="COMMAND", help="see below")
    parser.add_argument("values", metavar="VALUE", nargs="*")
    options.add_link(parser)
    parser.add_argument(
        "--timeout", type=between(0.1), default=10.0, metavar="S", help="fail after so much silence (default: 10)"
    )
    parser.add_argument(
        "--queue", type=Path, metavar="DIR", help="leave it in a station's folder, to be sent at the next pass"
    )
    parser.add_argument(
        "--mission", type=Path, metavar="DIR", help="the station's folder, whose places serve for labels in degrees"
    )
    parser.add_argument(
        _SELECT, action="store_true", help="with labels, more-labels or extend: select the model that it makes"
    )
    options.add_label_file(parser)
    extract.add_options(parser)


def _segments(words: list[str]) -> bytes:
    pairs = [re.fullmatch(r"(\d{1,4})(?::(\d{1,4}))?", word) for word in words]
    if not all(pairs):
        raise InputError("segments are written as PART or PART:SEGMENT, such as 4 or 4:0")
    return b"".join(struct.pack(">HH", int(p[1]), int(p[2] or EVERY)) for p in pairs if p) or struct.pack(
        ">HH", EVERY, EVERY
    )


def _values(message: Message, words: list[str]) -> Values:
    values: Values = {}
    for field, word in zip(message.fields, words, strict=False):
        if field.name == "value":
            parameter = d.PARAMETERS[values["parameter"]]
            values["value"] = parameter.number(parameter.parse(word))
        elif field.bits:
            values[field.name] = field.parse(word.replace("-", "_") if field.choices else word)
        elif message is not d.RESEND:
            if not re.fullmatch(r"([0-9a-fA-F]{2})+", word):
                raise InputError(f"{field.name} is written in hexadecimal")
            values[field.name] = bytes.fromhex(word)
    return values | ({"segments": _segments(words[2:])} if message is d.RESEND else {})


def _read_labels(path: Path, shape: tuple[int, int], how: LabelFile, place: KeptPlace | None, advice: str) -> Labels:
    """`advice` says how the capture could get a place, for labels that need one."""
    try:
        return read_labels(path, shape, how.encoding, place.placement if place else None, how.class_field, how.layer)
    except InputError as error:
        if "own place is not known" not in str(error):
            raise
        raise InputError(f"{error}; or {advice}") from error


def _labels(session: Session, words: list[str], how: LabelFile) -> tuple[int, np.ndarray, dict[int, str]]:
    number = _values(d.DELETE_CAPTURE, words)["capture"]
    stored = session.describe_capture(number)
    assert session.latest
    place = place_of(mission := session.mission.places_in, session.latest["store"], number)
    advice = _PLACE_IT if mission else "give the station's folder as --mission or --queue, if it has the place"
    labels = _read_labels(Path(words[1]), (stored["lines"], stored["samples"]), how, place, advice)
    if other := labels.made_for - {here := capture_name(session.latest["store"], number)}:
        raise InputError(
            f"{words[1]} was made for {min(other)}, and this is {here}; "
            "if it is meant for it, remove the column made_for"
        )
    for note in labels.notes:
        print(f"note: {note}")
    return number, labels.rows, labels.names


def _send(arguments: Arguments) -> None:
    name, words = arguments.command.lower().replace("-", "_"), arguments.values
    if name not in _USAGES:
        close = "".join(f": did you mean {n.replace('_', '-')}?" for n in difflib.get_close_matches(name, _USAGES, 1))
        raise InputError(f"{arguments.command!r} is not a command{close or ': see `anchorline send --help`'}")
    wanted = _USAGES[name][0].split()
    if len(words) < sum(word.isalpha() for word in wanted) or (len(words) > len(wanted) and name != "resend"):
        raise InputError(f"{arguments.command} takes {_USAGES[name][0] or 'no values'}")
    how = LabelFile(arguments.encoding, arguments.class_field, arguments.layer)
    if arguments.mission and not last_store(arguments.mission):
        raise InputError(f"{arguments.mission} is not the folder of a station that has heard the payload")
    if arguments.select and name not in _TEACH:
        raise InputError(f"{_SELECT} goes with labels, more-labels or extend")
    _check(name, words, how, arguments.queue)
    words = words + extract.words_of(name, arguments) + [_SELECT] * arguments.select
    if arguments.queue:
        files = [place for place, word in enumerate(wanted) if word == "FILE"]
        print(f"{arguments.command}: queued as {enqueue(arguments.queue, name, words, files, *how)}")
        show_the_queue(arguments.queue)
        return
    # It leaves events and products to the station, which records them.
    apids = Apid.REPLIES, Apid.HOUSEKEEPING
    with closing(Session(link := options.link_from(arguments), timeout=arguments.timeout, apids=apids)) as session:
        session.mission.places_in = arguments.mission
        if name == "change_key":
            assert link.key
            create_key(Path(words[0]), next_key(link.key, salt := secrets.token_bytes(SALT_BYTES)))  # kept first
            print(f"wrote {words[0]}; keep the old key until this completes")
            session.change_key(salt)
        else:
            perform(session, name, words, how)
    print(f"{arguments.command}: completed")


def _time(word: str) -> int:
    """In ms since 1970."""
    try:
        moment = datetime.fromisoformat(word.strip().upper().removesuffix("UTC").strip())
    except ValueError as error:
        raise InputError(f"{word!r} is not a time such as 2026-12-20T12:00:00") from error
    milliseconds = round(1000 * moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
    least, most = d.SET_TIME.fields[0].range
    if not least <= milliseconds <= most:
        raise InputError(f"{word} is not from the years 2000 to 2127")
    return milliseconds


def _check(name: str, words: list[str], how: LabelFile, queue: Path | None) -> None:
    """What can be known to be wrong without the payload is said now, and not during the pass."""
    if name not in _COMPOSITE:
        _values(d.COMMANDS[name], words)
    elif name == "extract":
        _values(d.DELETE_CAPTURE, words)
    elif queue and name in _WRITE_FILES:
        raise InputError(f"{name.replace('_', '-')} writes a file, and cannot be queued")
    elif queue and name == "set_time" and words:
        raise InputError("a queued time would be old when it is sent: leave it out, and the station gives its own")
    elif queue and name in _TEACH:
        given = words[1:-1] if name == "extend" and words[0] == _SELECTED else words[:-1]
        numbers = [_values(d.DELETE_CAPTURE, [word])["capture"] for word in given]
        place = place_of(queue, last_store(queue) or 0, numbers[-1])
        _read_labels(Path(words[-1]), place.shape if place else (MAX_LINES, MAX_SAMPLES), how, place, _PLACE_IT)
    elif name == "set_time" and words:
        _time(words[0])
    elif name in ("set_rules", "check_rules"):
        if note := note_on_novelty(read_rules(Path(words[0]))):
            print(f"note: {note}")
    elif name == "upload_calibration":
        read_calibration(Path(words[0]))
    elif name == "upload_model":
        read_model(Path(words[0]))


def _models(session: Session) -> set[int]:
    return {entry["model"] for entry in session.command(d.LIST_MODELS)}


def _teach_and_select(session: Session, name: str, words: list[str], how: LabelFile) -> None:
    """The payload does not say which model a command made, and the newest may be a survey's."""
    before = _models(session)
    perform(session, name, words, how)
    if len(new := _models(session) - before) != 1:
        raise InputError(
            "the labels were used, but no model was selected, since it is not clear which they made:"
            " the capture's page gives the select-model to send"
        )
    session.command(d.SELECT_MODEL, model=(model := new.pop()))
    print(f"selected model {model}")


def _model_to_extend(session: Session, word: str) -> int:
    if word != _SELECTED:
        return int(_values(d.DOWNLOAD_MODEL, [word])["model"])
    if not (model := int(session.command(d.GET_PARAMETER, parameter="model")[0]["value"])):
        raise InputError("no model is selected: give the number of the one to extend")
    return model


def perform(session: Session, name: str, words: list[str], how: LabelFile) -> None:
    """Prints what the payload answers. Raises InputError if it refuses."""
    if name in _TEACH and words[-1] == _SELECT:
        _teach_and_select(session, name, words[:-1], how)
    elif name == "labels":
        session.send_labels(*_labels(session, words, how))
    elif name == "more_labels":
        session.add_labels(*_labels(session, words, how))
    elif name == "extend":
        model = _model_to_extend(session, words[0])
        session.send_labels(*_labels(session, words[1:], how), extend=model)
    elif name == "upload_calibration":
        session.send_calibration(read_calibration(Path(words[0])))
    elif name == "upload_model":
        print(f"model={session.send_model(read_model(Path(words[0])))}")
    elif name == "list_models":
        for entry in session.list_models():
            print(values_as_text(entry))
    elif name == "save_model":
        if (path := Path(words[1])).exists():
            raise InputError(f"{path} exists already")
        path.write_bytes(session.fetch_model(_values(d.DOWNLOAD_MODEL, words)["model"]))
    elif name == "set_rules":
        session.send_rules(read_rules(Path(words[0])))
    elif name == "extract":
        extract.request_extract(session, words)
    elif name == "check_rules":
        show_verdicts(*session.check_rules(read_rules(Path(words[0]))), session.command(d.LIST_VERDICTS))
    elif name == "set_time" and words:
        session.command(d.SET_TIME, now=_time(words[0]))
    elif name == "set_time":
        session.set_time_now()
    else:
        for reply in filter(None, session.command(d.COMMANDS[name], **_values(d.COMMANDS[name], words))):
            if "parameter" in reply:
                reply = {reply["parameter"]: d.PARAMETERS[reply["parameter"]].value(reply["value"])}
            print(values_as_text(reply))
