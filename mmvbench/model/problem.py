"""The caller's A and Y as a loss, and the way back to the caller's units."""

from dataclasses import dataclass, replace
from math import sqrt
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmvbench.errors import InputError
from mmvbench.model import inputs
from mmvbench.model.dictionary import checked_dictionary, synthesised, through
from mmvbench.model.given_noise import given_noise
from mmvbench.model.grid import Grid, checked_grid
from mmvbench.model.groups import Grouped, Groups, checked_groups
from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.loss import Form, Loss
from mmvbench.model.objective import Objective, UserLoss, check_protocol
from mmvbench.model.screening import row_weights
from mmvbench.model.whitening import WHITE, Noise
from mmvbench.numerics.iterate import Iterate
from mmvbench.numerics.linalg import Array, energy
from mmvbench.numerics.operators import Operator, SparseMatrix


@dataclass(slots=True, kw_only=True)
class Model:
    """A checked problem."""

    loss: Loss
    D: Operator | None
    rows: int
    """The number of rows of the coefficients. With groups, the loss has one for each group."""
    form: Form = Form.DENSE
    is_vector: bool = False
    groups: Groups | None = None
    grid: Grid | None = None
    is_nonnegative: bool = False
    has_gaps: bool = False
    """Whether entries of Y are missing."""
    is_zero: bool = False
    """Whether Y is all zeros."""

    def balanced(self) -> "Model":
        """With its rows evened out, if they differ wildly in scale and the noise is unknown."""
        return self

    def restored(self, x: Iterate) -> Iterate:
        """An unscaled iterate as the caller's coefficients."""
        return x

    def estimate(self, x: Iterate) -> Array:
        """An unscaled iterate as the caller's X, which may share its memory."""
        x = self.restored(x)
        if self.D is None and len(x.support) == self.rows and (np.diff(x.support) > 0).all():
            return x.rows
        return synthesised(x, self.rows, self.D)

    def residual(self, x: Iterate) -> float:
        """The relative residual of an iterate of the loss, in the caller's units."""
        return self.loss.misfit(x)


