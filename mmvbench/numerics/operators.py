"""An A that is known by its products: a linear operator, or a sparse matrix that stays sparse."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from mmvbench.memory import require_memory
from mmvbench.numerics.linalg import Array, Indices, adjoint_times, row_energies

Product = Callable[[Array], Array]

_MOST_FOR_EXACT_NORMS = 2**22
"""The entries of a matrix that is cheap to form: 32 MB, if it is real."""
_PROBES_AT_ONCE = 4
"""Random vectors are applied in blocks of so many, so that none is much larger than X."""
_REAL_SPREAD = 1.2
"""Estimated norms differ if their variance is so many times that of chance. Found by trial."""


class Products(NamedTuple):
    forward: Product
    backward: Product


class Norms(NamedTuple):
    energies: Array
    """(n,): the energy of each column."""
    error: float = 0.0
    """The standard deviation of their logarithms."""


class Operator:
    """Both products take a block of vectors, real or complex, and return a new array."""

    ndim = 2
    _probes = 16
    """The random vectors from which the columns' norms are estimated. Found by trial."""

    def __init__(
        self, shape: tuple[int, int], dtype: Any, forward: Product, backward: Product
    ) -> None:
        self.shape = shape
        self.dtype = np.promote_types(dtype, float)
        self.forward = forward
        self.backward = backward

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
        """(n, _PROBES_AT_ONCE): the power that each column takes from a few random vectors.

        Each entry is a sum of |a^H z|^2 over one Gaussian vector z from each block.
        """
        probes = np.random.default_rng(0).standard_normal((self.shape[0], self._probes))
        powers = np.zeros((self.shape[1], _PROBES_AT_ONCE))
        for block in np.hsplit(probes, self._probes // _PROBES_AT_ONCE):
            powers += abs(self.backward(np.ascontiguousarray(block))) ** 2
        return powers

    @cached_property
    def norms(self) -> Norms:
        """The columns' energies: exact for a small operator, and otherwise estimated.

        For a real column a and p probes z, the mean of |a^H z|^2 is ||a||^2 chi^2_p / p. So its
        logarithm has the bias digamma(p / 2) - log(p / 2), and the variance v = trigamma(p / 2).
        The unbiased logarithms l are shrunk towards their mean, by empirical Bayes:

            mean(l) + (1 - v / var(l)) (l - mean(l)).
        """
        if self.shape[0] * self.shape[1] <= _MOST_FOR_EXACT_NORMS:
            return Norms(row_energies(self.dense().T))
        from scipy.special import digamma, polygamma

        estimates = self.probed.sum(axis=1) / self._probes
        is_live = estimates > 0
        if not is_live.any():
            return Norms(estimates)
        logs = np.log(estimates[is_live]) - digamma(self._probes / 2) + np.log(self._probes / 2)
        chance_spread = float(polygamma(1, self._probes / 2))
        spread = logs.var()
        kept_share = 1 - chance_spread / spread if spread > _REAL_SPREAD * chance_spread else 0.0
        estimates[is_live] = np.exp(logs.mean() + kept_share * (logs - logs.mean()))
        return Norms(estimates, (kept_share * chance_spread) ** 0.5)


class SparseMatrix(Operator):
    _probes = _PROBES_AT_ONCE  # its norms are exact, so probes only have to find parallel columns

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
