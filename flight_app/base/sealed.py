"""The envelope of every stored record: four letters, a u16 version, msgpack, and a CRC-32 of all that."""

import zlib
from typing import Any, TypeVar

import msgpack

from flight_app.base.errors import InputError

T = TypeVar("T")


def with_crc(data: bytes) -> bytes:
    return data + zlib.crc32(data).to_bytes(4)


def crc_holds(data: bytes) -> bool:
    """Whether there is some data, and its CRC-32 follows it."""
    return len(data) > 4 and zlib.crc32(data[:-4]) == int.from_bytes(data[-4:])


def seal(magic: bytes, version: int, content: Any) -> bytes:
    return with_crc(magic + version.to_bytes(2) + msgpack.packb(content))


def unseal(data: bytes, magic: bytes, version: int, what: str) -> dict[Any, Any]:
    if not data.startswith(magic):
        raise InputError(f"this is not an Anchorline {what}")
    if len(data) < 10 or not crc_holds(data):
        raise InputError(f"the {what} is damaged: it fails its CRC")
    if (found := int.from_bytes(data[4:6])) != version:
        raise InputError(f"the {what} has version {found}, and this release reads version {version}")
    return unpack_map(data[6:-4], what)


def unpack_map(data: bytes, what: str) -> dict[Any, Any]:
    try:
        content = msgpack.unpackb(data, strict_map_key=False)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise InputError(f"the {what} is not valid msgpack") from error
    if not isinstance(content, dict):
        raise InputError(f"the {what} is not a map")
    return content


def entry(content: Any, key: str, kind: type[T]) -> T:
    """`content[key]`, which must be exactly of that type."""
    value = content.get(key) if isinstance(content, dict) else None
    if type(value) is not kind:
        raise InputError(f"{key} is missing or is not of type {kind.__name__}")
    return value


def pairs(content: Any, key: str, keys: type, values: type) -> dict[Any, Any]:
    """`content[key]`, which must be a map from one type to another."""
    found = entry(content, key, dict)
    if not all(type(k) is keys and type(v) is values for k, v in found.items()):
        raise InputError(f"{key} does not map {keys.__name__} to {values.__name__}")
    return found
