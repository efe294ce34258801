"""What Y Y^H says of a support, where so many rows are active that any m of them fit Y.

For independent Gaussian rows of variances gamma_i, a signal has the covariance
C = A diag(gamma) A^H + noise I. An atom then expects the power s = a^H C^-1 a, and finds
q = ||a^H C^-1 Y||^2 / L. Its row deserves a greater variance if q exceeds s.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from math import sqrt

import numpy as np
from scipy.special import ndtri

from mmvbench.model.least_squares import SharedMatrix
from mmvbench.model.loss import EVERYTHING
from mmvbench.numerics.iterate import Iterate
from mmvbench.numerics.linalg import (
    TINY,
    Array,
    Indices,
    adjoint,
    column_energies,
    energy,
    whitener,
)

_MAX_EXPONENT = 2.5
_REFITS = 8


class Covariance:
    """The model with these variances on these atoms."""

    def __init__(self, loss: SharedMatrix, atoms: Array, gamma: Array, noise: float) -> None:
        self.loss, self.atoms = loss, atoms
        whiten = whitener(atoms * np.sqrt(gamma), noise)
        data = whiten @ loss.compressed().Y / sqrt(loss.samples)
        # The best common scale is known, and taking it keeps steep updates from overshooting.
        scale = energy(data) / loss.m
        self.gamma, self.noise = gamma * scale, noise * scale
        self._whiten, self._data = whiten / sqrt(scale), data / sqrt(scale)

    def powers(self, atoms: Array) -> tuple[Array, Array]:
        """s, and q / s."""
        whitened = self._whiten @ atoms
        expected = column_energies(whitened).clip(TINY)
        return expected, column_energies(adjoint(self._data) @ whitened) / expected

    def improved(self) -> "Covariance":
        """A multiplicative step. It is steeper for rows that the data have not pinned down yet."""
        expected, ratios = self.powers(self.atoms)
        exponents = 1 / np.maximum(self.gamma * expected, 1 / _MAX_EXPONENT)
        gamma = self.gamma * np.minimum(ratios**exponents, np.maximum(ratios, 4))
        noise = self.noise * energy(adjoint(self._whiten) @ self._data) / energy(self._whiten)
        return Covariance(self.loss, self.atoms, gamma, noise)

    def posterior_mean(self, places: Indices | slice = EVERYTHING) -> Array:
        weighed = adjoint(self._whiten) @ (self._whiten @ self.loss.Y)
        return self.gamma[places, None] * (adjoint(self.atoms[:, places]) @ weighed)


def likelier_models(loss: SharedMatrix, atoms: Array) -> Iterator[Covariance]:
    """Towards the maximum of the likelihood, from equal variances."""
    power = loss.y_energy / loss.samples
    gamma = np.full(atoms.shape[1], 0.9 * power / atoms.shape[1])
    model = Covariance(loss, atoms, gamma, 0.1 * power / loss.m)
    while True:
        yield (model := model.improved())


class CovarianceFit:
    """The likeliest model on a support."""

    def __init__(self, loss: SharedMatrix, support: Indices) -> None:
        self.loss, self.support = loss, support
        *_, self.model = islice(likelier_models(loss, loss.atoms(support)), _REFITS)

    def threshold(self, false_alarm: float) -> float:
        """The score that the best of n inactive rows exceeds with this probability."""
        return float(ndtri(false_alarm / self.loss.n) ** 2 / 2)

    @cached_property
    def scores(self) -> Array:
        """The fall in log-likelihood without a chosen row, or its rise with another."""
        loss, support = self.loss, self.support
        expected, ratios = self.model.powers(loss.matrix())
        # The ratio that a chosen row would have if it were left out.
        ratios[support] /= (1 - self.model.gamma * expected[support]).clip(1e-12)
        ratios = ratios.clip(1)
        degrees = loss.samples * loss.degrees
        return degrees * (ratios - 1 - np.log(ratios))

    @property
    def x(self) -> Iterate:
        """Least squares has no unique answer here, so this is the posterior mean."""
        return Iterate(self.support, self.model.posterior_mean())
