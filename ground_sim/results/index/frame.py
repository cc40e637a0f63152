"""What every page of the index begins and ends with."""

import time
from pathlib import Path

from flight_app import __version__
from ground_sim.results.index.cards import when


def framed(title: str, body: str) -> bytes:
    style = Path(__file__).with_name("index.css").read_text(encoding="utf-8")
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        """<meta http-equiv="Content-Security-Policy" content="script-src 'none'; connect-src 'none'">\n"""
        f"<title>{title}</title>\n<style>{style}</style>\n</head>\n<body>\n{body}"
        f"<footer>Anchorline {__version__} · written {when(time.time())}</footer>\n</body>\n</html>\n"
    ).encode()
