"""What a residual says of the instrument: noisy sensors and signals, outliers, missing entries.

A residual R is (m, L), with a row for each sensor and a column for each signal.

`degrees` always counts half the real degrees of freedom: 1/2 for each real entry, and 1 for each
complex one. The mean square of Gaussian noise with g degrees, over its variance, then has the gamma
distribution of shape g and mean 1, whether the noise is real or complex.
"""

from math import log, sqrt
from typing import NamedTuple

import numpy as np
from scipy.special import fdtri, gammainccinv, gammaincinv, gammaln

from mmvbench.evidence.projection import Residual
from mmvbench.evidence.thresholds import FALSE_ALARM, FAULTY_SHARE, GROSS, NO_NOISE, row_penalty
from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.whitening import Faults
from mmvbench.numerics.iterate import Iterate
from mmvbench.numerics.linalg import TINY, Array, adjoint, column_energies, energy, row_energies

_ROUNDING = 1e-13
"""An energy below this share of the largest one is taken as rounding error."""
_LEAST_CONSTANT = 1e-6
"""A floor that keeps a divisor above zero where the support spans a constant over the sensors."""
_OWN_SHARE = 0.5
"""A row that holds more of a time course than all others together does not share it."""
_FEWEST_IN_A_LINE = 3
"""Of one or two entries in a row or column, neither can be told to be the outlier."""

_PRIOR_SHAPES = np.geomspace(1.5, 100, 8)[:, None]
"""(8, 1): shapes of the prior on the sensors' variances, from wide to narrow. Found by trial."""
_PRIOR_SCALE_STEPS = 4
"""Steps of expectation maximisation for that prior's scale, which starts at 1. Found by trial."""
_UNEQUAL_LOG_ODDS = log(FALSE_ALARM) / 2
"""The prior log odds that the sensors' variances differ, about 1 to 30. Found by trial."""


class SharedNoise(NamedTuple):
    """The few time courses that are stronger in a residual than white noise could make them.

    With V = `time_courses`, they give the signals' noise the (L, L) covariance

        C = I + V^H diag(1 / damping - 1) V,

    relative to the strongest direction that white noise could have.
    """

    time_courses: Array
    """(r, L): the time courses, as orthonormal rows, from the weakest to the strongest."""
    energies: Array
    """(r,): their eigenvalues of R^H R."""
    damping: Array
    """(r,): the ratios of energies that bring them down to white noise."""

    @classmethod
    def of(cls, R: Array, dimensions: int) -> "SharedNoise":
        """Find them in a residual R (m, L) that varies in so many dimensions in each signal."""
        # Both Gram matrices have the same nonzero eigenvalues, so the smaller one will do.
        is_tall = len(R) >= R.shape[1]
        spectrum, axes = np.linalg.eigh(adjoint(R) @ R if is_tall else R @ adjoint(R))
        edge = _white_noise_edge(spectrum, dimensions, R.shape[1])
        is_strong = spectrum > edge
        energies = spectrum[is_strong]
        strong_axes = adjoint(axes[:, is_strong])
        time_courses = strong_axes if is_tall else strong_axes @ R / np.sqrt(energies)[:, None]
        return cls(time_courses, energies, edge / energies)

    def damped(self, M: Array, power: float = 0.5) -> Array:
        """M C^-power, for an M with L columns. The default power whitens the rows of M."""
        removed = M @ adjoint(self.time_courses) * (1 - self.damping**power)
        return M - removed @ self.time_courses

    def held_out_energies(self, R: Array) -> Array:
        """The damped energy of each of these rows of R, had it not helped to choose C.

        A loud row draws a time course towards itself, and would so hide in the shared noise. As in
        leave-one-out regression, the energy of a row r is corrected by its leverage h:

            r C^-1 r^H / (1 - h),    h = sum_i |r v_i^H|^2 (1 - damping_i) / energies_i,

        where v_i is time course i. This approximates finding C again without the row. But a fit
        spreads a very loud row's noise over the others, which then seem to share it. So a row that
        holds most of a time course, and far more than the usual row does, is not damped at all.
        """
        along_courses = abs(R @ adjoint(self.time_courses)) ** 2
        leverage = along_courses @ ((1 - self.damping) / self.energies)
        held_out = row_energies(self.damped(R)) / (1 - leverage).clip(_ROUNDING)
        has_its_own = leverage > max(_OWN_SHARE, GROSS * _median(leverage))
        return np.where(has_its_own, np.maximum(held_out, row_energies(R)), held_out)


