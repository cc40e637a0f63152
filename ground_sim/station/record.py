"""`mission.sqlite`: its tables, every query of them by name, and what its errors mean to an operator."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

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
CREATE INDEX IF NOT EXISTS refusals ON events (name) WHERE name = 'capture_refused';
CREATE INDEX IF NOT EXISTS runs_by_folder ON runs (folder, store, capture);
CREATE INDEX IF NOT EXISTS whole_runs ON runs (store, capture, is_whole) WHERE is_whole AND capture;
CREATE INDEX IF NOT EXISTS withheld_runs ON runs (store, run) WHERE json_extract(card, '$.withheld') NOT NULL;
CREATE INDEX IF NOT EXISTS captures_on_board ON captures (store, is_deleted, capture);
CREATE INDEX IF NOT EXISTS passes_by_end ON passes (ended);
CREATE TABLE IF NOT EXISTS stale (store, capture, PRIMARY KEY (store, capture));
CREATE TABLE IF NOT EXISTS shown (serial INTEGER PRIMARY KEY, store, capture, folder, is_placed, concern, urgency,
                                  moment, may_be_labelled, UNIQUE (store, capture));
CREATE INDEX IF NOT EXISTS shown_with_a_place ON shown (serial) WHERE is_placed;
CREATE INDEX IF NOT EXISTS concerns ON shown (concern, may_be_labelled, moment) WHERE concern NOT NULL;
"""
# The index writes again only what is `stale`. Triggers see to that whoever writes, an earlier release included.
_SCHEMA += "".join(
    f"""CREATE TRIGGER IF NOT EXISTS {table}_{change} AFTER {change} ON {table}
        BEGIN INSERT OR IGNORE INTO stale VALUES ({row}.store, {row}.capture); END;"""
    for table in ("runs", "captures", "cubes")
    for change, row in (("insert", "new"), ("update", "new"), ("delete", "old"))
) + "".join(
    f"""CREATE TRIGGER IF NOT EXISTS clocks_{change} AFTER {change} ON clocks
        BEGIN INSERT OR IGNORE INTO stale SELECT store, capture FROM captures
        WHERE store = new.store AND ifnull(taken, new.since) BETWEEN new.since AND new.until; END;"""
    for change in ("insert", "update")
)
_CAPTURES = "SELECT rowid, store, capture, taken, judged, is_deleted FROM captures"


