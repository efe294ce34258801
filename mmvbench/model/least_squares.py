"""The loss ||Y - A X||_F^2 / 2m of Section 6, with one matrix or with one for each signal."""

from abc import abstractmethod
from collections.abc import Sequence
from copy import copy
from functools import cached_property
from math import sqrt
from typing import Self, TypeVar

import numpy as np

from mmvbench.model.iterate import Iterate
from mmvbench.model.linalg import (
    Array,
    Indices,
    adjoint,
    adjoint_times,
    column_energies,
    energy,
    least_squares,
    row_energies,
    take_columns,
)
from mmvbench.model.loss import Loss, Structure

_LARGE = 10**5  # entries of A


class LeastSquares(Loss):
    """What the pursuit algorithms need beyond a gradient: residuals and their correlations."""

    Y: Array
    y_energy: float
    samples: int
    """The signals that Y stands for, which are more than L once it is compressed."""
    dimensions: int
    """Those that the data can vary in: m, or less where A and Y were projected."""
    lean: float = 1.0
    """The noise along an atom over that along any direction, where a baseline has shown it."""

    @abstractmethod
    def correlate(self, R: Array) -> Array:
        """A^H R, as a new (n, L) array."""

    @abstractmethod
    def predict(self, x: Iterate) -> Array:
        """A X."""

    @abstractmethod
    def fit(self, support: Indices) -> tuple[Iterate, Array]:
        """The minimiser on a support, and its residual Y - A X."""

    @abstractmethod
    def blocks(self) -> Sequence["SharedMatrix"]:
        """The problem, split into groups of signals that share a matrix."""

    def scores(self, R: Array) -> Array:
        """The energy of each row of A^H R."""
        return row_energies(self.correlate(R))

    def relative(self, R: Array) -> float:
        """||R|| / ||Y||, which is 0 for Y = 0."""
        return sqrt(energy(R) / self.y_energy) if self.y_energy else 0.0

    def residual(self, x: Iterate) -> Array:
        """Y - A X. Its size is noted on x."""
        R = self.Y - self.predict(x)
        x.misfit = self.relative(R)
        return R

    def misfit(self, x: Iterate) -> float:
        return self.relative(self.Y - self.predict(x)) if x.misfit is None else x.misfit

    def relative_value(self, x: Iterate) -> float:
        return self.misfit(x) ** 2


Squares = TypeVar("Squares", bound=LeastSquares)


