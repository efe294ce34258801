"""Inside a worker process, which may die at any moment. All that it finishes goes to a journal."""

import faulthandler
import os
import pickle
import sys
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path
from time import perf_counter
from typing import Any, BinaryIO

from mmvbench.problems.base import Assets
from mmvbench.runner import provenance
from mmvbench.runner.conditions import fair_conditions
from mmvbench.runner.jobs import Job, Outcome
from mmvbench.runner.plugins import Plugin, activate
from mmvbench.runner.trial import run_job, seed_globals

JOURNAL, OUTPUT, ALARM, LEDGER = "journal", "output", "alarm", "ledger"

BATCH_SECONDS = 0.25
"""A batch hands back its other jobs after this long, so that none waits to be saved or shared."""

_is_ready = False


def work(batch: list[Job], plugins: list[Plugin], work_dir: Path) -> None:
    """The journal gets the machine, and then each outcome with its seconds."""
    if not _is_ready:
        _get_ready(plugins, work_dir)
    start = perf_counter()
    with (
        fair_conditions(),
        (work_dir / JOURNAL).open("ab") as journal,
        (work_dir / ALARM).open("ab") as alarm,
    ):
        _write(journal, provenance.describe_machine())
        set_alarm = partial(_set_alarm, alarm)
        for job in batch:
            began, printed = perf_counter(), _printed()
            outcome = run_job(job, _assets(work_dir, job.assets), plugins, set_alarm)
            if _printed() > printed:
                os.write(1, f"\n[printed by {job}]\n".encode())
            _write(journal, (outcome, perf_counter() - began))
            if perf_counter() - start > BATCH_SECONDS:
                return


def read_journal(work_dir: Path) -> tuple[dict[str, Any] | None, list[tuple[Outcome, float]]]:
    """The last entry may have been cut short."""
    entries = []
    with (
        suppress(FileNotFoundError, EOFError, pickle.UnpicklingError),
        (work_dir / JOURNAL).open("rb") as journal,
    ):
        while True:
            entries.append(pickle.load(journal))
    return entries[0] if entries else None, entries[1:]


def _write(journal: BinaryIO, entry: object) -> None:
    journal.write(pickle.dumps(entry))
    journal.flush()


@lru_cache(maxsize=2)
def _assets(work_dir: Path, digest: str) -> Assets:
    return pickle.loads((work_dir.parent / digest).read_bytes())


def _set_alarm(file: BinaryIO, seconds: float | None) -> None:
    """This watchdog needs no GIL. It writes where the solver was, and ends the process."""
    if seconds:
        faulthandler.dump_traceback_later(seconds, exit=True, file=file)
    else:
        faulthandler.cancel_dump_traceback_later()


def _printed() -> int:
    for stream in (sys.stdout, sys.stderr):
        with suppress(Exception):  # a solver may have closed or replaced it
            stream.flush()
    return os.fstat(1).st_size


def _get_ready(plugins: list[Plugin], work_dir: Path) -> None:
    global _is_ready
    with (work_dir / OUTPUT).open("ab") as output:
        os.dup2(output.fileno(), 1)
        os.dup2(output.fileno(), 2)
    sys.stdout = sys.stderr = os.fdopen(1, "w", encoding="utf-8", errors="replace", closefd=False)
    faulthandler.enable(2)
    seed_globals(0)
    activate(plugins, copy=work_dir / LEDGER)
    _is_ready = True
