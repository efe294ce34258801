"""The concatenated solvers with all columns advancing together, as Section 3 suggests.

Each column keeps its own draws and its own stop, so the iterates are those of the sequential
solvers. Gradients and selections are vectorised over the columns. GradMP's least-squares problems
have different supports, and stay one LAPACK call each.
"""

from collections.abc import Iterator
from time import perf_counter

import numpy as np

from mmvbench.algorithms.batches import Batches
from mmvbench.algorithms.sto_iht import StoIHT
from mmvbench.model.iterate import Iterate, nonzero_rows
from mmvbench.model.least_squares import SharedMatrix
from mmvbench.model.linalg import Array, Indices, largest, row_energies
from mmvbench.solvers.clock import Clock
from mmvbench.solvers.driver import Run, drive
from mmvbench.solvers.result import SEVERITY, Status
from mmvbench.solvers.stopping import Algorithm, StochasticTask, StoppingRule


def run_in_lockstep(
    kind: type[Algorithm], task: StochasticTask, batches: Batches, rngs: list[np.random.Generator]
) -> Run:
    start = perf_counter()
    columns = _Columns(kind, task, batches)
    with np.errstate(over="ignore", invalid="ignore"):
        run = drive(
            columns.steps(rngs),
            lambda _: None if len(columns.live) else Status.CONVERGED,
            task.loss,
            task.options.max_iter,
            Clock(task.options.max_seconds),
            task.probe,
            spent=perf_counter() - start,
        )
        ends = []
        for j, rule in enumerate(columns.rules):
            status = run.status if j in columns.live else columns.statuses[j]
            ends.append(Run(nonzero_rows(columns.X[j, :, None]), status, 0, 0.0))
            rule.conclude(ends[-1])
    worst = max(ends, key=lambda end: SEVERITY[end.status])
    run.status, run.reason = worst.status, worst.reason
    run.x = nonzero_rows(columns.X.T)
    return run


class _Columns:
    """The state of L independent runs. X and Y are transposed: each signal is contiguous."""

    def __init__(self, kind: type[Algorithm], task: StochasticTask, batches: Batches) -> None:
        loss, self.k, self.tol, self.batches = task.loss, task.k, task.options.tol, batches
        assert isinstance(loss, SharedMatrix)
        self.A, self.Y = loss.matrix(), loss.Y.T.copy()
        self.algorithms = [
            kind(loss.column(j), task.k, batches, task.options) for j in range(loss.L)
        ]
        self.rules = [StoppingRule(algorithm, task.options) for algorithm in self.algorithms]
        self.rates = np.array([a.rate for a in self.algorithms if isinstance(a, StoIHT)])
        self.weights = np.array([weight for _, weight in batches.weighted])
        self.batch_of_row = np.arange(loss.m) // batches.size
        self.X = np.zeros((loss.L, loss.n), loss.dtype)
        self.live = np.arange(loss.L)
        self.statuses = [Status.MAX_ITER] * loss.L
        self.norms_to_inspect = np.zeros(loss.L)

    def steps(self, rngs: list[np.random.Generator]) -> Iterator[Iterate]:
        every_row = np.arange(self.X.shape[1])
        step = self._iht_step if len(self.rates) else self._gradmp_step
        while True:
            for drawn in np.column_stack([self.batches.draw(rng) for rng in rngs]):
                old = self.X[self.live]
                self.X[self.live] = new = step(old, drawn[self.live])
                self._retire_finished(old, new)
                yield Iterate(every_row, self.X.T)

    def _gradients(self, X: Array, drawn: Indices, scales: Array | float = 1.0) -> Array:
        """Two products with the rows that any signal drew, masked to each signal's own batch."""
        mask = drawn[:, None] == self.batch_of_row
        used = np.flatnonzero(mask.any(axis=0))
        A = self.A.take(used, axis=0)
        surplus = X @ A.T - self.Y[self.live].take(used, axis=1)
        return (surplus * (mask.take(used, axis=1) * scales)) @ A.conj()

    def _iht_step(self, X: Array, drawn: Indices) -> Array:
        rates = self.rates[self.live] * self.weights[drawn]
        proxy = X - self._gradients(X, drawn, rates[:, None])
        proxy *= _largest_entries(proxy, self.k)
        return proxy

    def _gradmp_step(self, X: Array, drawn: Indices) -> Array:
        merged = (X != 0) | _largest_entries(self._gradients(X, drawn), 2 * self.k)
        new = np.zeros_like(X)
        for i, j in enumerate(self.live):
            x = self.algorithms[j].loss.minimize(merged[i].nonzero()[0]).pruned(self.k)
            new[i, x.support] = x.rows[:, 0]
        return new

    def _retire_finished(self, old: Array, new: Array) -> None:
        """Screen all signals at once, and put the few that may be done to their own rule."""
        norms = np.sqrt(row_energies(new))
        grown = ~(norms <= self.norms_to_inspect[self.live])
        quiet = row_energies(new - old) <= self.tol**2 * row_energies(old)
        quiet |= not self.rules[0].watches_change
        finished = []
        for i in (grown | quiet).nonzero()[0]:
            j, x = self.live[i], nonzero_rows(new[i, :, None])
            rule = self.rules[j]
            if grown[i] and rule.blew_up(x, norms[i]):
                self.statuses[j] = Status.DIVERGED
            elif quiet[i] and rule.is_met(nonzero_rows(old[i, :, None]), x):
                self.statuses[j] = Status.CONVERGED
            else:
                self.norms_to_inspect[j] = rule.norm_to_inspect
                continue
            finished.append(i)
        if finished:
            self.live = np.delete(self.live, finished)


def _largest_entries(M: Array, count: int) -> Array:
    """A mask of the `count` largest magnitudes in each row."""
    sizes, count = np.abs(M), min(count, M.shape[1])
    mask = sizes >= np.partition(sizes, -count, axis=1)[:, -count, None]
    if np.count_nonzero(mask) != count * len(M):  # ties
        mask[:] = False
        for row, scores in zip(mask, sizes, strict=True):
            row[largest(scores, count)] = True
    return mask
