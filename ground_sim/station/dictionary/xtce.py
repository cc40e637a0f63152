"""The dictionary as XTCE 1.2. Header fields are flat, since not every reader takes aggregates."""

import xml.etree.ElementTree as ET
from collections.abc import Mapping
from dataclasses import replace

from flight_app import __version__
from flight_app.protocol.dictionary import ACCEPTED, COMPLETED, FAILED, FAILURES, MESSAGES, PARAMETERS, SET_PARAMETER
from flight_app.protocol.packets import MAX_PACKET_BYTES, TELEMETRY_OVERHEAD
from flight_app.protocol.schema import Apid, Field, Message

NAMESPACE = "http://www.omg.org/spec/XTCE/20180204"
_PRIMARY = (
    Field("VERSION", "u3", "Packet version"),
    Field("TYPE", "u1", "0 is telemetry"),
    Field("SEC_HDR_FLG", "u1", "Secondary header flag"),
    Field("PKT_APID", "u11", "Application process"),
    Field("SEQ_FLGS", "u2", "Sequence flags"),
    Field("SRC_SEQ_CTR", "u14", "Sequence count of the APID"),
    Field("PKT_LEN", "u16", "Bytes after this field, less one"),
)
_SECONDARY = (
    Field("PUS_VERSION", "u4", "2 is PUS-C"),
    Field("TIME_STATUS", "u4", "Time reference status"),
    Field("SERVICE", "u8", "PUS service"),
    Field("SUBTYPE", "u8", "PUS message subtype"),
    Field("MESSAGE_COUNT", "u16", "Count of this type of message"),
    Field("DESTINATION", "u16", "The source of the command that it answers; else 0"),
)
_CDS_TIME = (
    Field("TIME_FORMAT", "u8", "P-field of the CDS time"),
    Field("TIME_DAY", "u16", "Days since 1958", "d"),
    Field("TIME_MS", "u32", "Time of day", "ms"),
)
_CUC_TIME = (
    Field("TIME_FORMAT", "u8", "P-field of the CUC time"),
    Field("TIME_SECONDS", "u32", "GPS time", "s"),
    Field("TIME_FRACTION", "u16", "65,536ths of a second"),
)
# The fields that all of service 1's reports share, so that one verifier can follow any of them.
_VERIFICATION = {
    "request": (
        Field("REQUEST_ID", "u16", "The command's first two bytes"),
        Field("REQUEST_FLAGS", "u2", "Its sequence flags"),
        Field("REQUEST_COUNT", "u14", "Its sequence count"),
    ),
    "failure": (Field("FAILURE", "u16", "The kind of cause", choices=FAILURES),),
    "reason": (Field("REASON", "text", "The cause, in words"),),
}
_VERIFIER_WINDOW = "PT1H"  # a command may wait for a pass, and then for its job
_IDENT = Field("IDENT", "u16", "Event number, structure number, or count of parameters")
_EVENTS = {message.ident: message.name for message in MESSAGES if message.apid == Apid.EVENTS and message.ident}
_EVENT_ID = Field("EVENT_ID", "u16", "Which event", choices=tuple(_EVENTS.get(n, "") for n in range(max(_EVENTS) + 1)))
_CRC = Field("CRC", "u16", "PUS CRC-16 of all before it")
_TRAILER = "The link must append the counter, attempt, HMAC and CRC, and fill in the sequence count and length."


def _add(parent: ET.Element, path: str, text: object = None, /, **attributes: object) -> ET.Element:
    """Nested elements; the text and attributes go on the innermost, which is returned."""
    for tag in path.split("/"):
        parent = ET.SubElement(parent, tag)
    parent.text = None if text is None else str(text)
    parent.attrib = {name: str(value) for name, value in attributes.items()}
    return parent


