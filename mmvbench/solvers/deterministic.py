"""Runs the algorithms that draw nothing, until they fit the data or end by themselves."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TypeVar

from mmvbench.algorithms.options import Options, SelectionOptions
from mmvbench.evidence.judge import explains
from mmvbench.model.iterate import Iterate, Selection
from mmvbench.model.least_squares import LeastSquares
from mmvbench.solvers.driver import CountT, OptionsT, Run, Task, drive
from mmvbench.solvers.result import Status

Squares = TypeVar("Squares", bound=LeastSquares)

Steps = Callable[[Squares, CountT, OptionsT], Iterator[Iterate | Selection]]
"""An algorithm: (loss, k, options) to its iterates."""


def run_steps(
    steps: Steps[Squares, CountT, OptionsT],
    task: Task[Squares, CountT, OptionsT],
    max_iter: int,
    tol: float,
) -> Run:
    """The run, with a status that has not been judged yet."""
    loss, k, options, _, probe = task

    def fits(x: Iterate | Selection) -> Status | None:
        return Status.CONVERGED if x.misfit is not None and x.misfit <= tol else None

    return drive(steps(loss, k, options), fits, loss, max_iter, probe)


def run_and_judge(
    steps: Steps[Squares, CountT, OptionsT], task: Task[Squares, CountT, OptionsT]
) -> Run:
    run = run_steps(steps, task, task.options.max_iter, task.options.tol)
    if isinstance(task.options, SelectionOptions) and len(run.x.support) == task.k:
        run.status = Status.CONVERGED  # all k rows are chosen, even if on the last iteration
    return judged(run, task)


def judged(run: Run, task: Task[LeastSquares, int | None, Options]) -> Run:
    """Mark a run that ended on an answer which does not explain the data."""
    k = task.k or min(len(run.x.support), task.loss.m - 1) or 1
    if run.status is Status.CONVERGED and not explains(task.loss, run.x, k, task.options.tol):
        run.status = Status.STALLED
    return run
