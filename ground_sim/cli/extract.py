"""`anchorline send extract`. Its options become the command's values, so that it can wait in a queue like any other."""

from flight_app.base.errors import InputError
from flight_app.base.limits import MAX_BANDS, MAX_EXTRACT_ERROR, MAX_LINES
from flight_app.protocol import dictionary as d
from flight_app.protocol.schema import Values
from ground_sim.cli.options import Arguments, Parser, between
from ground_sim.station.listing import size_as_text
from ground_sim.station.session import Session

_OPTIONS = "classes", "window", "bands", "error", "max_bytes", "estimate"


def add_options(parser: Parser) -> None:
    group = parser.add_argument_group("with extract", "Lines, samples and bands count from 0.")
    group.add_argument(
        "--classes", action="append", metavar="A,B", help="only the pixels of these classes; `unknown` and `novel` too"
    )
    group.add_argument(
        "--window", type=between(0, MAX_LINES, int), nargs=4, metavar=("LINE", "SAMPLE", "LINES", "SAMPLES"),
        help="only this rectangle: its top left pixel, and its size",
    )  # fmt: skip
    group.add_argument(
        "--bands",
        type=between(0, MAX_BANDS, int),
        nargs=2,
        metavar=("FIRST", "LAST"),
        help="only these bands, the last included",
    )
    group.add_argument(
        "--error", type=between(0, MAX_EXTRACT_ERROR, int), metavar="COUNTS",
        help="the most by which a value may differ, which makes it smaller (default: 0, exact)",
    )  # fmt: skip
    group.add_argument(
        "--max-bytes", type=between(1, d.EXTRACT_UP_TO.fields[0].range[1], int), metavar="N",
        help="the most that it may take, packets included; a larger one has its pixels thinned evenly",
    )  # fmt: skip
    group.add_argument("--estimate", action="store_true", default=None, help="only say how large it would be")


def words_of(name: str, arguments: Arguments) -> list[str]:
    """Its options, as words to follow the capture's number."""
    given = [option for option in _OPTIONS if getattr(arguments, option) is not None]
    if given and name != "extract":
        raise InputError(f"--{given[0].replace('_', '-')} goes with the command extract")
    if arguments.window and not all(arguments.window[2:]):
        raise InputError("--window needs at least one line and one sample")
    if arguments.classes and not all(each.strip() for each in arguments.classes):
        raise InputError("--classes names no class: leave it out for every pixel")
    words = []
    for option in given:
        value = getattr(arguments, option)
        values = [",".join(value)] if option == "classes" else value if isinstance(value, list) else [value]
        words += [f"--{option.replace('_', '-')}", *(str(each) for each in values if each is not True)]
    return words


def _values(words: list[str]) -> Values:
    def after(option: str, *defaults: object) -> list[object]:
        return list(words[words.index(option) + 1 :][: len(defaults)] if option in words else defaults)

    numbers = [words[0], *after("--window", 0, 0, 0, 0), *after("--bands", 0, d.EVERY), *after("--error", 0)]
    values = {field.name: field.parse(number) for field, number in zip(d.EXTRACT.fields, numbers, strict=False)}
    classes = str(after("--classes", "all")[0]).encode(errors="replace")
    if "--max-bytes" in words:
        values["max_bytes"] = d.EXTRACT_UP_TO.fields[0].parse(after("--max-bytes", 0)[0])
    return values | {"start": "no" if "--estimate" in words else "yes", "classes": classes}


def _duration(seconds: int) -> str:
    return (
        f"{seconds} s"
        if seconds < 120
        else f"{seconds / 60:.0f} minutes"
        if seconds < 7200
        else f"{seconds / 3600:.1f} hours"
    )


def request_extract(session: Session, words: list[str]) -> None:
    values = _values(words)
    entries = [
        each
        for each in session.command(d.EXTRACT_UP_TO if "max_bytes" in values else d.EXTRACT, **values)
        if "link_bytes" in each
    ]
    if not entries:  # the link lost the answer
        entries = [each for each in session.command(d.LIST_EXTRACTS) if each["capture"] == values["capture"]][-1:]
    for entry in entries:
        size = f"about {entry['link_bytes']:,} bytes ({size_as_text(entry['link_bytes'])})"
        start = f"it goes down as run {entry['run']}" if entry["run"] else "it was not started"
        print(f"{entry['pixels']:,} pixels: {size}, and {_duration(entry['seconds'])} at the present rate; {start}")
