"""The evidence for a support and for those one move away, and its form for white noise.

A row's score is a log-likelihood ratio: how much likelier Y is with that row than without it.
"""

from abc import abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaln

from mmvbench.evidence import thresholds
from mmvbench.evidence.fit import Fit
from mmvbench.evidence.null import NullDistribution
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.linalg import Array, Indices, adjoint, column_energies, row_energies

CERTAIN = 1e6
"""The score of a row that an exact fit needs."""


class Swaps(NamedTuple):
    """For each chosen row, the rows that could take its place. Both are (k, rivals)."""

    rows: Indices
    scores: Array
    """Relative to no swap."""


class Thresholds(NamedTuple):
    """The scores from which a row counts as detected."""

    to_stay: Array
    """(k,): for each row of the support."""
    to_join: float
    """For any further row."""


class Evidence:
    """Each score says how much likelier Y is with a row than without it."""

    loss: LeastSquares
    support: Indices
    is_exact = False
    fits_anything = False
    could_be_overfit = False
    is_short_of_data = False
    is_settled = True
    """Whether the values of the rows are about those of least squares."""
    kept: Array
    """(k,): the score of each row of the support, against dropping it."""
    offered: Array
    """(n,): the score of adding each other row."""
    swaps: Swaps

    @cached_property
    def thresholds(self) -> Thresholds:
        """The detection thresholds for the chosen rows, and for a further one."""
        n = self.loss.n
        is_weak = 1 / (1 + (self.kept / thresholds.strong_score(n)).clip(0, 1e3) ** 4)
        weak = is_weak.sum()
        to_stay = thresholds.detection_threshold(n, weak - is_weak)
        return Thresholds(to_stay, float(thresholds.detection_threshold(n, weak)))


class FitEvidence(Evidence):
    """Evidence that rests on a `Fit`, and can be worked out again for another support."""

    fit: Fit
    null: NullDistribution

    @abstractmethod
    def on(self, support: Indices) -> "FitEvidence":
        """The same model of the noise, with other rows."""

    @property
    def is_short_of_data(self) -> bool:  # type: ignore[override]
        """Whether many rows could hide in the residual, with no sign of them."""
        degrees = self.null.dimensions * self.null.independent_signals * self.loss.degrees
        return self.fit.free_dimensions > 0 and degrees < thresholds.FEW_DEGREES * self.loss.width

    @cached_property
    def could_be_overfit(self) -> bool:  # type: ignore[override]
        """Whether the best of all choices of the j weakest rows would take as much from noise.

        With few data, a search finds rows that each look needed, and together mean nothing.
        """
        if self.is_exact or self.fit.free_dimensions < 1 or not self.is_short_of_data:
            return False
        fit, loss = self.fit.on(self.support), self.loss
        shape, j = loss.degrees * self.null.independent_signals, np.arange(1, len(fit) + 1)
        rises = np.cumsum([cost for _, cost in fit.eliminations()])
        left = fit.unexplained / (fit.unexplained + rises)
        chances = betainc(shape * fit.free_dimensions, shape * j * loss.width, left)
        others = loss.n - len(fit)
        choices = -betaln(j + 1, others + 1) - np.log(others + j + 1)
        return bool((np.log(chances.clip(1e-300) / thresholds.FALSE_ALARM) + choices > 0).any())

    @property
    def most_rows(self) -> int:
        """The sparsity budget: the most rows that still leave a residual to judge them by."""
        loss = self.loss
        return (
            loss.n if loss.n * loss.width < loss.dimensions else loss.dimensions // loss.width - 2
        )

    @property
    def most_drops(self) -> int:
        """The rows that one move may drop. Near m rows all scores are low, and rise as rows go."""
        free = max(self.fit.free_dimensions, 0) // self.loss.width
        return len(self.fit) if self.is_exact else free // 4 + 1

    def _all_swaps(self, scores: Array) -> Swaps:
        scores[:, self.support] = -np.inf
        return Swaps(np.broadcast_to(np.arange(self.loss.n), scores.shape), scores)


