"""`mission.sqlite`: its tables, and what its errors mean to an operator."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from flight_app.base.errors import InputError
from ground_sim.errors import RunError

NAME = "mission.sqlite"
_VERSION = 1
_SCHEMA = """
CREATE TABLE IF NOT EXISTS marks (name PRIMARY KEY, value);
CREATE TABLE IF NOT EXISTS segments (store, capture, run, kind, part, segment, packet,
                                     PRIMARY KEY (store, run, kind, part, segment));
CREATE INDEX IF NOT EXISTS segments_of_a_capture ON segments (store, capture);
CREATE TABLE IF NOT EXISTS runs (store, capture, run, folder, is_whole, card, PRIMARY KEY (store, run));
CREATE INDEX IF NOT EXISTS runs_of_a_capture ON runs (store, capture);
CREATE TABLE IF NOT EXISTS captures (store, capture, taken, judged, is_deleted, PRIMARY KEY (store, capture));
CREATE TABLE IF NOT EXISTS events (time, fingerprint, store, capture, severity, name, text, stamp,
                                   PRIMARY KEY (stamp, fingerprint));
CREATE INDEX IF NOT EXISTS events_by_time ON events (time);
CREATE TABLE IF NOT EXISTS states (time, store, stamp, disk_free, memory, cpu, captures, undelivered,
                                   PRIMARY KEY (store, stamp));
CREATE INDEX IF NOT EXISTS states_by_time ON states (time);
CREATE TABLE IF NOT EXISTS clocks (store, since, until, correction, PRIMARY KEY (store, since));
CREATE TABLE IF NOT EXISTS passes (began PRIMARY KEY, ended);
CREATE TABLE IF NOT EXISTS cubes (store, capture, priority, cube, is_pinned, is_delivered, reason,
                                  PRIMARY KEY (store, capture));
CREATE INDEX IF NOT EXISTS events_of_a_capture ON events (store, capture);
"""


def open_database(folder: Path) -> sqlite3.Connection:
    """With a write-ahead log, so that others can read it during a pass."""
    database = sqlite3.connect(path := folder / NAME)
    try:
        if (version := database.execute("PRAGMA user_version").fetchone()[0]) > _VERSION:
            raise InputError(f"{path} has version {version}, and this release reads version {_VERSION}")
        database.executescript(f"PRAGMA journal_mode = WAL;{_SCHEMA}PRAGMA user_version = {_VERSION};")
    except sqlite3.OperationalError:  # locked, or the disk fails
        raise
    except sqlite3.Error as error:
        raise InputError(f"cannot use {path} ({error}): move it away, and it is made again") from error
    return database


@contextmanager
def explaining_failures(folder: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        if isinstance(error, BrokenPipeError):
            raise
        if "locked" in str(error):
            cause = f"another program has locked {folder / NAME}: close it."
        else:
            cause = f"cannot write in {folder} ({getattr(error, 'strerror', None) or error}): is the disk full?"
        raise RunError(f"{cause} Nothing was acknowledged that is not on disk; start the station again") from error


def last_store(folder: Path) -> int | None:
    """The store that a station in this folder last heard, if one has."""
    if not (path := folder / NAME).exists():
        return None
    try:
        with closing(sqlite3.connect(path)) as database:
            found = database.execute("SELECT value FROM marks WHERE name = 'store' AND value").fetchone()
    except sqlite3.Error as error:
        raise InputError(f"cannot read {path}: {error}") from error
    return found[0] if found else None