@dataclass(slots=True, kw_only=True)
class LinearModel(Model):
    loss: LeastSquares
    A: Array | Operator
    Y: Array

    def restored(self, x: Iterate) -> Iterate:
        temporal = self.loss.noise.temporal
        return Iterate(x.support, temporal.undo(x.rows)) if temporal else x

    def residual(self, x: Iterate) -> float:
        missing = self.loss.missing
        peak = 0 if self.loss.noise is WHITE and missing is None else abs(self.Y).max()
        if not peak:
            return self.loss.misfit(x)
        x = self.restored(self.loss.unscaled(x))
        if isinstance(self.A, Operator):
            R = self.Y - self.A.on(x.support).forward(x.rows)
        else:
            R = self.Y - inputs.sensed(self.A[..., x.support], x.rows)
        R = R if missing is None else R[~missing]
        return sqrt(energy(R / peak) / energy(self.Y / peak))

    def balanced(self) -> "LinearModel":
        is_open = self.loss.noise is WHITE and self.A.ndim == 2
        if not is_open or (weights := row_weights(self.A, self.Y)) is None:
            return self
        even = Noise(weights, is_guess=True)
        loss = _loss(
            self.A, self.Y, True, even, self.groups, self.loss.missing, self.is_nonnegative
        )
        return replace(self, loss=loss)

    def __post_init__(self) -> None:
        self.loss.positions, self.loss.is_nonnegative = self.grid, self.is_nonnegative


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
    allow_nan: bool = False,
    positions: ArrayLike | None = None,
    nonnegative: bool = False,
) -> LinearModel:
    """Check the arguments of `solve`, and build the loss for a solver that `takes` these forms.

    A sparse A is made dense if the solver needs that. Only a `joint` solver may be given mixtures
    of the signals, so only for such a solver is the noise whitened in time.
    """
    A, (Y, missing) = inputs.as_matrix(A, "A"), inputs.as_measurements(Y, allow_nan)
    inputs.check_shapes(A.shape, Y.shape)
    is_vector, Y = Y.ndim == 1, Y.reshape(len(Y), -1)
    D, noise, grouping = None, WHITE, None
    is_noise_known = noise_samples is not None or noise_cov is not None
    if is_noise_known or dictionary is not None:  # both would spread a bad entry over the rest
        inputs.require_readings(Y, "Y")
        if isinstance(A, np.ndarray):
            inputs.require_readings(A, "A")
    is_sparse = isinstance(A, SparseMatrix)
    if dictionary is not None:
        A = through(A, D := checked_dictionary(dictionary, A.shape[-1]))
    if is_noise_known:
        in_time = joint and A.ndim == 2 and missing is None and not nonnegative
        noise = given_noise(A, Y, noise_samples, noise_cov, in_time)

    form = Form.DENSE
    if isinstance(A, Operator):
        stays_sparse = isinstance(A, SparseMatrix) and not noise.mixes_rows
        form = Form.SPARSE if stays_sparse else Form.OPERATOR
        if is_sparse and (form not in takes or groups is not None or positions is not None):
            A, form = A.dense(), Form.DENSE
    for name, given in (("groups", groups), ("positions", positions)):
        if given is not None and (isinstance(A, Operator) or A.ndim == 3):
            raise InputError(
                f"{name} need one matrix A, not an operator or a matrix for each signal"
            )
    if groups is not None:
        form, grouping = Form.GROUPS, checked_groups(groups, A.shape[1])
    loss = _loss(A, Y, normalize, noise, grouping, missing, nonnegative)
    _check_nonnegative(nonnegative, loss, D)
    return LinearModel(
        loss=loss,
        D=D,
        rows=A.shape[-1],
        form=form,
        is_vector=is_vector,
        A=A,
        Y=Y,
        groups=grouping,
        grid=None if positions is None else _grid(positions, loss.n, form),
        is_nonnegative=nonnegative,
        has_gaps=missing is not None,
        is_zero=not loss.y_energy,
    )


def _check_nonnegative(nonnegative: object, loss: LeastSquares, D: Operator | None) -> None:
    if not isinstance(nonnegative, (bool, np.bool_)):
        raise InputError(f"nonnegative must be True or False, not {nonnegative!r}")
    if not nonnegative:
        return
    if loss.dtype.kind == "c":
        raise InputError(
            "nonnegative needs real A and Y, as a complex X has no sign; "
            "for a real X, stack the real parts of both above their imaginary parts"
        )
    if D is not None:
        raise InputError(
            "nonnegative cannot be combined with a dictionary D; to keep the coefficients in D "
            "at zero or above, give A D as A"
        )
    if not loss.is_small:
        raise InputError(
            "nonnegative needs the columns of A, and this operator or sparse matrix is too large "
            "to form them; make it a dense array, or solve without nonnegative"
        )


def _grid(positions: ArrayLike, count: int, form: Form) -> Grid:
    inputs.require_finite(points := inputs.as_numbers(positions, "positions"), "positions")
    return checked_grid(points, count, "group" if form is Form.GROUPS else "column")


def _loss(
    A: Array | Operator,
    Y: Array,
    normalize: bool,
    noise: Noise,
    groups: Groups | None,
    missing: Array | None,
    nonnegative: bool,
) -> LeastSquares:
    if noise is not WHITE:
        A, Y = noise.of_matrix(A), noise.of_data(Y)
    loss = inputs.least_squares_loss(A, Y, normalize and groups is None)
    if groups:
        loss = Grouped(loss.blocks()[0], groups, normalize, keeps_columns=nonnegative)
    loss.noise, loss.missing, loss.in_own_units = noise, missing, (A, Y)
    return loss


def objective_model(objective: Objective, dictionary: Any) -> Model:
    check_protocol(objective)
    D = None if dictionary is None else checked_dictionary(dictionary, objective.shape[0])
    loss = UserLoss(objective, D)
    return Model(loss=loss, D=D, rows=loss.n)
