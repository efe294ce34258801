"""Runs the compiled loops as `driver.drive` runs NumPy's: same draws, rule and checkpoints."""

from functools import cache
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from numba.extending import is_jitted

from mmvbench.algorithms.batches import Batches
from mmvbench.algorithms.compiled import kernels
from mmvbench.algorithms.options import StochasticOptions
from mmvbench.algorithms.sto_iht import StoIHT
from mmvbench.model.iterate import Iterate
from mmvbench.model.least_squares import SharedMatrix
from mmvbench.model.linalg import Array, adjoint
from mmvbench.solvers.clock import Clock
from mmvbench.solvers.driver import Probe, Run, checkpoints
from mmvbench.solvers.result import Status
from mmvbench.solvers.stopping import StoppingRule

# A call of the kernel is kept to a few hundredths of a second, so that Ctrl-C and deadlines work.
_OPERATIONS_IN_A_CALL = 1e8
_FIRST_DRAWS, _MOST_DRAWS = 128, 4096
_MARGIN = 1 + 1e-6  # the kernel only screens, so it errs towards asking the rule
_MOST_STACKED = 2**17  # entries measured at once


@cache
def load_kernels(dtype: np.dtype[Any]) -> None:
    """Compile them, or read them from the cache, before any clock starts."""
    try:
        _call_once(dtype)
    except Exception:  # a full disk can leave the cache cut short, which fails in many ways
        for kernel in filter(is_jitted, vars(kernels).values()):
            kernel.recompile()  # which empties its cache
        _call_once(dtype)


def _call_once(dtype: np.dtype[Any]) -> None:
    matrix, indices, stack = (
        np.ones((1, 1), dtype),
        np.zeros((2, 1), np.intp),
        np.zeros((2, 1, 1), dtype),
    )
    nothing = np.empty(0, np.intp)
    kernels.advance(
        matrix,
        matrix,
        matrix,
        nothing,
        1,
        np.ones(1),
        True,
        indices,
        stack,
        np.ones(3),
        nothing,
        indices,
        stack,
    )


class Matrices(NamedTuple):
    A: Array
    gram: Array


def kernel_matrices(loss: SharedMatrix, k: int, fits: int) -> Matrices:
    """A, and a Gram matrix if it repays itself in so many least-squares fits on 3k columns."""
    # Numba would compile again for any other order or type, and for a read-only array.
    A = np.require(loss.matrix(), loss.dtype, ["C", "W", "A", "E"])
    if fits > 1 and loss.m < 2 * k < loss.n < 6 * k:
        return Matrices(A, A @ adjoint(A))
    if 2 * k <= loss.m < loss.n <= 8 * loss.m and loss.n**2 < fits * (3 * k) ** 2:
        return Matrices(A, adjoint(A) @ A)
    return Matrices(A, A[:0])