def _white_noise_edge(spectrum: Array, dimensions: int, signals: int) -> float:
    """The largest eigenvalue that white noise would give, from a Gram matrix's rising `spectrum`.

    White noise of shape (dimensions, signals) has as many nonzero eigenvalues as its shorter side.
    Let q be that side over the longer one. By the law of Marchenko and Pastur (1967), they reach up
    to (1 + sqrt(q))^2 times their mean, and their median is close to 1 - q / 3 times their mean. So

        edge = median (1 + sqrt(q))^2 / (1 - q / 3).

    The median is used because a few strong time courses hardly move it.
    """
    rank, longer_side = sorted([max(dimensions, 1), signals])
    ratio = rank / longer_side
    median = spectrum[-(rank // 2) - 1]
    edge = median * (1 + sqrt(ratio)) ** 2 / (1 - ratio / 3)
    return max(edge, _ROUNDING * spectrum[-1])


def looks_faulty(residual: Residual) -> bool:
    """Whether gross sensors, signals, entries or a common mode hold much of a residual."""
    R = residual.R
    m, L = R.shape
    degrees = residual.loss.degrees
    squares = R.real**2 + R.imag**2 if R.dtype.kind == "c" else R * R
    sensor_energies = squares.sum(axis=1)
    signal_energies = squares.sum(axis=0)
    limit = FAULTY_SHARE * signal_energies.sum()

    if sensor_energies[are_gross(sensor_energies, degrees * L)].sum() > limit:
        return True
    if signal_energies[are_gross(signal_energies, degrees * m)].sum() > limit:
        return True

    # A common mode lies along what the fit leaves of a constant over the sensors.
    constant = residual.left_of(np.ones((m, 1)))
    common_energy = energy(adjoint(constant) @ R) / max(energy(constant), _LEAST_CONSTANT)
    usual_variance = _median(sensor_energies) / L
    if common_energy > max(limit, GROSS * usual_variance * L):
        return True

    is_outlier = squares > usual_variance * outlier_threshold(R.size, degrees)
    return bool(squares[is_outlier].sum() > limit)


def are_gross(energies: Array, degrees: Array | float) -> Array:
    """Which of these sums of squares lie far above the usual one, and not by chance."""
    return energies > gross_ratio(degrees, len(energies)) * _usual_level(energies, degrees)


def gross_ratio(degrees: Array | float, count: int) -> Array:
    """The ratio to the usual level from which one of `count` sums of squares is gross.

    It is at least GROSS, and so high that the largest sum passes it with a probability of about
    FALSE_ALARM. The usual level is a median, which has about half the degrees of freedom of a mean.
    So for sums of g degrees, the ratio has roughly the F distribution with 2 g and g count degrees
    of freedom. Its quantile is taken at 1 - FALSE_ALARM / count, by Bonferroni's bound.
    """
    return np.maximum(GROSS, fdtri(2 * degrees, degrees * count, 1 - FALSE_ALARM / count))


def outlier_threshold(entries: int, degrees: float) -> float:
    """The square, over the variance, that one of so many Gaussian entries rarely exceeds.

    For entries of g degrees each, it is the t that solves Bonferroni's bound

        entries Q(g, g t) = FALSE_ALARM,

    where Q is the regularised upper incomplete gamma function. For complex data Q is exp(-t).
    """
    return float(gammainccinv(degrees, FALSE_ALARM / entries) / degrees)


def find_outliers(errors: Array, is_measured: Array, degrees: float, floor: float) -> Array:
    """A mask (m, L) of the measured `errors` that stand out from their sensor, signal and all.

    Let M be the median square of all the errors, plus `floor`. Entry (j, l) is an outlier if

        |e_jl|^2 > t max(M, median of row j's squares, median of column l's squares) / mu,

    where t is the `outlier_threshold`, and mu the median square of noise of unit variance. So the
    entries of a sensor or a signal that is noisy throughout are not outliers.
    """
    squares = abs(errors) ** 2
    typical = _median(squares[is_measured & (squares > 0)]) + floor
    limit = typical / _median_of_noise(degrees) * outlier_threshold(squares.size, degrees)
    is_outlier = squares > limit

    filled = np.where(is_measured, squares, typical)
    # The lines are the sensors and then the signals. Both `marks` are views of `is_outlier`.
    for lines, marks in ((filled, is_outlier), (filled.T, is_outlier.T)):
        if lines.shape[1] >= _FEWEST_IN_A_LINE:
            suspects = np.flatnonzero(marks.any(axis=1))
            line_levels = np.median(lines[suspects], axis=1, keepdims=True) / typical
            marks[suspects] &= lines[suspects] > limit * line_levels
    return is_outlier & is_measured


class SensorLevels(NamedTuple):
    variances: Array
    """The variance of each sensor, relative to the usual one."""
    is_gross: Array
    penalty: float
    """What fitting them costs in log-likelihood."""


def fit_sensor_levels(mean_squares: Array, degrees: Array, only_gross: bool) -> SensorLevels:
    """The sensors' variances d, from each sensor's mean square s and its `degrees` g.

    A gross sensor keeps its own mean square, and pays as much as a row does. For the others,

        log p(s | d) = -sum_j g_j (log d_j + s_j / d_j) + a constant,

    and two hypotheses compete. Either they share one variance, sum_j g_j s_j / sum_j g_j. Or their
    variances differ, and are shrunk towards one level by as much as the data ask
    (`_shrink_variances`). With `only_gross`, the first is taken without a test.
    """
    is_gross = are_gross(mean_squares, degrees)
    penalty = is_gross.sum() * row_penalty(len(mean_squares))
    variances = mean_squares / _usual_level(mean_squares, degrees)

    ordinary_degrees = degrees[~is_gross]
    sums = ordinary_degrees * variances[~is_gross]
    pooled = sums.sum() / ordinary_degrees.sum()
    equal_levels = SensorLevels(np.where(is_gross, variances / pooled, 1), is_gross, penalty)
    if only_gross:
        return equal_levels

    shrunk, log_posterior_unequal = _shrink_variances(sums, ordinary_degrees)
    log_likelihood_equal = -ordinary_degrees.sum() * (log(pooled) + 1)
    if log_posterior_unequal <= log_likelihood_equal:
        return equal_levels

    # The data will be scored as if the shrunk variances were known. The penalty takes that score
    # back to the one with the variances integrated out.
    log_likelihood_shrunk = -(ordinary_degrees * np.log(shrunk) + sums / shrunk).sum()
    penalty += log_likelihood_shrunk - log_posterior_unequal
    variances[~is_gross] = shrunk
    return SensorLevels(variances / _median(shrunk), is_gross, penalty)


def _shrink_variances(sums: Array, degrees: Array) -> tuple[Array, float]:
    """Empirical Bayes estimates of unequal variances, and the log posterior that they are unequal.

    Sensor j has the mean square s_j of g_j `degrees`, and `sums` holds g_j s_j. Its variance d_j
    has the conjugate prior: inverse-gamma, of shape a and scale b = a tau. The posterior is then
    inverse-gamma too, of shape a + g_j and scale b + g_j s_j, and the estimate is

        1 / E[1 / d_j] = (a tau + g_j s_j) / (a + g_j),

    a weighted mean of tau and s_j. With the d_j integrated out, the log-likelihood is

        sum_j [log Gamma(a + g_j) - log Gamma(a) + a log b - (a + g_j) log(b + g_j s_j)],

    but for the same constant as in `fit_sensor_levels`. For each a in _PRIOR_SHAPES, tau is fitted
    by expectation maximisation, 1 / tau <- mean_j E[1 / d_j]. The likeliest a is kept.
    """
    # These arrays have a row for each shape a, and either one column or one for each sensor.
    posterior_shapes = _PRIOR_SHAPES + degrees
    tau = np.ones_like(_PRIOR_SHAPES)
    for _ in range(_PRIOR_SCALE_STEPS):
        precisions = posterior_shapes / (_PRIOR_SHAPES * tau + sums)
        tau = 1 / precisions.mean(axis=1, keepdims=True)
    prior_scales = _PRIOR_SHAPES * tau
    posterior_scales = prior_scales + sums

    log_likelihoods = (
        gammaln(posterior_shapes)
        - gammaln(_PRIOR_SHAPES)
        + _PRIOR_SHAPES * np.log(prior_scales)
        - posterior_shapes * np.log(posterior_scales)
    )
    log_posteriors = log_likelihoods.sum(axis=1) + _UNEQUAL_LOG_ODDS
    best = log_posteriors.argmax()
    return posterior_scales[best] / posterior_shapes[best], log_posteriors[best]


def confirm_faults(faults: Faults, loss: LeastSquares, white: LeastSquares, x: Iterate) -> Faults:
    """The faults that exceed rounding in the residual of the final x, and the noisy signals.

    `white` is `loss`, whitened for the noise that was learned.
    """
    is_measured = ~loss.unmeasured()
    squares = abs(loss.Y - loss.predict(x)) ** 2
    is_noise = is_measured & (squares > NO_NOISE * loss.y_energy / squares.size)
    outlier_rows, outlier_columns = faults.outliers.T
    return Faults(
        sensors={j: level for j, level in faults.sensors.items() if is_noise[j].any()},
        signals=_find_noisy_signals(white, x, is_measured),
        outliers=faults.outliers[is_noise[outlier_rows, outlier_columns]],
        common_mode=faults.common_mode and bool(is_noise.any()),
    )


def _find_noisy_signals(white: LeastSquares, x: Iterate, is_measured: Array) -> dict[int, float]:
    """The signals whose residual is gross, each with its multiple of the usual amplitude."""
    # Each fitted column takes one entry's worth of noise, but at most half the sensors count so.
    fitted_dimensions = min(len(x.support) * white.width, white.m // 2)
    free_entries = (is_measured.sum(axis=0) - fitted_dimensions).clip(1)
    mean_squares = column_energies(white.Y - white.predict(x)) / free_entries
    degrees = white.degrees * free_entries
    exceeds_rounding = mean_squares > NO_NOISE * white.y_energy / is_measured.size
    is_noisy = are_gross(mean_squares, degrees) & exceeds_rounding
    amplitudes = np.sqrt(mean_squares / _usual_level(mean_squares, degrees))
    return {int(j): float(amplitudes[j]) for j in np.flatnonzero(is_noisy)}


def _usual_level(energies: Array, degrees: Array | float) -> float:
    """The mean of these sums of squares, estimated by a median so that gross ones do not count."""
    level = _median(energies / _median_of_noise(degrees))
    return max(level, _ROUNDING * energies.max(), TINY)


def _median_of_noise(degrees: Array | float) -> Array:
    """The median of the mean square of Gaussian noise of unit variance."""
    return gammaincinv(degrees, 0.5) / degrees


def _median(values: Array) -> float:
    """The upper median, or 0 of no values. It has a fifth of the overhead of NumPy's."""
    if not len(values):
        return 0.0
    middle = len(values) // 2
    return float(np.partition(values, middle)[middle])
