"""Row-sparse matrices, held as their live rows only."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import Enum
from typing import Final, NamedTuple, TypeVar

import numpy as np

from mmvbench.numerics.linalg import Array, Indices, energy, largest, row_energies, union


@dataclass(slots=True)
class Iterate:
    """The matrix X with X[support] = rows, and zeros elsewhere."""

    support: Indices
    rows: Array
    misfit: float | None = None
    """The relative residual, where the algorithm has it at hand."""

    def dense(self, n: int) -> Array:
        X = np.zeros((*self.rows.shape[:-2], n, self.rows.shape[-1]), self.rows.dtype)
        X[..., self.support, :] = self.rows
        return X

    def add_to(self, M: Array) -> None:
        """M += X, for a contiguous M."""
        if M.shape[1] == 1:  # indexing a vector is three times quicker
            M.ravel()[self.support] += self.rows.ravel()
        else:
            M[self.support] = M.take(self.support, axis=0) + self.rows

    def pruned(self, k: int) -> "Iterate":
        """The best approximation with k rows."""
        kept = largest(row_energies(self.rows), k)
        return Iterate(self.support[kept], self.rows.take(kept, axis=0))


class Selection(NamedTuple):
    """A support whose least-squares coefficients the algorithm does not need in order to go on."""

    support: Indices
    misfit: float


Step = TypeVar("Step", bound=Iterate | Selection)


class End(Enum):
    """What an algorithm yields, between its iterates, where it has a reason of its own to end.

    It goes on if it is asked for more, as it is under the option `all_iterations`.
    """

    END = "end"


END: Final = End.END


def until_end(steps: Iterable[Step | End]) -> Iterator[Step]:
    for x in steps:
        if x is END:
            return
        yield x


def hard_threshold(X: Array, k: int) -> Iterate:
    """The k rows of X with the largest l2 norms: the paper's Identify and Estimate steps."""
    support = largest(row_energies(X), k)
    return Iterate(support, X.take(support, axis=0))


def nonzero_rows(X: Array) -> Iterate:
    support = np.flatnonzero(X.any(axis=1))
    return Iterate(support, X[support])


def same_support(first: Iterate, second: Iterate) -> bool:
    return set(first.support.tolist()) == set(second.support.tolist())


def difference(new: Iterate, old: Iterate, n: int) -> Iterate:
    support = union(old.support, new.support, n)
    rows = np.zeros((len(support), new.rows.shape[1]), new.rows.dtype)
    rows[support.searchsorted(new.support)] = new.rows
    rows[support.searchsorted(old.support)] -= old.rows
    return Iterate(support, rows)


def barely_moved(old: Iterate, new: Iterate, tol: float, n: int) -> bool:
    """The paper's rule ||new - old|| / ||old|| < tol, which never holds where old is zero."""
    return energy(difference(new, old, n).rows) < tol**2 * energy(old.rows)
