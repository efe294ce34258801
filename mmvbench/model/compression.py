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

_SKETCH_WIDTHS = (16, 24)  # the second from four times as many signals on
_ABSENT = 1e-12  # of the largest eigenvalue, so that single precision counts as zero too
_LEAST_PIVOT = 1e-7  # the same for a pivot, which then keeps half of its digits


def covariance_root(Y: Array) -> Array:
    """An (m, m) matrix with the same Y Y^H. Cholesky is several times quicker than QR."""
    factor = _regular_factor(product(Y, adjoint(Y)))
    return np.ascontiguousarray(cast(Array, np.linalg.qr(Y.T, "r")).T if factor is None else factor)


@lru_cache(maxsize=1)
def mixer(signals: int) -> Array | None:
    """Random weights for a few mixtures of the signals, if they are many."""
    if signals < 2 * _SKETCH_WIDTHS[0]:
        return None
    width = _SKETCH_WIDTHS[signals >= 4 * _SKETCH_WIDTHS[1]]
    return np.random.default_rng(0).standard_normal((signals, width)) / sqrt(width)


def shared_rank(atoms: Callable[[Indices], Array], live: Indices, Y: Array) -> int:
    """The rank of the live columns, if they depend on each other and span Y too. Otherwise m."""
    m = len(Y)
    # A full rank nearly always shows in a sample of the columns.
    for count in sorted({min(len(live), 2 * m), len(live)}):
        B, is_wide = atoms(live[np.linspace(0, len(live) - 1, count).astype(np.intp)]), count >= m
        gram = B @ adjoint(B) if is_wide else adjoint(B) @ B
        if _regular_factor(gram) is not None:
            return m
    values, vectors = np.linalg.eigh(gram)
    present = values > _ABSENT * values[-1]
    basis = vectors[:, present] if is_wide else B @ vectors[:, present] / np.sqrt(values[present])
    outside = Y - basis @ (adjoint(basis) @ Y)
    return basis.shape[1] if not present.all() and energy(outside) <= _ABSENT * energy(Y) else m


def _regular_factor(gram: Array) -> Array | None:
    factor, failed = lapack("potrf", gram.dtype)(gram, lower=True)
    low, high = extremes(factor.diagonal().real)
    return None if failed or low**2 < _LEAST_PIVOT * high**2 else factor
