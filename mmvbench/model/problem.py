"""The caller's A and Y as a loss, and the way back to the caller's units."""

from dataclasses import dataclass, replace
from math import sqrt

import numpy as np
from numpy.typing import ArrayLike

from mmvbench.model import inputs
from mmvbench.model.instruments import row_weights, silent_columns
from mmvbench.model.iterate import Iterate
from mmvbench.model.least_squares import LeastSquares, SharedMatrix
from mmvbench.model.linalg import Array, Indices, energy
from mmvbench.model.loss import Loss
from mmvbench.model.objective import Objective, UserLoss, check_protocol
from mmvbench.model.whitening import Whitening, whitening


@dataclass(slots=True, kw_only=True)
class Model:
    """A checked problem."""

    loss: Loss
    D: Array | None
    is_vector: bool = False

    def restored(self, x: Iterate) -> Iterate:
        """An unscaled iterate as the caller's coefficients."""
        return x

    def residual(self, x: Iterate) -> float:
        """Of an iterate of the loss."""
        return self.loss.misfit(x)


@dataclass(slots=True, kw_only=True)
class LinearModel(Model):
    loss: LeastSquares
    A: Array
    Y: Array
    whitening: Whitening | None

    def restored(self, x: Iterate) -> Iterate:
        if self.whitening and self.whitening.temporal:
            return Iterate(x.support, self.whitening.temporal.undo(x.rows))
        return x

    def residual(self, x: Iterate) -> float:
        peak = 0 if self.whitening is None else abs(self.Y).max()
        if not peak:
            return self.loss.misfit(x)
        x = self.restored(self.loss.unscaled(x))
        R = self.Y - inputs.sensed(self.A[..., x.support], x.rows)
        return sqrt(energy(R / peak) / energy(self.Y / peak))

    def balanced(self) -> "LinearModel | None":
        """With its rows evened out, if they are on wildly different scales."""
        if self.whitening or self.A.ndim == 3 or (weights := row_weights(self.A, self.Y)) is None:
            return None
        return _whitened(self.A, self.Y, self.D, self.is_vector, True, Whitening(weights))

    def silent_columns(self) -> Indices:
        """Those that are zero but for rounding, and were scaled up to unit norm."""
        if not isinstance(self.loss, SharedMatrix) or self.loss.weights is None:
            return np.empty(0, np.intp)
        return silent_columns((self.loss.weights * self.loss.units)[:, 0])

    def without(self, columns: Indices) -> "LinearModel":
        assert isinstance(self.loss, SharedMatrix)
        return replace(self, loss=self.loss.without(columns))


def linear_model(
    A: ArrayLike,
    Y: ArrayLike,
    dictionary: ArrayLike | None = None,
    normalize: bool = True,
    noise_samples: ArrayLike | None = None,
    noise_cov: ArrayLike | None = None,
    joint: bool = True,
) -> LinearModel:
    """Only a `joint` solver may be given mixtures of the signals, as whitening in time makes."""
    A, Y = inputs.as_numbers(A, "A"), inputs.as_numbers(Y, "Y")
    inputs.check_shapes(A.shape, Y.shape)
    is_vector, Y = Y.ndim == 1, Y.reshape(len(Y), -1)
    D = white = None
    is_noise_known = noise_samples is not None or noise_cov is not None
    if is_noise_known or dictionary is not None:  # both would spread a bad entry over the rest
        inputs.require_readings(A, "A")
        inputs.require_readings(Y, "Y")
    if dictionary is not None:
        D = inputs.dictionary_matrix(dictionary, A.shape[-1])
        A = A @ D
    if is_noise_known:
        white = whitening(A, Y, noise_samples, noise_cov, in_time=joint and A.ndim == 2)
    return _whitened(A, Y, D, is_vector, normalize, white)


def _whitened(
    A: Array, Y: Array, D: Array | None, is_vector: bool, normalize: bool, white: Whitening | None
) -> LinearModel:
    if white is None:
        loss = inputs.least_squares_loss(A, Y, normalize)
    else:
        loss = inputs.least_squares_loss(white.in_space(A), white.in_both(Y), normalize)
        loss.lean = white.lean
    return LinearModel(loss=loss, D=D, is_vector=is_vector, A=A, Y=Y, whitening=white)


def objective_model(objective: Objective, dictionary: ArrayLike | None) -> Model:
    check_protocol(objective)
    D = None if dictionary is None else inputs.dictionary_matrix(dictionary, objective.shape[0])
    return Model(loss=UserLoss(objective, D), D=D)
