"""Least squares for an operator or a sparse matrix. Columns are formed only where they are few."""

import numpy as np

from mmvbench.model.least_squares import LeastSquares, SharedMatrix
from mmvbench.model.loss import EVERYTHING
from mmvbench.model.whitening import Noise
from mmvbench.numerics.iterate import Iterate
from mmvbench.numerics.linalg import Array, Indices, adjoint, energy, row_energies
from mmvbench.numerics.operators import Operator, Products, SparseMatrix

SMALL = 2**22
"""Entries of a matrix that is cheap to form."""

_MOST_FORMED_COLUMNS = 30
"""So many columns for each signal cost about as much to form as iterating does."""
_CG_ITERATIONS = 200
"""The most steps of conjugate gradients in one fit. Found by trial."""
_CG_TOLERANCE = 1e-13
"""The fit is done once its gradient has fallen to this share of the first, near rounding."""


class Implicit(SharedMatrix):
    """Least squares with the matrix A diag(weights), where only products with A are at hand."""

    weights: Array

    def __init__(
        self, A: Operator, weights: Array, Y: Array, units: float | Array, step_unit: float
    ) -> None:
        self.operator = A
        self.weights = weights
        self.units = units
        self.step_unit = step_unit
        self.Y = Y
        self.y_energy = energy(Y)
        self.dtype = Y.dtype
        self.m, self.n = A.shape
        self.L = self.samples = Y.shape[1]
        self.dimensions = self.m
        self.atom_energies = A.norms.energies * weights[:, 0] ** 2
        self.is_small = self.m * self.n <= SMALL
        self.is_sparse = isinstance(A, SparseMatrix)
        self._batches: dict[tuple[int, int], Operator] = {}

    def whitened(self, noise: Noise) -> SharedMatrix:
        dense = SharedMatrix(self.operator.dense(), self.weights, self.Y, self.units, 1.0)
        return self._inherited(dense).whitened(noise)

    def atoms(self, support: Indices) -> Array:
        return self.operator.columns(support) * self.weights[support].T

    def matrix(self) -> Array:
        return self.operator.dense() * self.weights.T

    def head(self, count: int) -> Array:
        return adjoint(self.correlate(np.eye(self.m, count, dtype=self.dtype)))

    def correlate(self, R: Array) -> Array:
        correlations = self.operator.backward(R)
        correlations *= self.weights
        return correlations

    def scores(self, R: Array) -> Array:
        return row_energies(self.operator.backward(R)) * self.weights[:, 0] ** 2

    def overlaps(self, R: Array) -> Array:
        return adjoint(self.correlate(R))

    def predict(self, x: Iterate) -> Array:
        predicted = self.operator.on(x.support).forward(x.rows * self.weights[x.support])
        # With zeros at the missing entries, gradient methods fit only what was measured.
        return predicted if self.missing is None else predicted * ~self.missing

    def gradient(self, x: Iterate, batch: slice) -> Array:
        part = self._rows(batch)
        surplus = part.on(x.support).forward(x.rows * self.weights[x.support]) - self.Y[batch]
        gradient = part.backward(surplus)
        gradient *= self.weights
        return gradient

    def minimize(self, support: Indices) -> Iterate:
        is_few = len(support) <= _MOST_FORMED_COLUMNS * self.L and self.m * len(support) <= SMALL
        if self.is_small or is_few:
            return super().minimize(support)
        rows = _conjugate_gradients(self.operator.on(support), self.weights[support], self.Y)
        return Iterate(support, rows)

    fit = LeastSquares.fit  # that of SharedMatrix would form the columns

    def _rows(self, batch: slice) -> Operator:
        if batch == EVERYTHING:
            return self.operator
        assert isinstance(self.operator, SparseMatrix)
        key = (batch.start, batch.stop)
        if key not in self._batches:
            self._batches[key] = self.operator.rows(batch)
        return self._batches[key]


def _conjugate_gradients(B: Products, weights: Array, Y: Array) -> Array:
    """The X (k, L) that minimises ||Y - B diag(weights) X||_F, for B (m, k) and `weights` (k, 1).

    This is CGLS: conjugate gradients on the normal equations (Hestenes and Stiefel 1952). From
    X = 0 it tends to the solution of minimum norm.
    """
    R = Y.copy()
    direction = weights * B.backward(R)
    X = np.zeros_like(direction)
    gradient_energy = energy(direction)
    enough = _CG_TOLERANCE**2 * gradient_energy
    for _ in range(_CG_ITERATIONS):
        if gradient_energy <= enough:
            break
        response = B.forward(weights * direction)
        step = gradient_energy / energy(response)
        X += step * direction
        R -= step * response
        gradient = weights * B.backward(R)
        earlier_energy = gradient_energy
        gradient_energy = energy(gradient)
        direction = gradient + gradient_energy / earlier_energy * direction
    return X
