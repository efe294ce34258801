"""The Cramer-Rao bound on the positions of sources in white noise."""

import numpy as np

from mmvbench.numerics.linalg import Array, adjoint


def position_bounds(B: Array, slopes: Array, signals: Array, variance: float) -> Array:
    """(k, d): the least standard errors that an unbiased estimate can have, or infinity.

    The signals are unknown but not random (Stoica and Nehorai 1989), which needs k < m. The bounds
    are the square roots of the diagonal of the inverse of

        F = c / variance  Re[(D^H P D) * (S S^H)^T]

    where D (m, k d) holds the slopes, P projects off the span of B, S (k d, L) has each source's
    signal d times, * is the entrywise product, and c is 2 for complex data and 1 for real.

    Args:
        B: (m, k), the sources' true columns.
        slopes: (m, k, d), their derivatives by each coordinate.
        signals: (k, L).
        variance: That of the noise in each entry.
    """
    m, k, d = slopes.shape
    D = slopes.reshape(m, k * d)
    basis = np.linalg.qr(B)[0]
    outside = D - basis @ (adjoint(basis) @ D)
    S = signals.repeat(d, axis=0)
    information = ((adjoint(outside) @ outside) * (S @ adjoint(S)).T).real
    information *= (2 if np.iscomplexobj(signals) else 1) / variance
    if k >= m or np.linalg.matrix_rank(information) < k * d:
        return np.full((k, d), np.inf)
    return np.sqrt(np.linalg.inv(information).diagonal()).reshape(k, d)
