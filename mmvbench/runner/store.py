"""Finished trials on disk."""

import io
import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mmvbench.files.atomic import remove_partial_files, write_text
from mmvbench.files.results import FAILED, UNFINISHED
from mmvbench.model.linalg import Array
from mmvbench.runner.database import described, open_database
from mmvbench.runner.jobs import Report
from mmvbench.runner.local_files import are_unchanged
from mmvbench.runner.outputs import SolverLog, claim, keep_only


class Store:
    """`home` is the folder from which the paths of the plugins' files are counted."""

    def __init__(
        self, folder: Path, connection: sqlite3.Connection, fresh: bool, home: Path
    ) -> None:
        self.folder, self._db, self._home = folder, connection, home
        self._outdated = fresh  # kept until the first new trial, in case the run cannot start
        self.log, self._used = SolverLog(folder), set[int]()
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
        self.log.add(report.printed)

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
        return [machine for number, machine in described(self._db, "machines") if number in used]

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
        return {n for n, files in described(self._db, "codes") if are_unchanged(files, self._home)}

    def keep_only(self, written: Iterable[Path]) -> None:
        keep_only(self.folder, self._db, written)


@contextmanager
def open_store(
    folder: Path, fresh: bool, outputs: Iterable[str] = (), home: Path = Path()
) -> Iterator[Store]:
    """Hold the folder for one run."""
    claim(folder, outputs)
    with open_database(folder, fresh) as connection:
        remove_partial_files(folder)
        marker = write_text(folder / UNFINISHED, "The latest run into this folder did not end.\n")
        yield Store(folder, connection, fresh, home)
        marker.unlink(missing_ok=True)


def _pack(array: Array | None) -> bytes | None:
    if array is None:
        return None
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()