def _add_type(types: ET.Element, role: str, name: str, field: Field, bytes_before: int = 0) -> None:
    """`role` is Parameter or Argument."""
    kind = {"text": "String", "bytes": "Binary"}.get(field.type, "Enumerated" if field.choices else "Integer")
    element = _add(types, f"{kind}{role}Type", name=f"{name}_type")
    units = _add(element, "UnitSet")
    if field.unit:
        _add(units, "Unit", field.unit)
    if kind in ("String", "Binary"):
        _add_tail_encoding(element, role, kind, bytes_before)
        return
    _add(element, "IntegerDataEncoding", sizeInBits=field.type[1:], encoding="unsigned")
    if field.choices:
        choices = _add(element, "EnumerationList")
        for value, label in enumerate(field.choices):
            if label:
                _add(choices, "Enumeration", value=value, label=label)
    else:
        element.attrib |= {"signed": "false", "sizeInBits": "64" if field.type == "u64" else "32"}
        if field.limits and role == "Argument":
            _add(element, "ValidRangeSet/ValidRange", minInclusive=field.limits[0], maxInclusive=field.limits[1])


def _add_tail_encoding(element: ET.Element, role: str, kind: str, bytes_before: int) -> None:
    if role == "Argument":  # as long as the value given
        _add(element, "BinaryDataEncoding/SizeInBits/FixedValue", -1)
        return
    if kind == "String":
        holder = _add(
            _add(element, "StringDataEncoding", encoding="UTF-8"), "Variable", maxSizeInBits=8 * MAX_PACKET_BYTES
        )
    else:
        holder = _add(element, "BinaryDataEncoding/SizeInBits")
    size = _add(holder, "DynamicValue")
    _add(size, "ParameterInstanceRef", parameterRef="PKT_LEN")
    _add(size, "LinearAdjustment", slope=8, intercept=8 * (7 - TELEMETRY_OVERHEAD - bytes_before))


def _add_telemetry(root: ET.Element, for_the_bridge: bool) -> None:
    metadata = _add(root, "TelemetryMetaData")
    types, parameters, containers = (
        _add(metadata, f"{name}Set") for name in ("ParameterType", "Parameter", "Container")
    )

    declared: set[str] = set()

    def declare(field: Field, prefix: str = "", bytes_before: int = 0) -> str:
        if (name := prefix + field.name) in declared:
            return name
        declared.add(name)
        _add_type(types, "Parameter", name, field, bytes_before)
        _add(parameters, "Parameter", name=name, parameterTypeRef=f"{name}_type", shortDescription=field.meaning)
        return name

    def contain(
        name: str, entries: list[str], base: str = "", when: Mapping[str, int | str] | None = None, **attributes: str
    ) -> None:
        container = _add(containers, "SequenceContainer", name=name, **attributes)
        listed = _add(container, "EntryList")
        for entry in entries:
            _add(listed, "ParameterRefEntry", parameterRef=entry)
        if when:
            criteria = _add(_add(container, "BaseContainer", containerRef=base), "RestrictionCriteria/ComparisonList")
            for parameter, value in when.items():
                _add(criteria, "Comparison", parameterRef=parameter, value=value)

    contain("CCSDSPacket", [declare(field) for field in _PRIMARY], abstract="true")
    secondary = _SECONDARY + (_CUC_TIME if for_the_bridge else _CDS_TIME)
    contain("PusTelemetry", [declare(field) for field in secondary], "CCSDSPacket", {"TYPE": 0}, abstract="true")
    crc, groups = declare(_CRC), set()
    for message in (m for m in MESSAGES if m.apid != Apid.COMMANDS):
        when: dict[str, int | str]
        base, when = (
            "PusTelemetry",
            {"PKT_APID": int(message.apid), "SERVICE": message.service, "SUBTYPE": message.subtype},
        )
        if message.ident is not None:
            ident = declare(_EVENT_ID if for_the_bridge and message.apid == Apid.EVENTS else _IDENT)
            if (group := f"Service{message.service}Subtype{message.subtype}") not in groups:
                groups.add(group)
                contain(group, [ident], base, when, abstract="true")
            base, when = group, {ident: message.name if ident == _EVENT_ID.name else message.ident}
        if for_the_bridge and message.service == ACCEPTED.service:
            entries = [declare(part, "", message.fixed_size) for f in message.fields for part in _VERIFICATION[f.name]]
        else:
            entries = [declare(field, f"{message.name}_", message.fixed_size) for field in message.fields]
        contain(message.name, [*entries, crc], base, when, shortDescription=message.meaning)


