"""The fit and the scores of a support where X cannot be negative.

Let B hold the columns of the support, and Q an orthonormal basis of their span. Then

    min_{X >= 0} ||Y - B X||^2 = ||Y - Q Q^T Y||^2 + min_{X >= 0} ||Q^T Y - Q^T B X||^2.

So the fit leaves what least squares leaves, and an excess that the constraint costs. The energy of
any move is that of least squares, plus the change in the excess. Only the moves that least squares
or the gradient finds promising are worked out.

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
_SIGNALS_PER_FIT = 30
"""So many moves of each kind get a fit of their own, which counts once for every 30 signals.

These limit the work, and were found by trial.
"""
_COST_OVER_EXCESS = 10
"""Dropping a row can save at most the excess, so that hardly matters to one that costs far more."""


class _Constrained(NamedTuple):
    values: Array
    """(columns, L): the non-negative X."""
    excess: float
    """The energy that it leaves beyond that of least squares."""


def _solve_constrained(loss: LeastSquares, support: Indices) -> _Constrained:
    values, excess = [], 0.0
    for block, B in zip(loss.blocks(), loss.atoms_by_block(support), strict=True):
        Q = orthonormalised(B)[0]
        QB, QY = Q.T @ B, Q.T @ block.Y
        X = nonnegative_least_squares(QB, QY)
        values.append(X)
        excess += energy(QY - QB @ X)
    return _Constrained(joined(values), excess)


class _Offers(NamedTuple):
    """What each of the n rows would do if it were added."""

    gains: Array
    """The fall in the residual's energy. It is 0 for a row that was not worked out."""
    widths: Array
    """The dimensions that it would take of a signal, on average."""


class NonnegativeFit(Fit):
    """Non-negative least squares. Y must not be compressed, as mixing signals changes signs."""

    def __init__(self, loss: LeastSquares, support: Indices, ridge: None = None) -> None:
        self.loss, self.support, self.ridge = loss, support, ridge
        self.unconstrained = fit_on(loss.compressed(), support)
        self._values, self.excess = _solve_constrained(loss, support)
        self.unexplained = self.unconstrained.unexplained + self.excess
        work_per_fit = max(loss.L // _SIGNALS_PER_FIT, 1)
        self._shortlist = max(_SHORTLIST // work_per_fit, 1)

    @property
    def rows(self) -> Array:
        return self._values.reshape(len(self), self.loss.width * self.loss.L)

    @cached_property
    def residual(self) -> Array:
        return self.loss.Y - self.loss.predict(Iterate(self.support, self.rows))

    @property
    def owners(self) -> Indices:
        return self.unconstrained.owners

    @cached_property
    def costs(self) -> Array:
        costs = self.unconstrained.costs.copy()
        for i in np.flatnonzero(costs < _COST_OVER_EXCESS * self.excess):
            costs[i] += self._rise_in_excess(np.delete(self.support, i))
        is_nonzero = self.rows.any(axis=1)
        return np.where(is_nonzero, costs.clip(0), 0)

    @cached_property
    def offers(self) -> _Offers:
        gains, widths = np.zeros(self.loss.n), np.ones(self.loss.n)
        for row in self._promising_rows():
            values, excess = _solve_constrained(self.loss, np.append(self.support, row))
            gains[row] = max(self.unconstrained.gains[row] + self.excess - excess, 0)
            widths[row] = _positive_width(values[-self.loss.width :], self.loss.L)
        return _Offers(gains, widths)

    @property
    def gains(self) -> Array:
        return self.offers.gains

    def replacement_gains(self, is_whitened: bool = False) -> Array:
        """(k, n). A swap that has not been worked out is never taken for an improvement."""
        # By how much each swap would lower the residual's energy without the constraint.
        free_falls = self.unconstrained.replacement_gains() - self.unconstrained.costs[:, None]
        free_falls[:, self.support] = -np.inf
        # A swap can save at most the excess. Below this fall, its score is negligible even then.
        noise_variance = self.unexplained / max(self.free_dimensions, 1) / self.loss.samples
        hopeless_fall = NEGLIGIBLE * noise_variance / self.loss.degrees - self.excess

        falls = np.minimum(free_falls, 0)
        for i, row in self._promising_swaps(free_falls):
            if free_falls[i, row] > hopeless_fall:
                swapped = np.append(np.delete(self.support, i), row)
                falls[i, row] = free_falls[i, row] - self._rise_in_excess(swapped)
        return falls + self.costs[:, None]

    def _promising_swaps(self, free_falls: Array) -> list[tuple[int, int]]:
        """The best without the constraint, and that of the cheapest row for the best further one.

        Each is an index into the support, and the row to put there.
        """
        best = largest(free_falls.ravel(), self._shortlist)
        swaps = [divmod(int(index), self.loss.n) for index in best]
        if len(self):
            swaps.append((int(self.costs.argmin()), int(self.gains.argmax())))
        return swaps

    def _promising_rows(self) -> Indices:
        """A row can help only if the residual of some signal points along its column."""
        positive_gradients = row_energies(self.loss.correlate(self.residual).clip(0))
        positive_gradients[self.support] = 0
        can_help = positive_gradients > self.floor
        free_gains = np.where(can_help, self.unconstrained.gains, 0)
        best = np.union1d(
            largest(positive_gradients, self._shortlist), largest(free_gains, self._shortlist)
        )
        return best[can_help[best]]

    def _rise_in_excess(self, support: Indices) -> float:
        return _solve_constrained(self.loss, support).excess - self.excess


class NonnegativeEvidence(WhiteEvidence):
    """The scores of a non-negative fit.

    `noise` is the fit without the constraint that the search began at. What the constraint leaves
    beyond that is no noise, and must not hide the other rows.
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
    def fits_anything(self) -> bool:
        return WhiteEvidence(self.fit.unconstrained).fits_anything

    def on(self, support: Indices) -> "NonnegativeEvidence":
        return NonnegativeEvidence(self.fit.on(support), self._noise)

    def _kept_widths(self) -> Array:
        return np.array([_positive_width(row, self.loss.L) for row in self.fit.rows])

    def _offered_widths(self) -> Array:
        return self.fit.offers.widths


def _positive_width(values: Array, signals: int) -> float:
    """The dimensions that a row takes of a signal, on average. It takes none where it is zero."""
    return max(int(np.count_nonzero(values)), 1) / signals
