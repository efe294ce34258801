"""The paper's ten solvers: two algorithms, run on all signals jointly or on one at a time."""

from __future__ import annotations

from collections.abc import Iterator
from time import perf_counter

import numpy as np

from mmvbench.algorithms.batches import Batches
from mmvbench.model.iterate import Iterate, nonzero_rows
from mmvbench.model.loss import EVERYTHING, Loss
from mmvbench.solvers.clock import Clock
from mmvbench.solvers.driver import Run, align, drive
from mmvbench.solvers.lockstep import run_in_lockstep
from mmvbench.solvers.result import SEVERITY
from mmvbench.solvers.stopping import Algorithm, StochasticTask, StoppingRule


def run_jointly(kind: type[Algorithm], task: StochasticTask) -> Run:
    batches = Batches(task.loss.m, task.k, task.options)
    rng = np.random.default_rng(task.seed)
    return _run(kind, task, task.loss, batches, rng, EVERYTHING, Clock(task.options.max_seconds))


def run_concatenated(kind: type[Algorithm], task: StochasticTask) -> Run:
    """Each column from scratch, with its own draws and its own stop.

    Algorithm 4 as printed keeps the support from one column to the next. The paper's prose and
    proofs treat the columns as independent, and so does this.
    """
    loss = task.loss
    batches = Batches(loss.m, task.k, task.options)
    rngs = np.random.default_rng(task.seed).spawn(loss.L)
    if task.options.parallel:
        return run_in_lockstep(kind, task, batches, rngs)
    runs, whole = [], Clock(task.options.max_seconds)
    for j, rng in enumerate(rngs):
        clock = whole.share(1 / (loss.L - j), f"column {j} of {loss.L}")
        runs.append(_run(kind, task, loss.column(j), batches, rng, slice(j, j + 1), clock))
    j, worst = max(enumerate(runs), key=lambda column: SEVERITY[column[1].status])
    joined = Run(
        nonzero_rows(np.hstack([run.x.dense(loss.n) for run in runs])),
        worst.status,
        max(run.iterations for run in runs),
        sum(run.seconds for run in runs),
        reason=worst.reason and f"In column {j}, {worst.reason[0].lower()}{worst.reason[1:]}",
    )
    if task.probe:
        iterations, seconds, errors = align([run.trace for run in runs if run.trace is not None])
        joined.trace = np.column_stack([iterations, seconds.sum(axis=0), errors.sum(axis=0)])
    return joined


def _run(
    kind: type[Algorithm],
    task: StochasticTask,
    loss: Loss,
    batches: Batches,
    rng: np.random.Generator,
    columns: slice,
    clock: Clock,
) -> Run:
    start = perf_counter()
    algorithm = kind(loss, task.k, batches, task.options)
    rule = StoppingRule(algorithm, task.options)
    setup = perf_counter() - start

    def steps() -> Iterator[Iterate]:
        x = loss.zero()
        for batch, weight in batches.stream(rng):
            x = algorithm.step(x, batch, weight)
            yield x

    with np.errstate(over="ignore", invalid="ignore"):  # a blow-up is a status, not a warning
        run = drive(steps(), rule, loss, task.options.max_iter, clock, task.probe, columns, setup)
        rule.conclude(run)
    return run
