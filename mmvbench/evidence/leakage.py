"""Off-grid leakage: one source counts once, also when no column of A fits it exactly.

Its column then leaves part of the source unexplained, and other columns take that up. Such a row is
leakage: it repeats the signal of a stronger row, and is no larger than the error of that row's
column allows. What a column may miss depends on its kind:

- An interpolated column may miss what the test of its interpolation missed.
- A grid point, whose neighbours predict it as they would on a smooth curve, may miss what lies
  between it and the next column. Without positions, the neighbours are found by their coherence.
- Any other column misses nothing, so no row is merged into it.

In the first two cases A may also be wrong by ERROR_IN_A. But leakage is never confined to one row,
so a row that leaves nothing missing is kept, as a faint echo or a needed monomial is. Near the
noise the two cannot be told apart, and neighbours with the same signal then count as one.

With only one or two signals, a repeat looks like any other signal, so the neighbours must have a
coherence of FINE_GRID. With as many rows as sensors, two neighbours are one source if the
covariance of Y shows no second signal in them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mmvbench.evidence.fit import Fit
from mmvbench.evidence.scores import FitEvidence
from mmvbench.evidence.thresholds import ERROR_IN_A, FINE_GRID, MAIN_LOBE, NEIGHBOURS, SMOOTH
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.linalg import Array, Indices, adjoint, energy, largest


class Sources(NamedTuple):
    """The rows of a fit, gathered into sources."""

    rows: Indices
    """The strongest of each source."""
    owners: Indices
    """For each row of the fit, the place of its source in `rows`."""

    @classmethod
    def one_each(cls, support: Indices) -> "Sources":
        return cls(support, np.arange(len(support)))

    @property
    def leaks(self) -> int:
        return len(self.owners) - len(self.rows)


def coherence(loss: LeastSquares, rows: Indices) -> Array:
    """The coherence of each pair of these rows. For groups, the RMS cosine of their angles."""
    atoms = loss.atoms(rows)
    squares = abs(adjoint(atoms) @ atoms) ** 2
    return _cosines(squares.reshape(len(rows), loss.width, len(rows), loss.width).sum(axis=(1, 3)))


def coherence_of(spans: list[Array]) -> Array:
    """The same for atoms that are given source by source."""
    atoms = np.hstack(spans)
    member = np.eye(len(spans)).repeat([span.shape[1] for span in spans], axis=1)
    return _cosines(member @ abs(adjoint(atoms) @ atoms) ** 2 @ member.T)


def _cosines(squares: Array) -> Array:
    sizes = np.sqrt(squares.diagonal().clip(1e-300))
    return np.sqrt(squares / sizes / sizes[:, None])


def find_sources(evidence: FitEvidence, grid: LeastSquares, misses: Array | None = None) -> Sources:
    """Gather the rows into sources. `grid` has the columns of A without any learned weights.

    `misses` holds, for each row, the share of its energy by which its interpolated column may be
    wrong, or NaN if it is a column of the grid.
    """
    support, owners = evidence.support, np.arange(len(evidence.support))
    if len(support) < 2 or evidence.is_exact or not grid.shares_a_matrix:
        return Sources.one_each(support)
    misses = np.full(len(support), np.nan) if misses is None else misses
    if (allowance := _allowance(grid, support, misses)) is None:
        return Sources.one_each(support)
    for row, owner in _merges(evidence, allowance):
        owners[owners == row] = owners[owner]
    left = np.unique(owners)
    return Sources(support[left], left.searchsorted(owners))


class _Allowance(NamedTuple):
    """[i, j]: the share of row j's energy that row i may hold."""

    between: Array
    """If the source of row j lies between two columns."""
    inexact: Array
    """If A is slightly wrong."""

    def among(self, places: Indices) -> "_Allowance":
        return _Allowance(*(shares[np.ix_(places, places)] for shares in self))

    def of(self, i: int, excess: float) -> Array:
        """For a row that explains `excess` times the most that the other rows have missed.

        Leakage is never confined to one row. Two columns of a curve still miss a tenth of their gap
        times what the second adds, and an error in A points in no column's direction. If far less
        is missing the row is really there, as a monomial or an echo may be.
        """
        between, inexact = (np.delete(shares[i], i) for shares in self)
        return np.maximum(between * (excess * between.max() < 40), inexact * (excess < 4))


def _allowance(grid: LeastSquares, support: Indices, misses: Array) -> _Allowance | None:
    alike, on_grid = coherence(grid, support), np.isnan(misses)
    nearest = (alike - np.eye(len(alike))).max(axis=1)
    gaps = _gaps(grid, support, on_grid & (nearest > MAIN_LOBE))
    if gaps.any():  # on such a grid, the rows of one source may be less alike too
        gaps += _gaps(grid, support, on_grid & (nearest > MAIN_LOBE / 2) & (nearest <= MAIN_LOBE))
    # Across a wide gap, only the signals can tell one source from two, and that takes several.
    gaps *= (grid.samples > 2) | (gaps < 1 - FINE_GRID)
    if not gaps.any() and on_grid.all():
        return None
    # A column misses at most twice the gap of a source, and with its neighbours the square of that.
    # On a very fine grid, the two rows of one source need not be next to each other.
    near = np.maximum(2 * gaps, (gaps > 0) * (alike > 0.95) * (1 - alike))
    # With few signals any weak row seems to repeat the others, so there it must lie beside one.
    has_many_signals = grid.samples > 2 * len(support)
    far = (2 * gaps) ** 2 if has_many_signals else np.minimum((2 * gaps) ** 2, gaps / 20)
    between = np.fmax(np.where(alike > MAIN_LOBE * (1 - gaps), near, far), misses)
    is_judged = np.broadcast_to((has_many_signals | (nearest > MAIN_LOBE))[:, None], alike.shape)
    return _Allowance(between, ERROR_IN_A**2 * is_judged)