class SharedMatrix(LeastSquares):
    """Least squares with the matrix A diag(weights), which is never formed: A may be huge.

    `weights` is (n, 1), or None for all ones. A row of X times its weight and `units` is in the
    caller's units.
    """

    structure = Structure.SHARED_MATRIX
    compressed: "SharedMatrix | None" = None
    """Kept by `condensed.compressed`, since it takes a pass over Y."""

    def __init__(
        self, A: Array, weights: Array | None, Y: Array, units: float | Array, step_unit: float
    ) -> None:
        self.A, self.weights, self.Y = A, weights, Y
        self.units, self.step_unit = units, step_unit
        self.m, self.n = A.shape
        self.L, self.dtype = Y.shape[1], Y.dtype
        self.y_energy, self.samples, self.dimensions = energy(Y), self.L, self.m

    def with_signals(self, Y: Array) -> Self:
        """The same matrix, with combinations of the signals in place of Y."""
        other = copy(self)
        other.Y, other.y_energy, other.compressed = Y, energy(Y), None
        other.L = other.samples = Y.shape[1]
        return other

    def without(self, columns: Indices) -> Self:
        """The same problem, with these atoms set to zero."""
        other = self.with_signals(self.Y)
        other.weights = np.ones((self.n, 1)) if self.weights is None else self.weights.copy()
        other.atom_energies = self.atom_energies.copy()
        other.weights[columns] = other.atom_energies[columns] = 0
        return other

    def atoms(self, support: Indices) -> Array:
        """The scaled columns of A on a support."""
        atoms = take_columns(self.A, support)
        if self.weights is not None:
            atoms *= self.weights[support].T
        return atoms

    @cached_property
    def atom_energies(self) -> Array:
        energies = column_energies(self.A)
        return energies if self.weights is None else energies * self.weights[:, 0] ** 2

    def matrix(self) -> Array:
        """The whole scaled matrix, for the algorithms that are dense in it anyway."""
        return self.A if self.weights is None else self.A * self.weights.T

    def head(self, count: int) -> Array:
        """The first rows of the scaled matrix."""
        return self.A[:count] if self.weights is None else self.A[:count] * self.weights.T

    def gradient(self, x: Iterate, batch: slice) -> Array:
        A_batch, weights = self.A[batch], self.weights
        rows = x.rows if weights is None else x.rows * weights[x.support]
        surplus = take_columns(A_batch, x.support).dot(rows) - self.Y[batch]
        gradient = adjoint_times(A_batch, surplus)
        if weights is not None:
            gradient *= weights
        return gradient

    def correlate(self, R: Array) -> Array:
        correlations = adjoint_times(self.A, R)
        if self.weights is not None:
            correlations *= self.weights
        return correlations

    def scores(self, R: Array) -> Array:
        if R.dtype != self.A.dtype or self.A.size < _LARGE:
            return super().scores(R)
        scores = column_energies(adjoint(R) @ self.A)
        return scores if self.weights is None else scores * self.weights[:, 0] ** 2

    def overlaps(self, R: Array) -> Array:
        """R^H A. For a large A and a thin R, BLAS forms this a third faster than its adjoint."""
        if R.dtype != self.A.dtype:
            return adjoint(self.correlate(R))
        overlaps = adjoint(R) @ self.A
        if self.weights is not None:
            overlaps *= self.weights.T
        return overlaps

    def predict(self, x: Iterate) -> Array:
        return self.atoms(x.support).dot(x.rows)

    def minimize(self, support: Indices) -> Iterate:
        return Iterate(support, least_squares(self.atoms(support), self.Y))

    def fit(self, support: Indices) -> tuple[Iterate, Array]:
        atoms = self.atoms(support)
        rows = least_squares(atoms, self.Y)
        R = self.Y - atoms.dot(rows)
        return Iterate(support, rows, self.relative(R)), R

    def column(self, j: int) -> "SharedMatrix":
        return self.with_signals(self.Y[:, [j]])

    def blocks(self) -> Sequence["SharedMatrix"]:
        return [self]

    def unscaled(self, x: Iterate) -> Iterate:
        units = self.units[x.support] if isinstance(self.units, np.ndarray) else self.units
        if self.weights is not None:
            units = units * self.weights[x.support]
        return Iterate(x.support, x.rows * units)


class PerSignal(LeastSquares):
    """Distributed compressive sensing: y_j = A_j x_j, with one support for all j."""

    structure = Structure.LEAST_SQUARES

    def __init__(self, signals: Sequence[SharedMatrix]) -> None:
        self.signals = signals
        self.Y = np.hstack([signal.Y for signal in signals])
        self.m, self.n, self.step_unit = signals[0].m, signals[0].n, signals[0].step_unit
        self.L, self.dtype = len(signals), self.Y.dtype
        self.y_energy, self.samples, self.dimensions = energy(self.Y), self.L, self.m

    def _split(self, x: Iterate) -> list[tuple[SharedMatrix, Iterate]]:
        return [(s, Iterate(x.support, x.rows[:, [j]])) for j, s in enumerate(self.signals)]

    def gradient(self, x: Iterate, batch: slice) -> Array:
        return np.hstack([signal.gradient(x_j, batch) for signal, x_j in self._split(x)])

    def correlate(self, R: Array) -> Array:
        return np.hstack([signal.correlate(R[:, [j]]) for j, signal in enumerate(self.signals)])

    def predict(self, x: Iterate) -> Array:
        return np.hstack([signal.predict(x_j) for signal, x_j in self._split(x)])

    def minimize(self, support: Indices) -> Iterate:
        return Iterate(support, np.hstack([s.minimize(support).rows for s in self.signals]))

    def fit(self, support: Indices) -> tuple[Iterate, Array]:
        x = self.minimize(support)
        return x, self.residual(x)

    def column(self, j: int) -> SharedMatrix:
        return self.signals[j]

    def blocks(self) -> Sequence[SharedMatrix]:
        return self.signals

    def unscaled(self, x: Iterate) -> Iterate:
        return Iterate(x.support, np.hstack([s.unscaled(x_j).rows for s, x_j in self._split(x)]))
