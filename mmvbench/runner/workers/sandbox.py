"""Worker processes on this machine. A solver that dies or hangs in one fails only its own run."""

import pickle
import re
import tempfile
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import suppress
from functools import partial
from pathlib import Path
from time import perf_counter, time

from loky import ProcessPoolExecutor

from mmvbench.errors import RunError
from mmvbench.files.results import FAILED
from mmvbench.problems.base import Assets
from mmvbench.runner import provenance
from mmvbench.runner.conditions import fair_conditions, fair_environment
from mmvbench.runner.jobs import Job, Outcome, Report
from mmvbench.runner.plugins import Plugin
from mmvbench.runner.processes import (
    become_worker,
    end_descendants,
    launching,
)
from mmvbench.runner.reuse.dependencies import Dependency, DependencyKind
from mmvbench.runner.reuse.ledger import read_copy
from mmvbench.runner.trial import run_job
from mmvbench.runner.workers import worker
from mmvbench.solvers.result import Status

_MOST_PRINTED = 2**20  # bytes kept from one batch
_MOST_QUOTED = 300  # characters of that in an error
_DEATHS = {
    "SIGKILL": "was killed, perhaps for lack of memory",
    "SIGSEGV": "crashed with a segmentation fault",
    "EXIT": "called exit",
}


class Sandbox:
    """One worker, in a pool of its own: loky gives up on a whole pool when any worker dies."""

    def __init__(self, plugins: list[Plugin], work_dir: Path) -> None:
        self._plugins = plugins
        self._work_dir = work_dir
        self._pool: ProcessPoolExecutor | None = None
        self._batch: list[Job] = []
        self.future: Future[None] | None = None
        work_dir.mkdir()

    def start(self, batch: list[Job], assets: dict[str, Assets]) -> None:
        for digest in {job.assets for job in batch}:
            if not (path := self._work_dir.parent / digest).exists():
                path.write_bytes(pickle.dumps(assets[digest]))
        for name in (worker.JOURNAL, worker.ALARM):
            (self._work_dir / name).write_bytes(b"")
        self._batch = batch
        try:
            self.future = self._submit()
        except BrokenExecutor:  # it was killed while idle
            self.stop()
            self.future = self._submit()

    def report(self) -> Report:
        """Waits for the batch. If the worker died, the job after the last in the journal did it."""
        assert self.future is not None
        error = self.future.exception()
        self.future = None
        machine, entries = worker.read_journal(self._work_dir)
        printed = self._take_output()
        if isinstance(error, BrokenExecutor):
            self.stop()
            if machine is None:
                last_printed = printed[-_MOST_QUOTED:]
                raise RunError(
                    f"a worker {_cause(error)} before its first solver run. {last_printed}"
                )
            if len(entries) < len(self._batch):
                job = self._batch[len(entries)]
                alarm = (self._work_dir / worker.ALARM).read_text(errors="replace")
                outcome = self._outcome_of_death(job, error, has_timed_out=bool(alarm))
                entries.append((outcome, float("inf")))
                if alarm or printed:
                    printed += f"{alarm}\n[the worker ended here, in {job}]\n"
        elif error:
            raise error
        return Report(
            outcomes=[outcome for outcome, _ in entries],
            seconds=[seconds for _, seconds in entries],
            undone=self._batch[len(entries) :],
            machine=machine or {},
            printed=printed,
        )

    def _outcome_of_death(self, job: Job, error: BrokenExecutor, has_timed_out: bool) -> Outcome:
        if has_timed_out:
            measures = {"status": str(Status.TIMEOUT), "seconds": job.call.timeout}
        else:
            measures = {"status": FAILED, "failure": f"its process {_cause(error)}"}
        dependencies = read_copy(self._work_dir / worker.LEDGER) if job.call.runs_plugins else ()
        return Outcome(job.call.key, job.trial, measures, dependencies=dependencies)

    def current(self) -> tuple[Job, float] | None:
        """The job in hand, and its seconds so far."""
        if not self.future:
            return None
        _, entries = worker.read_journal(self._work_dir)
        if len(entries) >= len(self._batch):
            return None
        started = (self._work_dir / worker.JOURNAL).stat().st_mtime
        return self._batch[len(entries)], time() - started

    def stop(self) -> None:
        if self._pool:
            self._pool.shutdown(kill_workers=True)
            end_descendants(self._work_dir)
        self._pool = None

    def _submit(self) -> "Future[None]":
        task = (worker.work, self._batch, self._plugins, self._work_dir)
        if self._pool:
            return self._pool.submit(*task)
        start = partial(become_worker, self._work_dir, fair_environment())
        with launching() as context:
            self._pool = ProcessPoolExecutor(1, context=context, initializer=start)
            return self._pool.submit(*task)

    def _take_output(self) -> str:
        with suppress(FileNotFoundError), (self._work_dir / worker.OUTPUT).open("r+b") as output:
            text = output.read(_MOST_PRINTED).decode(errors="replace")
            if output.read(1):
                text += "\n[cut]\n"
            output.truncate(0)
            return text
        return ""


def _cause(error: BrokenExecutor) -> str:
    found = re.search(r"\{(\w+)\((-?\d+)\)\}", str(error))  # loky's form: {SIGSEGV(-11)}
    if not found:
        return "died"
    name, status = found.groups()
    detail = status if name == "EXIT" else name
    return f"{_DEATHS.get(name, 'died')} ({detail})"


class LocalWorkers:
    def __init__(self, plugins: list[Plugin], count: int) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="mmvbench-", ignore_cleanup_errors=True)
        self._boxes = [Sandbox(plugins, Path(self._folder.name, str(i))) for i in range(count)]

    def has_capacity(self) -> bool:
        return any(box.future is None for box in self._boxes)

    def submit(self, batch: list[Job], assets: dict[str, Assets]) -> None:
        next(box for box in self._boxes if box.future is None).start(batch, assets)

    def reports(self, seconds: float | None) -> Iterator[Report]:
        done, _ = wait([box.future for box in self._boxes if box.future], seconds, FIRST_COMPLETED)
        return (box.report() for box in self._boxes if box.future in done)

    def running(self) -> Iterator[tuple[Job, float]]:
        return filter(None, (box.current() for box in self._boxes))

    def close(self) -> None:
        for box in self._boxes:
            box.stop()
        self._folder.cleanup()


class ThisProcess:
    """For a debugger. Nothing is cut off or captured, and a crash ends the run."""

    def __init__(self, plugins: list[Plugin]) -> None:
        self._plugins = plugins
        self._reports: list[Report] = []

    def has_capacity(self) -> bool:
        return not self._reports

    def submit(self, batch: list[Job], assets: dict[str, Assets]) -> None:
        outcomes: list[Outcome] = []
        seconds: list[float] = []
        with fair_conditions():
            while len(outcomes) < len(batch) and sum(seconds) < worker.BATCH_SECONDS:
                job = batch[len(outcomes)]
                start = perf_counter()
                outcome = run_job(job, assets[job.assets], self._plugins, lambda seconds: None)
                marked = (Dependency(DependencyKind.NO_ISOLATION), *outcome.dependencies)
                outcomes.append(outcome._replace(dependencies=marked))
                seconds.append(perf_counter() - start)
            machine = provenance.describe_machine()
        self._reports.append(Report(outcomes, seconds, batch[len(outcomes) :], machine))

    def reports(self, seconds: float) -> list[Report]:
        reports, self._reports = self._reports, []
        return reports

    def running(self) -> list[tuple[Job, float]]:
        return []

    def close(self) -> None:
        pass
