"""M-OMP, simultaneous orthogonal matching pursuit (Tropp, Gilbert and Strauss 2006)."""

from collections.abc import Iterator
from math import sqrt

import numpy as np
from scipy.linalg import get_blas_funcs

from mmvbench.solvers.iterate import Iterate, Selection
from mmvbench.solvers.least_squares import LeastSquares, SharedMatrix
from mmvbench.solvers.linalg import Array, largest, row_energies
from mmvbench.solvers.options import Options

# An energy that comes from subtraction means nothing below this share of where it began.
_ROUNDING = 1e-14
_MOST_PREFETCHED = 128


def omp(loss: LeastSquares, k: int, options: Options) -> Iterator[Iterate | Selection]:
    """k times, add the atom whose row of A^H R has the largest norm, and project it out of R."""
    return _by_updates(loss, k) if isinstance(loss, SharedMatrix) else _by_refitting(loss, k)


def _by_updates(loss: SharedMatrix, k: int) -> Iterator[Selection]:
    """With q the new atom's part outside the span of the others, A^H R loses (A^H q)(q^H R)."""
    correlations = loss.correlate(loss.Y)
    subtract_outer = get_blas_funcs("geru" if loss.dtype.kind == "c" else "ger", dtype=loss.dtype)
    directions = np.empty((k, loss.n), loss.A.dtype)  # row t is A^H q_t
    support = np.empty(k, np.intp)
    gram: dict[int, Array] = {}
    unexplained = 1.0

    for t in range(k):
        scores = row_energies(correlations)
        scores[support[:t]] = -1.0
        j = int(scores.argmax())
        if scores[j] <= _ROUNDING**2 * loss.y_energy:
            return
        if j not in gram:
            gram = _gram_rows(loss, scores, j, min(k - t, _MOST_PREFETCHED))
        direction = gram[j] - directions[:t, j].conj().dot(directions[:t])
        outside = float(direction[j].real)
        if outside <= _ROUNDING * gram[j][j].real:
            return
        support[t] = j
        unexplained -= float(scores[j]) / (outside * loss.y_energy)
        yield Selection(support[: t + 1], sqrt(max(unexplained, _ROUNDING)))

        directions[t] = direction / sqrt(outside)
        subtract_outer(
            -1 / outside, correlations[j].copy(), direction, a=correlations.T, overwrite_a=True
        )


def _gram_rows(loss: SharedMatrix, scores: Array, best: int, count: int) -> dict[int, Array]:
    """A^H a_j for the atoms that are likely to come next: one pass over A serves many steps."""
    likely = largest(scores, count)
    if best not in likely:  # after a tie
        likely[0] = best
    return dict(zip(likely.tolist(), loss.correlate(loss.atoms(likely)).T, strict=True))


def _by_refitting(loss: LeastSquares, k: int) -> Iterator[Iterate]:
    x, R = loss.zero(), loss.Y
    for _ in range(k):
        scores = row_energies(loss.correlate(R))
        scores[x.support] = -1.0
        x, R = loss.fit(np.append(x.support, scores.argmax()))
        yield x
