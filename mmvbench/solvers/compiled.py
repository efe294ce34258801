"""Runs the compiled loops as `driver.drive` runs NumPy's: same draws, rule and checkpoints.

One call of the kernel advances many columns of a concatenated solver, so that it pays no more for
Python than a joint solver does.
"""

from collections.abc import Callable, Sequence
from copy import deepcopy
from functools import cache
from time import perf_counter
from typing import Any, NamedTuple, Protocol, cast, runtime_checkable

import numpy as np

from mmvbench.algorithms.batches import Batches
from mmvbench.algorithms.compiled import kernels
from mmvbench.algorithms.compiled.shortcuts import shortcuts
from mmvbench.algorithms.options import StochasticOptions
from mmvbench.algorithms.sto_iht import StoIHT
from mmvbench.model.least_squares import SharedMatrix
from mmvbench.numerics.iterate import Iterate
from mmvbench.numerics.linalg import Array, Indices
from mmvbench.solvers.clock import Clock
from mmvbench.solvers.driver import Probe, Run, checkpoints
from mmvbench.solvers.overtime import last_unless_worse
from mmvbench.solvers.result import Status
from mmvbench.solvers.stopping import BLOWN_UP, Algorithm, StochasticTask, StoppingRule

# A call of the kernel is kept to a few hundredths of a second, so that Ctrl-C and deadlines work.
_OPERATIONS_IN_A_CALL = 1e8
_FIRST_DRAWS, _MOST_DRAWS = 128, 4096
_MOST_STACKED = 2**15  # entries measured at once, so that they stay in the cache
_USUAL_FITS = 5  # in a run of StoGradMP
_STATUSES = {kernels.CONVERGED: Status.CONVERGED, kernels.DIVERGED: Status.DIVERGED}
_STATES = {None: kernels.RUNNING} | {status: state for state, status in _STATUSES.items()}
_NEVER_MET = kernels.Rule(change=-1.0, residual=-1.0, blown_up=-1.0, needs_confirming=False)


@runtime_checkable
class _Recompilable(Protocol):
    """What Numba adds to a kernel, which is otherwise typed as the function that it compiles."""

    def recompile(self) -> None: ...


@cache
def load_kernels(dtype: np.dtype[Any]) -> None:
    """Compile them, or read them from the cache, before any clock starts."""
    try:
        _call_once(dtype)
    except Exception:  # a full disk can leave the cache cut short, which fails in many ways
        assert isinstance(kernels.advance, _Recompilable)
        kernels.advance.recompile()  # which empties its cache
        _call_once(dtype)


def _call_once(dtype: np.dtype[Any]) -> None:
    matrix, no_runs = np.ones((1, 1), dtype), np.ones((0, 1, 1), dtype)
    setting = kernels.Setting(matrix, matrix, matrix, 1, np.ones(1), checkpoints(0))
    runs = _at_the_start(no_runs, no_runs, np.ones((0, 1)), 1, 0)
    kernels.advance(setting, _rule(StoIHT, StochasticOptions()), runs, np.ones((0, 1)), 0, 0)


class Preparation(NamedTuple):
    """What is worked out once for all the signals."""

    kind: type[Algorithm]
    task: StochasticTask
    batches: Batches
    setting: kernels.Setting
    correlations: Array


def prepare(
    kind: type[Algorithm], task: StochasticTask, batches: Batches, runs: int
) -> Preparation:
    loss, k, options = task.loss, task.k, task.options
    assert isinstance(loss, SharedMatrix)
    # Numba would compile again for any other order or type, and for a read-only array.
    A = np.require(loss.matrix(), loss.dtype, ["C", "W", "A", "E"])
    fits = 0 if kind is StoIHT else runs * min(options.max_iter, _USUAL_FITS)
    gram, null_projector, correlations = shortcuts(A, loss.Y, k, fits)
    traced = checkpoints(options.max_iter if task.probe else 0)
    setting = kernels.Setting(A, gram, null_projector, batches.size, batches.cumulative, traced)
    return Preparation(kind, task, batches, setting, correlations)


def _rule(kind: type[Algorithm], options: StochasticOptions) -> kernels.Rule:
    return kernels.Rule(
        change=options.tol**2,
        residual={"residual": options.tol**2, "objective": options.tol}.get(options.stop, -1.0),
        blown_up=BLOWN_UP**2 if kind.can_diverge else -1.0,
        needs_confirming=options.stop == "confirmed",
    )


