"""A quick proof that an exact fit is the only one nearby, for a small part of one pass over A."""

from math import sqrt

import numpy as np

from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.loss import Structure
from mmvbench.numerics.iterate import Iterate
from mmvbench.numerics.linalg import energy, extremes, lapack, row_energies, take_columns

# The next three lie well above rounding error. A case that fails one is left to the full test.
_LEAST_ROW = 1e-7
"""The norm of a row, relative to that of Y, from which the row is plainly needed."""
_LEAST_PIVOT = 1e-7
"""The pivot above which the equations for z are plainly regular."""
_LEAST_REMAINDER = 1e-10
"""What a combination of unit norm must leave of an atom that lies plainly outside the span."""

_ROUNDING_IN_X = 1e-13
"""The norm of a row, relative to that of X, up to which it is rounding error: some 500 eps."""


def is_plainly_unique(loss: LeastSquares, x: Iterate) -> bool:
    """True if every row is needed and no other atom lies in their span. False proves nothing.

    Let B be the k chosen atoms. The first k + 1 measurements have one combination that cancels
    them all, given by the z of shape (k,) that solves

        z^T B[:k] = B[k].

    It cancels every atom in their span too, and others only by accident. So it is enough that the
    remainder |z^T a_j[:k] - a_j[k]| is above zero for all the n - k other atoms.
    """
    k = len(x.support)
    if not (loss.structure is Structure.SHARED_MATRIX and 0 < k < loss.dimensions):
        return False
    weakest_energy, _ = extremes(row_energies(x.rows))
    if weakest_energy < _LEAST_ROW**2 * loss.y_energy:
        return False

    head = loss.blocks()[0].head(k + 1)
    chosen = take_columns(head, x.support)
    lu_factors, _, z, _ = lapack("gesv", head.dtype)(chosen[:k].T, chosen[k])
    least_pivot, _ = extremes(abs(lu_factors.diagonal()))
    if not least_pivot > _LEAST_PIVOT:  # a NaN fails too
        return False

    remainders = abs(z.dot(head[:k]) - head[k])
    is_outside = remainders > _LEAST_REMAINDER * sqrt(1 + energy(z))
    return bool(np.count_nonzero(is_outside) == loss.n - k)


def without_rounding(x: Iterate) -> Iterate:
    """x without the rows that an exact fit leaves at the level of rounding."""
    energies = row_energies(x.rows)
    is_kept = energies > _ROUNDING_IN_X**2 * energies.sum()
    return x if is_kept.all() else Iterate(x.support[is_kept], x.rows[is_kept])
