"""Runs the jobs that the store does not hold yet: slow ones alone, and quick ones in batches."""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator
from itertools import product
from math import inf

import numpy as np

from mmvbench.memory import memory_limit
from mmvbench.runner.jobs import Job, Report, Workers
from mmvbench.runner.planning.cells import Plan
from mmvbench.runner.plugins import Plugin
from mmvbench.runner.processes import start_fork_server
from mmvbench.runner.storage.store import Store
from mmvbench.runner.workers.sandbox import LocalWorkers, ThisProcess
from mmvbench.runner.workers.worker import BATCH_SECONDS
from mmvbench.solvers.result import Status

Progress = Callable[[int, list[tuple[Job, float]]], None]
"""Is told of the jobs that have reached the disk, and of those in hand with their seconds."""

_LOOK_EVERY = 0.5  # seconds
_GRACE = 60.0
"""The seconds beyond the timeout that a first call may take, to load and to compile."""
_LEAST_GRACE = 5.0
"""The least that is left of them for a cell whose solver has been cut off before."""


class Backlog:
    """What is left to do. Cells that are the same in two studies are computed once."""

    def __init__(self, plan: Plan, store: Store) -> None:
        self.plan = plan
        self._missing: dict[str, set[int]] = {}
        self.reused = 0
        self.refused: defaultdict[str, Counter[str]] = defaultdict(Counter)
        """For each reason not to reuse a stored run, the count of those of each solver."""
        for point in plan.points:
            for cell in point.cells:
                stored = store.finished_trials(cell.call.key)
                missing = self._missing.setdefault(cell.call.key, set())
                for trial in range(point.study.trials):
                    if trial in stored and stored[trial] is None:
                        self.reused += 1
                        continue
                    if (reason := stored.get(trial)) and trial not in missing:
                        self.refused[reason][cell.call.solver] += 1
                    missing.add(trial)
        self.runs = sum(map(len, self._missing.values()))
        self._new = self._jobs()
        self._next: deque[Job] = deque()
        self._seconds: dict[str, float] = {}
        self._solvers = {c.call.key: c.call.solver for point in plan.points for c in point.cells}
        self._cut_off: set[str] = set()
        self._off_the_clock = dict.fromkeys(self._solvers.values(), 0.0)

    def next_batch(self) -> list[Job]:
        """A job whose time is not known yet goes alone."""
        batch: list[Job] = []
        seconds = 0.0
        while job := (self._next.popleft() if self._next else next(self._new, None)):
            seconds += self._seconds.get(job.call.key, inf)
            if batch and seconds > BATCH_SECONDS / 2:
                self._next.appendleft(job)
                break
            batch.append(self._with_less_grace(job) if job.call.key in self._cut_off else job)
        return batch

    def learn(self, report: Report) -> None:
        # If a batch gave nothing, any of its jobs may be to blame, so each is tried alone.
        if not report.outcomes:
            for job in report.undone:
                self._seconds[job.call.key] = inf
        for outcome, seconds in zip(report.outcomes, report.seconds, strict=True):
            self._seconds[outcome.key] = seconds
            solver = self._solvers[outcome.key]
            if seconds == inf and outcome.measures["status"] == Status.TIMEOUT:
                self._cut_off.add(outcome.key)
            elif "seconds" in outcome.measures:
                unclocked = seconds - outcome.measures["seconds"]
                self._off_the_clock[solver] = max(self._off_the_clock[solver], unclocked)
        self._next.extendleft(reversed(report.undone))

    def _with_less_grace(self, job: Job) -> Job:
        """After a timeout, the warm-up gets less time: each new worker may hang in it again."""
        return job._replace(grace=max(_LEAST_GRACE, 2 * self._off_the_clock[job.call.solver]))

    def _jobs(self) -> Iterator[Job]:
        """Trial by trial across a sweep, so that a machine's drift falls on all cells alike."""
        for study in self.plan.studies:
            points = [(point, point.problem.identity()) for point in self.plan.points_of(study)]
            for trial, (point, identity) in product(range(study.trials), points):
                data = point.problem, identity, point.assets.digest, study.seed, trial
                first = trial % len(point.cells)  # so that no solver always finds the caches cold
                for call in (cell.call for cell in point.cells[first:] + point.cells[:first]):
                    if trial in self._missing[call.key]:
                        self._missing[call.key].remove(trial)
                        yield Job(*data, call, _GRACE)


class Executor:
    """Runs backlogs one after another, on the same workers where it can: they are slow to start."""

    def __init__(self, plugins: list[Plugin], jobs: int | None, scheduler: str | None) -> None:
        self._plugins, self._jobs, self._scheduler = plugins, jobs, scheduler
        self._workers: Workers | None = None
        self._count = 0

    def run(self, backlog: Backlog, store: Store, progress: Progress) -> None:
        if not (left := backlog.runs):
            return
        assets = {point.assets.digest: point.assets for point in backlog.plan.points}
        workers = self._workers_for(backlog)
        while left:
            while workers.has_capacity() and (batch := backlog.next_batch()):
                workers.submit(batch, assets)
            before = left
            for report in workers.reports(_LOOK_EVERY):
                store.add(report)
                backlog.learn(report)
                left -= len(report.outcomes)
            progress(before - left, list(workers.running()))

    def close(self) -> None:
        if self._workers:
            self._workers.close()
        self._workers = None

    def _workers_for(self, backlog: Backlog) -> Workers:
        if self._scheduler:
            from mmvbench.runner.workers.cluster import ClusterWorkers

            self._workers = self._workers or ClusterWorkers(self._plugins, self._scheduler)
            return self._workers
        if self._jobs == 0:
            return ThisProcess(self._plugins)
        start_fork_server()
        for kind in backlog.plan.compiled:  # here once, and not in every worker at the same time
            from mmvbench.solvers.compiled import load_kernels

            load_kernels(np.dtype(kind))
        if (count := self._local_count(backlog)) != self._count or not self._workers:
            self.close()
            self._workers, self._count = LocalWorkers(self._plugins, count), count
        return self._workers

    def _local_count(self, backlog: Backlog) -> int:
        """All cores by default, but no more than there is work or memory for."""
        from loky import cpu_count

        plan = backlog.plan
        wanted = self._jobs or (1 if plan.has_threads else cpu_count())  # threads need the cores
        largest = max(point.shape.working_bytes() for point in plan.points)
        return max(1, min(wanted, int(memory_limit().size / largest), backlog.runs))
