"""SBC: split Bregman for min ||X||_{2,1} subject to A X = Y.

It needs no k. It meets the constraint exactly, and so fits the noise too.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np

from mmvbench.algorithms.options import AllIterationsOptions
from mmvbench.model.least_squares import SharedMatrix
from mmvbench.numerics.iterate import END, End, Iterate
from mmvbench.numerics.linalg import energy, pseudoinverse, row_energies
from mmvbench.schema import Count

_IMBALANCE = 25
_LAST_ADJUSTMENT = 500


class SbcOptions(AllIterationsOptions):
    max_iter: Count = 5000


def split_bregman(
    loss: SharedMatrix, k: int | None, options: SbcOptions
) -> Iterator[Iterate | End]:
    """Split X = Z. Project X onto the constraint, shrink the rows of Z, and add the gap to B.

    The exact projection is the limit of an infinite penalty on A X = Y, which saves a parameter.
    Where no X satisfies the constraint, it projects onto the least-squares solutions.
    """
    A = loss.matrix()
    inverse = pseudoinverse(A)
    X = inverse @ loss.Y
    threshold = np.sqrt(row_energies(X).max()) / 4
    Z, B = np.zeros_like(X), np.zeros_like(X)
    for iteration in count(1):
        B += X
        norms = np.sqrt(row_energies(B))
        support = (norms > threshold).nonzero()[0]
        z = Iterate(support, B[support] * (1 - threshold / norms[support, None]))
        previous, Z = Z, z.dense(loss.n)
        B -= Z
        yield z
        gap, change = energy(X - Z), energy(Z - previous)
        if max(gap, change) <= options.tol**2 * energy(X):
            yield END
        # Rows far below the threshold enter only slowly, so it moves to balance the two measures.
        # It stops moving in the end, as convergence requires.
        if iteration % 5 == 0 and iteration <= _LAST_ADJUSTMENT:
            factor = _balancing_factor(gap, change)
            threshold *= factor
            B *= factor
        X = Z - B
        X -= inverse @ (A @ X - loss.Y)


def _balancing_factor(gap: float, change: float) -> float:
    """Halve the threshold if X and Z are far apart, and double it if Z still moves much more."""
    if gap > _IMBALANCE * change:
        return 0.5
    if change > _IMBALANCE * gap:
        return 2
    return 1