_QUERIES = {
    "mark": "SELECT value FROM marks WHERE name = ?",
    "set mark": "REPLACE INTO marks VALUES (?, ?)",
    "note pass": "REPLACE INTO passes VALUES (?, ?)",
    "passes within": "SELECT * FROM passes WHERE ended > ? AND began < ?",
    "last heard": "SELECT max(ended) FROM passes",
    "totals": """SELECT (SELECT count(*) FROM captures),
        (SELECT count(*) FROM (SELECT DISTINCT store, capture FROM runs WHERE is_whole AND capture)),
        (SELECT count(*) FROM captures WHERE is_deleted = 0 AND store = ?),
        (SELECT count(*) FROM events WHERE name = 'capture_refused'), (SELECT count(*) FROM passes)""",
    # Runs, and the packets of those that are on their way
    "add segment": "REPLACE INTO segments VALUES (?, ?, ?, ?, ?, ?, ?)",
    "segments of run": "SELECT packet FROM segments WHERE store = ? AND run = ?",
    "drop segments": "DELETE FROM segments WHERE store = ? AND run = ?",
    "whole runs with segments": """SELECT store, run FROM runs
        WHERE is_whole AND (store, run) IN (SELECT store, run FROM segments)""",
    "note run": "REPLACE INTO runs VALUES (?, ?, ?, ?, ?, ?)",
    "reopen run": "UPDATE runs SET is_whole = 0 WHERE store = ? AND run = ?",
    "forget run": "DELETE FROM runs WHERE store = ? AND run = ?",
    "move run": "UPDATE runs SET folder = ?2 WHERE folder = ?1",
    "folder of whole run": "SELECT folder FROM runs WHERE store = ? AND run = ? AND is_whole",
    "folder of added": "SELECT folder FROM runs WHERE store = ?",
    "capture in folder": "SELECT store, capture FROM runs WHERE folder = ? ORDER BY rowid",
    "set card": "UPDATE runs SET card = ?2 WHERE folder = ?1",
    "any withheld": "SELECT 1 FROM runs WHERE store = ? AND json_extract(card, '$.withheld') NOT NULL LIMIT 1",
    # Left to itself, SQLite reads all of a store's runs to have them in order.
    "runs of capture": """SELECT folder, is_whole, card, run FROM runs INDEXED BY runs_of_a_capture
        WHERE store = ? AND capture = ? ORDER BY run DESC""",
    "capture of run": "SELECT capture FROM runs WHERE store = ? AND run = ?",
    "newest run": "SELECT max(run) FROM runs WHERE store = ?",
    "withheld after": """SELECT run FROM runs
        WHERE store = ? AND run > ? AND json_extract(card, '$.withheld') NOT NULL""",
    "runs before": """SELECT run FROM segments WHERE store = ?1 AND capture = ?2 AND run < ?3
        UNION SELECT run FROM runs INDEXED BY runs_of_a_capture
        WHERE store = ?1 AND capture = ?2 AND run < ?3 ORDER BY run""",
    # Captures, and their cubes as the payload last listed them
    "add capture": "INSERT OR IGNORE INTO captures VALUES (?, ?, NULL, NULL, 0)",
    "set deleted": "UPDATE captures SET is_deleted = ?3 WHERE store = ?1 AND capture = ?2 AND is_deleted != ?3",
    "not deleted": "SELECT capture FROM captures WHERE store = ? AND is_deleted = 0",
    "set headline": "UPDATE captures SET taken = ?3, judged = ?4 WHERE store = ?1 AND capture = ?2",
    "headline": "SELECT judged FROM captures WHERE store = ? AND capture = ?",
    "capture numbered": """SELECT rowid, store, capture, taken, judged, is_deleted FROM captures
        WHERE store = ? AND capture = ?""",
    "taken": "SELECT taken FROM captures WHERE store = ? AND capture = ?",
    "captures between": f"{_CAPTURES} WHERE rowid BETWEEN ? AND ?",
    "capture": f"{_CAPTURES} WHERE rowid = ?",
    "last serial": "SELECT ifnull(max(rowid), 0) FROM captures",
    "add cube": "REPLACE INTO cubes VALUES (?, ?, ?, ?, ?, ?, ?)",
    "forget cube": "DELETE FROM cubes WHERE store = ? AND capture = ?",
    "listed cubes": "SELECT * FROM cubes",
    "judge cube": """UPDATE cubes SET priority = ?3, cube = ?4, reason = ?5
        WHERE store = ?1 AND capture = ?2 AND (priority, cube) != (?3, ?4)""",
    "cubes": """SELECT capture, priority, cube, reason, is_pinned, is_delivered
        FROM cubes CROSS JOIN captures USING (store, capture)
        WHERE store = ? AND NOT is_deleted ORDER BY capture""",
    # What the index has shown. A capture's serial is its rowid: the order in which we heard of it
    "stale serials": "SELECT captures.rowid FROM stale CROSS JOIN captures USING (store, capture)",
    "clear stale": "DELETE FROM stale",
    "folders": "SELECT folder FROM runs",
    "outdate folder": "INSERT OR IGNORE INTO stale SELECT store, capture FROM runs WHERE folder = ?",
    "outdate run": "INSERT OR IGNORE INTO stale SELECT store, capture FROM runs WHERE store = ? AND run = ?",
    "show": "REPLACE INTO shown VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
    "shown folder": "SELECT folder FROM shown WHERE store = ? AND capture = ?",
    "newest placed": "SELECT serial FROM shown WHERE is_placed ORDER BY serial DESC LIMIT ?",
    "count placed": "SELECT count(*) FROM shown WHERE is_placed",
    "concerns": """SELECT serial FROM shown WHERE concern = ? AND (may_be_labelled OR moment > ?)
        ORDER BY may_be_labelled DESC, urgency DESC, serial DESC""",
    # Events, housekeeping and the payload's clock
    "add event": "INSERT OR IGNORE INTO events VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
    "add state": "INSERT OR IGNORE INTO states VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
    "add clock": "INSERT OR IGNORE INTO clocks VALUES (?, ?, ?, ?)",
    "correction": "SELECT correction FROM clocks WHERE store = ? AND ? BETWEEN since AND until",
    **{f"claim {table}": f"UPDATE OR IGNORE {table} SET store = ? WHERE store = 0" for table in ("events", "clocks")},
    **{
        f"date {table}": f"""UPDATE {table} SET time = stamp + ?4
            WHERE store = ?1 AND time = stamp AND stamp BETWEEN ?2 AND ?3"""
        for table in ("events", "states")
    },
    "count events": "SELECT ifnull(max(rowid), 0) FROM events",  # none is ever deleted
    "events of capture": """SELECT time, severity, name, text FROM events
        WHERE store = ? AND capture = ? ORDER BY time, rowid""",
    **{
        name: f"""SELECT time, stamp, severity, name, text, folder FROM events LEFT JOIN shown USING (store, capture)
            WHERE time {side} ? ORDER BY time DESC, events.rowid DESC LIMIT ?"""
        for name, side in (("events until", "<="), ("events after", ">"))
    },
    "warnings since": """SELECT name, count(*), max(time), text FROM events
        WHERE severity IN ('medium', 'high') AND time > ? GROUP BY name ORDER BY severity, 3 DESC""",
    "starts and warnings": """SELECT time, name, text FROM events
        WHERE time BETWEEN ? AND ? AND (severity != 'info' OR name = 'started') ORDER BY time""",
    **{
        name: f"""SELECT {end}(time) FROM (SELECT {end}(time) AS time FROM events WHERE time BETWEEN ?1 AND ?2
            UNION ALL SELECT {end}(time) FROM states WHERE time BETWEEN ?1 AND ?2)"""
        for name, end in (("first time", "min"), ("last time", "max"))
    },
    "states in steps": """SELECT min(time), max(captures), max(undelivered), max(disk_free), max(memory) FROM states
        WHERE time BETWEEN ?1 AND ?2 GROUP BY CAST((time - ?1) / ?3 AS INTEGER) ORDER BY 1""",
}


