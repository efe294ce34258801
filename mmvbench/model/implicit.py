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

_MOST_FORMED_COLUMNS = 30  # columns for each signal, which cost about as much as iterating does
_CG_ITERATIONS, _CG_TOLERANCE = 200, 1e-13


class Implicit(SharedMatrix):
    weights: Array

    def __init__(
        self, A: Operator, weights: Array, Y: Array, units: float | Array, step_unit: float
    ) -> None:
        self.operator, self.weights, self.Y = A, weights, Y
        self.units, self.step_unit = units, step_unit
        self.m, self.n = A.shape
        self.L, self.dtype = Y.shape[1], Y.dtype
        self.y_energy, self.samples, self.dimensions = energy(Y), self.L, self.m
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
        return Iterate(
            support, _conjugate_gradients(self.operator.on(support), self.weights[support], self.Y)
        )

    fit = LeastSquares.fit  # that of SharedMatrix would form the columns

    def _rows(self, batch: slice) -> Operator:
        if batch == EVERYTHING:
            return self.operator
        assert isinstance(self.operator, SparseMatrix)
        if (key := (batch.start, batch.stop)) not in self._batches:
            self._batches[key] = self.operator.rows(batch)
        return self._batches[key]


def _conjugate_gradients(B: Products, weights: Array, Y: Array) -> Array:
    """CGLS for min ||Y - B diag(weights) X||, which tends to the solution of minimum norm."""
    R = Y.copy()
    direction = weights * B.backward(R)
    X, slope = np.zeros_like(direction), energy(direction)
    enough = _CG_TOLERANCE**2 * slope
    for _ in range(_CG_ITERATIONS):
        if slope <= enough:
            break
        response = B.forward(weights * direction)
        step = slope / energy(response)
        X += step * direction
        R -= step * response
        gradient, before = weights * B.backward(R), slope
        slope = energy(gradient)
        direction = gradient + slope / before * direction
    return X