class WhiteEvidence(FitEvidence):
    """Scores from least squares, against the null distribution of its own residual."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self.loss, self.support, self.is_exact = fit, fit.loss, fit.support, fit.is_exact
        self.null = NullDistribution(fit.residual, fit.free_dimensions, fit.loss)
        self._unexplained = max(fit.unexplained, fit.floor)

    @property
    def fits_anything(self) -> bool:  # type: ignore[override]
        """Whether the rows take up nearly all the dimensions, so that others would fit as well."""
        fit, loss = self.fit, self.loss
        if len(fit) in (0, loss.n) and (self.is_exact or fit.free_dimensions > 0):
            return False
        if self.is_exact:
            return fit.free_dimensions < 1
        spans_all = loss.n * loss.width > loss.m and not fit.gains.any()
        return fit.free_dimensions < 2 * loss.width or spans_all

    def on(self, support: Indices) -> "WhiteEvidence":
        return WhiteEvidence(self.fit.on(support))

    @cached_property
    def kept(self) -> Array:  # type: ignore[override]
        costs = self.fit.costs
        if self.is_exact:
            return CERTAIN * (costs > self.fit.floor)
        shares = costs / (costs + self._unexplained)
        return self.null.score(shares, self._kept_widths(), is_chosen=True)

    @cached_property
    def offered(self) -> Array:  # type: ignore[override]
        if self.is_exact:
            return np.zeros(self.loss.n)
        return self.null.score(self.fit.gains / self._unexplained, self._offered_widths())

    def _kept_widths(self) -> Array:
        """The dimensions that each row takes of a signal."""
        return self.loss.widths_of(self.support)

    def _offered_widths(self) -> Array:
        return self.loss.widths

    @cached_property
    def swaps(self) -> Swaps:  # type: ignore[override]
        fit, loss, variances = self.fit, self.loss, self._variances()[:, None]
        falls = fit.replacement_gains()
        falls -= fit.costs[:, None]
        falls[abs(falls) <= np.maximum(fit.floor, 1e-12 * fit.costs)[:, None]] = 0
        falls *= loss.degrees / variances
        if loss.width > 1:  # a wider group pays for its further rows, as by Schwarz's criterion
            penalty = loss.degrees * loss.samples * np.log1p(fit.costs[:, None] / variances)
            falls -= penalty * (loss.widths - loss.widths_of(self.support)[:, None])
        return self._all_swaps(falls)

    def _variances(self) -> Array:
        """For each row, the variance of the noise along the time course of that row's signal."""
        fit, loss, dimensions = self.fit, self.loss, max(self.fit.free_dimensions, 1)
        signals = fit.rows / np.sqrt(row_energies(fit.rows).clip(1e-300))[:, None]
        along = column_energies(fit.residual @ adjoint(signals.reshape(-1, loss.L)))
        along = along.reshape(len(fit), loss.width).sum(axis=1)
        if not loss.shares_a_matrix or dimensions < 10:  # too few to judge one signal by
            along = np.maximum(along, fit.unexplained / loss.samples)
        return loss.noise.inflation * np.maximum(along, fit.floor) / dimensions

    def has_hidden_rows(self, deviations: float = thresholds.HIDDEN_ROWS) -> bool:
        """Whether the rows left out together explain more than noise would, if none does alone.

        That is the mark of a compressible X, or of many rows not yet found.
        """
        fit, loss = self.fit, self.loss
        if (
            self.is_exact
            or min(fit.free_dimensions, loss.n - len(fit)) <= thresholds.BACKGROUND_ROWS
        ):
            return False
        gains = np.delete(fit.gains / loss.widths, fit.support)
        usual = loss.noise.inflation * fit.unexplained / fit.free_dimensions
        if (gains.mean() - usual) * np.sqrt(len(gains)) <= deviations * gains.std():
            return False
        if not loss.shares_a_matrix:
            return True
        # Coherent columns would count the same part of the residual many times.
        closeness = loss.closeness(loss.atoms(np.array([fit.gains.argmax()])).astype(loss.dtype))
        return bool(np.sort(closeness)[-2] < thresholds.FINE_GRID**2 * closeness.max())
