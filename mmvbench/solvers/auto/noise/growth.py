"""Noise that grows with the signal: counts, relative errors, and peaks that A has slightly wrong.

Let s_i be the size of the fit A X in row i, averaged over some rows around it, and scaled to a mean
of 1. Row i of the noise then has the variance

    v_i = floor^p + s_i^p,

up to one level. Counts have the power p = 1, and a relative error has p = 2. The averaging allows
for a peak that lies beside the place where A has it. The likeliest floor, width and power are kept.

A peak of the wrong place or shape has p = 2, but its errors are far from independent. Weights of
1 / s_i^2 would hand the fit to the many rows of the baseline, whose errors are all alike. So where
neighbouring errors are correlated, the rows are weighted as for counts. That fit matches the areas
of the peaks, which neither a shift nor a broadening changes.
"""

from math import log, sqrt
from typing import NamedTuple

import numpy as np

from mmvbench.evidence.thresholds import FALSE_ALARM
from mmvbench.numerics.linalg import Array, row_energies
from mmvbench.solvers.auto.noise.correlation import CORRELATED, neighbour_correlation

GROWTH_PENALTY = -log(FALSE_ALARM)
"""What the growth must add to the log-likelihood."""

_WIDTHS = (1, 3, 9, 27, 81)
"""The numbers of rows over which the size of the fit may be averaged."""
_LEAST_WINDOWS = 8
"""A width is tried only if the rows hold so many windows of it."""
_FLOORS = np.geomspace(10, 1e-3, 9)[:, None]
"""(9, 1): from a noise that hardly grows, to one that is next to nothing without a signal."""
_TAIL_SHAPE = 1.5
"""The shape of the prior on each row's own variance. It is wide, so that faults count little."""
_LEVEL_STEPS = 3
"""Steps of expectation maximisation for the overall level. Found by trial."""
_LEAST_TREND = 2
"""No law is fitted unless the errors rise with the signal by so many standard errors."""


class RowErrors(NamedTuple):
    """What a fit leaves in each row of Y."""

    R: Array
    """(m, L): the residual, with outliers as they were measured."""
    mean_squares: Array
    """(m,): an estimate of each row's variance. All are above zero."""
    degrees: Array
    """(m,): half the real degrees of freedom of each estimate."""

    def log_likelihood(self, variances: Array) -> Array:
        """That of each row of `variances`, (..., m), up to a constant, at its best level tau.

        Each row of Y may stray from its variance, which has an inverse-gamma prior of shape a and
        scale a tau v_i. For the mean square q_i of g_i degrees, integrating that out leaves

            -sum_i [g_i log(tau v_i) + (a + g_i) log(1 + g_i q_i / (a tau v_i))].
        """
        a, g = _TAIL_SHAPE, self.degrees
        scales = self._best_level(variances) * variances
        return -(np.log(scales) @ g + np.log1p(g * self.mean_squares / (a * scales)) @ (a + g))

    def standardised(self, variances: Array) -> Array:
        """R with each row over its posterior deviation, so that no few rows hold most of it."""
        a, g = _TAIL_SHAPE, self.degrees
        scales = self._best_level(variances) * variances
        posterior_variances = (a * scales + g * self.mean_squares) / (a + g)
        return self.R / np.sqrt(posterior_variances)[:, None]

    def _best_level(self, variances: Array) -> Array:
        """tau, (..., 1), by expectation maximisation."""
        a, g = _TAIL_SHAPE, self.degrees
        ratios = self.mean_squares / variances
        sums = g * ratios
        tau = np.median(ratios, axis=-1, keepdims=True)
        for _ in range(_LEVEL_STEPS):
            tau = 1 / np.mean((a + g) / (a * tau + sums), axis=-1, keepdims=True)
        return tau


class Growth(NamedTuple):
    """Both are (m,), with a mean of 1."""

    variances: Array
    """The likeliest v."""
    for_weights: Array
    """The variances by which to weight the rows."""


class _Law(NamedTuple):
    log_likelihood: float
    variances: Array


def fit_growth(fitted: Array, errors: RowErrors) -> Growth | None:
    """How the errors grow with the `fitted` A X, or None if the evidence does not say they do."""
    sizes = np.sqrt(row_energies(fitted))
    m = len(sizes)
    if not _has_a_trend(sizes, np.log(errors.mean_squares)):
        return None

    widths = [width for width in _WIDTHS if width == 1 or width * _LEAST_WINDOWS <= m]
    averages = [_moving_average(sizes, width) for width in widths]
    of_counts = _likeliest_law(averages, 1, errors)
    relative = _likeliest_law(averages, 2, errors)
    best = max(of_counts, relative, key=lambda law: law.log_likelihood)

    # Errors with the correlation r have squares with r^2, and so hold less evidence.
    r = abs(neighbour_correlation(errors.standardised(best.variances)))
    independent_share = (1 - r**2) / (1 + r**2)
    gain = best.log_likelihood - errors.log_likelihood(np.ones(m))
    if gain * independent_share < GROWTH_PENALTY:
        return None
    return Growth(best.variances, of_counts.variances if r > CORRELATED else best.variances)


def _has_a_trend(sizes: Array, log_squares: Array) -> bool:
    """Whether the two are correlated. Without a trend, that has the standard error 1 / sqrt(m)."""
    x, y = sizes - sizes.mean(), log_squares - log_squares.mean()
    return bool(x @ y * sqrt(len(x)) > _LEAST_TREND * sqrt((x @ x) * (y @ y)))


def _likeliest_law(averages: list[Array], power: int, errors: RowErrors) -> _Law:
    laws = np.vstack([_FLOORS**power + (sizes / sizes.mean()) ** power for sizes in averages])
    log_likelihoods = errors.log_likelihood(laws)
    best = log_likelihoods.argmax()
    return _Law(log_likelihoods[best], laws[best] / laws[best].mean())


def _moving_average(values: Array, width: int) -> Array:
    """Near the ends it is over the rows that there are."""
    window = np.ones(width)
    counts = np.convolve(np.ones(len(values)), window, "same")
    return np.convolve(values, window, "same") / counts
