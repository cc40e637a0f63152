"""A Yamcs configuration for `anchorline bridge`."""

import json
import secrets
from pathlib import Path

from flight_app.protocol.dictionary import MESSAGES
from flight_app.protocol.schema import Apid, Message
from ground_sim.station.dictionary.xtce import xtce

DEFAULT_HTTP_PORT = 8090


def configuration(bridge: tuple[str, int], http_port: int) -> dict[str, bytes]:
    """Files by their paths, from the folder in which Yamcs is started."""
    values = {"host": bridge[0], "port": bridge[1], "http_port": http_port, "secret": secrets.token_hex(16)}
    files = {
        f"etc/{path.name}": path.read_text(encoding="utf-8").format(**values).encode()
        for path in Path(__file__).parent.glob("*.yaml")
    }
    return files | {"mdb/anchorline.xml": xtce(for_the_bridge=True), "mdb/events.json": _event_templates()}


def _event_templates() -> bytes:
    """What Yamcs's list of events says for each."""

    def words(event: Message) -> str:
        fields = (f"{field.name}={{/Anchorline/{event.name}_{field.name}}}" for field in event.fields[1:])
        return f"{event.meaning}. {' '.join(fields)}".rstrip()

    events = (message for message in MESSAGES if message.apid == Apid.EVENTS)
    return json.dumps([{"eventId": event.name, "template": words(event)} for event in events], indent=1).encode()
