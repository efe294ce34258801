"""What an exact fit proves. It may be the only one nearby, or rest on readings of zero."""

from math import sqrt

import numpy as np

from mmvbench.evidence.thresholds import ROUNDING
from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.loss import Structure
from mmvbench.numerics.iterate import Iterate
from mmvbench.numerics.linalg import (
    Indices,
    energy,
    extremes,
    lapack,
    orthonormalised,
    row_energies,
    take_columns,
)

# The next three lie well above rounding error. A case that fails one is left to the full test.
_LEAST_ROW = 1e-7
"""The norm of a row, relative to that of Y, from which the row is plainly needed."""
_LEAST_PIVOT = 1e-7
"""The pivot above which the equations for z are plainly regular."""
_LEAST_REMAINDER = 1e-10
"""What a combination of unit norm must leave of an atom that lies plainly outside the span."""

_ROUNDING_IN_X = 1e-13
"""The norm of a row, relative to that of X, up to which it is rounding error: some 500 eps."""
_FULL_LEVERAGE = 1 - 1e-9
"""The leverage from which a sensor's reading is fitted whatever it is, but for rounding."""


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
    return bool(np.count_nonzero(is_outside) == loss.n - k) and not rests_on_zeros(loss, x.support)


def rests_on_zeros(loss: LeastSquares, rows: Indices) -> bool:
    """Whether these rows fit Y exactly only because the sensors that they do not reach read zero.

    Where the noise grows with the signal, as in pooled tests, such readings are exact however
    noisy the others are. Enough rows then fit those others, whatever they read.

    A reading checks the fit if it is not zero, and if its leverage, the energy of its row in a
    basis of the chosen columns, is below 1. Each row must reach such a reading, or else be the
    only one to reach some reading, as it is if A is the identity.
    """
    least_reading = ROUNDING * sqrt(loss.y_energy)
    if abs(loss.Y[:, 0]).min() > least_reading:  # as nearly always, and quick to see
        return False
    is_borne_out = np.zeros(len(rows), bool)
    for block, atoms in zip(loss.blocks(), loss.atoms_by_block(rows), strict=True):
        is_read = row_energies(block.Y) > least_reading**2
        if is_read.all():
            return False
        reaches = abs(atoms).reshape(loss.m, len(rows), loss.width).max(axis=2) > ROUNDING
        is_check = row_energies(orthonormalised(atoms)[0]) < _FULL_LEVERAGE
        is_reached_once = reaches.sum(axis=1) == 1
        is_borne_out |= reaches[is_read & (is_check | is_reached_once)].any(axis=0)
    return not is_borne_out.all()


def without_rounding(x: Iterate) -> Iterate:
    """x without the rows that an exact fit leaves at the level of rounding."""
    energies = row_energies(x.rows)
    is_kept = energies > _ROUNDING_IN_X**2 * energies.sum()
    return x if is_kept.all() else Iterate(x.support[is_kept], x.rows[is_kept])
