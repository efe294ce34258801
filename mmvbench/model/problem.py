"""The caller's A and Y as a loss, and the way back to the caller's units."""

from dataclasses import dataclass, replace
from math import sqrt
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmvbench.errors import InputError
from mmvbench.model import inputs
from mmvbench.model.data_options import NOTHING_STATED, DataOptions
from mmvbench.model.dictionary import checked_dictionary, synthesised, through
from mmvbench.model.features import Demands, Feature
from mmvbench.model.given_noise import given_noise
from mmvbench.model.grid import Grid, checked_grid
from mmvbench.model.groups import Grouped, Groups, checked_groups
from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.loss import Loss
from mmvbench.model.objective import Objective, UserLoss, check_protocol
from mmvbench.model.screening import guess_units
from mmvbench.model.whitening import WHITE, Noise
from mmvbench.numerics.iterate import Iterate
from mmvbench.numerics.linalg import Array, Indices, energy
from mmvbench.numerics.operators import Operator, SparseMatrix


@dataclass(slots=True, kw_only=True)
class Model:
    """A checked problem, with all that the caller stated of it. Its numbers are in `loss`."""

    loss: Loss
    D: Operator | None
    """The dictionary in X = D Theta."""
    rows: int
    """The number of rows of the coefficients. With groups, the loss has one for each group."""
    form: Feature = Feature.DENSE
    is_vector: bool = False
    groups: Groups | None = None
    grid: Grid | None = None
    """Where the rows of X lie."""
    is_nonnegative: bool = False
    """Whether X must be zero or above."""
    has_gaps: bool = False
    """Whether entries of Y are missing."""
    is_zero: bool = False
    """Whether Y is all zeros."""
    true_rows: Indices | None = None
    """The support of the true X. A spec gives it to the oracle alone."""

    def demands(self) -> Demands:
        features, axes = self.form, 0
        if self.loss.dtype.kind == "c":
            features |= Feature.COMPLEX
        if self.has_gaps:
            features |= Feature.GAPS
        if self.is_nonnegative:
            features |= Feature.NONNEGATIVE
        if self.grid:
            features |= Feature.POSITIONS
            axes = self.grid.points.shape[1]
        return Demands(self.loss.structure, features, self.loss.m, axes)

    def balanced(self) -> "Model":
        """With its rows evened out, if they differ wildly in scale and the noise is unknown."""
        return self

    def restored(self, x: Iterate) -> Iterate:
        """An unscaled iterate as the caller's coefficients."""
        return x

    def restored_norms(self, norms: Array) -> Array:
        """The same for the norms of rows that have no particular time course."""
        return norms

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
    """Y = A X + noise. A includes any dictionary, and both are in the caller's units."""

    loss: LeastSquares
    A: Array | Operator
    Y: Array

    def in_own_units(self) -> tuple[Array | Operator, Array]:
        """A and Y as the loss has them, whitened for any known noise, but not scaled."""
        noise = self.loss.noise
        return noise.of_matrix(self.A), noise.of_data(self.Y)

    def restored(self, x: Iterate) -> Iterate:
        temporal = self.loss.noise.temporal
        return Iterate(x.support, temporal.undo(x.rows)) if temporal else x

    def restored_norms(self, norms: Array) -> Array:
        temporal = self.loss.noise.temporal
        return norms / temporal.gain if temporal else norms

    def residual(self, x: Iterate) -> float:
        missing = self.loss.missing
        if self.loss.noise is WHITE and missing is None:
            return self.loss.misfit(x)
        peak = abs(self.Y).max()  # dividing by it keeps the squares from overflowing
        if not peak:
            return self.loss.misfit(x)
        x = self.restored(self.loss.unscaled(x))
        if isinstance(self.A, Operator):
            R = self.Y - self.A.on(x.support).forward(x.rows)
        else:
            R = self.Y - inputs.sensed(self.A[..., x.support], x.rows)
        if missing is not None:
            R = R[~missing]
        return sqrt(energy(R / peak) / energy(self.Y / peak))

    def balanced(self) -> "LinearModel":
        if self.loss.noise is not WHITE or self.A.ndim != 2:
            return self
        units = guess_units(self.A, self.Y)
        if units is None:
            return self
        loss = _whitened_loss(
            self.A,
            self.Y,
            units,
            self.loss.missing,
            self.groups,
            normalize=True,
            keeps_signs=self.is_nonnegative,
        )
        return replace(self, loss=loss)


