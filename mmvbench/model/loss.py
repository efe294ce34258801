"""The objective as the algorithms see it: F(X) = (1/m) sum_i f_i(X), on row-sparse iterates."""

from abc import abstractmethod
from enum import IntEnum
from typing import Any

import numpy as np

from mmvbench.numerics.iterate import Iterate
from mmvbench.numerics.linalg import Array, Indices

EVERYTHING = slice(None)


class Structure(IntEnum):
    """How much a solver may assume of a loss. Each level includes those below it."""

    SMOOTH = 0
    SEPARABLE = 1
    LEAST_SQUARES = 2
    SHARED_MATRIX = 3

    def __str__(self) -> str:
        return [
            "any smooth objective",
            "a column-separable objective",
            "a least-squares objective",
            "least squares with one matrix A for all signals",
        ][self]


class Loss:
    """A sum of m components over X of shape (n, L)."""

    m: int
    n: int
    L: int
    dtype: np.dtype[Any]
    structure: Structure
    width: int = 1
    """The columns of A behind a row of X, which then has width x L entries."""
    step_unit: float = 1.0
    """Turns a step size in the caller's units into one in the units used here."""
    x_unit: float = 1.0
    """The order of magnitude of ||X|| at the minimum."""

    @abstractmethod
    def gradient(self, x: Iterate, batch: slice) -> Array:
        """The gradient of the sum of the batch's components, as a new (n, L) array."""

    @abstractmethod
    def minimize(self, support: Indices) -> Iterate:
        """The minimiser of F among the matrices with this support."""

    @abstractmethod
    def misfit(self, x: Iterate) -> float:
        """How far x is from fitting, on a scale where X = 0 gives 1."""

    @abstractmethod
    def column(self, j: int) -> "Loss":
        """The loss of signal j alone, where the structure is at least SEPARABLE."""

    def relative_value(self, x: Iterate) -> float:
        """F(x) / |F(0)|."""
        return self.misfit(x)

    def unscaled(self, x: Iterate) -> Iterate:
        """x in the caller's units."""
        return x

    def zero(self) -> Iterate:
        return Iterate(np.empty(0, np.intp), np.empty((0, self.width * self.L), self.dtype))