def _add_verifiers(command: ET.Element, for_the_bridge: bool) -> None:
    """XTCE itself can only wait for a kind of report. Yamcs's own algorithm also checks which command it answers."""
    verifiers = _add(command, "VerifierSet")
    stages = [("Accepted", ACCEPTED), ("Complete", COMPLETED)]
    for stage, report in stages if for_the_bridge else [*stages, ("Failed", FAILED)]:
        verifier = _add(verifiers, f"{stage}Verifier", name=stage)
        if for_the_bridge:
            algorithm = _add(verifier, "CustomAlgorithm", name=f"{command.get('name')}_{report.name}")
            text = f'org.yamcs.pus.Pus1Verifier({{stage: {report.subtype}, template: "{{failure}}: {{reason}}"}})'
            _add(algorithm, "AlgorithmText", text, language="Java")
            inputs = _add(algorithm, "InputSet")
            for name, parameter in (
                ("sentApid", "REQUEST_ID"),  # there is only one
                ("sentCount", "/yamcs/cmdHist/ccsds-seqcount"),
                ("answeredApid", "REQUEST_ID"),
                ("answeredCount", "REQUEST_COUNT"),
                ("subtype", "SUBTYPE"),
                ("failure", "FAILURE"),
                ("reason", "REASON"),
            ):
                _add(inputs, "InputParameterInstanceRef", parameterRef=parameter, inputName=name)
        else:
            _add(verifier, "ContainerRef", containerRef=report.name)
        _add(verifier, "CheckWindow", timeToStopChecking=_VERIFIER_WINDOW, timeWindowIsRelativeTo="commandRelease")


def _add_command(
    types: ET.Element, commands: ET.Element, message: Message, for_the_bridge: bool, fixed: str = ""
) -> None:
    """`fixed` is hexadecimal, and comes before the fields."""
    command = _add(commands, "MetaCommand", name=message.name, shortDescription=message.meaning)
    if not for_the_bridge:
        _add(command, "LongDescription", _TRAILER)
    arguments = _add(command, "ArgumentList") if message.fields else command
    entries = _add(_add(command, "CommandContainer", name=f"{message.name}_packet"), "EntryList")
    header = f"{0x1800 | message.apid:04X}C000000029{message.service:02X}{message.subtype:02X}0000"
    header += "" if message.ident is None else f"{message.ident:04X}"
    header += fixed
    _add(entries, "FixedValueEntry", name="header", binaryValue=header, sizeInBits=4 * len(header))
    for field in message.fields:
        name = f"{message.name}_{field.name}"
        _add_type(types, "Argument", name, field)
        _add(arguments, "Argument", name=field.name, argumentTypeRef=f"{name}_type", shortDescription=field.meaning)
        _add(entries, "ArgumentRefEntry", argumentRef=field.name)
    _add_verifiers(command, for_the_bridge)


def xtce(for_the_bridge: bool = False) -> bytes:
    """The bridge gives the time as CUC, and Yamcs verifies commands through it."""
    root = ET.Element("SpaceSystem", xmlns=NAMESPACE, name="Anchorline")
    _add(root, "Header", version=__version__, validationStatus="Released")
    _add_telemetry(root, for_the_bridge)
    metadata = _add(root, "CommandMetaData")
    types, commands = _add(metadata, "ArgumentTypeSet"), _add(metadata, "MetaCommandSet")
    for message in (m for m in MESSAGES if m.apid == Apid.COMMANDS):
        _add_command(types, commands, message, for_the_bridge)
    for number, parameter in enumerate(PARAMETERS.values()):  # `set_parameter` can take no names of values
        if parameter.choices:
            value = replace(parameter, name="value")
            named = replace(SET_PARAMETER, name=f"set_parameter_{parameter.name}", fields=(value,))
            _add_command(types, commands, named, for_the_bridge, f"{number:04X}")
    ET.indent(root)
    return ET.tostring(root, encoding="utf-8", xml_declaration=True) + b"\n"