def linear_model(
    A: Any,
    Y: ArrayLike,
    stated: DataOptions = NOTHING_STATED,
    *,
    dictionary: Any = None,
    normalize: bool = True,
    takes: Feature = Feature.DENSE,
    joint: bool = True,
) -> LinearModel:
    """Check the arguments of `solve`, and build the loss for a solver that `takes` these features.

    A sparse A is made dense if the solver needs that. Only a `joint` solver may be given mixtures
    of the signals, so only for such a solver is the noise whitened in time.
    """
    A = inputs.as_matrix(A, "A")
    Y, missing = inputs.as_measurements(Y, stated.allow_nan)
    inputs.check_shapes(A.shape, Y.shape)
    is_vector = Y.ndim == 1
    Y = Y.reshape(len(Y), -1)

    has_known_noise = stated.has_known_noise
    if has_known_noise or dictionary is not None:  # both would spread a bad entry over the rest
        inputs.require_readings(Y, "Y")
        if isinstance(A, np.ndarray):
            inputs.require_readings(A, "A")

    was_given_sparse = isinstance(A, SparseMatrix)
    D = None
    if dictionary is not None:
        D = checked_dictionary(dictionary, A.shape[-1])
        A = through(A, D)

    noise = WHITE
    if has_known_noise:
        in_time = joint and A.ndim == 2 and missing is None and not stated.nonnegative
        noise = given_noise(A, Y, stated.noise_samples, stated.noise_cov, in_time)

    form = Feature.DENSE
    needs_columns = stated.groups is not None or stated.positions is not None
    if isinstance(A, Operator):
        stays_sparse = isinstance(A, SparseMatrix) and not noise.mixes_rows
        form = Feature.SPARSE if stays_sparse else Feature.OPERATOR
        if was_given_sparse and (needs_columns or form not in takes):
            A, form = A.dense(), Feature.DENSE
    if needs_columns and (isinstance(A, Operator) or A.ndim == 3):
        name = "positions" if stated.groups is None else "groups"
        raise InputError(f"{name} need one matrix A, not an operator or a matrix for each signal")

    groups = None
    if stated.groups is not None:
        form, groups = Feature.GROUPS, checked_groups(stated.groups, A.shape[1])

    loss = _whitened_loss(A, Y, noise, missing, groups, normalize, keeps_signs=stated.nonnegative)
    _check_nonnegative(stated.nonnegative, loss, D)
    return LinearModel(
        loss=loss,
        D=D,
        rows=A.shape[-1],
        form=form,
        is_vector=is_vector,
        A=A,
        Y=Y,
        groups=groups,
        grid=None if stated.positions is None else _grid(stated.positions, loss.n, groups),
        is_nonnegative=stated.nonnegative,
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


def _grid(positions: ArrayLike, count: int, groups: Groups | None) -> Grid:
    points = inputs.as_numbers(positions, "positions")
    inputs.require_finite(points, "positions")
    return checked_grid(points, count, "group" if groups else "column")


def _whitened_loss(
    A: Array | Operator,
    Y: Array,
    noise: Noise,
    missing: Array | None,
    groups: Groups | None,
    normalize: bool,
    keeps_signs: bool,
) -> LeastSquares:
    if noise is not WHITE:
        A, Y = noise.of_matrix(A), noise.of_data(Y)
    loss = inputs.least_squares_loss(A, Y, normalize and groups is None)
    if groups:
        loss = Grouped(loss.blocks()[0], groups, normalize, keeps_columns=keeps_signs)
    return loss.with_noise(noise, missing)


def objective_model(objective: Objective, dictionary: Any) -> Model:
    check_protocol(objective)
    D = None if dictionary is None else checked_dictionary(dictionary, objective.shape[0])
    loss = UserLoss(objective, D)
    return Model(loss=loss, D=D, rows=loss.n)
