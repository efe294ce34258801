"""Linear algebra that the solvers share, for real and complex arrays alike.

Throughout the package, an energy is a squared l2 or Frobenius norm, and an atom is a column of A.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

Array = NDArray[Any]
Indices = NDArray[np.intp]

EPS = float(np.finfo(float).eps)
TINY = 1e-300
"""A floor that keeps a divisor or the argument of a logarithm above zero, and does no more."""

_WELL_CONDITIONED = 1e3
"""Normal equations lose digits with the Gram matrix's condition number: up to this, hardly any."""
_REFINABLE = 1e9
"""Up to this condition number, one step of refinement wins those digits back."""
_LEAST_RIDGE_SHARE = 10 * EPS
"""A ridge of this share of its trace keeps a Gram matrix positive definite in floating point."""
_LEAST_RIDGE = 1e-100
"""The same for a Gram matrix that is zero."""
_MOST_CANCELLATION = 1e5
"""A Cholesky pivot so many times below its diagonal entry has lost too much. Found by trial."""
_ESSENTIAL_WITHIN = 1e-8
"""A column's leverage counts as 1 if it is this close, which is about half of the digits."""


def adjoint(M: Array) -> Array:
    """The conjugate transpose: a view where M is real."""
    return M.conj().T if M.dtype.kind == "c" else M.T


def adjoint_times(A: Array, R: Array) -> Array:
    """A^H R, without a conjugated or complex copy of A. R must be complex if A is."""
    if R.dtype.kind != "c":
        # dot has half the overhead of matmul, but would copy a strided A.
        return A.T.dot(R) if A.flags.forc else A.T @ R
    if A.dtype.kind == "c":
        return (A.T @ R.conj()).conj()
    return (A.T @ np.ascontiguousarray(R).view(float)).view(complex)


def take_columns(A: Array, indices: Indices) -> Array:
    """A[:, indices]. take is several times quicker, but copies all of an A in another order."""
    return A.take(indices, axis=1) if A.flags.c_contiguous else A[:, indices]


def energy(M: Array) -> float:
    """The squared Frobenius norm."""
    return float(np.vdot(M, M).real)


def norm_function(dtype: np.dtype[Any]) -> Callable[[Array], float]:
    """The Frobenius norm, straight from BLAS, for use in a tight loop."""
    nrm2 = blas("nrm2", dtype)
    return lambda M: nrm2(M.ravel()) if M.size else 0.0


def row_energies(M: Array) -> Array:
    """The squared l2 norm of each row."""
    if M.dtype.kind == "c":
        return np.vecdot(M, M).real
    return (M * M).ravel() if M.shape[1] == 1 else np.vecdot(M, M)


def column_energies(M: Array) -> Array:
    """The squared l2 norm of each column, with no temporary of the size of M."""
    if M.dtype.kind == "c":
        return column_energies(M.real) + column_energies(M.imag)
    return np.einsum("ij,ij->j", M, M)


def largest(scores: Array, count: int) -> Indices:
    """The sorted indices of the `count` largest scores. Of equal scores, the first are taken.

    This is quicker than argpartition, whose choice among ties also depends on the processor.
    """
    if count >= len(scores):
        return np.arange(len(scores))
    partitioned = scores.copy()
    partitioned.partition(-count)
    chosen = (scores >= partitioned[-count, ...]).nonzero()[0]
    if len(chosen) == count:
        return chosen
    return np.sort(np.argsort(-scores, kind="stable")[:count])


def extremes(values: Array) -> tuple[float, float]:
    """The least and the greatest, or NaNs. On short arrays argmin is far quicker than min."""
    return values.item(values.argmin()), values.item(values.argmax())


def union(first: Indices, second: Indices, n: int) -> Indices:
    """The sorted union of two sets of indices below n, at a tenth of the cost of np.union1d."""
    member = np.zeros(n, dtype=bool)
    member[first] = member[second] = True
    return member.nonzero()[0]


