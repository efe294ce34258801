"""Regularised M-FOCUSS (Cotter, Rao, Engan and Kreutz-Delgado 2005).

It needs no k. The option `p` is the exponent of the penalty on the rows' norms, and `lam` its
weight. A `lam` of 0 fits Y exactly, so raise it for noisy data.
"""

from collections.abc import Iterator

import numpy as np
from pydantic import Field
from scipy.linalg import cho_solve

from mmvbench.algorithms.options import AllIterationsOptions
from mmvbench.algorithms.row_choice import RowChoiceOptions, refitted
from mmvbench.model.least_squares import SharedMatrix
from mmvbench.numerics.iterate import END, End, Iterate, Selection, barely_moved
from mmvbench.numerics.linalg import Array, adjoint, regularised_cholesky, row_energies
from mmvbench.schema import NonNegative

# A row this much weaker than the strongest never grows back, and only slows the solves.
_PRUNED_BELOW = 1e-8


class FocussOptions(RowChoiceOptions, AllIterationsOptions):
    p: float = Field(default=0.8, ge=0, le=1)
    lam: NonNegative = 0.0


def focuss(
    loss: SharedMatrix, k: int | None, options: FocussOptions
) -> Iterator[Iterate | Selection | End]:
    """Its own iterates, unless the options ask for a choice of rows."""
    iterates = _reweighted(loss, options)
    if not (options.peaks or options.threshold):
        return iterates
    return refitted(
        (x if x is END else (x, row_energies(x.rows)) for x in iterates), loss, k, options
    )


def _reweighted(loss: SharedMatrix, options: FocussOptions) -> Iterator[Iterate | End]:
    """X <- W Q, where Q minimises ||Y - A W Q||^2 + lam ||Q||^2 and W = diag ||x_i||^(1 - p/2)."""
    x, support, weights = loss.zero(), np.arange(loss.n), np.ones(loss.n)
    while len(support):
        rows = weights[:, None] * _ridge(loss.atoms(support) * weights, loss.Y, options.lam)
        norms = np.sqrt(row_energies(rows))
        alive = norms > _PRUNED_BELOW * norms.max()
        support, weights = support[alive], norms[alive] ** (1 - options.p / 2)
        previous, x = x, Iterate(support, rows[alive])
        yield x
        if barely_moved(previous, x, options.tol, loss.n):
            yield END


def _ridge(B: Array, Y: Array, lam: float) -> Array:
    """The minimiser of ||Y - B Q||^2 + lam ||Q||^2, through the smaller of the Gram matrices."""
    Bh = adjoint(B)
    if len(B) <= len(Bh):
        return Bh @ cho_solve((regularised_cholesky(B, lam), True), Y, check_finite=False)
    return cho_solve((regularised_cholesky(Bh, lam), True), Bh @ Y, check_finite=False)
