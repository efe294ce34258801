"""The public protocol for a user's own objective, and its adapter to the solvers."""

from typing import Protocol

import numpy as np

from mmvbench.errors import InputError
from mmvbench.model.dictionary import synthesised
from mmvbench.model.loss import EVERYTHING, Loss, Structure
from mmvbench.numerics.iterate import Iterate
from mmvbench.numerics.linalg import Array, Indices
from mmvbench.numerics.operators import Operator

_LBFGS_TOLERANCES = {"ftol": 1e-15, "gtol": 1e-12}
"""L-BFGS runs until little more than rounding is left, as it stands in for an exact minimiser."""


class Objective(Protocol):
    """What `minimize` needs of a smooth, convex function F(X) = (1/M) sum_i f_i(X).

    This is the model of Section 3 of the paper. X is (n, L), and each term f_i is usually the
    loss of one sample. An objective need not inherit from this class: any object will do that
    has `shape`, `components`, `value` and `gradient`. The first two may be plain attributes.

    Optional methods:
        minimize(support): Given an array of row indices, returns the (len(support), L) rows
            that minimise F when all other rows are zero. The GradMP solvers then use it in
            place of L-BFGS, unless there is a dictionary.
        column(j): Returns the Objective of column j alone, whose shape is (n, 1). This declares
            that F is a sum over the columns of X, and so admits the concatenated solvers.
    """

    @property
    def shape(self) -> tuple[int, int]:
        """The shape (n, L) of X."""

    @property
    def components(self) -> int:
        """The number M of terms f_i, which the solvers divide into batches."""

    def value(self, X: Array) -> float:
        """Evaluate the objective.

        Args:
            X: A dense (n, L) array.

        Returns:
            F(X), a real number. It must be finite at X = 0.
        """

    def gradient(self, X: Array, batch: slice) -> Array:
        """Compute the gradient of the mean of the f_i in one batch.

        Args:
            X: A dense (n, L) array.
            batch: The terms i from `batch.start` up to, but not including, `batch.stop`.

        Returns:
            An (n, L) array. For a complex X, its real and imaginary parts are the derivatives
            by those of X. X is taken to be complex if the gradient at X = 0 is.
        """


def check_protocol(objective: Objective) -> None:
    for member in ("shape", "components", "value", "gradient"):
        if not hasattr(objective, member):
            raise InputError(f"the objective has no `{member}`; see mmvbench.Objective")


class UserLoss(Loss):
    """An Objective as a function of Theta, where X = D Theta if there is a dictionary D."""

    value_unit: float
    """|F(0)|, or 1 if that is zero."""
    x_unit: float
    """The size of a step from zero that would change F by `value_unit`, were F linear."""

    def __init__(self, objective: Objective, D: Operator | None) -> None:
        self.objective = objective
        self.D = D
        self.m = objective.components
        shape = tuple(objective.shape)
        self.n, self.L = shape if D is None else (D.shape[1], shape[1])
        self.structure = Structure.SEPARABLE if hasattr(objective, "column") else Structure.SMOOTH

        origin = np.zeros(shape)
        gradient = np.asarray(objective.gradient(origin, slice(0, self.m)))
        if gradient.shape != shape:
            raise InputError(f"the objective's gradient has shape {gradient.shape}, not {shape}")
        self.value_unit = abs(objective.value(origin)) or 1.0
        if not (np.isfinite(gradient).all() and np.isfinite(self.value_unit)):
            raise InputError("the objective or its gradient is not finite at X = 0")
        self.dtype = np.result_type(gradient, float if D is None else D.dtype)
        slope = np.linalg.norm(gradient if D is None else D.backward(gradient))
        self.x_unit = float(self.value_unit / slope) if slope else 1.0

    def gradient(self, x: Iterate, batch: slice) -> Array:
        start, stop, _ = batch.indices(self.m)
        mean = self.objective.gradient(synthesised(x, self.n, self.D), slice(start, stop))
        total = np.multiply(mean, stop - start, dtype=self.dtype)
        return total if self.D is None else self.D.backward(total)

    def misfit(self, x: Iterate) -> float:
        return float(self.objective.value(synthesised(x, self.n, self.D))) / self.value_unit

    def minimize(self, support: Indices) -> Iterate:
        if self.D is None and hasattr(self.objective, "minimize"):
            return Iterate(support, np.asarray(self.objective.minimize(support), self.dtype))
        from scipy.optimize import minimize

        # L-BFGS sees real numbers, with X in `x_unit` and F in `value_unit`.
        def unpack(reals: Array) -> Iterate:
            return Iterate(support, self.x_unit * reals.view(self.dtype).reshape(-1, self.L))

        def value_and_gradient(reals: Array) -> tuple[float, Array]:
            x = unpack(reals)
            gradient = (
                self.gradient(x, EVERYTHING)[support] * self.x_unit / (self.m * self.value_unit)
            )
            return self.misfit(x), gradient.ravel().view(float)

        start = np.zeros(len(support) * self.L, self.dtype).view(float)
        found = minimize(
            value_and_gradient, start, jac=True, method="L-BFGS-B", options=_LBFGS_TOLERANCES
        )
        return unpack(found.x)

    def column(self, j: int) -> "UserLoss":
        assert hasattr(self.objective, "column"), "only a separable objective is asked for one"
        return UserLoss(self.objective.column(j), self.D)
