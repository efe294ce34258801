"""Non-negative least squares for many signals at once."""

import numpy as np

from mmvbench.numerics.linalg import Array, Indices, least_squares

_FEW_SIGNALS = 50
"""For up to so many signals, SciPy's solver in a loop is quicker than pivoting."""
_MOST_PIVOTS = 12
"""A signal still open after so many rounds may cycle, and goes to SciPy. Found by trial."""
_WORST_CONDITION = 1e5
"""The condition number of B up to which pivoting is used, since that works with its square."""
_MOST_ENTRIES = 4 * 10**6
"""The entries of the inverses that are held at once: 32 MB."""
_SLACK = 1e-13
"""A value or a slope of the wrong sign is rounding, if below this share of the signal's norm."""
_ITERATIONS_PER_COLUMN = 100
"""The limit on SciPy's iterations, far above its default of 3 for each column."""


def nnls(B: Array, y: Array) -> tuple[Array, float]:
    """SciPy's solver, for one signal. Returns x and the norm of the residual."""
    from scipy import optimize  # which takes a tenth of a second, and few problems need

    return optimize.nnls(B, y, maxiter=_ITERATIONS_PER_COLUMN * B.shape[1])


def nonnegative_least_squares(B: Array, Y: Array) -> Array:
    """The X >= 0 that minimises ||Y - B X||_F, for real data. A zero column gets a zero row.

    B is (m, k), Y is (m, L) and X is (k, L). The columns of B are scaled to unit norm, and factored
    as Q R. That leaves the smaller problem of minimising ||Z - R X||_F, with Z = Q^T Y.
    """
    X = np.zeros((B.shape[1], Y.shape[1]))
    norms = np.linalg.norm(B, axis=0)
    live = np.flatnonzero(norms)
    if not live.size:
        return X
    Q, R = np.linalg.qr(B[:, live] / norms[live])
    Z = Q.T @ Y
    rows = X[live]

    unsolved = np.arange(Y.shape[1])
    is_square = len(R) == len(live)
    if len(unsolved) > _FEW_SIGNALS and is_square and np.linalg.cond(R) < _WORST_CONDITION:
        batches = np.array_split(unsolved, 1 + len(unsolved) * R.size // _MOST_ENTRIES)
        unsolved = np.concatenate([_pivot(R, Z, rows, batch) for batch in batches])
    for j in unsolved:
        rows[:, j] = nnls(R, Z[:, j])[0]
    X[live] = rows / norms[live, None]
    return X


def _pivot(R: Array, Z: Array, X: Array, signals: Indices) -> Indices:
    """Fill in these columns of X by block principal pivoting (Kim and Park 2011).

    R is (k, k), and Z and X are (k, L). For one signal z, let s = R^T (z - R x) be the slopes. Then
    x is optimal if each of its entries is either free, with x_i >= 0 and s_i = 0, or held, with
    x_i = 0 and s_i <= 0. Each round solves for the free entries. Those that come out negative are
    then held, and held ones with a positive slope are freed.

    Returns the signals that are not solved yet, because they cycle or too few are left.
    """
    gram = R.T @ R
    chosen = Z[:, signals]
    # These three have a row for each signal that is still open.
    targets = chosen.T
    is_free = least_squares(R, chosen).T > 0
    slack = _SLACK * np.linalg.norm(chosen, axis=0)[:, None]

    for _ in range(_MOST_PIVOTS):
        inverses = _inverses_on_free_sets(gram, is_free)
        values = np.zeros_like(targets)
        slopes = targets @ R
        for _ in range(2):  # the second step wins back the digits that squaring lost
            values += np.einsum("lij,lj->li", inverses, slopes)
            slopes = (targets - values @ R.T) @ R
        X[:, signals] = values.T.clip(0)

        is_wrong = np.where(is_free, -values, slopes) > slack
        is_open = is_wrong.any(axis=1)
        signals = signals[is_open]
        targets = targets[is_open]
        is_free = (is_free ^ is_wrong)[is_open]
        slack = slack[is_open]
        if len(signals) <= _FEW_SIGNALS:
            break
    return signals


def _inverses_on_free_sets(gram: Array, is_free: Array) -> Array:
    """(signals, k, k): the inverse of `gram` on each signal's free entries, and zeros elsewhere.

    `is_free` is (signals, k). Signals with the same set share one inversion.
    """
    # Each set is packed into one string of bytes, so that np.unique compares it as one value.
    packed = np.packbits(is_free, axis=1).copy(order="C")
    keys = packed.view(f"V{packed.shape[1]}")[:, 0]
    _, first_signals, set_of_signal = np.unique(keys, return_index=True, return_inverse=True)
    sets = is_free[first_signals]
    are_both_free = sets[:, :, None] & sets[:, None, :]
    # The identity stands in at the held entries, so that the matrices are regular and of one size.
    inverses = np.linalg.inv(np.where(are_both_free, gram, np.eye(len(gram))))
    return (inverses * are_both_free)[set_of_signal]
