"""The concatenated solvers with all columns advancing together, as Section 3 suggests.

Each column keeps its own draws and its own stop, so the iterates are those of the sequential
solvers. Gradients and selections are vectorised over the columns. GradMP's least-squares problems
have different supports, and stay one LAPACK call each.
"""

from collections.abc import Iterator
from time import perf_counter

import numpy as np

from mmvbench.solvers.algorithms.sto_iht import StoIHT
from mmvbench.solvers.batches import DRAWS_AT_ONCE, Batches
from mmvbench.solvers.driver import Run, Task, drive
from mmvbench.solvers.iterate import Iterate, nonzero_rows
from mmvbench.solvers.linalg import Array, Indices, adjoint, column_energies
from mmvbench.solvers.result import Status, worst
from mmvbench.solvers.stopping import Algorithm, StoppingRule


def run_in_lockstep(
    kind: type[Algorithm], task: Task, batches: Batches, rngs: list[np.random.Generator]
) -> Run:
    start = perf_counter()
    columns = _Columns(kind, task, batches)
    with np.errstate(over="ignore", invalid="ignore"):
        run = drive(
            columns.steps(rngs),
            lambda _: None if len(columns.live) else Status.CONVERGED,
            task.loss,
            task.options.max_iter,
            task.probe,
            spent=perf_counter() - start,
        )
        run.status = worst(
            rule.verdict(nonzero_rows(columns.X[:, [j]]), columns.statuses[j])
            for j, rule in enumerate(columns.rules)
        )
    run.x = nonzero_rows(columns.X)
    return run


class _Columns:
    """The state of L independent runs."""

    def __init__(self, kind: type[Algorithm], task: Task, batches: Batches) -> None:
        loss, self.k, self.tol, self.batches = task.loss, task.k, task.options.tol, batches
        self.A, self.Y = loss.matrix(), loss.Y
        self.algorithms = [
            kind(loss.column(j), task.k, batches, task.options) for j in range(loss.L)
        ]
        self.rules = [StoppingRule(algorithm, task.options) for algorithm in self.algorithms]
        self.rates = np.array([a.rate for a in self.algorithms if isinstance(a, StoIHT)])
        self.batch_of_row = np.arange(loss.m) // batches.size
        self.X = np.zeros((loss.n, loss.L), loss.dtype)
        self.live = np.arange(loss.L)
        self.statuses = [Status.MAX_ITER] * loss.L
        self.norms_to_inspect = np.zeros(loss.L)

    def steps(self, rngs: list[np.random.Generator]) -> Iterator[Iterate]:
        every_row = np.arange(len(self.X))
        while True:
            draws = np.column_stack([self.batches.draw(rng) for rng in rngs])
            for t in range(DRAWS_AT_ONCE):
                drawn, old = draws[t, self.live], self.X[:, self.live]
                gradients = self._gradients(old, drawn)
                if len(self.rates):
                    new = self._iht_step(old, gradients, drawn)
                else:
                    new = self._gradmp_step(old, gradients)
                self.X[:, self.live] = new
                self._retire_finished(old, new)
                yield Iterate(every_row, self.X)

    def _gradients(self, X: Array, drawn: Indices) -> Array:
        """Two products with the rows that any column drew, masked to each column's own batch."""
        mask = self.batch_of_row[:, None] == drawn
        used = mask.any(axis=1)
        A = self.A[used]
        return adjoint(A) @ ((A @ X - self.Y[used][:, self.live]) * mask[used])

    def _iht_step(self, X: Array, gradients: Array, drawn: Indices) -> Array:
        proxy = X - gradients * (self.rates[self.live] * self.batches.weights[drawn])
        kept = _largest_of_each_column(proxy, self.k), np.arange(len(self.live))
        new = np.zeros_like(proxy)
        new[kept] = proxy[kept]
        return new

    def _gradmp_step(self, X: Array, gradients: Array) -> Array:
        merged = X != 0
        merged[_largest_of_each_column(gradients, 2 * self.k), np.arange(len(self.live))] = True
        new = np.zeros_like(X)
        for i, j in enumerate(self.live):
            x = self.algorithms[j].loss.minimize(merged[:, i].nonzero()[0]).pruned(self.k)
            new[x.support, i] = x.rows[:, 0]
        return new

    def _retire_finished(self, old: Array, new: Array) -> None:
        """Screen all columns at once, and put the few that may be done to their own rule."""
        norms = np.sqrt(column_energies(new))
        grown = ~(norms <= self.norms_to_inspect[self.live])
        quiet = column_energies(new - old) <= self.tol**2 * column_energies(old)
        quiet |= not self.rules[0].watches_change
        finished = []
        for i in (grown | quiet).nonzero()[0]:
            j, x = self.live[i], nonzero_rows(new[:, [i]])
            rule = self.rules[j]
            if grown[i] and rule.blew_up(x, norms[i]):
                self.statuses[j] = Status.DIVERGED
            elif quiet[i] and rule.is_met(nonzero_rows(old[:, [i]]), x):
                self.statuses[j] = Status.CONVERGED
            else:
                self.norms_to_inspect[j] = rule.norm_to_inspect
                continue
            finished.append(i)
        if finished:
            self.live = np.delete(self.live, finished)


def _largest_of_each_column(M: Array, count: int) -> Indices:
    count = min(count, len(M))
    return np.abs(M).argpartition(-count, axis=0)[-count:]
