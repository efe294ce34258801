"""Runs an algorithm's steps: the iteration count, the clock and the trace."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from time import perf_counter
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mmvbench.solvers.iterate import Iterate, Selection
from mmvbench.solvers.least_squares import LeastSquares
from mmvbench.solvers.linalg import Array
from mmvbench.solvers.loss import EVERYTHING, Loss
from mmvbench.solvers.result import Status

Step = TypeVar("Step", bound=Iterate | Selection)
Seed = int | np.random.Generator | np.random.SeedSequence | None

Probe = Callable[[Iterate, slice], float]
"""The squared error of an iterate in the caller's units, which holds the given columns of X."""


class Task(NamedTuple):
    """A checked call of a solver."""

    loss: Any
    """A Loss with at least the structure that the solver asks for."""
    k: Any
    """The row count, which is None only for a solver that does without it."""
    options: Any
    seed: Seed = 0
    probe: Probe | None = None


@dataclass(slots=True)
class Run:
    x: Iterate
    status: Status
    iterations: int
    seconds: float
    trace: Array | None = None
    """Rows of (iteration, seconds, squared error): the start, the checkpoints, and the end."""
    method: str | None = None


def next_checkpoint(iteration: int) -> int:
    """Traces hold every iteration at first, then points 5% apart, which no plot tells from all."""
    return iteration + 1 + iteration // 20


def drive(
    steps: Iterable[Step],
    stop: Callable[[Step], Status | None],
    loss: Loss,
    max_iter: int,
    probe: Probe | None,
    columns: slice = EVERYTHING,
    spent: float = 0.0,
) -> Run:
    """Take steps until they end, `stop` gives a status, or `max_iter` is reached.

    The steps are lazy, so their precomputation is on the clock, as are the seconds already
    `spent`. The probe is not.
    A status of CONVERGED is provisional: the caller has yet to judge the point.
    """
    points = []

    def record(iteration: int, seconds: float, x: Iterate | Selection) -> None:
        assert probe is not None
        points.append((iteration, seconds, probe(loss.unscaled(_completed(x, loss)), columns)))

    x: Iterate | Selection | None = None
    status, iteration, checkpoint = None, 0, 0
    if probe:
        record(0, 0.0, loss.zero())
        checkpoint = 1

    start = perf_counter() - spent
    for iteration, x in enumerate(steps, 1):
        status = stop(x)
        if status is None and iteration == max_iter:
            status = Status.MAX_ITER
        if status is not None:
            break
        if iteration == checkpoint:
            paused = perf_counter()
            record(iteration, paused - start, x)
            checkpoint = next_checkpoint(iteration)
            start += perf_counter() - paused
    x = loss.zero() if x is None else _completed(x, loss)
    seconds = perf_counter() - start

    if probe:
        if points[-1][0] == iteration:
            points.pop()
        record(iteration, seconds, x)
    trace = np.array(points) if probe else None
    return Run(x, status or Status.CONVERGED, iteration, seconds, trace)


def _completed(x: Iterate | Selection, loss: Loss) -> Iterate:
    if isinstance(x, Iterate):
        return x
    assert isinstance(loss, LeastSquares)
    return loss.fit(x.support)[0]


def align(traces: list[Array]) -> tuple[Array, Array, Array]:
    """Traces on their common checkpoints, each carrying its last value forward.

    Returns the iterations (T,), then the seconds and the errors, both (len(traces), T).
    """
    iterations = max(traces, key=lambda trace: trace[-1, 0])[:, 0]
    latest = [t[t[:, 0].searchsorted(iterations, side="right") - 1] for t in traces]
    stacked = np.stack(latest)
    return iterations, stacked[..., 1], stacked[..., 2]
