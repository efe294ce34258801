"""The loss ||Y - A X||_F^2 / 2m of Section 6, with one matrix or with one for each signal."""

from abc import abstractmethod
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from math import sqrt
from typing import Self, TypeVar

import numpy as np

from mmvbench.model import compression
from mmvbench.model.loss import Loss, Structure
from mmvbench.model.screening import negligible_columns
from mmvbench.model.whitening import WHITE, Noise
from mmvbench.numerics.iterate import Iterate
from mmvbench.numerics.linalg import (
    TINY,
    Array,
    Indices,
    adjoint,
    adjoint_times,
    column_energies,
    energy,
    least_squares,
    pseudoinverse_by_svd,
    row_energies,
    take_columns,
)
from mmvbench.numerics.threads import product

_LARGE = 10**5
"""The entries of A from which a product with it costs far more than the calls around it."""
_WORTH_COMPRESSING = 1.5
"""The signals for each sensor from which compressing Y repays its cost. Found by trial."""


class LeastSquares(Loss):
    """What the pursuit algorithms need beyond a gradient: residuals and their correlations.

    A loss holds the scaled numbers alone, and what the caller stated is in the `Model`. It is
    not changed once it is built: each `with_` method gives another one.
    """

    Y: Array
    y_energy: float
    samples: int
    """The number of signals that Y stands for, which exceeds L once Y is compressed."""
    dimensions: int
    """The number of dimensions that the data vary in: m, or fewer if A and Y were projected."""
    noise: Noise = WHITE
    """The noise that A and Y have been whitened for."""
    row_inflation: Array | None = None
    """(n,): by how much each row takes more of the noise than it would of white noise."""
    missing: Array | None = None
    """A mask of the entries that were not measured, and were taken as zero before whitening."""
    shares_a_matrix = True
    """Whether mixtures of the signals are signals too."""
    is_small = True
    """Whether A can be held as a dense matrix."""
    is_sparse = False

    @abstractmethod
    def correlate(self, R: Array) -> Array:
        """A^H R, as a new (n, L) array."""

    @abstractmethod
    def predict(self, x: Iterate) -> Array:
        """A X."""

    @abstractmethod
    def blocks(self) -> Sequence["SharedMatrix"]:
        """The problem, split into groups of signals that share a matrix."""

    @abstractmethod
    def with_signals(self, Y: Array) -> Self:
        """The same A, with other data."""

    @abstractmethod
    def whitened(self, noise: Noise) -> "LeastSquares":
        """The problem for the same X, with a further noise made white."""

    @abstractmethod
    def atoms(self, support: Indices) -> Array:
        """The scaled columns of A on a support."""

    @cached_property
    def atom_energies(self) -> Array:
        """The energy of each scaled column, where the signals share one matrix."""
        raise NotImplementedError

    def with_mixed_signals(self, Y: Array) -> Self:
        """The same A, with mixtures of its signals that stand for as many samples as those did."""
        other = self.with_signals(Y)
        other.samples = self.samples
        return other

    def with_noise(self, noise: Noise, missing: Array | None) -> Self:
        """The same numbers, known to be whitened for this noise and to lack these entries."""
        if noise is self.noise and missing is self.missing:
            return self
        other = self._copy()
        other.noise, other.missing = noise, missing
        return other

    def with_dimensions(self, dimensions: int) -> Self:
        """The same numbers, known to vary in only so many dimensions."""
        other = self._copy()
        other.dimensions = dimensions
        return other

    def _copy(self) -> Self:
        """A shallow copy, for a `with_` method to alter."""
        return copy(self)

    def fit(self, support: Indices) -> tuple[Iterate, Array]:
        """The minimiser on a support, and its residual Y - A X."""
        x = self.minimize(support)
        return x, self.residual(x)

    def minimize_by_pinv(self, support: Indices) -> Iterate:
        """As `minimize`, at the cost of MATLAB's `pinv(A(:, support)) * Y`."""
        pairs = zip(self.atoms_by_block(support), self.blocks(), strict=True)
        rows = np.hstack([pseudoinverse_by_svd(atoms) @ block.Y for atoms, block in pairs])
        return Iterate(support, rows.reshape(len(support), self.width * self.L))

    def atoms_by_block(self, support: Indices) -> list[Array]:
        """The scaled columns on a support, for each of the `blocks`."""
        return np.vsplit(self.atoms(support), len(self.blocks()))

    def with_atoms(self, support: Indices, atoms: Array) -> Self:
        """The problem with other columns on a support. A group's zero padding is not given."""
        raise NotImplementedError

    def compressed(self) -> Self:
        """Only Y Y^H matters to the choice of rows, so m signals can stand for any number."""
        return self

    def sketched(self) -> Self:
        """With a few random mixtures of the signals, which have the same rows and cost far less."""
        return self

    def with_effective_rank(self) -> Self:
        """After a projection, such as a common reference, the noise has fewer than m dimensions."""
        return self

    def oriented(self) -> "LeastSquares":
        """The problem with one column for each row of X, which differs only for groups."""
        return self

    def unmeasured(self) -> Array:
        return np.zeros(self.Y.shape, bool) if self.missing is None else self.missing

    @property
    def measured_share(self) -> float:
        """The share of the entries of Y that are not missing."""
        return 1.0 if self.missing is None else 1 - self.missing.mean()

    def row_units(self) -> Array:
        """(n, blocks): what an entry of 1 in each row is in the caller's units."""
        ones = np.ones((self.n, len(self.blocks())))
        return self.unscaled(Iterate(np.arange(self.n), ones)).rows

    def negligible_columns(self) -> Indices:
        """The columns that are zero but for rounding, and were scaled up to unit norm."""
        return np.empty(0, np.intp)

    @property
    def degrees(self) -> float:
        """Half the real degrees of freedom of an entry: 1 for complex data, and 1/2 for real."""
        return 1.0 if self.dtype.kind == "c" else 0.5

    @cached_property
    def widths(self) -> Array:
        """The rank of each group's columns, or a single 1 without groups."""
        return np.ones(1, int)

    def widths_of(self, support: Indices) -> Array:
        return self.widths if len(self.widths) == 1 else self.widths[support]

    def discounted(self, shares: Array, rows: Indices | slice) -> Array:
        """The shares of a residual that these rows would have taken, were the noise white.

        A row that explains G and leaves E has the share G / (G + E). Its G counts as G over its
        `row_inflation`. The last axis of `shares` runs over the rows.
        """
        if self.row_inflation is None:
            return shares
        left = (1 - shares).clip(TINY)
        return shares / (shares + self.row_inflation[rows] * left)

    def closeness(self, patterns: Array) -> Array:
        """For each row of X, the energy of these column vectors that its atoms explain alone."""
        squares = row_energies(self.correlate(patterns).reshape(self.atom_energies.size, -1))
        return (squares / self.atom_energies.ravel().clip(TINY)).reshape(self.n, -1).sum(axis=1)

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
    _compressed: Self | None = None

    def __init__(
        self,
        A: Array,
        weights: Array | None,
        Y: Array,
        units: float | Array,
        step_unit: float,
        has_unit_columns: bool = False,
    ) -> None:
        """`has_unit_columns` spares a pass over A. A zero column then has a weight of zero."""
        self.A, self.weights, self.Y = A, weights, Y
        self.units, self.step_unit = units, step_unit
        self.m, self.n = A.shape
        self.L, self.dtype = Y.shape[1], Y.dtype
        self.y_energy, self.samples, self.dimensions = energy(Y), self.L, self.m
        self._has_unit_columns = has_unit_columns

    def _copy(self) -> Self:
        other = copy(self)
        other._compressed = None
        return other

    def with_signals(self, Y: Array) -> Self:
        other = self._copy()
        other.Y, other.y_energy = Y, energy(Y)
        other.L = other.samples = Y.shape[1]
        return other

    def whitened(self, noise: Noise) -> "SharedMatrix":
        A, Y = noise.in_space(self.A), noise.of_data(self.Y)
        white = self._inherited(SharedMatrix(A, self.weights, Y, self.units, self.step_unit))
        white.row_inflation = noise.row_inflation
        return white

    def with_atoms(self, support: Indices, atoms: Array) -> Self:
        other = self._copy()
        other.A = self.A.astype(np.result_type(self.A, atoms))
        other.A[:, support] = atoms if self.weights is None else atoms / self.weights[support].T
        other.atom_energies = self.atom_energies.copy()
        other.atom_energies[support] = column_energies(atoms)
        return other

    def _inherited(self, other: "SharedMatrix") -> "SharedMatrix":
        """A loss that has just been built, with what this one knows of the data."""
        other.samples, other.dimensions = self.samples, self.dimensions
        other.noise, other.missing = self.noise, self.missing
        return other

    def compressed(self) -> Self:
        if _WORTH_COMPRESSING * self.m > self.L:
            return self
        if self._compressed is None:
            self._compressed = self.with_mixed_signals(compression.covariance_root(self.Y))
        return self._compressed

    def sketched(self) -> Self:
        mixer = compression.mixer(self.L) if self.m * self.n >= _LARGE else None
        return self if mixer is None else self.with_signals(product(self.Y, mixer))

    def with_effective_rank(self) -> Self:
        live = np.flatnonzero(self.atom_energies)
        if self.dimensions < self.m or not len(live):
            return self
        rank = compression.shared_rank(self.atoms, live, self.Y)
        return self if rank == self.m else self.with_dimensions(rank)

    def negligible_columns(self) -> Indices:
        if self.weights is None:
            return super().negligible_columns()
        return negligible_columns((self.weights * self.units)[:, 0])

    def atoms(self, support: Indices) -> Array:
        atoms = take_columns(self.A, support)
        if self.weights is not None:
            atoms *= self.weights[support].T
        return atoms

    @cached_property
    def atom_energies(self) -> Array:
        if self._has_unit_columns:
            return np.ones(self.n) if self.weights is None else np.sign(self.weights[:, 0])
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
        scores = column_energies(product(adjoint(R), self.A))
        return scores if self.weights is None else scores * self.weights[:, 0] ** 2

    def overlaps(self, R: Array) -> Array:
        """R^H A. For a large A and a thin R, BLAS forms this a third faster than its adjoint."""
        if R.dtype != self.A.dtype:
            return adjoint(self.correlate(R))
        overlaps = product(adjoint(R), self.A)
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
    shares_a_matrix = False

    def __init__(self, signals: Sequence[SharedMatrix]) -> None:
        self.signals = signals
        self.Y = np.hstack([signal.Y for signal in signals])
        self.m, self.n, self.step_unit = signals[0].m, signals[0].n, signals[0].step_unit
        self.L, self.dtype = len(signals), self.Y.dtype
        self.y_energy, self.samples, self.dimensions = energy(self.Y), self.L, self.m

    def with_signals(self, Y: Array) -> Self:
        return self._around([s.with_signals(Y[:, [j]]) for j, s in enumerate(self.signals)])

    def whitened(self, noise: Noise) -> Self:
        each = (signal.whitened(replace(noise, repair=None)) for signal in self.signals)
        return self._around(list(each)).with_signals(noise.of_data(self.Y))

    def _around(self, signals: Sequence[SharedMatrix]) -> Self:
        other = type(self)(signals)
        other.noise, other.missing = self.noise, self.missing
        return other

    def atoms(self, support: Indices) -> Array:
        """Those of all the signals, one below the other."""
        return np.vstack([signal.atoms(support) for signal in self.signals])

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

    def column(self, j: int) -> SharedMatrix:
        return self.signals[j]

    def blocks(self) -> Sequence[SharedMatrix]:
        return self.signals

    def unscaled(self, x: Iterate) -> Iterate:
        return Iterate(x.support, np.hstack([s.unscaled(x_j).rows for s, x_j in self._split(x)]))
