"""SBC: split Bregman for min ||X||_{2,1} subject to A X = Y."""

from collections.abc import Iterator

import numpy as np

from mmvbench.schema import Count, Positive
from mmvbench.solvers.iterate import Iterate
from mmvbench.solvers.least_squares import SharedMatrix
from mmvbench.solvers.linalg import energy, pseudoinverse, row_energies
from mmvbench.solvers.options import Options


class SbcOptions(Options):
    max_iter: Count = 5000
    shrinkage: Positive = 0.25
    """The threshold, as a share of the largest row norm of the minimum-norm solution."""


def split_bregman(loss: SharedMatrix, k: int | None, options: SbcOptions) -> Iterator[Iterate]:
    """Split X = Z. Project X onto the constraint, shrink the rows of Z, and add the gap to B.

    The exact projection is the limit of an infinite penalty on A X = Y, which saves a parameter.
    Where no X satisfies the constraint, it projects onto the least-squares solutions.
    """
    A = loss.matrix()
    inverse = pseudoinverse(A)
    X = inverse @ loss.Y
    threshold = options.shrinkage * np.sqrt(row_energies(X).max())
    Z, B = np.zeros_like(X), np.zeros_like(X)
    while True:
        B += X
        norms = np.sqrt(row_energies(B))
        support = (norms > threshold).nonzero()[0]
        z = Iterate(support, B[support] * (1 - threshold / norms[support, None]))
        previous, Z = Z, z.dense(loss.n)
        B -= Z
        yield z
        if max(energy(X - Z), energy(Z - previous)) <= options.tol**2 * energy(X):
            return
        X = Z - B
        X -= inverse @ (A @ X - loss.Y)
