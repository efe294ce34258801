"""Finished trials on disk."""

import io
import json
import sqlite3
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from mmvbench.files.atomic import remove_partial_files, write_text
from mmvbench.files.results import FAILED, UNFINISHED
from mmvbench.numerics.linalg import Array
from mmvbench.runner.jobs import Report
from mmvbench.runner.reuse.dependencies import Dependency, DependencyKind, RunEnvironment, refusal
from mmvbench.runner.storage.database import described, open_database
from mmvbench.runner.storage.outputs import SolverLog, claim, keep_only


class Store:
    def __init__(
        self,
        folder: Path,
        connection: sqlite3.Connection,
        fresh: bool,
        current: RunEnvironment,
        only: Collection[str] | None,
    ) -> None:
        self.folder = folder
        self.log = SolverLog(folder)
        self._db = connection
        self._current = current
        self._outdated = fresh  # kept until the first new trial, in case the run cannot start
        self._only = only
        self._added: dict[tuple[Dependency, ...], int | None] = {(): None}
        self._refusal = cache(partial(refusal, current=current))
        self._refusal_to = cache(self._first_refusal)

    def finished_trials(self, key: str) -> dict[int, str | None]:
        """Each with the reason why it cannot be reused, if there is one.

        A failure may have been a passing one, so it does not count as finished.
        """
        if self._outdated:
            return {}
        rows = self._db.execute(
            "SELECT trial, code FROM runs WHERE key = ? AND status != ?", (key, FAILED)
        )
        return {trial: code and self._refusal_to(code) for trial, code in rows.fetchall()}

    def add(self, report: Report) -> None:
        with self._db:
            if self._outdated:
                self._forget()
            machine = self._number("machines", report.machine) if report.machine else None
            rows = []
            for key, trial, measures, trace, estimate, dependencies in report.outcomes:
                if dependencies not in self._added:
                    self._added[dependencies] = self._number("codes", dependencies)
                arrays = (None if trace is None else trace.tobytes(), _pack(estimate))
                sources = (machine, self._added[dependencies])
                rows.append(
                    (key, trial, measures["status"], json.dumps(measures), *arrays, *sources)
                )
            self._db.executemany(
                "INSERT OR REPLACE INTO runs VALUES (?, ?, ?, ?, ?, ?, ?, ?)", rows
            )
        self.log.add(report.printed)

    def _forget(self) -> None:
        if self._only is None:
            self._db.execute("DELETE FROM runs")
        self._db.executemany("DELETE FROM runs WHERE key = ?", zip(self._only or ()))
        self._outdated = False

    def changed_since_read(self) -> str | None:
        """What has happened to a file that a job of this run read."""
        files = {
            d
            for added in self._added
            for d in added
            if d.kind in (DependencyKind.FILE, DependencyKind.MATLAB_CODE)
        }
        return next(filter(None, (refusal(file, self._current) for file in sorted(files))), None)

    def dependencies(self, key: str, trials: int) -> Iterator[Dependency]:
        for code in dict.fromkeys(code for (code,) in self._select("code", key, trials) if code):
            yield from self._dependencies(code)

    def _dependencies(self, code: int) -> list[Dependency]:
        try:
            (text,) = self._db.execute(
                "SELECT description FROM codes WHERE id = ?", (code,)
            ).fetchone()
            return [Dependency(DependencyKind(kind), *rest) for kind, *rest in json.loads(text)]
        except (ValueError, TypeError) as error:
            raise sqlite3.DatabaseError(error) from None

    def _first_refusal(self, code: int) -> str | None:
        """A change that was seen comes before a doubt, which the user might wave away."""
        found = sorted(self._dependencies(code), key=lambda d: d.kind is DependencyKind.UNSEEN)
        return next(filter(None, map(self._refusal, found)), None)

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
        return [machine for number, machine in described(self._db, "machines") if number in used]

    def _select(self, columns: str, key: str, trials: int) -> sqlite3.Cursor:
        query = f"SELECT {columns} FROM runs WHERE key = ? AND trial < ? ORDER BY trial"
        return self._db.execute(query, (key, trials))

    def _number(self, table: str, description: object) -> int:
        text = json.dumps(description)
        self._db.execute(f"INSERT OR IGNORE INTO {table} VALUES (NULL, ?)", (text,))
        return self._db.execute(
            f"SELECT id FROM {table} WHERE description = ?", (text,)
        ).fetchone()[0]

    def keep_only(self, written: Iterable[Path]) -> None:
        keep_only(self.folder, self._db, written)


@contextmanager
def open_store(
    folder: Path,
    fresh: bool,
    outputs: Iterable[str] = (),
    current: RunEnvironment | None = None,
    only: Collection[str] | None = None,
) -> Iterator[Store]:
    """Hold the folder for one run. `fresh` forgets all trials, or `only` those with these keys."""
    claim(folder, outputs)
    with open_database(folder, fresh) as connection:
        remove_partial_files(folder)
        marker = write_text(folder / UNFINISHED, "The latest run into this folder did not end.\n")
        yield Store(folder, connection, fresh, current or RunEnvironment(), only)
        marker.unlink(missing_ok=True)


def _pack(array: Array | None) -> bytes | None:
    if array is None:
        return None
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()