@cache
def lapack(name: str, dtype: np.dtype[Any]) -> Any:
    """A bare LAPACK routine: on small systems SciPy's wrappers cost more than the arithmetic."""
    return linalg.get_lapack_funcs(name, dtype=dtype)


@cache
def blas(name: str, dtype: np.dtype[Any]) -> Any:
    return linalg.get_blas_funcs(name, dtype=dtype)


def least_squares(B: Array, Y: Array) -> Array:
    """The minimum-norm minimiser of ||Y - B X||_F, by Cholesky wherever that is safe.

    B is (m, k), Y is (m, L) and X is (k, L). Y must be complex if B is. The normal equations give

        X = (B^H B)^-1 B^H Y  for a tall B,  and  X = B^H (B B^H)^-1 Y  for a wide one.

    If that Gram matrix is too ill-conditioned, QR with column pivoting takes over.
    """
    height, width = B.shape
    if width == 0:
        return np.zeros((0, Y.shape[1]), Y.dtype)
    Bh = adjoint(B)
    tall = height >= width
    gram = Bh.dot(B) if tall else B.dot(Bh)
    lange, posv, pocon, potrs = _cholesky_routines(Y.dtype)
    factor, X, failed = posv(gram, Bh.dot(Y) if tall else Y, lower=True)
    rcond = 0.0 if failed else pocon(factor, lange("1", gram.T), uplo="L")[0]
    if rcond * _REFINABLE < 1:
        cutoff = EPS * max(height, width)
        return linalg.lstsq(B, Y, cond=cutoff, lapack_driver="gelsy", check_finite=False)[0]
    if not tall:
        X = Bh.dot(X)
    if rcond * _WELL_CONDITIONED < 1:
        R = Y - B.dot(X)
        X += potrs(factor, Bh.dot(R), True)[0] if tall else Bh.dot(potrs(factor, R, True)[0])
    return X


@cache
def _cholesky_routines(dtype: np.dtype[Any]) -> list[Any]:
    return [lapack(name, dtype) for name in ("lange", "posv", "pocon", "potrs")]


def regularised_cholesky(B: Array, ridge: float) -> Array:
    """The lower Cholesky factor of B B^H + ridge I."""
    gram = _lower_gram(B)
    gram.flat[:: len(gram) + 1] += max(ridge, _LEAST_RIDGE_SHARE * gram.trace().real, _LEAST_RIDGE)
    return lapack("potrf", gram.dtype)(gram, lower=True)[0]


def whitener(B: Array, ridge: float) -> Array:
    """The lower triangular W with W^H W = (B B^H + ridge I)^-1."""
    factor = regularised_cholesky(B, ridge)
    return lapack("trtri", factor.dtype)(factor, lower=True)[0]


def _lower_gram(B: Array) -> Array:
    """At least the lower triangle of B B^H. NumPy would work out both for a complex B."""
    if B.dtype.kind != "c" or not B.size:
        return B @ adjoint(B)
    return blas("herk", B.dtype)(1.0, B.T, trans=2).T


def posterior(B: Array, Y: Array, noise: float) -> tuple[Array, Array]:
    """The posterior mean of Q in Y = B Q + noise, for unit prior variances, and d for each row.

    B is (m, k), Y is (m, L), and `noise` is a variance. With S = B B^H + noise I,

        mean = B^H S^-1 Y  (k, L),  and  d = diag(B^H S^-1 B)  (k,).

    d is 1 less the row's posterior variance, and so says how far the data determine it. For a tall
    B, the matrix inversion lemma gives both from the smaller B^H B + noise I.
    """
    wide = B.shape[0] <= B.shape[1]
    whiten = whitener(B if wide else adjoint(B), noise)
    if wide:
        whitened = whiten @ B
        return adjoint(whitened) @ (whiten @ Y), column_energies(whitened)
    return adjoint(whiten) @ (whiten @ (adjoint(B) @ Y)), 1 - noise * column_energies(whiten)


