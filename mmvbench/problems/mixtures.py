"""Spectra of mixtures, as in Raman or NMR: which k of the n compounds in a library are present?

The library A was recorded under other conditions than Y, so no X fits Y to within its noise.
"""

from typing import Annotated, Literal

import numpy as np
from numpy.polynomial import legendre
from pydantic import Field

from mmvbench.numerics.linalg import Array
from mmvbench.problems.base import Assets, Instance
from mmvbench.problems.noises import Decibels, DecibelSpread, rms, spread_levels
from mmvbench.problems.synthetic import Planted

Mismatch = Annotated[float, Field(ge=0, le=10)]

_LORENTZIAN = 0.5  # its share of a peak's height: measured lines lie between that and a Gaussian
_SPREAD_OF_WIDTHS = 0.4  # in the logarithm, so most lie within a factor of 2 of `width`
_SPREAD_OF_AREAS = 0.9  # in the logarithm, so a few peaks dominate each compound
_BACKGROUND_DEGREE = 6  # of a polynomial, which is far smoother than a peak


class Mixtures(Planted):
    """L spectra of m channels. X holds the compounds' amounts, which are positive."""

    kind: Literal["mixtures"] = "mixtures"
    peaks: Annotated[int, Field(ge=1, le=1000)] = 10
    """The number in each compound. They lie at random places."""
    width: Annotated[float, Field(ge=0.1, le=1e6)] = 4.0
    """A peak's typical half width at half height, in channels."""
    shift: Mismatch = 0.3
    """In Y, each peak is moved with this standard deviation, in its own half widths."""
    width_error: Mismatch = 0.2
    """In Y, the logarithm of each peak's width is off with this standard deviation."""
    area_error: Mismatch = 0.2
    """The same for its area."""
    background: Mismatch = 0.1
    """The RMS of a smooth curve that is added to each spectrum, over that of the signal."""
    spread_db: DecibelSpread = 20.0
    """The compounds' levels are drawn evenly from a range so wide."""
    snr_db: Decibels = 30.0
    """The power of the signal in Y over that of the white noise."""

    def make(self, assets: Assets, rng: np.random.Generator) -> Instance:
        shape = self.n, self.peaks
        centres = rng.uniform(0, self.m - 1, shape)
        widths = self.width * rng.lognormal(0, _SPREAD_OF_WIDTHS, shape)
        areas = rng.lognormal(0, _SPREAD_OF_AREAS, shape)
        levels = spread_levels(self.rows, self.spread_db, rng)
        X, support = self._plant(levels * rng.uniform(0.5, 1.5, (self.rows, self.L)), self.n, rng)

        shifts, width_errors, area_errors = rng.standard_normal((3, self.rows, self.peaks))
        as_measured = peaked_spectra(
            self.m,
            centres[support] + self.shift * widths[support] * shifts,
            widths[support] * np.exp(self.width_error * width_errors),
            areas[support] * np.exp(self.area_error * area_errors),
        )
        signal = as_measured @ X[support]
        terms = rng.standard_normal((_BACKGROUND_DEGREE + 1, self.L))
        curves = legendre.legval(np.linspace(-1, 1, self.m), terms).T
        noise = 10 ** (-self.snr_db / 20) * rng.standard_normal(signal.shape)
        Y = signal + rms(signal) * (self.background * curves / rms(curves) + noise)
        return Instance(peaked_spectra(self.m, centres, widths, areas), Y, X, support)


def peaked_spectra(
    m: int, centres: Array, widths: Array, areas: Array, lorentzian: float = _LORENTZIAN
) -> Array:
    """(m, n), from arrays of (n, peaks). Each column is a sum of pseudo-Voigt peaks:

    area / width (lorentzian / (1 + u^2) + (1 - lorentzian) 2^-u^2),  u = (row - centre) / width
    """
    spectra = np.zeros((m, len(centres)))
    for centre, width, area in zip(centres.T, widths.T, areas.T, strict=True):
        squares = ((np.arange(m)[:, None] - centre) / width) ** 2
        gaussian = np.exp2(-np.minimum(squares, 1000))  # an underflow is slow
        spectra += area / width * (lorentzian / (1 + squares) + (1 - lorentzian) * gaussian)
    return spectra
