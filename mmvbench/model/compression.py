"""Smaller data with the same best rows, and the number of dimensions that the data have.

With many signals, Y is replaced by an (m, m) matrix with the same covariance. The rows found are
the same, and the cost of the search no longer grows with L.

After a projection, such as the removal of artefacts, A and Y have a rank below m. The scores of
all solvers then use that rank as the number of measurements.
"""

from collections.abc import Callable
from functools import lru_cache
from math import sqrt
from typing import cast

import numpy as np

from mmvbench.numerics.linalg import Array, Indices, adjoint, energy, extremes, lapack
from mmvbench.numerics.threads import product

_NARROW_SKETCH = 16
"""The number of mixtures in a sketch, where that at least halves the signals. Found by trial."""
_WIDE_SKETCH = 24
"""The same, where that leaves at most a quarter of the signals. Found by trial."""
_SAMPLED_COLUMNS = 2
"""The columns per sensor in which a full rank nearly always shows. Found by trial."""
_ABSENT = 1e-12
"""Below this share of the largest, an eigenvalue is zero. Rounding in single precision is too."""
_LEAST_PIVOT = 1e-7
"""The same for a pivot of Cholesky's method. One above it keeps half of its digits."""


def covariance_root(Y: Array) -> Array:
    """A lower triangular Z (m, m) with Z Z^H = Y Y^H, for a Y (m, L) with L >= m.

    Cholesky's method is several times quicker than QR, which is needed only if Y Y^H is singular.
    """
    factor = _regular_factor(product(Y, adjoint(Y)))
    if factor is None:
        # NumPy's stubs declare a pair for every mode, although this one returns R alone.
        factor = cast(Array, np.linalg.qr(Y.T, mode="r")).T
    return np.ascontiguousarray(factor)


@lru_cache(maxsize=1)
def mixer(signals: int) -> Array | None:
    """Random weights S (signals, width) for a few mixtures of the signals, if they are many.

    The entries of S are Gaussian with the variance 1 / width, so E[(Y S) (Y S)^H] = Y Y^H.
    """
    if signals < 2 * _NARROW_SKETCH:
        return None
    width = _WIDE_SKETCH if signals >= 4 * _WIDE_SKETCH else _NARROW_SKETCH
    return np.random.default_rng(0).standard_normal((signals, width)) / sqrt(width)


def shared_rank(atoms: Callable[[Indices], Array], live: Indices, Y: Array) -> int:
    """The rank of the live columns, if they depend on each other and span Y too. Otherwise m.

    `atoms` gives the columns of A at some indices, and `live` lists those that are not zero.
    """
    m = len(Y)
    # An evenly spread sample of the columns is tried first, and then all of them.
    sample_size = min(len(live), _SAMPLED_COLUMNS * m)
    for count in sorted({sample_size, len(live)}):
        B = atoms(live[np.linspace(0, len(live) - 1, count).astype(np.intp)])
        is_wide = count >= m
        gram = B @ adjoint(B) if is_wide else adjoint(B) @ B
        if _regular_factor(gram) is not None:
            return m

    # B holds all the live columns, and the eigenvectors give an orthonormal basis of their span.
    values, vectors = np.linalg.eigh(gram)
    is_present = values > _ABSENT * values[-1]
    if is_present.all():
        return m
    basis = vectors[:, is_present]
    if not is_wide:
        basis = B @ basis / np.sqrt(values[is_present])
    outside = Y - basis @ (adjoint(basis) @ Y)
    spans_y = energy(outside) <= _ABSENT * energy(Y)
    return basis.shape[1] if spans_y else m


def _regular_factor(gram: Array) -> Array | None:
    """The lower Cholesky factor of a Gram matrix, or None if that is singular or nearly so."""
    factor, failed = lapack("potrf", gram.dtype)(gram, lower=True)
    low, high = extremes(factor.diagonal().real)
    if failed or low**2 < _LEAST_PIVOT * high**2:
        return None
    return factor
