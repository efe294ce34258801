"""Non-negative least squares for many signals at once."""

import numpy as np

from mmvbench.numerics.linalg import Array, least_squares

_FEW = 50  # signals, for which SciPy's loop is quicker
_MOST_PIVOTS = 12
_WORST_CONDITION = 1e5  # of B, whose square the pivoting works with
_MOST_ENTRIES = 4 * 10**6  # of the inverses that are held at once


def nnls(B: Array, y: Array) -> tuple[Array, float]:
    """SciPy's, for one signal: x and the norm of the residual."""
    from scipy import optimize  # which takes a tenth of a second, and few problems need

    return optimize.nnls(B, y, maxiter=100 * B.shape[1])


def nonnegative_least_squares(B: Array, Y: Array) -> Array:
    """The X >= 0 that minimises ||Y - B X||_F, for real data. A zero column gets a zero row."""
    X, sizes = np.zeros((B.shape[1], Y.shape[1])), np.linalg.norm(B, axis=0)
    if not (live := np.flatnonzero(sizes)).size:
        return X
    basis, R = np.linalg.qr(B[:, live] / sizes[live])
    Z, rows, left = basis.T @ Y, X[live], np.arange(Y.shape[1])
    if len(left) > _FEW and len(R) == len(live) and np.linalg.cond(R) < _WORST_CONDITION:
        blocks = np.array_split(left, 1 + len(left) * R.size // _MOST_ENTRIES)
        left = np.concatenate([_pivot(R, Z, rows, block) for block in blocks])
    for j in left:
        rows[:, j] = nnls(R, Z[:, j])[0]
    X[live] = rows / sizes[live, None]
    return X


def _pivot(R: Array, Z: Array, X: Array, signals: Array) -> Array:
    """Fill in X by block principal pivoting (Kim and Park 2011). Returns the signals that cycle.

    Each signal has a set of free rows. Those that come out negative leave it, and those whose
    gradient asks for a positive value join it. Signals with the same set share one inverse.
    """
    gram, Z = R.T @ R, Z[:, signals]
    is_free, slack = least_squares(R, Z).T > 0, 1e-13 * np.linalg.norm(Z, axis=0)[:, None]
    Z = Z.T
    for _ in range(_MOST_PIVOTS):
        keys = np.packbits(is_free, axis=1).copy(order="C")
        _, first, which = np.unique(keys.view(f"V{keys.shape[1]}")[:, 0], True, True)
        both = is_free[first, :, None] & is_free[first, None]
        inverses = (np.linalg.inv(np.where(both, gram, np.eye(len(R)))) * both)[which]
        values, slopes = np.zeros_like(Z), Z @ R
        for _ in range(2):  # the second step wins back the digits that squaring lost
            values += np.einsum("lij,lj->li", inverses, slopes)
            slopes = (Z - values @ R.T) @ R
        X[:, signals] = values.T.clip(0)
        is_wrong = np.where(is_free, -values, slopes) > slack
        is_open = is_wrong.any(axis=1)
        signals, Z, slack, is_free = (M[is_open] for M in (signals, Z, slack, is_free ^ is_wrong))
        if len(signals) <= _FEW:
            break
    return signals
