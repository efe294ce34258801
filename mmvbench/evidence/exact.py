"""A quick proof that an exact fit is the only one nearby, for a small part of one pass over A."""

from math import sqrt

import numpy as np

from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.loss import Structure
from mmvbench.numerics.iterate import Iterate
from mmvbench.numerics.linalg import energy, extremes, lapack, row_energies, take_columns

_NEGLIGIBLE = 1e-7
_ROUNDING = 1e-13


def is_plainly_unique(loss: LeastSquares, x: Iterate) -> bool:
    """True if every row is needed and no other atom lies in their span. False proves nothing.

    The first k + 1 measurements have one combination z that cancels the k chosen atoms. It cancels
    every atom in their span too, and others only by accident.
    """
    k = len(x.support)
    if not (loss.structure is Structure.SHARED_MATRIX and 0 < k < loss.dimensions):
        return False
    if extremes(row_energies(x.rows))[0] < _NEGLIGIBLE**2 * loss.y_energy:
        return False
    head = loss.blocks()[0].head(k + 1)
    chosen = take_columns(head, x.support)
    factors, _, z, _ = lapack("gesv", head.dtype)(chosen[:k].T, chosen[k])
    if not extremes(abs(factors.diagonal()))[0] > _NEGLIGIBLE:
        return False
    left = abs(z.dot(head[:k]) - head[k])
    return bool(np.count_nonzero(left > 1e-10 * sqrt(1 + energy(z))) == loss.n - k)


def without_rounding(x: Iterate) -> Iterate:
    """x without the rows that an exact fit leaves at the level of rounding."""
    sizes = row_energies(x.rows)
    kept = sizes > _ROUNDING**2 * sizes.sum()
    return x if kept.all() else Iterate(x.support[kept], x.rows[kept])
