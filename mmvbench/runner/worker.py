"""Inside a worker process, which may die at any moment. All that it finishes goes to a journal."""

import faulthandler
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from pathlib import Path
from time import perf_counter
from typing import Any, BinaryIO

from loky import process_executor

from mmvbench.memory import memory_limit
from mmvbench.problems.base import Assets
from mmvbench.runner import provenance
from mmvbench.runner.jobs import Job, Outcome
from mmvbench.runner.plugins import Plugin, activate
from mmvbench.runner.trial import one_thread, run_job, seed_globals

JOURNAL, OUTPUT, ALARM, LEDGER = "journal", "output", "alarm", "ledger"

BATCH_SECONDS = 0.25
"""A batch hands back its other jobs after this long, so that none waits to be saved or shared."""

_is_ready = False


def work(batch: list[Job], plugins: list[Plugin], desk: Path) -> None:
    """The journal gets the machine, and then each outcome with its seconds."""
    if not _is_ready:
        _get_ready(plugins, desk)
    start = perf_counter()
    with one_thread(), (desk / JOURNAL).open("ab") as journal, (desk / ALARM).open("ab") as alarm:
        _write(journal, provenance.describe_machine())
        deadline = partial(_deadline, alarm)
        for job in batch:
            began, printed = perf_counter(), _printed()
            outcome = run_job(job, _assets(desk.parent / job.assets), plugins, deadline)
            if _printed() > printed:
                os.write(1, f"\n[printed by {job}]\n".encode())
            _write(journal, (outcome, perf_counter() - began))
            if perf_counter() - start > BATCH_SECONDS:
                return


def read_journal(desk: Path) -> tuple[dict[str, Any] | None, list[tuple[Outcome, float]]]:
    """The last entry may have been cut short."""
    entries = []
    with (
        suppress(FileNotFoundError, EOFError, pickle.UnpicklingError),
        (desk / JOURNAL).open("rb") as journal,
    ):
        while True:
            entries.append(pickle.load(journal))
    return entries[0] if entries else None, entries[1:]


def _write(journal: BinaryIO, entry: object) -> None:
    journal.write(pickle.dumps(entry))
    journal.flush()


@lru_cache(maxsize=2)
def _assets(path: Path) -> Assets:
    return pickle.loads(path.read_bytes())


@contextmanager
def _deadline(alarm: BinaryIO, seconds: float | None) -> Iterator[None]:
    """This watchdog needs no GIL. It writes where the solver was, and ends the process."""
    if seconds:
        faulthandler.dump_traceback_later(seconds, exit=True, file=alarm)
    try:
        yield
    finally:
        if seconds:
            faulthandler.cancel_dump_traceback_later()


def _printed() -> int:
    for stream in (sys.stdout, sys.stderr):
        with suppress(Exception):  # a solver may have closed or replaced it
            stream.flush()
    return os.fstat(1).st_size


def _get_ready(plugins: list[Plugin], desk: Path) -> None:
    global _is_ready
    with (desk / OUTPUT).open("ab") as output:
        os.dup2(output.fileno(), 1)
        os.dup2(output.fileno(), 2)
    sys.stdout = sys.stderr = os.fdopen(1, "w", encoding="utf-8", errors="replace", closefd=False)
    faulthandler.enable(2)
    seed_globals(0)
    activate(plugins, ledger=desk / LEDGER)
    _is_ready = True


def follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # loky takes a library that compiles for a leak, and would restart us to compile it again.
    process_executor._MAX_MEMORY_LEAK_SIZE = memory_limit().size / 4
    parent = multiprocessing.parent_process()
    assert parent is not None
    if sys.platform == "linux":
        import fcntl

        # The parent's end of this pipe closes with it, and SIGIO ends even a solver with the GIL.
        fcntl.fcntl(parent.sentinel, fcntl.F_SETOWN, os.getpid())
        fcntl.fcntl(parent.sentinel, fcntl.F_SETFL, os.O_ASYNC)

    def watch() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