def pseudoinverse(B: Array) -> Array:
    if B.shape[0] > B.shape[1]:
        return adjoint(pseudoinverse(adjoint(B)))
    return least_squares(B, np.eye(len(B), dtype=B.dtype))


def pseudoinverse_by_svd(B: Array) -> Array:
    """MATLAB's `pinv`: V diag(1 / s) U^H, for B = U diag(s) V^H.

    As there, singular values up to max(B.shape) eps(s_1) count as zero, where eps(s_1) is the gap
    from the largest of them to the next floating-point number.
    """
    if B.shape[0] < B.shape[1]:  # LAPACK is quicker on a tall matrix
        return pseudoinverse_by_svd(B.T).T
    try:
        U, s, Vh = linalg.svd(B, full_matrices=False, check_finite=False)
    except linalg.LinAlgError:  # divide and conquer is the quicker method, but may not converge
        U, s, Vh = linalg.svd(B, full_matrices=False, check_finite=False, lapack_driver="gesvd")
    rank = np.count_nonzero(s > max(B.shape) * np.spacing(s[0]))
    return (adjoint(Vh[:rank]) / s[:rank]) @ adjoint(U[:, :rank])


def orthonormalised(B: Array) -> tuple[Array, Array, Array]:
    """An orthonormal basis Q of the span of B, the W with Q = B W, and which columns are essential.

    B is (m, k), Q is (m, rank) and W is (k, rank). A column is essential if the others do not span
    it. If B is well conditioned, W = R^-1 for the Cholesky factor R of B^H B = R^H R. Otherwise the
    singular value decomposition B = U diag(s) V^H, cut to its rank, gives Q = U and
    W = V diag(1 / s). Column j is then essential if its leverage, the energy of row j of V, is 1.
    """
    height, width = B.shape
    if 0 < width <= height:
        gram = adjoint(B) @ B
        factor, failed = lapack("potrf", B.dtype)(gram)
        if not failed:
            W = lapack("trtri", B.dtype)(factor)[0]
            # trace(gram^-1) trace(gram) / width^2 is a cheap measure of the condition number.
            traces = energy(W) * gram.trace().real
            if traces < _WELL_CONDITIONED * width**2:
                return B @ W, W, np.ones(width, bool)

    U, s, Vh = np.linalg.svd(B, full_matrices=False)
    cutoff = EPS * max(height, width) * s.max(initial=0)
    rank = np.count_nonzero(s > cutoff)
    V = adjoint(Vh[:rank])
    is_essential = row_energies(V) > 1 - _ESSENTIAL_WITHIN
    return U[:, :rank], V / s[:rank], is_essential


def ridge_basis(B: Array, ridge: Array) -> tuple[Array, Array]:
    """B W, and the upper triangular W with W W^H = (B^H B + diag(ridge))^-1.

    B is (m, k), and `ridge` is (k,). W is the inverse of the Cholesky factor. Where that has lost
    too many digits, the factor comes from the QR decomposition of B above diag(sqrt(ridge)).
    """
    if not len(ridge):
        return B, B[:0]
    gram = _lower_gram(B.T).T  # the upper triangle of B^H B
    gram.flat[:: len(gram) + 1] += ridge
    factor, failed = lapack("potrf", B.dtype)(gram)
    if not failed:
        least_pivot_share, _ = extremes(factor.diagonal().real ** 2 / gram.diagonal().real)
        failed = least_pivot_share * _MOST_CANCELLATION < 1
    if failed:
        factor = np.linalg.qr(np.vstack([B, np.diag(np.sqrt(ridge))]), "r")
    W = lapack("trtri", B.dtype)(factor)[0]
    return B @ W, W


def energies(M: Array) -> Array:
    """The squared Frobenius norm of a matrix, or of each in a stack."""
    flat = M.reshape(*M.shape[:-2], -1)
    return np.vecdot(flat, flat).real