class Record:
    """With a write-ahead log, so that others can read it during a pass. With no folder, it ends with the process."""

    def __init__(self, folder: Path | None) -> None:
        path = folder / NAME if folder else ""
        self._database = database = sqlite3.connect(path, check_same_thread=False)
        self.commit, self.close = database.commit, database.close
        try:
            if (version := database.execute("PRAGMA user_version").fetchone()[0]) > _VERSION:
                raise InputError(f"{path} has version {version}, and this release reads version {_VERSION}")
            database.executescript(f"PRAGMA journal_mode = WAL;{_SCHEMA}PRAGMA user_version = {_VERSION};")
        except sqlite3.OperationalError:  # locked, or the disk fails
            raise
        except sqlite3.Error as error:
            raise InputError(f"cannot use {path} ({error}): move it away, and it is made again") from error

    def rows(self, query: str, *values: object) -> list[Any]:
        return self._database.execute(_QUERIES[query], values).fetchall()

    def value(self, query: str, *values: object) -> Any:
        """None if there is none."""
        return next((row[0] for row in self.rows(query, *values)), None)

    def change(self, query: str, *values: object) -> bool:
        """Whether any row has changed."""
        return self._database.execute(_QUERIES[query], values).rowcount > 0

    def mark(self, name: str, default: Any = None) -> Any:
        return default if (found := self.value("mark", name)) is None else found

    def set_marks(self, **marks: float | str) -> None:
        self._database.executemany(_QUERIES["set mark"], marks.items())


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
            found = database.execute(_QUERIES["mark"], ["store"]).fetchone()
    except sqlite3.Error as error:
        raise InputError(f"cannot read {path}: {error}") from error
    return (found and found[0]) or None
