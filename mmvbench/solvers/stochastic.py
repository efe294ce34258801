"""The paper's ten solvers: two algorithms, run on all signals jointly or on one at a time."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from math import ceil
from time import perf_counter
from typing import NamedTuple

import numpy as np

from mmvbench.algorithms.batches import Batches
from mmvbench.evidence.verdicts import Caller
from mmvbench.model.loss import EVERYTHING, Loss
from mmvbench.numerics.iterate import Iterate, nonzero_rows
from mmvbench.numerics.linalg import Array
from mmvbench.solvers.clock import Clock
from mmvbench.solvers.driver import Run, align, drive
from mmvbench.solvers.result import SEVERITY, Status
from mmvbench.solvers.stopping import Algorithm, StochasticTask, StoppingRule

_COMPILED_AT_ONCE = 64  # columns

_quiet_overflow = np.errstate(over="ignore", invalid="ignore")  # a blow-up is a status


class _TimedRuns(NamedTuple):
    """Runs that were timed together. What the functions here do is off the clock."""

    seconds: float
    ends: Callable[[], list[Run]]
    trace: Callable[[], Array | None]
    rule_of: Callable[[int], StoppingRule]


@_quiet_overflow
def run_jointly(kind: type[Algorithm], task: StochasticTask) -> Run:
    engine, rng = _Engine(kind, task, 1), np.random.default_rng(task.seed)
    block = engine.run([task.loss], [rng], EVERYTHING, engine.clock, engine.setup)
    run = replace(block.ends()[0], seconds=block.seconds, trace=block.trace())
    block.rule_of(0).conclude(run)
    return run


def run_concatenated(kind: type[Algorithm], task: StochasticTask) -> Run:
    """Each column from scratch, with its own draws and its own stop.

    Algorithm 4 as printed keeps the support from one column to the next. The paper's prose and
    proofs treat the columns as independent, and so does this.
    """
    loss, engine = task.loss, _Engine(kind, task, task.loss.L)
    rngs = np.random.default_rng(task.seed).spawn(loss.L)
    threads = min(_cores(), loss.L) if task.options.parallel else 1
    width = min(_COMPILED_AT_ONCE, ceil(loss.L / threads)) if task.options.is_compiled else 1
    firsts = range(0, loss.L, width)

    @_quiet_overflow
    def run_block(j: int) -> _TimedRuns:
        columns = slice(j, j + width)
        losses = [loss.column(i) for i in range(loss.L)[columns]]
        share = min(1, threads * width / (loss.L - j))
        clock = engine.clock.share(share, f"column {j} of {loss.L}")
        return engine.run(losses, rngs[columns], columns, clock, 0 if j else engine.setup)

    if threads == 1:
        return _joined(map(run_block, firsts), loss.n)
    start = perf_counter()
    with ThreadPoolExecutor(threads) as pool:
        try:
            blocks = list(pool.map(run_block, firsts))
        finally:
            engine.clock.abandon()  # after Ctrl-C, or the pool would wait for its columns
    return _joined(blocks, loss.n, seconds=engine.setup + perf_counter() - start)


@_quiet_overflow
def _joined(blocks: Iterable[_TimedRuns], n: int, seconds: float | None = None) -> Run:
    """With the status of the first of the worst columns. `seconds` is by default their sum."""
    runs: list[Run] = []
    traces = []
    spent = 0.0
    worst = 0
    for block in blocks:
        for i, run in enumerate(block.ends()):
            runs.append(run)
            # Judging is costly, and can do no worse than turn CONVERGED into STALLED.
            none_has_stalled = _severity(runs[worst]) < SEVERITY[Status.STALLED]
            if run.status is not Status.CONVERGED or none_has_stalled:
                block.rule_of(i).conclude(run)
            if _severity(run) > _severity(runs[worst]):
                worst = len(runs) - 1
        spent += block.seconds
        if (trace := block.trace()) is not None:
            traces.append(trace)
    x = nonzero_rows(np.hstack([run.x.dense(n) for run in runs]))
    joined = Run(x, runs[worst].status, max(run.iterations for run in runs), seconds or spent)
    if reason := runs[worst].sentence(Caller(gave_k=True, used_auto=False)):
        start = reason[0] if reason[1] == " " else reason[0].lower()  # X and Y keep their capitals
        joined.reason = f"In column {worst}, {start}{reason[1:]}"
    if traces:
        iterations, times, errors = align(traces)
        elapsed = times.sum(axis=0)
        elapsed *= joined.seconds / elapsed[-1]  # less than the sum, where blocks ran side by side
        joined.trace = np.column_stack([iterations, elapsed, errors.sum(axis=0)])
    return joined


def _severity(run: Run) -> int:
    return SEVERITY[run.status]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Engine:
    """What the runs of one call share."""

    def __init__(self, kind: type[Algorithm], task: StochasticTask, runs: int) -> None:
        self._kind, self._task, self._prepared = kind, task, None
        self._batches = Batches(task.loss.m, task.k, task.options)
        if task.options.is_compiled:
            from mmvbench.solvers import compiled

            compiled.load_kernels(task.loss.dtype)
        self.clock = Clock(task.options.max_seconds)
        if task.options.is_compiled:
            self._compiled_runs = compiled.CompiledRuns
            self._prepared = compiled.prepare(kind, task, self._batches, runs)
        self.setup = perf_counter() - self.clock.start

    def run(
        self,
        losses: Sequence[Loss],
        rngs: Sequence[np.random.Generator],
        columns: slice,
        clock: Clock,
        spent: float,
    ) -> _TimedRuns:
        """A run on each loss, which together hold these columns. NumPy takes one at a time."""
        k, options, probe = self._task.k, self._task.options, self._task.probe

        @cache
        def rule_of(run: int) -> StoppingRule:
            return StoppingRule(self._kind(losses[run], k, self._batches, options), options)

        start = perf_counter() - spent
        if self._prepared:
            runs = self._compiled_runs(self._prepared, columns, rngs, rule_of)
            seconds = runs.run(clock, start)
            return _TimedRuns(seconds, runs.ends, lambda: probe and runs.trace(probe), rule_of)

        (loss,), (rng,), rule = losses, rngs, rule_of(0)

        def steps() -> Iterator[Iterate]:
            x, algorithm = loss.zero(), rule.algorithm
            for batch, weight in self._batches.stream(rng):
                x = algorithm.step(x, batch, weight)
                yield x

        spent = perf_counter() - start
        end = drive(
            steps(),
            rule,
            loss,
            options.max_iter,
            clock,
            probe,
            columns,
            spent,
            options.all_iterations,
        )
        return _TimedRuns(end.seconds, lambda: [end], lambda: end.trace, rule_of)
