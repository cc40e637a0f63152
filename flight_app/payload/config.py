"""The payload's one TOML file. docs/configuration.md lists the keys."""

import difflib
import os
import re
import secrets
import tomllib
from collections.abc import Collection
from dataclasses import field
from pathlib import Path
from typing import Any

from flight_app.base.errors import InputError
from flight_app.base.value_class import value_class
from flight_app.inputs.text import decode_unicode, read_small, tidy
from flight_app.protocol.dictionary import PARAMETERS
from flight_app.protocol.packets import DEFAULT_PACKET_BYTES, MAX_PACKET_BYTES, MIN_PACKET_BYTES
from flight_app.protocol.schema import Field
from flight_app.rules import Rule, parse_rules

DEFAULT_ENDPOINTS = {
    "frames": "tcp://127.0.0.1:5570",
    "telemetry": "tcp://127.0.0.1:5571",
    "commands": "tcp://127.0.0.1:5572",
}
_KEY_BYTES = 32
_MAX_FILE_BYTES = 2**16
_VERSION = Field("version", "u32", "", limits=(1, 1))
_PACKET_BYTES = Field("packet_bytes", "u16", "", limits=(MIN_PACKET_BYTES, MAX_PACKET_BYTES))
_CLOCK = Field("clock", "u8", "", choices=("system", "ground"))
_TABLES = {
    "store": ("directory",),
    "sensor": ("frames", "calibration"),
    "link": ("telemetry", "commands", "key_file", "packet_bytes"),
    "parameters": tuple(PARAMETERS),
    "mission": ("rules", "clock"),
}


@value_class
class Config:
    store: Path
    key_file: Path
    frames: str = DEFAULT_ENDPOINTS["frames"]
    telemetry: str = DEFAULT_ENDPOINTS["telemetry"]
    commands: str = DEFAULT_ENDPOINTS["commands"]
    packet_bytes: int = DEFAULT_PACKET_BYTES
    parameters: dict[str, int | str] = field(default_factory=dict)
    calibration: Path | None = None
    rules: tuple[Rule, ...] = ()
    clock: str = "system"  # or ground: the computer's is not to be believed


def load_config(path: Path) -> Config:
    data = read_small(path, _MAX_FILE_BYTES)
    text = decode_unicode(data)
    try:
        # A code page does no harm in a comment. In a value, which one was meant is anyone's guess.
        source = tidy(data.decode(errors="replace")) if text is None else text
        return _config(tomllib.loads(source.replace("\xa0", " "), parse_float=_float), path.absolute().parent)
    except (tomllib.TOMLDecodeError, RecursionError, InputError) as error:
        raise InputError(f"{path}: {error}") from error


def _float(written: str) -> float:
    if re.fullmatch(r"\d{1,3}\.\d{3}", written):
        raise InputError(f"{written} may be a decimal or thousands: write it without the point")
    return float(written)


def _known(table: Any, allowed: Collection[str], where: str) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(f"{where} must be a table")
    found: dict[str, Any] = {}
    for written, value in table.items():
        key = written.strip().lower().replace("-", "_")
        if key not in allowed:
            homes = [f"it belongs in [{name}]" for name, keys in _TABLES.items() if key in keys]
            close = [f"did you mean {name}?" for name in difflib.get_close_matches(key, allowed, 1)]
            hint = (homes or close or [f"the keys are {', '.join(allowed)}"])[0]
            raise InputError(f"{written!r} is not a key of {where}: {hint}")
        if key in found:
            raise InputError(f"{key} is given twice in {where}")
        found[key] = value
    return found


def _text(table: dict[str, Any], key: str, default: str) -> str:
    value = table.get(key, default)
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{key} must be text in quotes, not {value!r}")
    if "\ufffd" in value or not value.strip().isprintable():
        raise InputError(f"{key} is {value!r}: save the file as UTF-8, and write paths with /")
    return value.strip()


def _rules(written: Any) -> tuple[Rule, ...]:
    if not isinstance(written, list):
        raise InputError('rules must be a list of texts, such as ["poor fit: keep it, and survey it"]')
    if any("\ufffd" in str(text) for text in written):
        raise InputError("a rule has letters that are not Unicode: save the file as UTF-8")
    return parse_rules(written)


def check_endpoint(name: str, endpoint: str) -> str:
    match = re.fullmatch(r"(?i:(ipc))://(.+)|(?i:(tcp))://(\S+:(\d{1,5}))", endpoint)
    if not match or (match[5] and not 0 < int(match[5]) < 2**16):
        raise InputError(f"{name} is {endpoint!r}: write tcp://ADDRESS:PORT or ipc://PATH")
    return f"{(match[1] or match[3]).lower()}://{match[2] or match[4]}"


def _config(content: dict[str, Any], folder: Path) -> Config:
    if not content:
        raise InputError("it sets nothing, as if it had been saved empty; `version = 1` alone takes every default")
    top = _known(content, ("version", *_TABLES), "the file")
    _VERSION.parse(top.get("version", 1))
    tables = (_known(top.get(name, {}), keys, f"[{name}]") for name, keys in _TABLES.items())
    store, sensor, link, parameters, mission = tables
    endpoints = {}
    for name, default in DEFAULT_ENDPOINTS.items():
        endpoint = check_endpoint(name, _text(sensor | link, name, default))
        if endpoint.startswith("ipc://") and not endpoint.startswith("ipc://@"):
            endpoint = f"ipc://{folder / endpoint.removeprefix('ipc://')}"
        endpoints[name] = endpoint.replace("://localhost:", "://127.0.0.1:")
    if len(set(endpoints.values())) < len(endpoints):
        raise InputError("frames, telemetry and commands each need an endpoint of their own")
    return Config(
        store=folder / Path(_text(store, "directory", "store")).expanduser(),
        key_file=folder / Path(_text(link, "key_file", "command.key")).expanduser(),
        packet_bytes=int(_PACKET_BYTES.parse(link.get("packet_bytes", DEFAULT_PACKET_BYTES))),
        parameters={name: PARAMETERS[name].parse(value) for name, value in parameters.items()},
        calibration=folder / Path(_text(sensor, "calibration", "")).expanduser() if "calibration" in sensor else None,
        rules=_rules(mission.get("rules", [])),
        clock=str(_CLOCK.parse(mission.get("clock", "system"))),
        **endpoints,
    )


def read_key(path: Path) -> bytes:
    if not path.exists():
        raise InputError(f"there is no command key at {path}: `anchorline-flight --config FILE --new-key` makes one")
    digits = "".join((decode_unicode(read_small(path, 1024)) or "").split())
    if not re.fullmatch(f"[0-9a-fA-F]{{{2 * _KEY_BYTES}}}", digits):
        raise InputError(f"{path} is not a command key: that is {2 * _KEY_BYTES} hexadecimal digits")
    return bytes.fromhex(digits)


def create_key(path: Path, key: bytes | None = None) -> bytes:
    key = key or secrets.token_bytes(_KEY_BYTES)
    try:
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(key.hex() + "\n")
    except OSError as error:
        raise InputError(f"cannot create the key {path}: {error.strerror}") from error
    return key
