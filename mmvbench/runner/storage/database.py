"""The SQLite file of a result folder. Each write is atomic, and its lock keeps other runs out."""

import json
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from mmvbench.errors import InputError

NAME = "trials.sqlite"
# In exclusive mode the write-ahead log needs no shared memory, so it works on network disks.
_SETUP = """
PRAGMA locking_mode = EXCLUSIVE;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
BEGIN EXCLUSIVE;
DROP TABLE IF EXISTS outcomes;
CREATE TABLE IF NOT EXISTS runs (
    key TEXT, trial INTEGER, status TEXT, measures TEXT, trace BLOB, estimate BLOB,
    machine INTEGER, code INTEGER, PRIMARY KEY (key, trial)
);
CREATE TABLE IF NOT EXISTS codes (id INTEGER PRIMARY KEY, description TEXT UNIQUE);
CREATE TABLE IF NOT EXISTS machines (id INTEGER PRIMARY KEY, description TEXT UNIQUE);
CREATE TABLE IF NOT EXISTS files (name TEXT PRIMARY KEY, digest TEXT);
COMMIT;
"""


@contextmanager
def open_database(folder: Path, fresh: bool) -> Iterator[sqlite3.Connection]:
    """The system releases the lock however the process ends."""
    path = folder / NAME
    try:
        with closing(_connect(path, fresh)) as connection:
            yield connection
    except sqlite3.DatabaseError as error:
        if _is_damage(error):
            raise InputError(f"{path} is damaged ({error}); run again with --fresh") from None
        if not _can_lock_in(folder):
            raise InputError(
                f"files in {folder} cannot be locked, as on some network disks; "
                "give an --out on a local disk"
            ) from None
        if _kind(error) in ("BUSY", "LOCKED"):
            raise InputError(
                f"another run is using {folder}; wait, or give another --out"
            ) from None
        if _kind(error) in ("READONLY", "CANTOPEN", "PERM"):
            raise InputError(
                f"{path} cannot be written; make it writable, or give another --out"
            ) from None
        raise OSError(None, str(error), str(path)) from None


def _connect(path: Path, fresh: bool) -> sqlite3.Connection:
    """With `fresh`, a damaged store is replaced, wherever the damage lies."""
    connection = sqlite3.connect(path, timeout=1)
    try:
        connection.executescript(_SETUP)
        if fresh:
            if connection.execute("PRAGMA integrity_check(1)").fetchone() != ("ok",):
                raise sqlite3.DatabaseError("it fails its own check")
            for table in ("machines", "codes"):
                described(connection, table)
            connection.execute("SELECT name, digest FROM files").fetchall()
            connection.execute("SELECT key, trial, status, machine, code FROM runs LIMIT 0")
    except sqlite3.DatabaseError as error:
        connection.close()
        if not (fresh and _is_damage(error)):
            raise
        for ending in ("-wal", "-journal"):
            path.with_name(path.name + ending).unlink(missing_ok=True)
        path.write_bytes(b"")
        return _connect(path, fresh=False)
    return connection


def described(db: sqlite3.Connection, table: str) -> list[tuple[int, Any]]:
    """The ids and the decoded descriptions in the table `machines` or `codes`."""
    rows = db.execute(f"SELECT id, description FROM {table} ORDER BY id")
    try:
        return [(number, json.loads(text)) for number, text in rows]
    except (ValueError, TypeError) as error:
        raise sqlite3.DatabaseError(error) from None


def _kind(error: sqlite3.Error) -> str:
    return getattr(error, "sqlite_errorname", "SQLITE_CORRUPT").split("_")[1]


def _is_damage(error: sqlite3.Error) -> bool:
    return _kind(error) in ("CORRUPT", "NOTADB", "ERROR", "CONSTRAINT", "FORMAT")


def _can_lock_in(folder: Path) -> bool:
    """SQLite also says "locked" on a disk without locks. A new file tells the two cases apart."""
    with tempfile.TemporaryDirectory(dir=folder, prefix=".") as scratch:
        try:
            with closing(sqlite3.connect(Path(scratch, NAME), timeout=0)) as probe:
                probe.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            return not ("LOCK" in error.sqlite_errorname or _kind(error) == "BUSY")
    return True
