"""The fit and the scores of a support where X cannot be negative.

Such a fit leaves what least squares leaves, and an excess that the constraint costs. So the energy
of any move is that of least squares, plus the change in the excess. Only the moves that least
squares or the gradient finds promising are worked out.

A row of noise is positive in only about half the signals. Given their number, it takes as much as
it would in so many signals without the constraint (Wollan and Dykstra 1986), and is scored so.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mmvbench.evidence.fit import Fit
from mmvbench.evidence.group_fit import fit_on
from mmvbench.evidence.null import NullDistribution
from mmvbench.evidence.projection import joined
from mmvbench.evidence.scores import WhiteEvidence
from mmvbench.evidence.thresholds import NEGLIGIBLE
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.iterate import Iterate
from mmvbench.numerics.linalg import Array, Indices, energy, largest, orthonormalised, row_energies
from mmvbench.numerics.nnls import nonnegative_least_squares

_SHORTLIST = 16
"""The moves of each kind that get a non-negative fit of their own. Many signals allow fewer."""


class Constrained(NamedTuple):
    rows: Array
    """(atoms, L)."""
    excess: float


def constrained(loss: LeastSquares, support: Indices) -> Constrained:
    parts, excess = [], 0.0
    for block, atoms in zip(loss.blocks(), loss.atoms_by_block(support), strict=True):
        basis = orthonormalised(atoms)[0]
        B, Z = basis.T @ atoms, basis.T @ block.Y
        parts.append(nonnegative_least_squares(B, Z))
        excess += energy(Z - B @ parts[-1])
    return Constrained(joined(parts), excess)


class NonnegativeFit(Fit):
    """Non-negative least squares. Y must not be compressed, as mixing signals changes signs."""

    def __init__(self, loss: LeastSquares, support: Indices, ridge: None = None) -> None:
        self.loss, self.support, self.ridge = loss, support, ridge
        self.free = fit_on(loss.compressed(), support)
        """The fit without the constraint."""
        self._values, self.excess = constrained(loss, support)
        self.unexplained = self.free.unexplained + self.excess
        self._shortlist = max(_SHORTLIST // max(loss.L // 30, 1), 1)

    @property
    def rows(self) -> Array:
        return self._values.reshape(len(self), self.loss.width * self.loss.L)

    @cached_property
    def residual(self) -> Array:  # type: ignore[override]
        return self.loss.Y - self.loss.predict(Iterate(self.support, self.rows))

    @property
    def owners(self) -> Indices:
        return self.free.owners

    @cached_property
    def costs(self) -> Array:
        costs = self.free.costs.copy()
        for i in np.flatnonzero(costs < 10 * self.excess):  # the excess hardly changes the others
            costs[i] += self._rise(np.delete(self.support, i))
        return costs.clip(0) * self.rows.any(axis=1)

    @cached_property
    def offers(self) -> tuple[Array, Array]:
        """For each of the n rows, its gain, and the dimensions that it would take of a signal."""
        gains, widths = np.zeros(self.loss.n), np.ones(self.loss.n)
        for j in self._candidates:
            rows, excess = constrained(self.loss, np.append(self.support, j))
            gains[j] = max(self.free.gains[j] + self.excess - excess, 0)
            widths[j] = _positive_width(rows[-self.loss.width :], self.loss.L)
        return gains, widths

    @property
    def gains(self) -> Array:
        return self.offers[0]

    def replacement_gains(self, is_whitened: bool = False) -> Array:
        """A swap that has not been worked out is never taken for an improvement."""
        falls = self.free.replacement_gains() - self.free.costs[:, None]
        falls[:, self.support] = -np.inf
        noise = self.unexplained / max(self.free_dimensions, 1) / self.loss.samples
        cutoff = NEGLIGIBLE * noise / self.loss.degrees - self.excess
        best = [*zip(*np.divmod(largest(falls.ravel(), self._shortlist), self.loss.n), strict=True)]
        best += [(i, self.gains.argmax()) for i in largest(-self.costs, 1)]
        exact = np.minimum(falls, 0)
        for i, j in best:
            if falls[i, j] > cutoff:
                exact[i, j] = falls[i, j] - self._rise(np.append(np.delete(self.support, i), j))
        return exact + self.costs[:, None]

    @cached_property
    def _candidates(self) -> Indices:
        """A row can help only if the residual of some signal points along it."""
        gradients = row_energies(self.loss.correlate(self.residual).clip(0))
        gradients[self.support] = 0
        gains = self.free.gains * (gradients > self.floor)
        best = np.union1d(largest(gradients, self._shortlist), largest(gains, self._shortlist))
        return best[gradients[best] > self.floor]

    def _rise(self, support: Indices) -> float:
        return constrained(self.loss, support).excess - self.excess


class NonnegativeEvidence(WhiteEvidence):
    """`noise` is the fit without the constraint that the search began at.

    What the constraint leaves beyond that is no noise, and must not hide the other rows.
    """

    fit: NonnegativeFit

    def __init__(self, fit: NonnegativeFit, noise: Fit) -> None:
        super().__init__(fit)
        self._noise = noise
        if noise.unexplained < fit.unexplained and noise.free_dimensions > 0:
            self.null = NullDistribution(noise.residual, noise.free_dimensions, noise.loss)
            self._unexplained = max(noise.unexplained, noise.floor)

    @property
    def most_rows(self) -> int:
        """Further rows would only mimic a negative one."""
        return len(self.fit)

    @property
    def fits_anything(self) -> bool:  # type: ignore[override]
        return WhiteEvidence(self.fit.free).fits_anything

    def on(self, support: Indices) -> "NonnegativeEvidence":
        return NonnegativeEvidence(self.fit.on(support), self._noise)

    def _kept_widths(self) -> Array:
        return np.array([_positive_width(row, self.loss.L) for row in self.fit.rows])

    def _offered_widths(self) -> Array:
        return self.fit.offers[1]


def _positive_width(values: Array, signals: int) -> float:
    return max(int(np.count_nonzero(values)), 1) / signals
