"""The null distribution: how much of a residual an atom that has nothing to do with it would take.

No law is assumed for the noise. An unrelated atom is a random direction u among the d that the
chosen atoms leave free, and takes sum_i s_i |u_i|^2 of the residual R, where the s_i are the
eigenvalues of R R^H. That is exact for any noise if the atoms point anywhere, and for any atoms if
the noise favours no direction in space. A slow drift or a hum shows in the s_i, and lowers scores.
"""

from functools import cached_property

import numpy as np

from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.linalg import Array, adjoint, column_energies

_TILTS = np.geomspace(1e3, 1e-14, 60)[:, None]


def beta_score(share: Array, signals: Array | float, total: Array | float) -> Array:
    """The log-likelihood ratio of a row that takes this share, where noise takes signals / total.

    It is also Chernoff's exponent for the tail of the beta law that the share of noise follows.
    """
    usual = np.minimum(signals / total, 1 - 1e-9)
    share = share.clip(usual, 1 - 1e-15)
    return signals * np.log(usual / share) + (total - signals) * np.log((1 - usual) / (1 - share))


class NullDistribution:
    def __init__(self, R: Array, dimensions: int, loss: LeastSquares) -> None:
        self._R, self._loss, self.dimensions = R, loss, dimensions
        self._has_spectrum = loss.samples > 1 and dimensions > 1 and bool(R.any())

    def score(self, shares: Array, widths: Array | int, is_chosen: bool = False) -> Array:
        """The scores of rows that take these shares of R. A group counts as `widths` directions."""
        loss = self._loss
        shares, dimensions = shares / loss.noise.inflation, max(self.dimensions, 0)
        signals = loss.samples if loss.shares_a_matrix else self.independent_signals
        total = signals * np.maximum(dimensions + is_chosen * widths, 1)
        score = beta_score(shares, signals * widths, total)
        return np.minimum(loss.degrees * score, self.bound(shares, widths))

    def bound(self, shares: Array, widths: Array | int) -> Array | float:
        """The most that these shares can score, given how the signals share their noise."""
        if not (self._has_spectrum and self._loss.shares_a_matrix):
            return np.inf
        return self._loss.degrees * widths * np.interp(shares / widths, *self._tail, right=np.inf)

    @cached_property
    def independent_signals(self) -> float:
        """The effective number of signals, which is below L if their residuals are correlated."""
        if not self._has_spectrum:
            return self._loss.samples
        if not self._loss.shares_a_matrix:  # each has its own direction, so only levels count
            levels = column_energies(self._R)
            return float(levels.sum() ** 2 / (levels @ levels))
        # Independent signals too overlap by chance, by 1 / d.
        overlap = self._spectrum @ self._spectrum - 1 / self.dimensions
        return float(min(self._loss.samples, 1 / max(overlap, 1e-12)))

    @cached_property
    def _spectrum(self) -> Array:
        """The s_i, as shares."""
        R = self._R
        gram = adjoint(R) @ R if R.shape[1] < len(R) else R @ adjoint(R)
        s = np.linalg.eigvalsh(gram)[-self.dimensions :].clip(0)
        return s / s.sum()

    @cached_property
    def _tail(self) -> tuple[Array, Array]:
        """Shares t, and Chernoff's exponents for P(sum_i (s_i - t) |z_i|^2 > 0) with Gaussian z.

        Each pole above the s_i is the saddlepoint of one t.
        """
        s = np.append(self._spectrum, 0)
        counts = np.append(np.ones(len(s) - 1), self.dimensions - len(s) + 1)
        distances = s.max() - s + s.max() * _TILTS
        shares = (s / distances) @ counts / ((1 / distances) @ counts)
        steps = (s - shares[:, None]) / distances
        return shares, -np.log1p(steps.clip(1e-15 - 1)) @ counts
