"""M-OMP, simultaneous orthogonal matching pursuit (Tropp, Gilbert and Strauss 2006)."""

from collections.abc import Iterator
from math import sqrt

import numpy as np

from mmvbench.algorithms.options import Options
from mmvbench.model.least_squares import LeastSquares, SharedMatrix
from mmvbench.numerics.iterate import Iterate, Selection
from mmvbench.numerics.linalg import Array, Indices, blas, largest, least_squares, row_energies

# An energy that comes from subtraction means nothing below this share of where it began.
_ROUNDING = 1e-14
_MOST_CANDIDATES = 128


def omp(loss: LeastSquares, k: int, options: Options) -> Iterator[Iterate | Selection]:
    """k times, add the atom whose row of A^H R has the largest norm, and project it out of R."""
    return _by_updates(loss, k) if isinstance(loss, SharedMatrix) else _by_refitting(loss, k)


def _by_updates(loss: SharedMatrix, k: int) -> Iterator[Selection]:
    """Keeps the table A^H P [Y, B], where P projects away the atoms chosen so far.

    B holds the atoms that are likely to come next, so that one pass over A serves many steps.
    Choosing one of them is a step of Gaussian elimination: a rank-one update of the whole table.
    """
    L = loss.L
    table = np.empty((loss.n, L + min(k, _MOST_CANDIDATES)), loss.dtype)
    correlations, candidates = table[:, :L], table[:, L:]
    correlations[:] = loss.correlate(loss.Y)
    # BLAS updates the transpose in place, as that is in Fortran order.
    add_outer, transposed = blas("geru" if loss.dtype.kind == "c" else "ger", loss.dtype), table.T
    support = np.empty(k, np.intp)
    likely: list[int] = []
    unexplained = 1.0

    for t in range(k):
        scores = row_energies(correlations)
        j = support[t] = int(scores.argmax())
        score = scores.item(j) / loss.y_energy
        if score <= _ROUNDING**2:
            return
        if j not in likely:
            best = largest(scores, min(k - t, _MOST_CANDIDATES))
            likely = best.tolist()
            candidates[:, : len(likely)] = loss.correlate(_projected(loss, best, support[:t]))
        column = candidates[:, likely.index(j)].copy()
        pivot = column.item(j).real
        if pivot <= _ROUNDING * score:  # the atom lies in the span of the others
            return
        unexplained -= score / pivot
        yield Selection(support[: t + 1], sqrt(max(unexplained, _ROUNDING)))
        if t + 1 < k:  # the 1s are strides and overwrite flags, as keywords cost a quarter more
            add_outer(-1 / pivot, table[j].copy(), column, 1, 1, transposed, 1, 1, 1)


def _projected(loss: SharedMatrix, atoms: Indices, chosen: Indices) -> Array:
    B = loss.atoms(atoms)
    if len(chosen):
        span = loss.atoms(chosen)
        B -= span @ least_squares(span, B)
    return B


def _by_refitting(loss: LeastSquares, k: int) -> Iterator[Iterate]:
    x, R = loss.zero(), loss.Y
    for _ in range(k):
        scores = loss.scores(R)
        scores[x.support] = -1.0
        x, R = loss.fit(np.append(x.support, scores.argmax()))
        yield x
