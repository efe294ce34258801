"""An A that is known by its products: a linear operator, or a sparse matrix that stays sparse."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from mmvbench.memory import require_memory
from mmvbench.numerics.linalg import Array, Indices, adjoint_times, row_energies

Product = Callable[[Array], Array]

_MOST_FOR_EXACT_NORMS = 2**22  # entries


class Products(NamedTuple):
    forward: Product
    backward: Product


class Norms(NamedTuple):
    energies: Array
    error: float = 0.0
    """The standard deviation of their logarithms."""


class Operator:
    """Both products take a block of vectors, real or complex, and return a new array."""

    def __init__(
        self, shape: tuple[int, int], dtype: Any, forward: Product, backward: Product
    ) -> None:
        self.shape, self.dtype = shape, np.promote_types(dtype, float)
        self.forward, self.backward = forward, backward

    ndim = 2
    _probes = 16

    def columns(self, support: Indices) -> Array:
        at_once = max(1, _MOST_FOR_EXACT_NORMS // self.shape[1])
        parts = [np.empty((self.shape[0], 0), self.dtype)]
        for first in range(0, len(support), at_once):
            chosen = support[first : first + at_once]
            parts.append(self.on(chosen).forward(np.eye(len(chosen), dtype=self.dtype)))
        return np.hstack(parts)

    def on(self, support: Indices) -> Products:
        """The products with these columns alone."""

        def forward(rows: Array) -> Array:
            X = np.zeros((self.shape[1], rows.shape[1]), rows.dtype)
            X[support] = rows
            return self.forward(X)

        return Products(forward, lambda R: self.backward(R)[support])

    def dense(self) -> Array:
        m, n = self.shape
        require_memory(float(self.dtype.itemsize) * m * n, "A as a dense matrix")
        if m < n:
            return self.backward(np.eye(m, dtype=self.dtype)).conj().T
        return self.forward(np.eye(n, dtype=self.dtype))

    def after(self, other: "Operator") -> "Operator":
        """self @ other."""
        return Operator(
            (self.shape[0], other.shape[1]),
            np.promote_types(self.dtype, other.dtype),
            lambda X: self.forward(other.forward(X)),
            lambda R: other.backward(self.backward(R)),
        )

    def with_rows_scaled(self, scales: Array) -> "Operator":
        return SparseMatrix(sparse.diags_array(scales[:, 0])).after(self)

    @cached_property
    def probed(self) -> Array:
        """For each column, the power that it takes from each of a few random vectors."""
        probes = np.random.default_rng(0).standard_normal((self.shape[0], self._probes))
        blocks = np.hsplit(probes, self._probes // 4)  # so that none is much larger than X
        powers = np.zeros((self.shape[1], 4))
        for block in blocks:
            powers += abs(self.backward(np.ascontiguousarray(block))) ** 2
        return powers

    @cached_property
    def norms(self) -> Norms:
        """Exact for a small operator, and otherwise estimated."""
        if self.shape[0] * self.shape[1] <= _MOST_FOR_EXACT_NORMS:
            return Norms(row_energies(self.dense().T))
        from scipy.special import digamma, polygamma

        estimates = self.probed.sum(axis=1) / self._probes
        if not (live := estimates > 0).any():
            return Norms(estimates)
        # Only the spread beyond that of the probes themselves is the columns' own.
        logs = np.log(estimates[live]) - digamma(self._probes / 2) + np.log(self._probes / 2)
        by_chance = float(polygamma(1, self._probes / 2))
        kept = 1 - by_chance / logs.var() if logs.var() > 1.2 * by_chance else 0.0
        estimates[live] = np.exp(logs.mean() + kept * (logs - logs.mean()))
        return Norms(estimates, (kept * by_chance) ** 0.5)


class SparseMatrix(Operator):
    _probes = 4  # its norms are exact, so probes only have to find parallel columns

    def __init__(self, matrix: Any) -> None:
        self.matrix = sparse.csc_array(matrix, dtype=np.promote_types(matrix.dtype, float))
        if not self.matrix.has_canonical_format:
            self.matrix = self.matrix.copy()
            self.matrix.sum_duplicates()
        super().__init__(self.matrix.shape, self.matrix.dtype, *_sparse_products(self.matrix))

    def columns(self, support: Indices) -> Array:
        return self.matrix[:, support].toarray()

    def on(self, support: Indices) -> Products:
        return _sparse_products(self.matrix[:, support])

    def rows(self, batch: slice) -> Self:
        return type(self)(self._by_row[batch])

    def dense(self) -> Array:
        require_memory(
            float(self.dtype.itemsize) * self.shape[0] * self.shape[1], "A as a dense matrix"
        )
        return self.matrix.toarray(order="C")

    def with_rows_scaled(self, scales: Array) -> "SparseMatrix":
        return SparseMatrix(sparse.diags_array(scales[:, 0]) @ self.matrix)

    @cached_property
    def norms(self) -> Norms:
        M = self.matrix
        squares = sparse.csc_array(((M.data * M.data.conj()).real, M.indices, M.indptr), M.shape)
        return Norms(squares.sum(axis=0))

    @cached_property
    def _by_row(self) -> Any:
        return self.matrix.tocsr()


def _sparse_products(matrix: Any) -> Products:
    transposed = matrix.T.conj(copy=False)
    return Products(matrix.__matmul__, transposed.__matmul__)


def dense_operator(M: Array) -> Operator:
    def backward(R: Array) -> Array:
        return adjoint_times(M, R.astype(np.promote_types(M.dtype, R.dtype), copy=False))

    return Operator((M.shape[0], M.shape[1]), M.dtype, M.__matmul__, backward)
