"""What a residual says of the instrument: noisy sensors and signals, outliers, missing entries."""

from math import log, sqrt
from typing import NamedTuple

import numpy as np
from scipy.special import fdtri, gammainccinv, gammaincinv, gammaln

from mmvbench.evidence.projection import Residual
from mmvbench.evidence.thresholds import FALSE_ALARM, FAULTY_SHARE, GROSS, NO_NOISE, row_penalty
from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.whitening import Faults
from mmvbench.numerics.iterate import Iterate
from mmvbench.numerics.linalg import Array, adjoint, column_energies, energy, row_energies

_PRIOR_SHAPES = np.geomspace(1.5, 100, 8)[:, None]


class SharedNoise(NamedTuple):
    """The few time courses that are stronger in a residual than white noise could make them."""

    time_courses: Array
    """(r, L): the time courses, as orthonormal rows."""
    energies: Array
    damping: Array
    """(r,): the ratios of energies that bring them down to white noise."""

    @classmethod
    def of(cls, R: Array, dimensions: int) -> "SharedNoise":
        """Find them in a residual R with these degrees of freedom in each signal."""
        is_tall, (rank, longer) = len(R) >= R.shape[1], sorted([max(dimensions, 1), R.shape[1]])
        spectrum, axes = np.linalg.eigh(adjoint(R) @ R if is_tall else R @ adjoint(R))
        # The upper edge of white noise over its median, by Marchenko and Pastur.
        ratio = rank / longer
        edge = spectrum[-(rank // 2) - 1] * (1 + sqrt(ratio)) ** 2 / (1 - ratio / 3)
        edge = max(edge, 1e-13 * spectrum[-1])
        axes, spectrum = axes[:, spectrum > edge], spectrum[spectrum > edge]
        time_courses = adjoint(axes) if is_tall else adjoint(axes) @ R / np.sqrt(spectrum)[:, None]
        return cls(time_courses, spectrum, edge / spectrum)

    def damped(self, M: Array, power: float = 0.5) -> Array:
        """M times the inverse covariance of the signals, to this power."""
        return M - (M @ adjoint(self.time_courses) * (1 - self.damping**power)) @ self.time_courses

    def held_out(self, R: Array) -> Array:
        """The damped energy of these rows of R, had each not helped to choose them."""
        leverage = abs(R @ adjoint(self.time_courses)) ** 2 @ ((1 - self.damping) / self.energies)
        return row_energies(self.damped(R)) / (1 - leverage).clip(1e-13)


def looks_faulty(left: Residual) -> bool:
    """Whether gross sensors, signals, entries or a common mode hold much of a residual."""
    R, degrees = left.R, left.loss.degrees
    constant = left.of(np.ones((len(R), 1)))
    common = energy(adjoint(constant) @ R) / max(energy(constant), 1e-6)
    squares = R.real**2 + R.imag**2 if R.dtype.kind == "c" else R * R
    sensors, signals = squares.sum(axis=1), squares.sum(axis=0)
    limit, usual = FAULTY_SHARE * signals.sum(), _median(sensors) / R.shape[1]
    return bool(
        sensors[are_gross(sensors, degrees * R.shape[1])].sum() > limit
        or signals[are_gross(signals, degrees * len(R))].sum() > limit
        or common > max(limit, GROSS * usual * R.shape[1])
        or squares[squares > usual * outlier_threshold(R.size, degrees)].sum() > limit
    )


def are_gross(energies: Array, degrees: Array | float) -> Array:
    """Which of these sums of squares lie far above the usual one, and not by chance."""
    return energies > gross_ratio(degrees, len(energies)) * _usual(energies, degrees)


def gross_ratio(degrees: Array | float, count: int) -> Array:
    """The ratio to the usual level from which one of `count` sums of squares is gross.

    The usual level is a median, which has about half the degrees of freedom of a mean.
    """
    return np.maximum(GROSS, fdtri(2 * degrees, degrees * count, 1 - FALSE_ALARM / count))


def find_outliers(errors: Array, is_measured: Array, degrees: float, floor: float) -> Array:
    """The entries that are far above the median of their sensor, of their signal and of all."""
    squares = abs(errors) ** 2
    typical = _median(squares[is_measured & (squares > 0)]) + floor
    limit = typical / _median_of_noise(degrees) * outlier_threshold(squares.size, degrees)
    found = squares > limit
    filled = np.where(is_measured, squares, typical)
    for lines, marks in ((filled, found), (filled.T, found.T)):
        if lines.shape[1] > 2:  # of one or two entries, neither can be told from the other
            suspects = np.flatnonzero(marks.any(axis=1))
            level = np.median(lines[suspects], axis=1, keepdims=True) / typical
            marks[suspects] &= lines[suspects] > limit * level
    return found & is_measured


class Levels(NamedTuple):
    variances: Array
    """Relative to the usual one."""
    is_gross: Array
    penalty: float
    """What fitting them costs in log-likelihood."""


def sensor_levels(seen: Array, degrees: Array, only_gross: bool) -> Levels:
    """Variances from mean squares of so many degrees of freedom.

    A gross sensor keeps its own. The others have an inverse-gamma prior whose spread is fitted, so
    they are shrunk to one level by as much as the data ask.
    """
    is_gross = are_gross(seen, degrees)
    variances = seen / _usual(seen, degrees)
    mean, shape = variances[~is_gross], degrees[~is_gross]
    sums, scale = shape * mean, np.ones_like(_PRIOR_SHAPES)
    posterior = _PRIOR_SHAPES + shape
    for _ in range(4):
        scale = 1 / (posterior / (_PRIOR_SHAPES * scale + sums)).mean(axis=1, keepdims=True)
    rates = _PRIOR_SHAPES * scale
    terms = gammaln(posterior) - gammaln(_PRIOR_SHAPES) + _PRIOR_SHAPES * np.log(rates)
    unequal = (terms - posterior * np.log(rates + sums)).sum(axis=1) + log(FALSE_ALARM) / 2
    best, level = int(unequal.argmax()), sums.sum() / shape.sum()
    penalty = is_gross.sum() * row_penalty(len(seen))
    if only_gross or unequal[best] <= -shape.sum() * (log(level) + 1):
        return Levels(np.where(is_gross, variances / level, 1), is_gross, penalty)
    variances[~is_gross] = shrunk = (rates[best] + sums) / posterior[best]
    penalty += -(shape * np.log(shrunk) + sums / shrunk).sum() - unequal[best]
    return Levels(variances / _median(shrunk), is_gross, penalty)


def confirm_faults(faults: Faults, loss: LeastSquares, white: LeastSquares, x: Iterate) -> Faults:
    """The faults that exceed rounding in the residual of the final x, and the noisy signals."""
    measured = ~loss.unmeasured()
    squares = abs(loss.Y - loss.predict(x)) ** 2 * measured
    is_noise = squares > NO_NOISE * loss.y_energy / squares.size
    sensors = {j: level for j, level in faults.sensors.items() if is_noise[j].any()}
    free = (measured.sum(axis=0) - min(len(x.support) * loss.width, loss.m // 2)).clip(1)
    energies, degrees = column_energies(white.Y - white.predict(x)) / free, loss.degrees * free
    is_gross = are_gross(energies, degrees) & (energies > NO_NOISE * white.y_energy / squares.size)
    levels = np.sqrt(energies / _usual(energies, degrees))
    signals = {int(j): float(levels[j]) for j in np.flatnonzero(is_gross)}
    entries = faults.outliers[is_noise[tuple(faults.outliers.T)]]
    return Faults(sensors, signals, entries, faults.common_mode and bool(is_noise.any()))


def outlier_threshold(entries: int, degrees: float) -> float:
    """The square, over the variance, that one of so many Gaussian entries rarely exceeds."""
    return float(gammainccinv(degrees, FALSE_ALARM / entries) / degrees)


def _usual(energies: Array, degrees: Array | float) -> float:
    return max(_median(energies / _median_of_noise(degrees)), 1e-13 * energies.max(), 1e-300)


def _median_of_noise(degrees: Array | float) -> Array:
    return gammaincinv(degrees, 0.5) / degrees


def _median(values: Array) -> float:
    """The upper one, at a fifth of NumPy's overhead."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2]) if len(values) else 0.0
