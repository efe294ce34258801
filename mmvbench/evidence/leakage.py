"""One source counts once, also when it falls between two columns of A.

The nearest column then leaves part of the source unexplained, and other columns take that up. Such
a row is leakage: it repeats the signal of a stronger row beside it, and is no larger than the gap
between two columns allows.
"""

from typing import NamedTuple

import numpy as np

from mmvbench.evidence.fit import Fit
from mmvbench.evidence.scores import FitEvidence
from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.linalg import Array, Indices, adjoint, energy, largest
from mmvbench.model.thresholds import BESIDE, ERROR_IN_A, FINE_GRID, NEIGHBOURS, SMOOTH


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
    """Between these rows' atoms. For groups, the root mean square cosine of their angles."""
    atoms = loss.atoms(rows)
    squares = abs(adjoint(atoms) @ atoms) ** 2
    squares = squares.reshape(len(rows), loss.width, len(rows), loss.width).sum(axis=(1, 3))
    sizes = np.sqrt(squares.diagonal().clip(1e-300))
    return np.sqrt(squares / sizes / sizes[:, None])


def find_sources(evidence: FitEvidence, grid: LeastSquares) -> Sources:
    """`grid` has the columns of A without the weights that were learned."""
    fit, support, owners = evidence.fit, evidence.support, np.arange(len(evidence.support))
    if len(fit) < 2 or evidence.is_exact or fit.free_dimensions < 1 or not grid.shares_a_matrix:
        return Sources.one_each(support)
    alike = coherence(grid, support)
    is_close = (alike > BESIDE).sum(axis=1) > 1
    if not is_close.any() or not (gaps := _gaps(grid, support, is_close)).any():
        return Sources.one_each(support)
    # A column misses at most twice the gap of a source, and with its neighbours the square of that.
    # On a very fine grid, the two rows of one source need not be next to each other.
    near = np.maximum(2 * gaps, (gaps > 0) * (alike > 0.95) * (1 - alike))
    leaks = np.where(alike > BESIDE, near, (2 * gaps) ** 2)
    # Nor is a real A exact. With few signals, though, any weak row would seem to repeat the others.
    is_telling = is_close | (grid.samples > 2 * len(fit))
    leaks = np.maximum(leaks, ERROR_IN_A**2 * is_telling[:, None])
    noise = fit.loss.width * fit.unexplained / fit.free_dimensions
    degrees = grid.degrees * fit.loss.width * evidence.null.independent_signals
    least = noise * fit.loss.noise.detectable(evidence.thresholds[1], degrees)
    left = np.arange(len(fit))
    while len(left) > 1 and (found := _leaking(fit, leaks[np.ix_(left, left)], noise, least)):
        place, owner, fit = found
        owners[owners == left[place]] = left[owner]
        left = np.delete(left, place)
    return Sources(support[left], left.searchsorted(owners))


def _leaking(fit: Fit, leaks: Array, noise: float, least: float) -> tuple[int, int, Fit] | None:
    """The weakest row that is only leakage, its owner, and the fit without it.

    `least` is the energy from which a row stands out from the noise.
    """
    loss = fit.loss
    for i in fit.costs.argsort():
        allowed, others = np.delete(leaks[i], i), np.delete(fit.support, i)
        if fit.costs[i] > allowed.sum() * 4 * loss.y_energy:
            continue
        fewer = fit.without([i])
        norms = loss.atom_energies[others].reshape(len(others), -1)
        beams = np.sqrt(allowed[:, None] * norms)[..., None] * fewer.rows.reshape(*norms.shape, -1)
        # What the row explains must stand out from the noise and these signals together.
        _, s, Vh = np.linalg.svd(beams.reshape(-1, loss.L), full_matrices=False)
        lost = fewer.residual - fit.residual
        along = (abs(lost @ adjoint(Vh)) ** 2).sum(axis=0)
        floor = max(least, fit.costs[i] / 10)  # a tenth of it may be other sources' leakage
        leaked = along @ (s**2 / (floor + s**2))
        novel = energy(lost) - leaked
        if novel < floor and leaked > max(2 * (novel - noise), 0):
            owner = int((abs(beams) ** 2).sum(axis=(1, 2)).argmax())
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
        if (nearest := squares.max()) > FINE_GRID**2:
            basis = np.linalg.qr(loss.atoms(largest(squares, count)))[0]
            if 1 - energy(adjoint(basis) @ atoms) / energy(atoms) < SMOOTH * (1 - nearest):
                gaps[i] = 1 - np.sqrt(nearest)
    return gaps