def _merges(evidence: FitEvidence, allowance: _Allowance) -> Iterator[tuple[int, int]]:
    """The place of each row that is only leakage, and that of its owner."""
    fit, loss, left = evidence.fit, evidence.loss, np.arange(len(evidence.support))
    if fit.free_dimensions > 0:
        noise = loss.width * fit.unexplained / fit.free_dimensions
        degrees = loss.degrees * loss.width * evidence.null.independent_signals
        least = noise * loss.noise.detectable(evidence.thresholds.to_join, degrees)
        accounted = fit.unexplained - max(least, fit.gains.max())
        while len(left) > 1:
            limits = _Limits(noise, least, max(fit.unexplained - accounted, fit.floor))
            if not (found := _leaking(fit, allowance.among(left), limits)):
                break
            place, owner, fit = found
            yield left[place], left[owner]
            left = np.delete(left, place)
    if fit.needs_covariance:
        scores = np.where(allowance.among(left).between > 0, _second_signals(fit), np.inf)
        scores[coherence(loss, fit.support) < MAIN_LOBE] = np.inf
        for place in fit.costs.argsort():
            scores[:, place] = np.inf
            if scores[place].min() < evidence.thresholds.to_join:
                yield left[place], left[scores[place].argmin()]


def _second_signals(fit: Fit) -> Array:
    """For each pair of rows, the score of their two signals over the one that is most like both.

    Where the rows are too many for Y to tell their signals, only the covariance shows a repeat.
    """
    assert fit.ridge is not None
    posterior = np.sqrt(fit.ridge)[:, None] * fit.parts[0].dual
    determined = np.eye(len(fit)) - posterior @ adjoint(posterior)
    own = determined.diagonal().real
    weaker = (own + own[:, None]) / 2 - np.hypot((own - own[:, None]) / 2, abs(determined))
    rest = (1 - weaker).clip(1e-15, 1)
    return fit.loss.degrees * fit.loss.samples * (1 / rest - 1 + np.log(rest))


class _Limits(NamedTuple):
    """The energies against which a row is tested for leakage."""

    noise: float
    """That of the noise along one row."""
    least: float
    """That of a row at the detection threshold."""
    leftover: float
    """The most of any source that the rows may have missed."""


def _leaking(fit: Fit, allowance: _Allowance, limits: _Limits) -> tuple[int, int, Fit] | None:
    """The weakest row that is only leakage, its owner, and the fit without it."""
    loss, (noise, least, leftover) = fit.loss, limits
    for i in fit.costs.argsort():
        allowed, others = allowance.of(i, fit.costs[i] / leftover), np.delete(fit.support, i)
        if fit.costs[i] > allowed.sum() * 4 * loss.y_energy:
            continue
        fewer = fit.without([i])
        norms = loss.atom_energies[others].reshape(len(others), -1)
        leakable = np.sqrt(allowed[:, None] * norms)[..., None] * fewer.rows.reshape(
            *norms.shape, -1
        )
        # What the row explains must stand out from the noise and these signals together.
        _, s, Vh = np.linalg.svd(leakable.reshape(-1, loss.L), full_matrices=False)
        lost = fewer.residual - fit.residual
        along = (abs(lost @ adjoint(Vh)) ** 2).sum(axis=0)
        floor = max(least, fit.costs[i] / 10)  # a tenth of it may be other sources' leakage
        leaked = along @ (s**2 / (floor + s**2))
        novel = energy(lost) - leaked
        if novel < floor and leaked > max(2 * (novel - noise), 0):
            owner = int((abs(leakable) ** 2).sum(axis=(1, 2)).argmax())
            return i, owner + (owner >= i), fewer
    return None


def _gaps(loss: LeastSquares, rows: Indices, wanted: Array) -> Array:
    """1 less the coherence with the nearest column, or 0 where nothing lies between the columns.

    Columns sample a continuum if each is almost exactly an interpolation of its neighbours. Those
    that are merely correlated, as in any matrix of positive entries, are not.
    """
    count, gaps = min(NEIGHBOURS, max(2, loss.dimensions // (3 * loss.width))), np.zeros(len(rows))
    # Where the neighbours are much of A, as among a few monomials, they would span any column.
    for i in np.flatnonzero(wanted & (loss.n >= 4 * count)):
        atoms = loss.atoms(rows[[i]])
        squares = loss.closeness(atoms) / energy(atoms)
        squares[rows[i]] = 0
        for neighbours in _neighbours(loss, rows[i], squares, count):
            basis = np.linalg.qr(loss.atoms(neighbours))[0]
            if 1 - energy(adjoint(basis) @ atoms) / energy(atoms) < SMOOTH * (1 - squares.max()):
                gaps[i] = 1 - np.sqrt(squares.max())
                break
    return gaps


def _neighbours(loss: LeastSquares, row: int, squares: Array, count: int) -> Iterator[Indices]:
    """The columns most like this one, and then those most like it and its nearest two.

    On a coarse grid, the next but one is unlike it.
    """
    yield largest(squares, count)
    nearest = loss.atoms(largest(squares, 2))
    around = squares + 2 * loss.closeness(nearest) / (energy(nearest) or 1)
    around[row] = 0
    yield largest(around, count)
