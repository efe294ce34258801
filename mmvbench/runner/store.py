"""Finished trials on disk. SQLite makes each write whole, and its lock keeps other runs out."""

import io
import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np

from mmvbench.errors import InputError
from mmvbench.files.atomic import remove_partial_files, write_text
from mmvbench.files.results import FAILED, UNFINISHED
from mmvbench.model.linalg import Array
from mmvbench.runner.trial import Finished

_NAME = "trials.sqlite"
# In exclusive mode the write-ahead log needs no shared memory, so it works on network disks.
_SETUP = """
PRAGMA locking_mode = EXCLUSIVE;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
BEGIN EXCLUSIVE;
CREATE TABLE IF NOT EXISTS outcomes (
    key TEXT, trial INTEGER, status TEXT, measures TEXT, trace BLOB, estimate BLOB,
    machine INTEGER, PRIMARY KEY (key, trial)
);
CREATE TABLE IF NOT EXISTS machines (id INTEGER PRIMARY KEY, description TEXT UNIQUE);
CREATE TABLE IF NOT EXISTS files (name TEXT PRIMARY KEY, digest TEXT);
COMMIT;
"""


class Store:
    def __init__(self, folder: Path, connection: sqlite3.Connection, fresh: bool) -> None:
        self.folder, self._db = folder, connection
        self._outdated = fresh  # kept until the first new trial, in case the run cannot start

    def finished_trials(self, key: str) -> set[int]:
        """A failure may have been a passing one, so it does not count."""
        query = "SELECT trial FROM outcomes WHERE key = ? AND status != ?"
        return (
            set()
            if self._outdated
            else {trial for (trial,) in self._db.execute(query, (key, FAILED))}
        )

    def add(self, finished: Finished) -> None:
        machine = json.dumps(finished.machine)
        with self._db:
            if self._outdated:
                self._db.execute("DELETE FROM outcomes")
                self._outdated = False
            self._db.execute("INSERT OR IGNORE INTO machines VALUES (NULL, ?)", (machine,))
            self._db.executemany(
                "INSERT OR REPLACE INTO outcomes VALUES "
                "(?, ?, ?, ?, ?, ?, (SELECT id FROM machines WHERE description = ?))",
                [
                    (
                        key,
                        trial,
                        measures["status"],
                        json.dumps(measures),
                        *map(_pack, arrays),
                        machine,
                    )
                    for key, trial, measures, *arrays in finished.outcomes
                ],
            )

    def outcomes(self, key: str, trials: int) -> Iterator[tuple[dict[str, Any], Array | None]]:
        """Each trial's measures and trace."""
        for trial, measures, trace in self._select("trial, measures, trace", key, trials):
            yield {"trial": trial, **json.loads(measures)}, trace and _unpack(trace)

    def arrays(self, column: str, key: str, trials: int) -> Iterator[Array]:
        """The traces or the estimates that a cell has."""
        for (blob,) in self._select(column, key, trials):
            if blob is not None:
                yield _unpack(blob)

    def machines(self, cells: Iterable[tuple[str, int]]) -> list[dict[str, Any]]:
        """Those that ran the given (key, trials), in this run or in an earlier one."""
        used = {machine for cell in cells for (machine,) in self._select("machine", *cell)}
        known = self._db.execute("SELECT id, description FROM machines ORDER BY id")
        return [json.loads(description) for number, description in known if number in used]

    def _select(self, columns: str, key: str, trials: int) -> sqlite3.Cursor:
        query = f"SELECT {columns} FROM outcomes WHERE key = ? AND trial < ? ORDER BY trial"
        return self._db.execute(query, (key, trials))

    def keep_only(self, written: Iterable[Path]) -> None:
        """Remove what an earlier run wrote and this one did not, unless it was edited since."""
        current = {path.relative_to(self.folder).as_posix(): _digest(path) for path in written}
        with self._db:
            for name, digest in self._db.execute("SELECT name, digest FROM files").fetchall():
                path = self.folder / name
                inside = path.resolve().is_relative_to(self.folder.resolve())
                if name not in current and inside and path.is_file() and _digest(path) == digest:
                    path.unlink()
            self._db.execute("DELETE FROM files")
            self._db.executemany("INSERT INTO files VALUES (?, ?)", current.items())


@contextmanager
def open_store(folder: Path, fresh: bool, outputs: Iterable[str] = ()) -> Iterator[Store]:
    """Hold the folder for one run. The system releases it however the process ends."""
    _claim(folder, outputs)
    path = folder / _NAME
    try:
        with closing(_connect(path, fresh)) as connection:
            remove_partial_files(folder)
            marker = write_text(
                folder / UNFINISHED, "The latest run into this folder did not end.\n"
            )
            yield Store(folder, connection, fresh)
            marker.unlink(missing_ok=True)
    except sqlite3.OperationalError as error:
        if "locked" in str(error):
            raise InputError(
                f"another run is using {folder}; wait, or give another --out"
            ) from None
        raise OSError(None, str(error), str(path)) from None
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path} is damaged ({error}); run again with --fresh") from None


def _connect(path: Path, fresh: bool) -> sqlite3.Connection:
    connection = sqlite3.connect(path, timeout=1)
    try:
        connection.executescript(_SETUP)
    except sqlite3.DatabaseError as error:
        connection.close()
        if not fresh or isinstance(error, sqlite3.OperationalError):
            raise
        path.unlink()
        return _connect(path, fresh=False)
    return connection


def _claim(folder: Path, outputs: Iterable[str]) -> None:
    """Make the folder, unless a run there would overwrite somebody else's files."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    manifest = folder / "manifest.json"
    if (folder / _NAME).exists() or (manifest.is_file() and b'"mmvbench"' in manifest.read_bytes()):
        return
    for pattern in outputs:
        for path in folder.glob(pattern):
            raise InputError(f"{path} is not from a run, and would be lost; give another --out")


def _pack(array: Array | None) -> bytes | None:
    if array is None:
        return None
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def _unpack(blob: bytes) -> Array:
    return np.load(io.BytesIO(blob), allow_pickle=False)


def _digest(path: Path) -> str:
    return sha256(path.read_bytes()).hexdigest()
