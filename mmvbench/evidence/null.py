"""How much of a residual an atom that has nothing to do with it would take.

No law is assumed for the noise. An unrelated atom is a random direction u among the d that the
chosen atoms leave free, and takes sum_i s_i |u_i|^2 of the residual R, where the s_i are the
eigenvalues of R R^H. That is exact for any noise if the atoms point anywhere, and for any atoms if
the noise favours no direction in space. A slow drift or a hum shows in the s_i, and raises the bar.
"""

from functools import cached_property

import numpy as np
from scipy.special import betainccinv, ndtri

from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.linalg import Array, adjoint, column_energies

FALSE_ALARM = 1e-3

_FEW_DEGREES = 100
_TILTS = np.geomspace(1e3, 1e-14, 100)[:, None]


class Chance:
    def __init__(self, R: Array, dimensions: int, loss: LeastSquares, samples: int) -> None:
        self._samples = samples
        self._R, self._loss, self.dimensions = R, loss, dimensions
        self.degrees = 1.0 if loss.dtype.kind == "c" else 0.5
        """Half the real numbers in an entry."""
        self._shares: dict[float, float] = {}

    def share(self, false_alarm: float = FALSE_ALARM) -> float:
        """The share of R's energy that the best of n unrelated atoms exceeds this rarely."""
        if false_alarm not in self._shares:
            self._shares[false_alarm] = min(1.0, self._loss.lean * self._share(false_alarm))
        return self._shares[false_alarm]

    @property
    def is_short_of_data(self) -> bool:
        """Whether many rows could hide in the residual, with no sign of them."""
        return (
            self.dimensions * self.independent_signals * self.degrees
            < _FEW_DEGREES * self._loss.width
        )

    @cached_property
    def independent_signals(self) -> float:
        """Fewer than L where the residual's columns are correlated."""
        if self._samples == 1 or not self._R.any() or self.dimensions < 2:
            return self._samples
        if len(self._loss.blocks()) > 1:  # each has its own direction, so only their levels count
            levels = column_energies(self._R)
            return float(levels.sum() ** 2 / (levels @ levels))
        # Independent signals too overlap by chance, by 1 / d.
        overlap = self._spectrum @ self._spectrum - 1 / self.dimensions
        return float(min(self._samples, 1 / max(overlap, 1e-12)))

    def _share(self, false_alarm: float) -> float:
        width = self._loss.width
        if self.dimensions <= width or not self._R.any():
            return 1.0
        p, loss = false_alarm / self._loss.n, self._loss
        signals = self.independent_signals if len(loss.blocks()) > 1 else self._samples
        shape = self.degrees * signals
        white = float(betainccinv(shape * width, shape * (self.dimensions - width), p))
        if self._samples == 1 or len(loss.blocks()) > 1:
            return white
        return max(white, width * float(np.interp(-ndtri(p), *self._tail)))

    @cached_property
    def _spectrum(self) -> Array:
        """The s_i, as shares."""
        R = self._R
        gram = adjoint(R) @ R if R.shape[1] < len(R) else R @ adjoint(R)
        s = np.linalg.eigvalsh(gram)[-self.dimensions :].clip(0)
        return s / s.sum()

    @cached_property
    def _tail(self) -> tuple[Array, Array]:
        """Normal scores, and the shares that are as rare as they.

        This is the saddlepoint approximation of P(sum_i (s_i - t) |z_i|^2 > 0) for Gaussian z, in
        Barndorff-Nielsen's form r* = w + log(u / w) / w. Each pole above the s_i gives one t.
        """
        s = np.append(self._spectrum, 0)
        counts = np.append(np.ones(len(s) - 1), self.dimensions - len(s) + 1)
        distances = s.max() - s + s.max() * _TILTS
        shares = (s / distances) @ counts / ((1 / distances) @ counts)
        degrees = self.degrees * self._loss.width  # a group is so many directions
        steps = (s - shares[:, None]) / distances
        w = np.sqrt((-2 * degrees * np.log1p(steps.clip(1e-15 - 1)) @ counts).clip(1e-30))
        u = np.sqrt((degrees * steps**2 @ counts).clip(1e-30))
        scores = np.where(w > 0.5, w + np.log(u / w) / w, 0)
        return np.maximum.accumulate(scores), shares
