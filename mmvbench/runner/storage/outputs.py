"""The files of a result folder. A run overwrites and removes only those that a run wrote."""

import sqlite3
import tempfile
from collections.abc import Iterable
from pathlib import Path

from mmvbench.errors import InputError
from mmvbench.files.results import LOG, file_digest
from mmvbench.runner.storage import database

_MOST_LOGGED = 50e6  # bytes


class SolverLog:
    """What the solvers printed in this run."""

    def __init__(self, folder: Path) -> None:
        self.path, self.size = folder / LOG, 0

    def add(self, text: str) -> None:
        if text and self.size < _MOST_LOGGED:
            with self.path.open("a" if self.size else "w", encoding="utf-8") as log:
                self.size += log.write(text)


def claim(folder: Path, outputs: Iterable[str]) -> None:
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
    if (folder / database.NAME).exists() or (
        manifest.is_file() and b'"mmvbench"' in manifest.read_bytes()
    ):
        return
    for pattern in outputs:
        for path in folder.glob(pattern):
            raise InputError(f"{path} is not from a run, and would be lost; give another --out")


def keep_only(folder: Path, db: sqlite3.Connection, written: Iterable[Path]) -> None:
    """Remove what an earlier run wrote and this one did not, unless it was edited since."""
    current = {path.relative_to(folder).as_posix(): file_digest(path) for path in written}
    with db:
        for name, digest in db.execute("SELECT name, digest FROM files").fetchall():
            path = folder / name
            inside = path.resolve().is_relative_to(folder.resolve())
            if name not in current and inside and path.is_file() and file_digest(path) == digest:
                path.unlink()
        db.execute("DELETE FROM files")
        db.executemany("INSERT INTO files VALUES (?, ?)", current.items())
