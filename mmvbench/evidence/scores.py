"""The evidence for a support and for those one move away, and its form for white noise.

A row's score is a log-likelihood ratio: how much likelier Y is with that row than without it.
"""

from abc import abstractmethod
from functools import cached_property
from math import log
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaln

from mmvbench.evidence import thresholds
from mmvbench.evidence.exact import rests_on_zeros
from mmvbench.evidence.fit import Fit
from mmvbench.evidence.null import NullDistribution
from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.loss import EVERYTHING
from mmvbench.numerics.linalg import TINY, Array, Indices, adjoint, column_energies, row_energies

CERTAIN = 1e6
"""The score of a row that an exact fit needs."""
FEWEST_FREE = 2
"""With room left for fewer rows than this, the chosen rows could fit nearly anything.

One further row would take the whole residual, whichever it were.
"""

_WEAKNESS_EXPONENT = 4
"""How sharply a row stops counting as weak, as its score passes a strong one. Found by trial."""
_FAR_FROM_WEAK = 1e3
"""The multiple of a strong score from which all rows count alike, so that no power overflows."""
_FREE_PER_DROP = 4
"""A move may drop one more row for every so many that there is room for. Found by trial."""
_SAME_COST = 1e-12
"""A swap that changes the residual by less than this share of a row's cost is a tie."""
_FEW_DIMENSIONS = 10
"""Fewer free dimensions are too few to judge the noise of one time course by. Found by trial."""


class Swaps(NamedTuple):
    """For each chosen row, the rows that could take its place. Both are (k, rivals)."""

    rows: Indices
    scores: Array
    """The log-likelihood ratio of each swap against no swap. Above zero, the rival is better."""


class Thresholds(NamedTuple):
    """The scores from which a row counts as detected."""

    to_stay: Array
    """(k,): for each row of the support."""
    to_join: float
    """For any further row."""


class ChanceFits(NamedTuple):
    """What a search through noise alone would find. Both are (k,)."""

    weakest_first: Indices
    """The indices of the support, in the order of backward elimination."""
    log_counts: Array
    """For j = 1, ..., k: the log of the number of choices as good as the j weakest rows."""


class Evidence:
    """The scores of all the moves from one support: dropping, adding and swapping a row.

    A subclass gives `kept`, `offered` and `swaps`. It may compute them when they are first read,
    or assign them.
    """

    loss: LeastSquares
    support: Indices
    is_exact = False
    """Whether the rows leave no residual to speak of."""
    is_settled = True
    """Whether the values of the rows are about those of least squares."""

    @cached_property
    def kept(self) -> Array:
        """(k,): the score of each row of the support, against dropping it."""
        raise NotImplementedError

    @cached_property
    def offered(self) -> Array:
        """(n,): the score of adding each other row."""
        raise NotImplementedError

    @cached_property
    def swaps(self) -> Swaps:
        """The scores of putting another row in the place of each chosen one."""
        raise NotImplementedError

    @property
    def fits_anything(self) -> bool:
        """Whether the rows take up nearly all the dimensions, so that others would fit as well."""
        return False

    @property
    def rests_on_zeros(self) -> bool:
        """Whether they fit anything because they take up all the readings that are not zero."""
        return False

    @property
    def is_short_of_data(self) -> bool:
        """Whether many rows could hide in the residual, with no sign of them."""
        return False

    @cached_property
    def chance_fits(self) -> ChanceFits | None:
        """None where the data are ample, so that each row's own score tells all."""
        return None

    @property
    def could_be_overfit(self) -> bool:
        """Whether a search could have found rows that fit this well in noise alone."""
        fits = self.chance_fits
        return fits is not None and bool((fits.log_counts > log(thresholds.FALSE_ALARM)).any())

    @cached_property
    def weakness(self) -> Array:
        """(k,): how far each row counts as weak, which is 1 / (1 + (score / strong score)^4)."""
        strengths = (self.kept / thresholds.strong_score(self.loss.n)).clip(0, _FAR_FROM_WEAK)
        return 1 / (1 + strengths**_WEAKNESS_EXPONENT)

    @cached_property
    def thresholds(self) -> Thresholds:
        """The detection thresholds for the chosen rows, and for a further one.

        They fall with the number of weak rows, by their `weakness`. No row lowers its own.
        """
        n = self.loss.n
        weakness = self.weakness
        weak_rows = weakness.sum()
        return Thresholds(
            to_stay=thresholds.detection_threshold(n, weak_rows - weakness),
            to_join=float(thresholds.detection_threshold(n, weak_rows)),
        )


