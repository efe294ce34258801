"""The noise in Y, whether it was given or learned, as the map that makes it white.

Y becomes W Y F and A becomes W A, so X becomes X F.
"""

from dataclasses import dataclass
from math import log, sqrt
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from mmvbench.numerics.linalg import Array, adjoint, energy
from mmvbench.numerics.operators import Operator, dense_operator


class TimeFilter(NamedTuple):
    """Takes from each sample what the samples before it predict of its noise."""

    bands: Array
    """The lower triangular F^T, in LAPACK's banded storage."""

    def apply(self, M: Array) -> Array:
        lags, L = self.bands.shape
        return (sparse.dia_array((self.bands, -np.arange(lags)), shape=(L, L)) @ M.T).T

    def undo(self, M: Array) -> Array:
        if not len(M):
            return M
        shape, rows = (len(self.bands) - 1, 0), M.reshape(-1, M.shape[-1])
        return linalg.solve_banded(shape, self.bands, rows.T, check_finite=False).T.reshape(M.shape)


class Faults(NamedTuple):
    """What was given little or no weight. A level is a multiple of the usual noise's amplitude."""

    sensors: dict[int, float]
    signals: dict[int, float]
    outliers: Array
    """(count, 2): the row and column of each entry of Y that was set aside."""
    common_mode: bool = False

    def __bool__(self) -> bool:
        return bool(self.sensors or self.signals or len(self.outliers) or self.common_mode)


NO_FAULTS = Faults({}, {}, np.empty((0, 2), np.intp))


@dataclass(frozen=True, eq=False, slots=True)
class Noise:
    spatial: Array
    """W, or its diagonal as a column."""
    temporal: TimeFilter | None = None
    inflation: float = 1.0
    """The variance inflation: the noise along a column of W A, over that in a usual direction."""
    common_mode: Array | None = None
    """A vector v, shorter than 1. W is followed by I - v v^H, which damps that one direction."""
    repair: Array | None = None
    """Added to Y first, it moves missing entries and outliers to their expected values."""
    faults: Faults = NO_FAULTS
    is_guess: bool = False
    """Whether W comes from the sizes of A's rows alone, and not from any noise that was seen."""

    @property
    def mixes_rows(self) -> bool:
        return self.spatial.shape[1] > 1

    @property
    def log_determinant(self) -> float:
        """log |W|, for a diagonal W and any common mode."""
        damping = 0.0 if self.common_mode is None else energy(self.common_mode)
        return float(np.log(self.spatial).sum()) + log(1 - damping)

    def is_like(self, prior: "Noise") -> bool:
        """Whether nothing has been learned beyond the prior."""
        return self.spatial is prior.spatial and self.repair is None

    def of_matrix(self, A: Array | Operator) -> Array | Operator:
        if not isinstance(A, Operator):
            return self.in_space(A)
        return (
            dense_operator(self.spatial).after(A)
            if self.mixes_rows
            else A.with_rows_scaled(self.spatial)
        )

    def of_data(self, Y: Array) -> Array:
        Y = Y if self.repair is None else Y + self.repair
        return self.in_space(self.temporal.apply(Y) if self.temporal else Y)

    def in_space(self, M: Array) -> Array:
        """W M."""
        if self.spatial is WHITE.spatial and self.common_mode is None:
            return M
        return self._damped(self.spatial @ M if self.mixes_rows else self.spatial * M)

    def adjoint_in_space(self, M: Array) -> Array:
        """W^H M."""
        M = self._damped(M)
        return adjoint(self.spatial) @ M if self.mixes_rows else self.spatial * M

    def detectable(self, score: float, degrees: float) -> float:
        """The energy, over that of white noise, from which a row has this score.

        It solves degrees (x - 1 - log x) = score to a few percent, and allows for the inflation.
        """
        return self.inflation * (1 + sqrt(2 * score / degrees) + 0.75 * score / degrees)

    def _damped(self, M: Array) -> Array:
        v = self.common_mode
        return M if v is None else M - v @ (adjoint(v) @ M)


WHITE = Noise(np.ones((1, 1)))
