"""How alike two columns of A are: 0 if they are orthogonal, and 1 if they are parallel.

For columns a and b, the coherence is |a^H b| / (||a|| ||b||). For groups of columns G and H, it is

    ||G^H H||_F / sqrt(||G^H G||_F ||H^H H||_F),

which for orthonormal groups of one size is the RMS cosine of the angles between their spans.
"""

import numpy as np

from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.linalg import TINY, Array, Indices, adjoint


def coherence(loss: LeastSquares, rows: Indices) -> Array:
    """(k, k): that of each pair of these k rows."""
    atoms = loss.atoms(rows)
    squares = abs(adjoint(atoms) @ atoms) ** 2
    by_group = squares.reshape(len(rows), loss.width, len(rows), loss.width)
    return _normalise(by_group.sum(axis=(1, 3)))


def coherence_of(groups: list[Array]) -> Array:
    """The same for groups that are given as matrices, which may differ in width."""
    atoms = np.hstack(groups)
    membership = np.eye(len(groups)).repeat([group.shape[1] for group in groups], axis=1)
    return _normalise(membership @ abs(adjoint(atoms) @ atoms) ** 2 @ membership.T)


def _normalise(squares: Array) -> Array:
    """The coherences, from ||G^H H||_F^2 for each pair."""
    sizes = np.sqrt(squares.diagonal().clip(TINY))
    return np.sqrt(squares / sizes / sizes[:, None])
