"""The paper's ten solvers: two algorithms, run on all signals jointly or on one at a time."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from time import perf_counter

import numpy as np

from mmvbench.algorithms.batches import Batches
from mmvbench.algorithms.sto_iht import StoIHT
from mmvbench.model.iterate import Iterate, nonzero_rows
from mmvbench.model.least_squares import SharedMatrix
from mmvbench.model.loss import EVERYTHING, Loss
from mmvbench.solvers.clock import Clock
from mmvbench.solvers.driver import Run, align, drive
from mmvbench.solvers.result import SEVERITY
from mmvbench.solvers.stopping import Algorithm, StochasticTask, StoppingRule

_USUAL_FITS = 5  # in a run of StoGradMP

Pending = Callable[[], Run]
"""Does what is left of a run once its clock has stopped: the trace and the verdict."""


def run_jointly(kind: type[Algorithm], task: StochasticTask) -> Run:
    engine = _Engine(kind, task, 1)
    rng = np.random.default_rng(task.seed)
    return engine.run(task.loss, rng, EVERYTHING, engine.clock, engine.setup)()


def run_concatenated(kind: type[Algorithm], task: StochasticTask) -> Run:
    """Each column from scratch, with its own draws and its own stop.

    Algorithm 4 as printed keeps the support from one column to the next. The paper's prose and
    proofs treat the columns as independent, and so does this.
    """
    loss, engine = task.loss, _Engine(kind, task, task.loss.L)
    rngs = np.random.default_rng(task.seed).spawn(loss.L)
    threads = min(_cores(), loss.L) if task.options.parallel else 1

    def run_column(j: int) -> Pending:
        clock = engine.clock.share(min(1, threads / (loss.L - j)), f"column {j} of {loss.L}")
        return engine.run(loss.column(j), rngs[j], slice(j, j + 1), clock, 0 if j else engine.setup)

    if threads == 1:
        runs = [run_column(j)() for j in range(loss.L)]
        seconds = sum(run.seconds for run in runs)
    else:
        start = perf_counter()
        with ThreadPoolExecutor(threads) as pool:
            try:
                pending = list(pool.map(run_column, range(loss.L)))
            finally:
                engine.clock.abandon()  # after Ctrl-C, or the pool would wait for its columns
        seconds = engine.setup + perf_counter() - start
        runs = [finish() for finish in pending]
    return _joined(runs, loss.n, seconds)


def _joined(runs: list[Run], n: int, seconds: float) -> Run:
    j, worst = max(enumerate(runs), key=lambda column: SEVERITY[column[1].status])
    x = nonzero_rows(np.hstack([run.x.dense(n) for run in runs]))
    joined = Run(x, worst.status, max(run.iterations for run in runs), seconds)
    if reason := worst.sentence():
        start = reason[0] if reason[1] == " " else reason[0].lower()  # X and Y keep their capitals
        joined.reason = f"In column {j}, {start}{reason[1:]}"
    if traces := [run.trace for run in runs if run.trace is not None]:
        iterations, times, errors = align(traces)
        elapsed = times.sum(axis=0)
        elapsed *= seconds / elapsed[-1]  # less than the sum, where the columns ran side by side
        joined.trace = np.column_stack([iterations, elapsed, errors.sum(axis=0)])
    return joined


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Engine:
    """What the runs of one call share."""

    def __init__(self, kind: type[Algorithm], task: StochasticTask, runs: int) -> None:
        self._kind, self._task, self._matrix = kind, task, None
        self._batches = Batches(task.loss.m, task.k, task.options)
        if task.options.is_compiled:
            from mmvbench.solvers import compiled

            compiled.load_kernels(task.loss.dtype)
        self.clock = Clock(task.options.max_seconds)
        if task.options.is_compiled:
            assert isinstance(task.loss, SharedMatrix)
            fits = 0 if kind is StoIHT else runs * min(task.options.max_iter, _USUAL_FITS)
            self._compiled_run = compiled.CompiledRun
            self._matrix = compiled.kernel_matrices(task.loss, task.k, fits)
        self.setup = perf_counter() - self.clock.start

    def run(
        self, loss: Loss, rng: np.random.Generator, columns: slice, clock: Clock, spent: float
    ) -> Pending:
        start, (_, k, options, _, probe) = perf_counter() - spent, self._task
        algorithm = self._kind(loss, k, self._batches, options)
        rule, compiled = StoppingRule(algorithm, options), None

        def steps() -> Iterator[Iterate]:
            x = loss.zero()
            for batch, weight in self._batches.stream(rng):
                x = algorithm.step(x, batch, weight)
                yield x

        with np.errstate(over="ignore", invalid="ignore"):  # a blow-up is a status, not a warning
            if self._matrix is None:
                spent = perf_counter() - start
                run = drive(steps(), rule, loss, options.max_iter, clock, probe, columns, spent)
            else:
                compiled = self._compiled_run(
                    rule, self._matrix, self._batches, options, bool(probe)
                )
                run = compiled.run(rng, clock, start)

        def finish() -> Run:
            with np.errstate(over="ignore", invalid="ignore"):
                if compiled and probe:
                    run.trace = compiled.trace(run, probe, columns)
                rule.conclude(run)
            return run

        return finish
