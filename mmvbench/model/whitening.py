"""The noise in Y, whether it was given or learned, as the map that makes it white.

In Y = A X + N, with Y of shape (m, L), the matrix W (m, m) whitens N in space, and F (L, L) whitens
it in time. Y becomes W Y F and A becomes W A, so X becomes X F.
"""

from dataclasses import dataclass
from math import log, sqrt
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from mmvbench.numerics.linalg import Array, adjoint, energy
from mmvbench.numerics.operators import Operator, dense_operator

_LINEAR_TERM = 0.75
"""The last coefficient in `Noise.detectable`, where the series would have 2/3. Found by trial."""


class TimeFilter(NamedTuple):
    """The F that takes from each sample what the samples before it predict of its noise."""

    bands: Array
    """(order + 1, L): the lower triangular F^T, in LAPACK's banded storage.

    `bands[lag, t]` is the weight of sample t in the filtered sample t + lag.
    """

    def apply(self, M: Array) -> Array:
        """M F, for an M with L columns."""
        taps, L = self.bands.shape
        transposed = sparse.dia_array((self.bands, -np.arange(taps)), shape=(L, L))
        return (transposed @ M.T).T

    @property
    def gain(self) -> float:
        """||F|| / sqrt(L): the factor on the norm of a signal with no particular time course."""
        L = self.bands.shape[1]
        return sqrt(sum(energy(band[: L - lag]) for lag, band in enumerate(self.bands[:L])) / L)

    def undo(self, M: Array) -> Array:
        """M F^-1, for a matrix with L columns or a stack of them."""
        if not len(M):
            return M
        order = len(self.bands) - 1
        rows = M.reshape(-1, M.shape[-1])
        unfiltered = linalg.solve_banded((order, 0), self.bands, rows.T, check_finite=False).T
        return unfiltered.reshape(M.shape)


class Faults(NamedTuple):
    """What was given little or no weight. A level is a multiple of the usual noise's amplitude."""

    sensors: dict[int, float]
    """The level of each noisy row of Y."""
    signals: dict[int, float]
    """The level of each noisy column of Y."""
    outliers: Array
    """(count, 2): the row and column of each entry of Y that was set aside."""
    common_mode: bool = False

    def __bool__(self) -> bool:
        return bool(self.sensors or self.signals or len(self.outliers) or self.common_mode)

    def mask(self, shape: tuple[int, ...]) -> Array:
        """Which entries of a Y of this shape they are."""
        mask = np.zeros(shape, bool)
        mask[list(self.sensors)] = True
        mask[:, list(self.signals)] = True
        mask[*self.outliers.T] = True
        return mask


NO_FAULTS = Faults({}, {}, np.empty((0, 2), np.intp))


@dataclass(frozen=True, eq=False, slots=True)
class Noise:
    """The map from Y to W (Y + repair) F, with W = (I - v v^H) `spatial`."""

    spatial: Array
    """An (m, m) matrix, or the diagonal of one as an (m, 1) column. In WHITE it is a single 1."""
    temporal: TimeFilter | None = None
    """The filter F, if it is not the identity."""
    inflation: float = 1.0
    """The variance inflation: the noise along a column of W A, over that in a usual direction."""
    common_mode: Array | None = None
    """(m, 1): the vector v, shorter than 1. Its direction is damped by the factor 1 - ||v||^2."""
    repair: Array | None = None
    """(m, L): added to Y first, it moves missing entries and outliers to their expected values."""
    faults: Faults = NO_FAULTS
    row_inflation: Array | None = None
    """(n,): a further inflation for each row of X, where the noise is correlated down the rows."""
    grows_with_signal: bool = False
    """Whether W gives less weight to the rows in which the signal is large."""
    is_guess: bool = False
    """Whether W comes from the sizes of the rows of A and Y, and not from a residual."""
    weights_from_y: int = 0
    """The weights of such a guess that were held down because Y is not as faint there as A is."""

    @property
    def is_given(self) -> bool:
        """For the noise of a loss: whether the caller stated it."""
        return self is not WHITE and not self.is_guess

    @property
    def mixes_rows(self) -> bool:
        """Whether `spatial` is a full matrix, and not a weight for each sensor."""
        return self.spatial.shape[1] > 1

    @property
    def log_determinant(self) -> float:
        """log |W| = sum_j log spatial_j + log(1 - ||v||^2), where `spatial` is a diagonal."""
        damping = 0.0 if self.common_mode is None else energy(self.common_mode)
        return float(np.log(self.spatial).sum()) + log(1 - damping)

    def adds_nothing_to(self, prior: "Noise") -> bool:
        """Whether nothing has been learned beyond the prior."""
        return self.spatial is prior.spatial and self.repair is None

    def of_matrix(self, A: Array | Operator) -> Array | Operator:
        """W A. An operator stays one, and takes no common mode."""
        if not isinstance(A, Operator):
            return self.in_space(A)
        if self.mixes_rows:
            return dense_operator(self.spatial).after(A)
        return A.with_rows_scaled(self.spatial)

    def of_data(self, Y: Array) -> Array:
        """W (Y + repair) F."""
        if self.repair is not None:
            Y = Y + self.repair
        if self.temporal:
            Y = self.temporal.apply(Y)
        return self.in_space(Y)

    def in_space(self, M: Array) -> Array:
        """W M."""
        if self.spatial is WHITE.spatial and self.common_mode is None:
            return M
        return self._damp_common_mode(self.spatial @ M if self.mixes_rows else self.spatial * M)

    def adjoint_in_space(self, M: Array) -> Array:
        """W^H M."""
        M = self._damp_common_mode(M)
        return adjoint(self.spatial) @ M if self.mixes_rows else self.spatial * M

    def detectable_energy(self, score: float, degrees: float) -> float:
        """The energy, over that of white noise, from which a row has this score.

        A row with x times the energy of noise has the log-likelihood ratio

            score = degrees (x - 1 - log x),

        where `degrees` is half its real degrees of freedom. With q = score / degrees, the root is
        close to x = 1 + sqrt(2 q) + 0.75 q: within 1% up to q = 3, and within 5% up to q = 10.
        The result is that x times the inflation.
        """
        return self.inflation * (1 + sqrt(2 * score / degrees) + _LINEAR_TERM * score / degrees)

    def _damp_common_mode(self, M: Array) -> Array:
        """(I - v v^H) M."""
        v = self.common_mode
        return M if v is None else M - v @ (adjoint(v) @ M)


WHITE = Noise(np.ones((1, 1)))