class CompiledRun:
    """One run, on all signals or on one."""

    def __init__(
        self,
        rule: StoppingRule,
        matrices: Matrices,
        batches: Batches,
        options: StochasticOptions,
        traced: bool,
    ) -> None:
        loss, algorithm, k = rule.loss, rule.algorithm, rule.algorithm.k
        assert isinstance(loss, SharedMatrix)
        self.rule, self._loss, self._batches, self._max_iter = rule, loss, batches, options.max_iter
        self._matrices, self._Y = matrices, np.ascontiguousarray(loss.Y)
        self._rates = (
            algorithm.rate * batches.weights if isinstance(algorithm, StoIHT) else np.empty(0)
        )
        self._supports = np.arange(2 * k).reshape(2, k) % k
        self._rows = np.zeros((2, k, loss.L), loss.dtype)
        squared_residual = {"residual": options.tol**2, "objective": options.tol}.get(options.stop)
        self._limits = _MARGIN * np.array(
            [
                0.0,
                options.tol**2 if rule.watches_change else -1,
                -1 if squared_residual is None else squared_residual * loss.y_energy,
            ]
        )
        fit = 0 if len(self._rates) else loss.m * 9 * k * (k + loss.L)
        step = loss.n * loss.L * (batches.size + 4) + fit
        self._most_draws = int(min(max(_OPERATIONS_IN_A_CALL / step, 1), _MOST_DRAWS))

        self._checkpoints = checkpoints(options.max_iter if traced else 0)
        self._kept_supports = np.empty((len(self._checkpoints), k), np.intp)
        self._kept_rows = np.empty((len(self._checkpoints), k, loss.L), loss.dtype)
        self._times: list[tuple[int, float]] = []

    def run(self, rng: np.random.Generator, clock: Clock, start: float) -> Run:
        """`start` is when its set-up began."""
        iteration, status, draws = 0, None, np.empty(0, np.intp)
        self._times.append((0, perf_counter() - start))
        while status is None:
            if not len(draws):
                count = min(
                    max(_FIRST_DRAWS, 8 * iteration), self._most_draws, self._max_iter - iteration
                )
                draws, slots = self._batches.draw(rng, count), self._slots(iteration, count)
            self._limits[0] = np.float64(self.rule.norm_to_inspect) ** 2 / _MARGIN
            taken, why = kernels.advance(
                self._matrices.A,
                self._Y,
                self._matrices.gram,
                draws,
                self._batches.size,
                self._rates,
                not iteration,
                self._supports,
                self._rows,
                self._limits,
                slots,
                self._kept_supports,
                self._kept_rows,
            )
            if why == kernels.NEEDS_NUMPY:
                self._numpy_step(iteration + taken, draws[taken], slots[taken])
                taken += 1
            iteration, draws, slots = iteration + taken, draws[taken:], slots[taken:]
            if why != kernels.OUT_OF_DRAWS:
                status = self.rule.after(self._iterate(1), self._iterate(0))
            if status is None and iteration == self._max_iter:
                status = Status.MAX_ITER
            elif status is None and clock.is_up(iteration):
                status = Status.TIMEOUT
            self._times.append((iteration, perf_counter() - start))
        return Run(self._iterate(0), status, iteration, self._times[-1][1])

    def trace(self, run: Run, probe: Probe, columns: slice) -> Array:
        """The steps of one call of the kernel are taken to last equally long."""
        loss, count = self._loss, int(self._checkpoints.searchsorted(run.iterations))
        errors = [probe(loss.unscaled(loss.zero()), columns)]
        at_once = max(1, _MOST_STACKED // (loss.n * loss.L))
        for first in range(0, count, at_once):
            supports = self._kept_supports[first : min(first + at_once, count)]
            stack = np.zeros((len(supports), loss.n, loss.L), loss.dtype)
            stack[np.arange(len(supports))[:, None], supports] = self._kept_rows[first:][
                : len(supports)
            ]
            errors.append(probe(loss.unscaled(Iterate(np.arange(loss.n), stack)), columns))
        errors.append(probe(loss.unscaled(run.x), columns))
        iterations = np.array([0, *self._checkpoints[:count].tolist(), run.iterations])
        seconds = np.interp(iterations, *np.array(self._times).T)
        seconds[0] = 0
        return np.column_stack([iterations, seconds, np.hstack(errors)])

    def _slots(self, iteration: int, count: int) -> Array:
        slots = np.full(count, -1, np.intp)
        first, last = self._checkpoints.searchsorted((iteration + 1, iteration + count + 1))
        slots[self._checkpoints[first:last] - (iteration + 1)] = np.arange(first, last)
        return slots

    def _iterate(self, age: int) -> Iterate:
        return Iterate(self._supports[age], self._rows[age])

    def _numpy_step(self, iteration: int, draw: int, slot: int) -> None:
        old = self._iterate(0) if iteration else self._loss.zero()
        new = self.rule.algorithm.step(old, *self._batches.weighted[draw])
        self._supports[1], self._rows[1] = self._supports[0], self._rows[0]
        self._supports[0], self._rows[0] = new.support, new.rows
        if slot >= 0:
            self._kept_supports[slot], self._kept_rows[slot] = new.support, new.rows