class FitEvidence(Evidence):
    """Evidence that rests on a `Fit`, and can be worked out again for another support."""

    fit: Fit
    null: NullDistribution

    @abstractmethod
    def on(self, support: Indices) -> "FitEvidence":
        """The same model of the noise, with other rows."""

    @abstractmethod
    def score_of_source(self, energies: Array, width: int) -> Array:
        """What a further row would score if it put these energies outside the span."""

    @property
    def residual_energy(self) -> float:
        """In the units of Y."""
        return self.fit.unexplained

    @property
    def is_short_of_data(self) -> bool:
        degrees = self.null.dimensions * self.null.independent_signals * self.loss.degrees
        return self.fit.free_dimensions > 0 and degrees < thresholds.FEW_DEGREES * self.loss.width

    @cached_property
    def chance_fits(self) -> ChanceFits | None:
        """How many choices of the j weakest rows would take as much from noise, for each j.

        With few data, a search finds rows that each look needed, and together mean nothing.

        Let E be the residual's energy, and E_j that without the j weakest rows. For j rows of
        width w that were fixed beforehand and fit only noise, E / E_j follows the law
        Beta(c L' d, c L' j w), with L' independent signals and d free dimensions. Let P_j be the
        chance of a ratio as low as the one seen. The search had binomial(n - k + j, j) choices of
        those rows, so the number to expect is

            N_j = binomial(n - k + j, j) P_j.
        """
        if self.is_exact or self.fit.free_dimensions < 1 or not self.is_short_of_data:
            return None
        loss = self.loss
        fit = self.fit.on(self.support)  # without any ridge
        j = np.arange(1, len(fit) + 1)

        eliminations = list(fit.eliminations())
        rises = np.cumsum([cost for _, cost in eliminations])
        ratios = fit.unexplained / (fit.unexplained + rises)
        degrees = loss.degrees * self.null.independent_signals
        chances = betainc(degrees * fit.free_dimensions, degrees * j * loss.width, ratios)

        others = loss.n - len(fit)
        log_choices = -betaln(j + 1, others + 1) - np.log(others + j + 1)
        weakest_first = np.array([index for index, _ in eliminations], np.intp)
        return ChanceFits(weakest_first, np.log(chances.clip(TINY)) + log_choices)

    @property
    def most_rows(self) -> int:
        """The sparsity budget: the most rows that still leave a residual to judge them by."""
        loss = self.loss
        has_room_for_all = loss.n * loss.width < loss.dimensions
        if has_room_for_all:
            return loss.n
        return loss.dimensions // loss.width - FEWEST_FREE

    @property
    def most_drops(self) -> int:
        """The rows that one move may drop. Near m rows all scores are low, and rise as rows go."""
        if self.is_exact:
            return len(self.fit)
        room = max(self.fit.free_dimensions, 0) // self.loss.width
        return room // _FREE_PER_DROP + 1

    def _swaps_with_all_rows(self, scores: Array) -> Swaps:
        """The swaps that have these (k, n) scores. A row of the support is no rival."""
        if self.loss.row_inflation is not None:
            scores /= self.loss.row_inflation[self.support, None]
        scores[:, self.support] = -np.inf
        return Swaps(np.broadcast_to(np.arange(self.loss.n), scores.shape), scores)


