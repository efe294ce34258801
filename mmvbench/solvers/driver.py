"""Runs an algorithm's steps: the iteration count, the clock and the trace."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from time import perf_counter
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from mmvbench.algorithms.options import Options
from mmvbench.evidence.probabilities import Certainty
from mmvbench.evidence.verdicts import Caller, Verdict
from mmvbench.model.grid import SourcePositions
from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.loss import EVERYTHING, Loss
from mmvbench.model.problem import Model
from mmvbench.model.whitening import NO_FAULTS, Faults
from mmvbench.numerics.iterate import End, Iterate, Selection, Step, until_end
from mmvbench.numerics.linalg import Array, Indices
from mmvbench.solvers.clock import Clock
from mmvbench.solvers.overtime import Overtime, last_unless_worse
from mmvbench.solvers.result import Status

LossT = TypeVar("LossT", bound=Loss, covariant=True)
CountT = TypeVar("CountT", bound=int | None, covariant=True)
OptionsT = TypeVar("OptionsT", bound=Options, covariant=True)
Seed = int | np.random.Generator | np.random.SeedSequence | None

Probe = Callable[[Iterate, slice], Array]
"""The squared error of an iterate in the caller's units, which holds the given columns of X.

Its rows may be a stack of several, and then so are the errors.
"""

_MOST_WAITING_BYTES = 2**25


class Task(NamedTuple, Generic[LossT, CountT, OptionsT]):
    """A checked call of a solver, with the kind of loss and the options that it asks for."""

    model: Model
    loss: LossT
    """The model's, as the kind of loss that the solver needs."""
    k: CountT
    """The row count, which is None only for a solver that does without it."""
    options: OptionsT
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
    reason: str = ""
    """Why it has its status, where there is no verdict to say so."""
    verdict: Verdict | None = None
    notes: tuple[str, ...] = ()
    """What was done to the data, for the verdict's sentence."""
    certainty: Certainty | None = None
    detection_limit: Array | None = None
    """In the caller's units, but still whitened in time."""
    faults: Faults = NO_FAULTS
    positions: SourcePositions | None = None
    spread: Iterate | None = None
    """Where x is that of sources between the columns, the same fit as a sum of columns."""

    def take(self, verdict: Verdict) -> None:
        self.status = Status.CONVERGED if verdict.holds else Status.STALLED
        self.verdict = verdict

    def sentence(self, caller: Caller, groups: Sequence[object] | None = None) -> str:
        if self.verdict is None:
            return self.reason
        return self.verdict.sentence(caller, groups, self.faults, self.notes)


def _next_checkpoint(iteration: int) -> int:
    """Traces hold every iteration at first, then points 5% apart, which no plot tells from all."""
    return iteration + 1 + iteration // 20


@lru_cache(maxsize=8)
def checkpoints(last: int) -> Indices:
    found = [1]
    while found[-1] <= last:
        found.append(_next_checkpoint(found[-1]))
    return np.array(found[:-1], np.intp)


def drive(
    steps: Iterable[Step | End],
    stop: Callable[[Step], Status | None],
    loss: Loss,
    max_iter: int,
    clock: Clock,
    probe: Probe | None,
    columns: slice = EVERYTHING,
    spent: float = 0.0,
    all_iterations: bool = False,
) -> Run:
    """Take steps until they end, `stop` gives a status, or iterations or time run out.

    The steps are lazy, so their precomputation is on the clock, as are the seconds already
    `spent`. The probe is not.
    A status of CONVERGED is provisional: the caller has yet to judge the point. With
    `all_iterations`, a run has that status if it would have had it without.
    """
    overtime = Overtime(stop) if all_iterations else None
    iterates = overtime.steps(steps) if overtime else until_end(steps)
    stop = overtime.stop if overtime else stop
    tracer = _Tracer(loss, probe, columns) if probe else None
    x: Iterate | Selection | None = None
    status, iteration, checkpoint = None, 0, 1

    start = perf_counter() - spent
    for iteration, x in enumerate(iterates, 1):
        status = stop(x)
        if status is None and iteration == max_iter:
            status = Status.MAX_ITER
        elif status is None and clock.is_up(iteration):
            status = Status.TIMEOUT
        if status is not None:
            break
        if tracer and iteration == checkpoint:
            paused = perf_counter()
            tracer.record(iteration, paused - start, x)
            checkpoint = _next_checkpoint(iteration)
            start += perf_counter() - paused
    x = loss.zero() if x is None else _completed(x, loss)
    seconds = perf_counter() - start

    if overtime and overtime.early is not None:
        x = last_unless_worse(loss, x, _completed(overtime.early, loss))
        if status is Status.MAX_ITER:
            status = Status.CONVERGED
    trace = tracer.finish(iteration, seconds, x) if tracer else None
    return Run(x, status or Status.CONVERGED, iteration, seconds, trace)


class _Tracer:
    """Copies iterates as they come, and measures them later.

    Measuring in between would leave the caches cold and the allocator trimmed, and the next steps
    would pay for that on the clock.
    """

    def __init__(self, loss: Loss, probe: Probe, columns: slice) -> None:
        self._loss, self._probe, self._columns = loss, probe, columns
        self._points: dict[int, tuple[int, float, float]] = {}
        self._waiting: list[tuple[int, float, Iterate | Selection]] = [(0, 0.0, loss.zero())]
        self._waiting_bytes = 0

    def record(self, iteration: int, seconds: float, x: Iterate | Selection) -> None:
        if isinstance(x, Iterate):
            x = Iterate(x.support, x.rows.copy())
            self._waiting_bytes += x.rows.nbytes
        self._waiting.append((iteration, seconds, x))
        if self._waiting_bytes > _MOST_WAITING_BYTES:
            self._measure()

    def finish(self, iteration: int, seconds: float, x: Iterate) -> Array:
        self._waiting.append((iteration, seconds, x))
        self._measure()
        return np.array(list(self._points.values()))

    def _measure(self) -> None:
        for iteration, seconds, x in self._waiting:
            error = float(
                self._probe(self._loss.unscaled(_completed(x, self._loss)), self._columns)
            )
            self._points[iteration] = (iteration, seconds, error)
        self._waiting, self._waiting_bytes = [], 0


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
