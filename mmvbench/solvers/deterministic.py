"""Runs the algorithms that use no random draws, until they fit the data or end by themselves."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from time import perf_counter
from typing import TypeVar

from mmvbench.algorithms.covfit import covfit
from mmvbench.algorithms.omp import OmpOptions, omp, spare_measurements
from mmvbench.algorithms.options import AllIterationsOptions, Options, SelectionOptions
from mmvbench.algorithms.root_music import RootMusicOptions, root_music
from mmvbench.evidence.exact import without_rounding
from mmvbench.evidence.interpolation import spread_over_grid
from mmvbench.evidence.judge import judge
from mmvbench.evidence.thresholds import exact_level
from mmvbench.evidence.twins import doubt_twins
from mmvbench.model.grid import SourcePositions
from mmvbench.model.least_squares import LeastSquares, SharedMatrix, Squares
from mmvbench.numerics.iterate import End, Iterate, Selection
from mmvbench.solvers.clock import Clock
from mmvbench.solvers.driver import CountT, OptionsT, Probe, Run, Task, drive
from mmvbench.solvers.result import Status

_Count = TypeVar("_Count", bound=int | None)
_Options = TypeVar("_Options", bound=Options)

Steps = Callable[[Squares, CountT, OptionsT], Iterator[Iterate | Selection | End]]
"""An algorithm: (loss, k, options) to its iterates."""

_DEFAULT_TOL = Options().tol


def run_steps(
    steps: Steps[Squares, _Count, _Options],
    loss: Squares,
    k: _Count,
    options: _Options,
    probe: Probe | None = None,
) -> Run:
    """The run, with a status that has not been judged yet."""

    def fits(x: Iterate | Selection) -> Status | None:
        return Status.CONVERGED if x.misfit is not None and x.misfit <= options.tol else None

    clock = Clock(options.max_seconds)
    goes_on = isinstance(options, AllIterationsOptions) and options.all_iterations
    iterates = steps(loss, k, options)
    return drive(iterates, fits, loss, options.max_iter, clock, probe, all_iterations=goes_on)


def run_and_judge(
    steps: Steps[Squares, CountT, OptionsT], task: Task[Squares, CountT, OptionsT]
) -> Run:
    run = run_steps(steps, task.loss, task.k, task.options, task.probe)
    if isinstance(task.options, SelectionOptions) and len(run.x.support) == task.k:
        run.status = Status.CONVERGED  # all k rows are chosen, even if on the last iteration
    return judged(run, task)


def run_omp(task: Task[LeastSquares, int | None, OmpOptions]) -> Run:
    """Without k, `tol` settles the count of rows, so meeting it does not show the count right."""
    if task.k is not None:
        return run_and_judge(omp, task)
    loss, options = task.loss, task.options
    run = run_steps(omp, loss, None, options, task.probe)
    if run.status is not Status.CONVERGED:
        return run
    x = without_rounding(run.x)  # the rows that `all_iterations` adds to an exact fit
    spare = spare_measurements(loss, x.support)
    is_short_of_room = spare < loss.width and loss.misfit(x) > exact_level(options.tol)
    if spare == 0 or is_short_of_room:
        run.status = Status.STALLED
        run.reason = (
            f"It took all the rows that {loss.m} measurements allow, and so many fit anything: "
            "set tol to the noise's share of the norm of Y, give k, or use `auto`."
        )
        return run
    # Without a count, `judge` would take all groups for the largest size, and drop some.
    count = len(x.support) if len(x.support) >= loss.m // loss.width else None
    verdict = judge(loss, x, count, min(options.tol, _DEFAULT_TOL))
    run.take(verdict)
    if not verdict.holds:
        run.notes = ("tol set the count, and should be the noise's share of the norm of Y",)
    return run


def run_covfit(task: Task[SharedMatrix, int | None, Options]) -> Run:
    """Where the rows leave least squares one answer, that is returned and judged as any other."""
    loss = task.loss
    run = run_steps(covfit, loss, task.k, task.options, task.probe)
    rows = len(run.x.support)
    if rows < loss.m or rows == loss.n:
        run.x = loss.fit(run.x.support)[0]
        return judged(run, task)
    return judged(run, task._replace(k=task.k or rows))


def judged(run: Run, task: Task[LeastSquares, int | None, Options]) -> Run:
    """A run that ended by itself has converged only if the data single out its rows."""
    if run.status is Status.CONVERGED:
        run.take(judge(task.loss, run.x, task.k, task.options.tol))
    return run


def run_root_music(task: Task[SharedMatrix, int, RootMusicOptions]) -> Run:
    """X is least squares at the roots, and is judged there."""
    loss, grid = task.loss, task.model.grid
    assert grid
    start = perf_counter()
    rows, positions, atoms = root_music(loss, grid, task.k, task.options)
    moved = loss.with_atoms(rows, atoms)
    clock = Clock(task.options.max_seconds)
    spent = perf_counter() - start
    steps = map(moved.minimize, [rows])  # lazy, so that `drive` times it
    run = drive(steps, lambda _: Status.CONVERGED, loss, 1, clock, task.probe, spent=spent)
    run.positions = SourcePositions(positions[:, None], None)
    run.spread = spread_over_grid(loss, grid, rows, moved.predict(run.x))
    judged(run, task._replace(loss=moved))
    if run.verdict:
        run.take(doubt_twins(run.verdict, loss, rows))
    return run
