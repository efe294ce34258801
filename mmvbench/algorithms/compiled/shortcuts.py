"""What is worked out once for A, to make StoGradMP's least-squares fits cheaper.

Each step fits between 2k and 3k columns. If they are few, their Gram matrix is a block of A^H A.
If they are nearly all, the fit follows from a small block of the projector on A's null space.
"""

from typing import NamedTuple

import numpy as np

from mmvbench.algorithms.compiled.kernels import WELL_CONDITIONED
from mmvbench.numerics.linalg import Array, adjoint, lapack

_FITS_FOR_A_PROJECTOR = 3  # which is about what it costs


class Shortcuts(NamedTuple):
    """Those that are not used have no rows."""

    gram: Array
    """A^H A."""
    null_projector: Array
    """I - A^+ A."""
    correlations: Array
    """A^H Y beside the first, and A^+ Y beside the second."""


def shortcuts(A: Array, Y: Array, k: int, fits: int) -> Shortcuts:
    """Those that repay themselves in so many fits."""
    m, n = A.shape
    if 2 * k <= m < n <= 8 * m and n**2 < fits * (3 * k) ** 2:
        return Shortcuts(adjoint(A) @ A, A[:0], adjoint(A) @ Y)
    fits_nearly_all = m < min(2 * k, n) and n - 2 * k < m
    if fits_nearly_all and fits > _FITS_FOR_A_PROJECTOR and (W := _row_whitener(A)) is not None:
        basis = W @ A
        return Shortcuts(A[:0], np.eye(n) - adjoint(basis) @ basis, adjoint(basis) @ (W @ Y))
    return Shortcuts(A[:0], A[:0], Y[:0])


def _row_whitener(A: Array) -> Array | None:
    """The W that makes the rows of W A orthonormal, or None if it would lose digits."""
    gram = A @ adjoint(A)
    factor, failed = lapack("potrf", A.dtype)(gram, lower=True)
    if failed:
        return None
    W = lapack("trtri", A.dtype)(factor, lower=True)[0]
    mean_eigenvalue, bound_on_inverse = gram.trace().real / len(A), np.linalg.norm(W) ** 2
    return W if mean_eigenvalue * bound_on_inverse < 10 * WELL_CONDITIONED else None
