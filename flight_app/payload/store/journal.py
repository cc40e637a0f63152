"""The command ledger on disk, and with it the key in force, since a new key starts a new ledger."""

import hmac
import time
from pathlib import Path
from typing import Any

import msgpack

from flight_app.payload.store.durable import Damaged, OnDamage, Record

_PADDED_BYTES = 8100  # the file stays at two disk blocks, so that a full disk cannot stop it


class Journal:
    def __init__(self, store: Path, configured_key: bytes, on_damage: OnDamage) -> None:
        self._record, self._configured = Record(store / "journal", b"ALJO", on_damage), configured_key
        self._origin = hmac.digest(configured_key, b"origin", "sha256")[:8]

    def load(self) -> tuple[dict[str, Any], bytes]:
        """The ledger's content, and the key. A key file that has been replaced overrules a change by command."""
        try:
            content = self._record.load() or {"floor": -1, "entries": {}}
        except Damaged:  # counters are by convention microseconds, so this still shuts out old commands
            content = {"floor": time.time_ns() // 1000, "entries": {}}
        is_changed = content.get("origin") == self._origin
        return content, self._masked(content["key"]) if is_changed else self._configured

    def save(self, ledger: dict[str, Any], key: bytes) -> None:
        content = dict(ledger)
        if key != self._configured:
            content |= {"origin": self._origin, "key": self._masked(key)}
        self._record.save(content | {"padding": bytes(max(_PADDED_BYTES - len(msgpack.packb(content)), 0))})

    def _masked(self, key: bytes) -> bytes:
        """The store is not kept as secret as the key file. Masking twice gives the key back."""
        mask = hmac.digest(self._configured, b"mask", "sha256")
        return bytes(a ^ b for a, b in zip(key, mask, strict=True))