class WhiteEvidence(FitEvidence):
    """Scores from least squares, against the null distribution of its own residual.

    Below, E is the energy of the residual R, and d is its free dimensions. Costs and gains are
    those of the `Fit`.
    """

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        self.loss = fit.loss
        self.support = fit.support
        self.is_exact = fit.is_exact
        self.null = NullDistribution(fit.residual, fit.free_dimensions, fit.loss)
        self._unexplained = max(fit.unexplained, fit.floor)

    def on(self, support: Indices) -> "WhiteEvidence":
        return WhiteEvidence(self.fit.on(support))

    @property
    def fits_anything(self) -> bool:
        fit = self.fit
        loss = self.loss
        is_none_or_all = len(fit) in (0, loss.n)  # so that no other support has this size
        if is_none_or_all and (self.is_exact or fit.free_dimensions > 0):
            return False
        if self.rests_on_zeros:
            return True
        if self.is_exact:
            return fit.free_dimensions < 1
        is_wide = loss.n * loss.width > loss.m
        spans_all_atoms = is_wide and not fit.gains.any()
        return fit.free_dimensions < FEWEST_FREE * loss.width or spans_all_atoms

    @cached_property
    def rests_on_zeros(self) -> bool:
        fit = self.fit
        if fit.unexplained > fit.floor:
            return False
        return rests_on_zeros(self.loss, fit.support[fit.costs > fit.floor])

    @cached_property
    def kept(self) -> Array:
        """(k,): the score of the share cost_i / (cost_i + E)."""
        costs = self.fit.costs
        if self.is_exact:
            return np.where(costs > self.fit.floor, CERTAIN, 0.0)
        shares = self.loss.discounted(costs / (costs + self._unexplained), self.support)
        return self.null.score(shares, self._kept_widths(), is_chosen=True)

    @cached_property
    def offered(self) -> Array:
        """(n,): the score of the share gain_j / E."""
        if self.is_exact:
            return np.zeros(self.loss.n)
        shares = self.loss.discounted(self.fit.gains / self._unexplained, EVERYTHING)
        return self.null.score(shares, self._offered_widths())

    def score_of_source(self, energies: Array, width: int) -> Array:
        return self.null.score(
            self.null.share_of_source(energies / self._unexplained, width), width
        )

    def _kept_widths(self) -> Array:
        """The dimensions that each row of the support takes of a signal."""
        return self.loss.widths_of(self.support)

    def _offered_widths(self) -> Array:
        """The dimensions that each further row would take of a signal."""
        return self.loss.widths

    @cached_property
    def swaps(self) -> Swaps:
        """Both are (k, n). In Gaussian noise of variance v_i, row j in the place of the i-th scores

            c (gain_ij - cost_i) / v_i.

        A wider group fits more noise. So as by Schwarz's criterion (Schwarz 1978), it pays
        c L log(1 + cost_i / v_i) for each column that it has more.
        """
        loss = self.loss
        costs = self.fit.costs[:, None]
        variances = self._noise_variances()[:, None]

        # One (k, n) array holds the falls in the residual's energy, and is then scaled to scores.
        scores = self.fit.replacement_gains()
        scores -= costs
        rounding = np.maximum(self.fit.floor, _SAME_COST * costs)
        scores[abs(scores) <= rounding] = 0
        scores *= loss.degrees / variances

        if loss.width > 1:
            price_of_a_column = loss.degrees * loss.samples * np.log1p(costs / variances)
            further_columns = loss.widths - loss.widths_of(self.support)[:, None]
            scores -= price_of_a_column * further_columns
        return self._swaps_with_all_rows(scores)

    def _noise_variances(self) -> Array:
        """(k,): for each row, the variance of the noise along the time course of that row's signal.

        With e_i = x_i / ||x_i||, it is v_i = ||R e_i^H||^2 / d, times the variance inflation. So
        a hum or a drift casts doubt only on the rows whose signals resemble it.
        """
        fit = self.fit
        loss = self.loss
        dimensions = max(fit.free_dimensions, 1)
        time_courses = fit.rows / np.sqrt(row_energies(fit.rows).clip(TINY))[:, None]
        by_atom = column_energies(fit.residual @ adjoint(time_courses.reshape(-1, loss.L)))
        energies = by_atom.reshape(len(fit), loss.width).sum(axis=1)
        if not loss.shares_a_matrix or dimensions < _FEW_DIMENSIONS:
            # One time course is a poor guide here, so it gets at least the mean of all signals.
            energies = np.maximum(energies, fit.unexplained / loss.samples)
        return loss.noise.inflation * np.maximum(energies, fit.floor) / dimensions

    def has_hidden_rows(self, deviations: float = thresholds.HIDDEN_ROWS) -> bool:
        """Whether the rows left out together explain more than noise would, if none does alone.

        That is the mark of a compressible X, or of many rows not yet found. From noise an atom
        gains E / d on average, times the variance inflation. The mean gain of the n - k rows left
        out must exceed that by so many `deviations`, each of std(gains) / sqrt(n - k).
        """
        fit = self.fit
        loss = self.loss
        room = min(fit.free_dimensions, loss.n - len(fit))
        if self.is_exact or room <= thresholds.BACKGROUND_ROWS:
            return False
        gains = np.delete(fit.gains / loss.widths, fit.support)
        gain_from_noise = loss.noise.inflation * fit.unexplained / fit.free_dimensions
        if (gains.mean() - gain_from_noise) * np.sqrt(len(gains)) <= deviations * gains.std():
            return False
        if not loss.shares_a_matrix:
            return True
        # Coherent columns would count the same part of the residual many times.
        return self._has_no_close_neighbour(int(fit.gains.argmax()))

    def _has_no_close_neighbour(self, row: int) -> bool:
        """Whether the coherence of this row with every other is below that of a fine grid."""
        atoms = self.loss.atoms(np.array([row])).astype(self.loss.dtype)
        closeness = self.loss.closeness(atoms)
        of_nearest_other = np.sort(closeness)[-2]  # the last is that of the row itself
        return bool(of_nearest_other < thresholds.FINE_GRID**2 * closeness.max())
