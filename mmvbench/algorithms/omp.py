"""M-OMP, simultaneous orthogonal matching pursuit (Tropp, Gilbert and Strauss 2006).

Without k, it adds rows until the relative residual is at most `tol`, or until there are min(m, n).
On noisy data, set `tol` to the noise's share of ||Y||.
"""

from collections.abc import Iterator
from math import sqrt

import numpy as np

from mmvbench.algorithms.options import AllIterationsOptions, Options, SelectionOptions
from mmvbench.model.least_squares import LeastSquares, SharedMatrix
from mmvbench.numerics.iterate import END, End, Iterate, Selection
from mmvbench.numerics.linalg import (
    Array,
    Indices,
    adjoint_times,
    blas,
    energy,
    largest,
    least_squares,
    row_energies,
)

# An energy that comes from subtraction means nothing below this share of where it began.
_ROUNDING = 1e-14
_MOST_CANDIDATES = 128
_EXACT = 1e-12
"""A relative residual up to this is what rounding leaves of an exact fit, whatever `tol` asks."""


class OmpOptions(SelectionOptions, AllIterationsOptions):
    """With k, it ends at k rows even under `all_iterations`."""


def omp(loss: LeastSquares, k: int | None, options: Options) -> Iterator[Iterate | Selection | End]:
    """In each step, add the atom with the largest row of A^H R, and project it out of R."""
    if k is None:
        return _without_k(loss)
    return _by_updates(loss, k) if isinstance(loss, SharedMatrix) else _by_refitting(loss, k)


def spare_measurements(loss: LeastSquares, support: Indices) -> int:
    """m, less the columns of A behind these rows or groups."""
    return loss.m - int(np.broadcast_to(loss.widths_of(support), len(support)).sum())


def _without_k(loss: LeastSquares) -> Iterator[Iterate | Selection | End]:
    """The residual itself is kept, since the misfit of `_by_updates` has a floor of 1e-7."""
    steps: Iterator[Iterate | Selection]
    if isinstance(loss, SharedMatrix) and loss.is_small:
        steps = _by_projection(loss, loss.n, loss.zero().support)
    else:  # a basis could take far more memory than a large sparse A does
        steps = _by_refitting(loss, loss.n)
    for x in steps:
        spare = spare_measurements(loss, x.support)
        if spare >= 0:  # a group may be too large for what was left
            yield x
        if spare <= 0:
            return
        if x.misfit is not None and x.misfit <= _EXACT:
            yield END


def _by_updates(loss: SharedMatrix, k: int) -> Iterator[Selection | End]:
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
            break
        if j not in likely:
            best = largest(scores, min(k - t, _MOST_CANDIDATES))
            likely = best.tolist()
            candidates[:, : len(likely)] = loss.correlate(_projected(loss, best, support[:t]))
        column = candidates[:, likely.index(j)].copy()
        pivot = column.item(j).real
        if pivot <= _ROUNDING * score:  # the atom lies in the span of the others
            break
        unexplained -= score / pivot
        yield Selection(support[: t + 1], sqrt(max(unexplained, _ROUNDING)))
        if t + 1 < k:  # the 1s are strides and overwrite flags, as keywords cost a quarter more
            add_outer(-1 / pivot, table[j].copy(), column, 1, 1, transposed, 1, 1, 1)
    else:
        return
    yield END  # only rounding is left in the table
    yield from _by_projection(loss, k, support[:t])


def _by_projection(loss: SharedMatrix, k: int, support: Indices) -> Iterator[Selection]:
    """Goes on from `support`, with an orthonormal basis Q of its atoms, and R = Y - Q Q^H Y."""
    Q = np.linalg.qr(loss.atoms(support))[0]
    R = _outside(Q, loss.Y)
    while len(support) < k:
        scores = loss.scores(R)
        scores[support] = -1.0
        support = np.append(support, scores.argmax())
        atom = loss.atoms(support[-1:])
        direction = _outside(Q, atom)
        if energy(direction) <= _ROUNDING * energy(atom):  # it lies in the span of the others
            return
        Q = np.hstack([Q, direction / sqrt(energy(direction))])
        R = _outside(Q, R)
        yield Selection(support, loss.relative(R))


def _outside(Q: Array, M: Array) -> Array:
    """(I - Q Q^H) M. A second pass removes what rounding left inside the span in the first."""
    for _ in range(2):
        M = M - Q @ adjoint_times(Q, M)
    return M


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
