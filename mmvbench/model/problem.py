"""The caller's A and Y as a loss, and the way back to the caller's units."""

from dataclasses import dataclass, replace
from math import sqrt
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmvbench.errors import InputError
from mmvbench.model import inputs
from mmvbench.model.baseline import Whitening, whitening
from mmvbench.model.dictionary import checked_dictionary, synthesised, through
from mmvbench.model.groups import Grouped, Groups, checked_groups
from mmvbench.model.instruments import row_weights, silent_columns
from mmvbench.model.iterate import Iterate
from mmvbench.model.least_squares import LeastSquares, SharedMatrix
from mmvbench.model.linalg import Array, Indices, energy
from mmvbench.model.loss import Form, Loss
from mmvbench.model.objective import Objective, UserLoss, check_protocol
from mmvbench.model.operators import Operator, SparseMatrix


@dataclass(slots=True, kw_only=True)
class Model:
    """A checked problem."""

    loss: Loss
    D: Operator | None
    rows: int
    """Those of the coefficients. With groups, the loss has fewer."""
    form: Form = Form.DENSE
    is_vector: bool = False

    def restored(self, x: Iterate) -> Iterate:
        """An unscaled iterate as the caller's coefficients."""
        return x

    def estimate(self, x: Iterate) -> Array:
        """An unscaled iterate as the caller's X."""
        return synthesised(self.restored(x), self.rows, self.D)

    def residual(self, x: Iterate) -> float:
        """Of an iterate of the loss."""
        return self.loss.misfit(x)


@dataclass(slots=True, kw_only=True)
class LinearModel(Model):
    loss: LeastSquares
    A: Array | Operator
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
        if isinstance(self.A, Operator):
            R = self.Y - self.A.on(x.support).forward(x.rows)
        else:
            R = self.Y - inputs.sensed(self.A[..., x.support], x.rows)
        return sqrt(energy(R / peak) / energy(self.Y / peak))

    def balanced(self) -> "LinearModel | None":
        """With its rows evened out, if they are on wildly different scales."""
        if self.whitening or self.A.ndim == 3 or (weights := row_weights(self.A, self.Y)) is None:
            return None
        groups, even = (
            self.loss.groups if isinstance(self.loss, Grouped) else None,
            Whitening(weights),
        )
        return replace(self, loss=_loss(self.A, self.Y, True, even, groups), whitening=even)

    def silent_columns(self) -> Indices:
        """Those that are zero but for rounding, and were scaled up to unit norm."""
        if not isinstance(self.loss, SharedMatrix) or self.loss.weights is None:
            return np.empty(0, np.intp)
        return silent_columns((self.loss.weights * self.loss.units)[:, 0])

    def without(self, columns: Indices) -> "LinearModel":
        assert isinstance(self.loss, SharedMatrix)
        return replace(self, loss=self.loss.without(columns))


def linear_model(
    A: Any,
    Y: ArrayLike,
    dictionary: Any = None,
    normalize: bool = True,
    noise_samples: ArrayLike | None = None,
    noise_cov: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    takes: Form = Form.DENSE,
    joint: bool = True,
) -> LinearModel:
    """For a solver that `takes` these forms. A sparse A is made dense if it cannot have it.

    Only a `joint` solver may be given mixtures of the signals, as whitening in time makes.
    """
    A, Y = inputs.as_matrix(A, "A"), inputs.as_numbers(Y, "Y")
    inputs.check_shapes(A.shape, Y.shape)
    is_vector, Y = Y.ndim == 1, Y.reshape(len(Y), -1)
    D = white = grouping = None
    is_noise_known = noise_samples is not None or noise_cov is not None
    if is_noise_known or dictionary is not None:  # both would spread a bad entry over the rest
        inputs.require_readings(Y, "Y")
        if isinstance(A, np.ndarray):
            inputs.require_readings(A, "A")
    is_sparse = isinstance(A, SparseMatrix)
    if dictionary is not None:
        A = through(A, D := checked_dictionary(dictionary, A.shape[-1]))
    if is_noise_known:
        white = whitening(A, Y, noise_samples, noise_cov, in_time=joint and A.ndim == 2)

    form = Form.DENSE
    if isinstance(A, Operator):
        stays_sparse = isinstance(A, SparseMatrix) and not (white and white.mixes_rows)
        form = Form.SPARSE if stays_sparse else Form.OPERATOR
        if is_sparse and (form not in takes or groups is not None):
            A, form = A.dense(), Form.DENSE
    if groups is not None:
        if isinstance(A, Operator) or A.ndim == 3:
            raise InputError(
                "groups need one matrix A, not an operator or a matrix for each signal"
            )
        form, grouping = Form.GROUPS, checked_groups(groups, A.shape[1])
    loss = _loss(A, Y, normalize, white, grouping)
    return LinearModel(
        loss=loss, D=D, rows=A.shape[-1], form=form, is_vector=is_vector, A=A, Y=Y, whitening=white
    )


def _loss(
    A: Array | Operator, Y: Array, normalize: bool, white: Whitening | None, groups: Groups | None
) -> LeastSquares:
    if white:
        A, Y = white.of_matrix(A), white.of_data(Y)
    loss = inputs.least_squares_loss(A, Y, normalize and groups is None)
    if groups:
        assert isinstance(loss, SharedMatrix)
        loss = Grouped(loss, groups, normalize)
    if white:
        loss.lean = white.lean
    return loss


def objective_model(objective: Objective, dictionary: Any) -> Model:
    check_protocol(objective)
    D = None if dictionary is None else checked_dictionary(dictionary, objective.shape[0])
    loss = UserLoss(objective, D)
    return Model(loss=loss, D=D, rows=loss.n)