def _at_the_start(Y: Array, correlations: Array, rates: Array, k: int, kept: int) -> kernels.Runs:
    count, L = len(Y), Y.shape[2]
    supports = np.empty((count, 2 + kept, k), np.intp)
    rows = np.empty((count, 2 + kept, k, L), Y.dtype)
    supports[:, :2], rows[:, :2] = np.arange(k), 0
    states, iterations = np.full(count, kernels.RUNNING, np.intp), np.zeros(count, np.intp)
    return kernels.Runs(Y, correlations, rates, states, iterations, np.zeros(count), supports, rows)


class CompiledRuns:
    """One run on all the given columns of Y, or one on each."""

    def __init__(
        self,
        prepared: Preparation,
        columns: slice,
        rngs: Sequence[np.random.Generator],
        rule_of: Callable[[int], StoppingRule],
    ) -> None:
        """There is a generator for each run, and `rule_of` gives a run's rule in NumPy."""
        kind, task, batches, setting, correlations = self._prepared = prepared
        assert isinstance(task.loss, SharedMatrix)
        self._loss, self._columns, self._rngs, self._rule_of = task.loss, columns, rngs, rule_of
        count, (m, n), k = len(rngs), setting.A.shape, task.k
        L = task.loss.Y[:, columns].shape[1] // count

        def by_run(M: Array) -> Array:
            return M[:, columns].reshape(len(M), count, L).transpose(1, 0, 2).copy()

        rates = np.empty((count, 0))
        if kind is StoIHT:
            steps = [cast(StoIHT, rule_of(run).algorithm).rate for run in range(count)]
            rates = np.outer(steps, batches.weights)
        kept = len(setting.checkpoints)
        self._runs = _at_the_start(by_run(task.loss.Y), by_run(correlations), rates, k, kept)
        self._rule = _rule(kind, task.options)
        fit = 0 if kind is StoIHT else m * 9 * k * (k + L)
        self._steps_in_a_call = int(_OPERATIONS_IN_A_CALL / (n * L * (batches.size + 4) + fit))
        self._times: list[tuple[int, float]] = []
        """The steps of all the runs so far, and the seconds."""
        self._unfinished = Status.MAX_ITER
        self._early: dict[int, Iterate] = {}
        """With `all_iterations`, the iterate at which each run has met its rule."""

    def run(self, clock: Clock, start: float) -> float:
        """Returns the seconds since `start`, which is when the set-up began."""
        runs, options = self._runs, self._prepared.task.options
        max_iter = options.max_iter
        done, first_draw, draws = 0, 0, np.empty((0, 0))
        self._times.append((0, perf_counter() - start))
        while done < max_iter and len(running := self._running()):
            if done and clock.is_up(done):
                self._unfinished = Status.TIMEOUT
                break
            if done == first_draw + draws.shape[1]:
                count = min(max(_FIRST_DRAWS, 8 * done), _MOST_DRAWS, max_iter - done)
                first_draw, draws = done, np.empty((len(self._rngs), count))
                for run in running.tolist():
                    self._rngs[run].random(out=draws[run])
            done += max(1, self._steps_in_a_call // len(running))
            done = min(done, first_draw + draws.shape[1])
            self._advance(draws, first_draw, done)
            if options.all_iterations:
                self._advance_in_overtime(draws, first_draw, done)
            self._times.append((runs.iterations.sum(), perf_counter() - start))
        self._end_overtime()
        return self._times[-1][1]

    def ends(self) -> list[Run]:
        """Of each run, with the provisional status. They have no time of their own."""
        states, iterations = self._runs.states.tolist(), self._runs.iterations.tolist()
        return [
            Run(self._iterate(run), _STATUSES.get(state, self._unfinished), iterations[run], 0.0)
            for run, state in enumerate(states)
        ]

    def trace(self, probe: Probe) -> Array:
        """Of all the runs together. The steps of one call of the kernel count as equally long."""
        runs, kept = self._runs, self._prepared.setting.checkpoints
        last = runs.iterations.max()
        iterations = np.array([0, *kept[kept < last], last])
        # A run that has ended carries its last iterate, which is in slot 0, forward.
        is_over = iterations[1:, None] >= runs.iterations
        slots = np.where(is_over, 0, 2 + np.arange(len(is_over))[:, None])
        (count, _, _, L), n = runs.rows.shape, self._loss.n
        each = np.arange(count)
        scales = self._loss.unscaled(Iterate(np.arange(n), np.ones((n, 1)))).rows
        errors = [probe(Iterate(np.arange(n), np.zeros((n, count * L))), self._columns)]
        at_once = max(1, _MOST_STACKED // (n * count * L))
        for first in range(0, len(slots), at_once):
            chosen = slots[first : first + at_once]
            supports, rows = runs.supports[each, chosen], runs.rows[each, chosen]
            stack = np.zeros((len(chosen), n, count, L), rows.dtype)
            layers = np.arange(len(chosen))[:, None, None]
            stack[layers, supports, each[:, None]] = rows * scales[supports]
            iterates = Iterate(np.arange(n), stack.reshape(len(chosen), n, count * L))
            errors.append(probe(iterates, self._columns))
        steps = np.minimum(iterations[:, None], runs.iterations).sum(axis=1)
        seconds = np.interp(steps, *np.array(self._times).T)
        seconds[0] = 0
        return np.column_stack([iterations, seconds, np.hstack(errors)])

    def _running(self) -> Indices:
        is_running = self._runs.states == kernels.RUNNING
        if self._early:
            is_running[list(self._early)] = True
        return np.flatnonzero(is_running)

    def _advance(self, draws: Array, first_draw: int, until: int) -> None:
        runs = self._runs
        while True:
            kernels.advance(self._prepared.setting, self._rule, runs, draws, first_draw, until)
            if not len(paused := np.flatnonzero(runs.states >= kernels.ASK_THE_RULE)):
                return
            for run in paused.tolist():
                if runs.states[run] == kernels.NEEDS_NUMPY:
                    self._numpy_step(run, draws[run, runs.iterations[run] - first_draw])
                status = self._rule_of(run).after(self._iterate(run, 1), self._iterate(run))
                runs.states[run] = _STATES[status]

    def _advance_in_overtime(self, draws: Array, first_draw: int, until: int) -> None:
        """Take the runs that have met their rule further, as `overtime.Overtime` does."""
        has_ended = self._runs.states == kernels.CONVERGED
        for run in set(np.flatnonzero(has_ended).tolist()) - self._early.keys():
            self._early[run] = deepcopy(self._iterate(run))
        # These share all but their states with the runs themselves.
        runs = self._runs._replace(states=np.full_like(self._runs.states, kernels.CONVERGED))
        while (is_behind := has_ended & (runs.iterations < until)).any():
            runs.states[is_behind] = kernels.RUNNING
            kernels.advance(self._prepared.setting, _NEVER_MET, runs, draws, first_draw, until)
            for run in np.flatnonzero(runs.states == kernels.NEEDS_NUMPY).tolist():
                self._numpy_step(run, draws[run, runs.iterations[run] - first_draw])
                runs.states[run] = kernels.RUNNING

    def _end_overtime(self) -> None:
        runs = self._runs
        for run, early in self._early.items():
            x = last_unless_worse(self._rule_of(run).loss, self._iterate(run), early)
            runs.supports[run, 0], runs.rows[run, 0] = x.support, x.rows
            if self._unfinished is Status.TIMEOUT:
                runs.states[run] = kernels.RUNNING

    def _iterate(self, run: int, slot: int = 0) -> Iterate:
        return Iterate(self._runs.supports[run, slot], self._runs.rows[run, slot])

    def _numpy_step(self, run: int, draw: Array) -> None:
        runs, algorithm = self._runs, self._rule_of(run).algorithm
        old = self._iterate(run) if runs.iterations[run] else algorithm.loss.zero()
        batches = self._prepared.batches
        new = algorithm.step(old, *batches.weighted[batches.at(draw)])
        runs.iterations[run] += 1
        kept = 2 + np.flatnonzero(self._prepared.setting.checkpoints == runs.iterations[run])
        for slots, value in ((runs.supports[run], new.support), (runs.rows[run], new.rows)):
            slots[1] = slots[0]
            slots[[0, *kept]] = value
