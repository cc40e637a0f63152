"""A Yamcs configuration for `anchorline bridge`."""

import secrets
from pathlib import Path

from ground_sim.station.dictionary.xtce import xtce

DEFAULT_HTTP_PORT = 8090


def configuration(bridge: tuple[str, int], http_port: int) -> dict[str, bytes]:
    """Files by their paths, from the folder in which Yamcs is started."""
    values = {"host": bridge[0], "port": bridge[1], "http_port": http_port, "secret": secrets.token_hex(16)}
    files = {
        f"etc/{path.name}": path.read_text(encoding="utf-8").format(**values).encode()
        for path in Path(__file__).parent.glob("*.yaml")
    }
    return files | {"mdb/anchorline.xml": xtce(for_the_bridge=True)}
