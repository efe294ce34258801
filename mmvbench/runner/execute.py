"""Runs the trials of a plan that the store does not hold yet."""

from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import product

import numpy as np
import psutil

from mmvbench.problems.base import Assets
from mmvbench.runner.plan import Plan
from mmvbench.runner.store import Store
from mmvbench.runner.trial import Trial
from mmvbench.runner.workers import run_locally, run_on_cluster


class Backlog:
    """What is left to do. Cells that are the same in two studies are computed once."""

    def __init__(self, plan: Plan, store: Store) -> None:
        self.plan = plan
        self._missing: dict[str, set[int]] = {}
        self.reused = 0
        for point in plan.points:
            for cell in point.cells:
                missing = set(range(point.study.trials)) - store.finished_trials(cell.call.key)
                self._missing.setdefault(cell.call.key, set()).update(missing)
                self.reused += point.study.trials - len(missing)
        self.runs = sum(map(len, self._missing.values()))

    def __iter__(self) -> Iterator[tuple[Trial, Assets]]:
        """Trial by trial across a sweep, so that a machine's drift falls on all cells alike."""
        for study in self.plan.studies:
            points = self.plan.points_of(study)
            for number, (_, problem, assets, _, cells) in product(range(study.trials), points):
                calls = {cell.call.key: cell.call for cell in cells}
                due = [call for key, call in calls.items() if number in self._missing[key]]
                for call in due:
                    self._missing[call.key].remove(number)
                if due:
                    yield Trial(problem, study.seed, number, due), assets


def execute(
    backlog: Backlog,
    store: Store,
    jobs: int | None,
    scheduler: str | None,
    advance: Callable[[int], None],
) -> None:
    """`advance` is told of each number of solver runs that has reached the disk."""
    if not backlog.runs:
        return
    if scheduler:
        trials = run_on_cluster(backlog, backlog.plan.plugins, scheduler)
    else:
        for kind in backlog.plan.compiled:  # here once, and not in every worker at the same time
            from mmvbench.solvers.compiled import load_kernels

            load_kernels(np.dtype(kind))
        trials = run_locally(backlog, backlog.plan.plugins, _workers(backlog, jobs))
    with closing(trials):
        for finished in trials:
            store.add(finished)
            advance(len(finished.outcomes))


def _workers(backlog: Backlog, jobs: int | None) -> int:
    """All cores by default, but no more than there is work or memory for.

    A solver with threads of its own needs the cores to itself.
    """
    from joblib import cpu_count

    largest = max(point.shape.working_bytes() for point in backlog.plan.points)
    room = int(psutil.virtual_memory().total / largest)
    return max(
        1, min(jobs or (1 if backlog.plan.has_threads else cpu_count()), room, max(backlog.runs, 2))
    )
