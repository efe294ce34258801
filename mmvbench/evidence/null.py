"""The null distribution: how much of a residual an atom that has nothing to do with it would take.

No law is assumed for the noise. An unrelated atom is a random direction u among the d that the
chosen atoms leave free, and takes sum_i s_i |u_i|^2 of the residual R, where the s_i are the
eigenvalues of R R^H. That is exact for any noise if the atoms point anywhere, and for any atoms if
the noise favours no direction in space. A slow drift or a hum shows in the s_i, and lowers scores.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.linalg import Array, adjoint, column_energies

_POLE_GAPS = np.geomspace(1e3, 1e-14, 60)[:, None]
"""How far each pole of the tail's table lies above the largest s_i, relative to that.

The first gives about the usual share. The last, near rounding, gives the most that can be taken.
"""
_MOST_USUAL_SHARE = 1 - 1e-9
"""Keeps log(1 - share) finite where noise would take everything."""
_MOST_SHARE = 1 - 1e-15
"""The same where a row takes everything. It is a few eps below 1."""
_LEAST_OVERLAP = 1e-12
"""Keeps the signals' overlap above zero, so that it can be divided by."""


def beta_score(share: Array, signals: Array | float, total: Array | float) -> Array:
    """The log-likelihood ratio of a row that takes this share, where noise takes signals / total.

    With t the share, a = `signals`, N = `total`, and the usual share p = a / N, it is

        a log(p / t) + (N - a) log((1 - p) / (1 - t))    for t > p, and otherwise 0.

    The caller multiplies it by c. It is then also Chernoff's exponent for the law
    Beta(c a, c (N - a)), which the share of white noise follows: P(share > t) <= exp(-c score).
    """
    usual = np.minimum(signals / total, _MOST_USUAL_SHARE)
    share = share.clip(usual, _MOST_SHARE)
    return signals * np.log(usual / share) + (total - signals) * np.log((1 - usual) / (1 - share))


class _TailTable(NamedTuple):
    """Rising shares t, and for each the exponent E(t) of P(share > t) <= exp(-c E(t))."""

    shares: Array
    exponents: Array


class NullDistribution:
    """The shares that unrelated atoms take of R, of shape (m, L), with d free `dimensions`."""

    def __init__(self, R: Array, dimensions: int, loss: LeastSquares) -> None:
        self._R = R
        self._loss = loss
        self.dimensions = dimensions
        self._has_spectrum = loss.samples > 1 and dimensions > 1 and bool(R.any())

    def score(self, shares: Array, widths: Array | int, is_chosen: bool = False) -> Array:
        """The scores of rows that take these shares of R. A group counts as `widths` directions.

        In white noise a row takes L w of the L d entries that are free, and so scores
        c `beta_score`(share, L w, L d). The result is that or `bound`, whichever is less.

        For a row that `is_chosen`, the share is of the residual without that row, which has d + w
        dimensions.
        """
        loss = self._loss
        shares = shares / loss.noise.inflation
        dimensions: Array | int = max(self.dimensions, 0)
        if is_chosen:
            dimensions = dimensions + widths
        # With a shared matrix, it is `bound` that allows for signals that are not independent.
        signals = loss.samples if loss.shares_a_matrix else self.independent_signals
        total = signals * np.maximum(dimensions, 1)
        in_white_noise = loss.degrees * beta_score(shares, signals * widths, total)
        return np.minimum(in_white_noise, self.bound(shares, widths))

    def share_of_source(self, ratios: Array, width: int) -> Array:
        """The usual share of a row that adds r times the energy of R: (r + w / d) / (r + 1)."""
        of_noise = min(self._loss.noise.inflation * width / max(self.dimensions, 1), 1)
        return (ratios + of_noise) / (ratios + 1)

    def bound(self, shares: Array, widths: Array | int) -> Array | float:
        """The most that these shares can score, given how the signals share their noise.

        That is c w E(share / w), with E from `_tail`: a group counts as w directions that take
        equal parts. There is no bound on a share that no unrelated direction could take.
        """
        if not (self._has_spectrum and self._loss.shares_a_matrix):
            return np.inf
        tail = self._tail
        exponents = np.interp(shares / widths, tail.shares, tail.exponents, right=np.inf)
        return self._loss.degrees * widths * exponents

    @cached_property
    def independent_signals(self) -> float:
        """The effective number of signals, which is below L if their residuals are correlated.

        With the s_i scaled to a sum of 1, it is 1 / (sum_i s_i^2 - 1 / d), and at most L. The
        term 1 / d is what independent signals too overlap by chance.

        Where each signal has its own matrix, an atom points another way in each, and only the
        energies e_l of their residuals count. It is then (sum_l e_l)^2 / sum_l e_l^2.
        """
        if not self._has_spectrum:
            return self._loss.samples
        if not self._loss.shares_a_matrix:
            energies = column_energies(self._R)
            return float(energies.sum() ** 2 / (energies @ energies))
        overlap = self._spectrum @ self._spectrum - 1 / self.dimensions
        return float(min(self._loss.samples, 1 / max(overlap, _LEAST_OVERLAP)))

    @cached_property
    def _spectrum(self) -> Array:
        """The largest min(d, L) of the s_i, scaled to a sum of 1. The others are zero."""
        R = self._R
        is_tall = R.shape[1] < len(R)
        gram = adjoint(R) @ R if is_tall else R @ adjoint(R)
        s = np.linalg.eigvalsh(gram)[-self.dimensions :].clip(0)
        return s / s.sum()

    @cached_property
    def _tail(self) -> _TailTable:
        """Chernoff's bound (Chernoff 1952) on the chance that an unrelated atom takes over t.

        A random direction is z / ||z|| for a Gaussian z of d entries. So for any theta > 0 that
        keeps the factors positive,

            P(share > t) = P(sum_i (s_i - t) |z_i|^2 > 0) <= prod_i (1 - theta (s_i - t))^-c.

        The best theta for a given t has no closed form, but the reverse has. The pole
        p = t + 1 / theta lies above all the s_i, and each such p is the best for one t:

            t = sum_i s_i / (p - s_i) / sum_i 1 / (p - s_i),
            E(t) = -sum_i log(1 + (s_i - t) / (p - s_i)).
        """
        # One last entry stands for all the eigenvalues that are zero.
        s = np.append(self._spectrum, 0)
        zeros = self.dimensions - len(self._spectrum)
        counts = np.append(np.ones(len(self._spectrum)), zeros)

        distances = s.max() - s + s.max() * _POLE_GAPS  # (poles, eigenvalues): p - s_i
        shares = (s / distances) @ counts / ((1 / distances) @ counts)
        ratios = (s - shares[:, None]) / distances
        return _TailTable(shares, -np.log1p(ratios.clip(-_MOST_SHARE)) @ counts)
