"""Finished trials on disk. SQLite makes each write whole, and its lock keeps other runs out."""

import io
import json
import sqlite3
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np

from mmvbench.errors import InputError
from mmvbench.files.atomic import remove_partial_files, write_text
from mmvbench.files.results import FAILED, LOG, UNFINISHED
from mmvbench.model.linalg import Array
from mmvbench.runner.jobs import Report
from mmvbench.runner.local_files import are_unchanged

_NAME = "trials.sqlite"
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


_MOST_LOGGED = 50e6  # bytes


class Store:
    """`home` is the folder from which the paths of the plugins' files are counted."""

    def __init__(
        self, folder: Path, connection: sqlite3.Connection, fresh: bool, home: Path
    ) -> None:
        self.folder, self._db, self._home = folder, connection, home
        self._outdated = fresh  # kept until the first new trial, in case the run cannot start
        self._logged, self._used = 0, set[int]()
        self._valid = set() if fresh else self._unchanged_codes()

    def finished_trials(self, key: str) -> set[int]:
        """A failure may have been a passing one, so it does not count."""
        if self._outdated:
            return set()
        rows = self._db.execute(
            "SELECT trial, code FROM runs WHERE key = ? AND status != ?", (key, FAILED)
        )
        return {trial for trial, code in rows if code is None or code in self._valid}

    def add(self, report: Report) -> None:
        with self._db:
            if self._outdated:
                self._db.execute("DELETE FROM runs")
                self._outdated = False
            machine = self._number("machines", report.machine) if report.machine else None
            rows = []
            for key, trial, measures, trace, estimate, files in report.outcomes:
                code = self._number("codes", files) if files else None
                self._used.update(filter(None, [code]))
                arrays = (None if trace is None else trace.tobytes(), _pack(estimate))
                rows.append(
                    (key, trial, measures["status"], json.dumps(measures), *arrays, machine, code)
                )
            self._db.executemany(
                "INSERT OR REPLACE INTO runs VALUES (?, ?, ?, ?, ?, ?, ?, ?)", rows
            )
        if report.printed and self._logged < _MOST_LOGGED:
            with (self.folder / LOG).open("a" if self._logged else "w", encoding="utf-8") as log:
                self._logged += log.write(report.printed)

    @property
    def has_logged(self) -> bool:
        return bool(self._logged)

    def was_code_edited(self) -> bool:
        """Since a job of this run loaded it."""
        return bool(self._used) and not self._used <= self._unchanged_codes()

    def outcomes(self, key: str, trials: int) -> Iterator[tuple[dict[str, Any], Array | None]]:
        """Each trial's measures and trace."""
        for trial, measures, blob in self._select("trial, measures, trace", key, trials):
            try:
                outcome = json.loads(measures), blob and np.frombuffer(blob).reshape(-1, 3)
                yield {"trial": trial, **outcome[0]}, outcome[1]
            except (ValueError, TypeError) as error:
                raise sqlite3.DatabaseError(error) from None

    def estimates(self, key: str) -> Iterator[Array]:
        """That of the first trial, if it was kept."""
        for (blob,) in self._select("estimate", key, 1):
            if blob is not None:
                yield np.load(io.BytesIO(blob), allow_pickle=False)

    def machines(self, cells: Iterable[tuple[str, int]]) -> list[dict[str, Any]]:
        """Those that ran the given (key, trials), in this run or in an earlier one."""
        used = {machine for cell in cells for (machine,) in self._select("machine", *cell)}
        return [machine for number, machine in _described(self._db, "machines") if number in used]

    def _select(self, columns: str, key: str, trials: int) -> sqlite3.Cursor:
        query = f"SELECT {columns} FROM runs WHERE key = ? AND trial < ? ORDER BY trial"
        return self._db.execute(query, (key, trials))

    def _number(self, table: str, description: object) -> int:
        text = json.dumps(description, sort_keys=table == "codes")
        self._db.execute(f"INSERT OR IGNORE INTO {table} VALUES (NULL, ?)", (text,))
        return self._db.execute(
            f"SELECT id FROM {table} WHERE description = ?", (text,)
        ).fetchone()[0]

    def _unchanged_codes(self) -> set[int]:
        return {n for n, files in _described(self._db, "codes") if are_unchanged(files, self._home)}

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
def open_store(
    folder: Path, fresh: bool, outputs: Iterable[str] = (), home: Path = Path()
) -> Iterator[Store]:
    """Hold the folder for one run. The system releases it however the process ends."""
    _claim(folder, outputs)
    path = folder / _NAME
    try:
        with closing(_connect(path, fresh)) as connection:
            remove_partial_files(folder)
            marker = write_text(
                folder / UNFINISHED, "The latest run into this folder did not end.\n"
            )
            yield Store(folder, connection, fresh, home)
            marker.unlink(missing_ok=True)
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
            _described(connection, "machines"), _described(connection, "codes")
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


def _described(db: sqlite3.Connection, table: str) -> list[tuple[int, Any]]:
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
    """SQLite says "locked" also where the disk has no locks. Nobody else holds a new file."""
    with tempfile.TemporaryDirectory(dir=folder, prefix=".") as scratch:
        try:
            with closing(sqlite3.connect(Path(scratch, _NAME), timeout=0)) as probe:
                probe.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            return not ("LOCK" in error.sqlite_errorname or _kind(error) == "BUSY")
    return True


def _claim(folder: Path, outputs: Iterable[str]) -> None:
    """Make the folder, unless a run there would overwrite somebody else's files."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"cannot write in {folder}: {error.strerror}; give another --out"
        ) from None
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


def _digest(path: Path) -> str:
    return sha256(path.read_bytes()).hexdigest()
