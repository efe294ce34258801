"""The Cramer-Rao bound on the positions of sources in white noise."""

import numpy as np

from mmvbench.numerics.linalg import Array, adjoint


def position_bounds(B: Array, slopes: Array, signals: Array, variance: float) -> Array:
    """(k, d): the least standard errors that an unbiased estimate can have, or infinity.

    The signals are unknown but not random (Stoica and Nehorai 1989), which needs k < m.

    Args:
        B: (m, k), the sources' true columns.
        slopes: (m, k, d), their derivatives by each coordinate.
        signals: (k, L).
        variance: That of the noise in each entry.
    """
    m, k, d = slopes.shape
    D, basis = slopes.reshape(m, k * d), np.linalg.qr(B)[0]
    outside, signals = D - basis @ (adjoint(basis) @ D), signals.repeat(d, axis=0)
    information = ((adjoint(outside) @ outside) * (signals @ adjoint(signals)).T).real
    information *= (2 if np.iscomplexobj(signals) else 1) / variance
    if k >= m or np.linalg.matrix_rank(information) < k * d:
        return np.full((k, d), np.inf)
    return np.sqrt(np.linalg.inv(information).diagonal()).reshape(k, d)
