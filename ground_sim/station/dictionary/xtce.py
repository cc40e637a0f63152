"""The dictionary as XTCE 1.2. Header fields are flat, since not every reader takes aggregates."""

import xml.etree.ElementTree as ET
from collections.abc import Mapping

from flight_app import __version__
from flight_app.protocol.dictionary import MESSAGES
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
    Field("TIME_FORMAT", "u8", "P-field of the CDS time"),
    Field("TIME_DAY", "u16", "Days since 1958", "d"),
    Field("TIME_MS", "u32", "Time of day", "ms"),
)
_IDENT = Field("IDENT", "u16", "Event number, structure number, or count of parameters")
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


def _add_telemetry(root: ET.Element) -> None:
    metadata = _add(root, "TelemetryMetaData")
    types, parameters, containers = (
        _add(metadata, f"{name}Set") for name in ("ParameterType", "Parameter", "Container")
    )

    def declare(field: Field, prefix: str = "", bytes_before: int = 0) -> str:
        name = prefix + field.name
        _add_type(types, "Parameter", name, field, bytes_before)
        _add(parameters, "Parameter", name=name, parameterTypeRef=f"{name}_type", shortDescription=field.meaning)
        return name

    def contain(
        name: str, entries: list[str], base: str = "", when: Mapping[str, int] | None = None, **attributes: str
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
    contain("PusTelemetry", [declare(field) for field in _SECONDARY], "CCSDSPacket", {"TYPE": 0}, abstract="true")
    ident, crc, groups = declare(_IDENT), declare(_CRC), set()
    for message in (m for m in MESSAGES if m.apid != Apid.COMMANDS):
        base, when = (
            "PusTelemetry",
            {"PKT_APID": int(message.apid), "SERVICE": message.service, "SUBTYPE": message.subtype},
        )
        if message.ident is not None:
            if (group := f"Service{message.service}Subtype{message.subtype}") not in groups:
                groups.add(group)
                contain(group, [ident], base, when, abstract="true")
            base, when = group, {ident: message.ident}
        entries = [declare(field, f"{message.name}_", message.fixed_size) for field in message.fields]
        contain(message.name, [*entries, crc], base, when, shortDescription=message.meaning)


def _add_command(types: ET.Element, commands: ET.Element, message: Message) -> None:
    command = _add(commands, "MetaCommand", name=message.name, shortDescription=message.meaning)
    _add(command, "LongDescription", _TRAILER)
    arguments = _add(command, "ArgumentList") if message.fields else command
    entries = _add(_add(command, "CommandContainer", name=f"{message.name}_packet"), "EntryList")
    header = f"{0x1800 | message.apid:04X}C000000029{message.service:02X}{message.subtype:02X}0000"
    header += "" if message.ident is None else f"{message.ident:04X}"
    _add(entries, "FixedValueEntry", name="header", binaryValue=header, sizeInBits=4 * len(header))
    for field in message.fields:
        name = f"{message.name}_{field.name}"
        _add_type(types, "Argument", name, field)
        _add(arguments, "Argument", name=field.name, argumentTypeRef=f"{name}_type", shortDescription=field.meaning)
        _add(entries, "ArgumentRefEntry", argumentRef=field.name)


def xtce() -> bytes:
    root = ET.Element("SpaceSystem", xmlns=NAMESPACE, name="Anchorline")
    _add(root, "Header", version=__version__, validationStatus="Released")
    _add_telemetry(root)
    metadata = _add(root, "CommandMetaData")
    types, commands = _add(metadata, "ArgumentTypeSet"), _add(metadata, "MetaCommandSet")
    for message in (m for m in MESSAGES if m.apid == Apid.COMMANDS):
        _add_command(types, commands, message)
    ET.indent(root)
    return ET.tostring(root, encoding="utf-8", xml_declaration=True) + b"\n"
