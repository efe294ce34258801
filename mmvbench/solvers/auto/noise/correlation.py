"""Noise that is correlated down the rows, as in a series, or where a spectrum's shape is wrong.

The data then hold fewer independent measurements than m, and a smooth column takes far more of the
noise than it would of white noise. The fit stays as it is, since whitening would lean on the finest
detail of A, which is its least reliable part. Each row's gain is divided by its inflation instead:

    inflation_j = sum_f S(f) |u_j(f)|^2 / sum_f |u_j(f)|^2,

where u_j(f) is the Fourier transform of what the other rows leave of column j, and S(f) is the
noise's power at the frequency f, over that of white noise.
"""

from math import log

import numpy as np

from mmvbench.evidence.null import NullDistribution
from mmvbench.evidence.projection import Residual
from mmvbench.evidence.thresholds import FALSE_ALARM, row_penalty
from mmvbench.numerics.linalg import TINY, Array, column_energies, energy, row_energies

CORRELATED = 0.2
"""Neighbours of a lower correlation raise no column's share of the noise by over a half."""

_HARMLESS_INFLATION = 2
"""A row that scores STRONG times the threshold still stands out clearly in this times the noise."""

FEWEST_ROWS = 30
"""With fewer, one missed source or one bad sensor would pass for a spectrum. Found by trial."""
_MOST_CORRELATION = 1 - 1e-6
"""Keeps 1 - r^2 above zero."""
_WINDOW_FACTOR = 1.5 * 1.1447
"""Andrews's window has the least squared error. It is biased low, so a test needs a longer one."""
_LEAST_WINDOWS = 4
"""The rows hold at least so many windows."""
_DEGREES_PER_WINDOW = 1.5
"""The degrees of freedom of Bartlett's estimate at the frequency 0, for each window's length."""
_LEAST_WHITE_POWER = 0.2
"""Where the fit has taken nearly all the noise of a frequency, what is left says little."""


def neighbour_correlation(R: Array) -> complex:
    """That of each row of R with the next."""
    return np.vdot(R[:-1], R[1:]) / (energy(R) or 1)


def row_inflations(residual: Residual) -> Array | None:
    """(n,): the inflation of each row, or None unless it matters for a row of this fit."""
    spectrum = noise_spectrum(residual)
    if spectrum is None:
        return None
    loss = residual.loss
    of_chosen_rows = inflations(spectrum, loss.atoms(residual.support), loss.width)
    if (of_chosen_rows <= _HARMLESS_INFLATION).all():
        return None
    # The ridge leaves a little of each chosen column too, which is what the others leave of it.
    return inflations(spectrum, residual.left_of(loss.atoms(np.arange(loss.n))), loss.width)


def noise_spectrum(residual: Residual) -> Array | None:
    """S at 2 m frequencies, or None unless the evidence says that the noise is correlated.

    The evidence is the gain of an autoregression of order 1, whose correlation r is that of the
    residual, less what the fit alone would give white noise. With L' independent signals and d
    free dimensions, it is -c L' d log(1 - r^2).

    S is Bartlett's estimate for the residual, over the same for what the fit leaves of white noise.
    Its window has about (m (2 r / (1 - r^2))^2)^(1/3) lags (Andrews 1991).
    """
    loss, R = residual.loss, residual.R
    m, dimensions = loss.m, residual.dimensions
    has_rows_in_order = loss.shares_a_matrix and not loss.noise.mixes_rows
    if not has_rows_in_order or dimensions < FEWEST_ROWS:
        return None
    Q = residual.basis
    from_the_fit = -complex(np.vdot(Q[:-1], Q[1:])) / (m - energy(Q))
    r = min(abs(neighbour_correlation(R) - from_the_fit), _MOST_CORRELATION)
    if r < CORRELATED or not R.any():
        return None
    degrees = loss.degrees * NullDistribution(R, dimensions, loss).independent_signals * dimensions
    if degrees * log(1 - r**2) > log(FALSE_ALARM):
        return None

    window = _WINDOW_FACTOR * (m * (2 * r / (1 - r**2)) ** 2) ** (1 / 3)
    window = min(window, m / _LEAST_WINDOWS)
    seen = _bartlett_spectrum(_power(R), window)
    if_white = _bartlett_spectrum(m - _power(Q), window)
    spectrum = seen / if_white.clip(_LEAST_WHITE_POWER)
    return spectrum * _allowance_for_error(_DEGREES_PER_WINDOW * 2 * degrees / window, loss.n)


def inflations(spectrum: Array, columns: Array, width: int) -> Array:
    """The inflation of each group of `width` of these columns. It is at least 1."""
    taken = spectrum @ abs(np.fft.fft(columns, len(spectrum), axis=0)) ** 2 / len(spectrum)
    taken_by_group = taken.reshape(-1, width).sum(axis=1)
    energies = column_energies(columns).reshape(-1, width).sum(axis=1)
    return (taken_by_group / energies.clip(TINY)).clip(1)


def _power(M: Array) -> Array:
    """(2 m,): the power of all columns at each frequency. Padding keeps the two ends apart."""
    return row_energies(np.fft.fft(M, 2 * len(M), axis=0))


def _bartlett_spectrum(power: Array, window: float) -> Array:
    """The power, smoothed by tapering the autocorrelation to 0 at `window` lags. Its mean is 1."""
    autocovariance = np.fft.ifft(power)
    lags = abs(np.fft.fftfreq(len(power), 1 / len(power)))
    taper = (1 - lags / window).clip(0)
    return np.fft.fft(taper * autocovariance / autocovariance[0]).real


def _allowance_for_error(degrees_of_freedom: float, n: int) -> float:
    """The factor on an estimated variance that keeps false alarms as rare as with a known one.

    It is (t / z)^2 for the quantiles z of the normal law and t of Student's, at the detection
    threshold. With nu degrees of freedom, t is about z (1 + (z^2 + 1) / (4 nu)).
    """
    z_squared = 2 * row_penalty(n)
    return (1 + (z_squared + 1) / (4 * degrees_of_freedom)) ** 2
