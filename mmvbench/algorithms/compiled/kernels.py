"""Runs of StoIHT and StoGradMP steps, which `sto_iht.py` and `sto_gradmp.py` define.

An iterate is a sorted `support`, (k,), and its `rows`, (k, L). Whatever is rare goes back to NumPy:
the stopping rule's decision, and a step that overflows or is ill-conditioned. The kernels share one
file, because Numba's cache notices an edit only in the file of the function that was called.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from mmvbench.model.linalg import Array, Indices

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Why `advance` returned.
OUT_OF_DRAWS, ASK_THE_RULE, NEEDS_NUMPY = 0, 1, 2

_WELL_CONDITIONED, _REFINABLE = 1e3, 1e8
_WORTH_BLAS = 32  # rows of a batch times signals


def _kernel(function: Kernel) -> Kernel:
    # Sums may be reordered, so that they vectorise. Infinities and NaNs keep their meaning.
    options: dict[str, Any] = {
        "nogil": True,
        "fastmath": {"reassoc", "contract"},
        "error_model": "numpy",
    }
    try:
        return cast(Kernel, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # there is no folder to keep it in
        return cast(Kernel, numba.njit(**options)(function))


@_kernel
def advance(
    A: Array,
    Y: Array,
    draws: Indices,
    batch_size: int,
    rates: Array,
    is_first: bool,
    supports: Indices,
    rows: Array,
    limits: Array,
    slots: Indices,
    kept_supports: Indices,
    kept_rows: Array,
) -> tuple[int, int]:
    """Take a step for each draw, and return how many were taken and why no more.

    `rates` holds StoIHT's step for each batch, and is empty for StoGradMP. `supports` and `rows`
    hold the iterate at [0] and the one before it at [1]. The run pauses once ||X||^2 passes
    limits[0], or the squared relative change or the squared residual is within limits[1] or [2].
    A step whose slot is not negative is copied there.
    """
    (m, n), (k, L) = A.shape, rows.shape[1:]
    work, scores = np.empty((L, n), A.dtype), np.empty(n)
    surplus = np.empty(L * batch_size, A.dtype)
    pool, values = np.empty(n + 1, np.intp), np.empty(n)
    support, x = np.empty(k, np.intp), np.empty((k, L), A.dtype)
    for t in range(len(draws)):
        first = draws[t] * batch_size
        last = min(first + batch_size, m)
        rate = rates[draws[t]] if len(rates) else 1.0
        _descent(A, Y, first, last, supports[0], rows[0], rate, surplus, work)
        if len(rates):
            is_done = _iht_step(work, supports[0], rows[0], scores, pool, values, support, x)
        else:
            old = supports[0, : 0 if is_first and not t else k]
            is_done = _gradmp_step(A, Y, work, old, scores, pool, values, support, x)
        if not is_done:
            return t, NEEDS_NUMPY

        change, before, after = _compare(supports[0], rows[0], support, x)
        _copy(supports[0], rows[0], supports[1], rows[1])
        _copy(support, x, supports[0], rows[0])
        if slots[t] >= 0:
            _copy(support, x, kept_supports[slots[t]], kept_rows[slots[t]])
        if not after <= limits[0] or after == 0 or change <= limits[1] * before:
            return t + 1, ASK_THE_RULE
        if limits[2] >= 0 and _misfit(A, Y, support, x) <= limits[2]:
            return t + 1, ASK_THE_RULE
    return len(draws), OUT_OF_DRAWS


@_kernel
def _descent(
    A: Array,
    Y: Array,
    first: int,
    last: int,
    support: Indices,
    x: Array,
    rate: float,
    space: Array,
    out: Array,
) -> None:
    """out = (rate A_b^H (Y_b - A_b X))^H. In this (L, n) form the long loops are contiguous."""
    (L, n), b = out.shape, last - first
    R = space[: b * L].reshape(b, L)
    for i in range(b):
        _residual_row(A[first + i], Y[first + i], support, x, R[i])
        for j in range(L):
            R[i, j] = rate * np.conj(R[i, j])
    if b * L >= _WORTH_BLAS and b > 1:
        np.dot(R.T, A[first:last], out)
        return
    for j in range(L):
        for c in range(n):
            out[j, c] = R[0, j] * A[first, c]
        for i in range(1, b):
            factor, row = R[i, j], A[first + i]
            for c in range(n):
                out[j, c] += factor * row[c]


@_kernel
def _residual_row(a: Array, y: Array, support: Indices, x: Array, out: Array) -> None:
    if len(y) == 1:
        left = y[0]
        for s in range(len(support)):
            left -= a[support[s]] * x[s, 0]
        out[0] = left
        return
    for j in range(len(y)):
        out[j] = y[j]
    for s in range(len(support)):
        factor = a[support[s]]
        for j in range(len(y)):
            out[j] -= factor * x[s, j]


@_kernel
def _iht_step(
    proxy: Array,
    old: Indices,
    old_x: Array,
    scores: Array,
    pool: Indices,
    values: Array,
    support: Indices,
    x: Array,
) -> bool:
    k, L = x.shape
    for s in range(k):
        for j in range(L):
            proxy[j, old[s]] += np.conj(old_x[s, j])
    if not _column_energies(proxy, scores):
        return False
    # k rows reach the least score of the old support, so the few that do hold the k largest.
    least = np.inf
    for s in range(k):
        least = min(least, scores[old[s]])
    _largest(scores, least, pool, values, support)
    for s in range(k):
        for j in range(L):
            x[s, j] = np.conj(proxy[j, support[s]])
    return True


@_kernel
def _gradmp_step(
    A: Array,
    Y: Array,
    gradient: Array,
    old: Indices,
    scores: Array,
    pool: Indices,
    values: Array,
    support: Indices,
    x: Array,
) -> bool:
    (m, n), (k, L) = A.shape, x.shape
    if not _column_energies(gradient, scores):
        return False
    candidates, is_merged = np.empty(min(2 * k, n), np.intp), np.zeros(n, np.bool_)
    _largest(scores, 0.0, pool, values, candidates)
    for c in candidates:
        is_merged[c] = True
    for c in old:
        is_merged[c] = True
    merged = np.flatnonzero(is_merged)
    B = np.empty((m, len(merged)), A.dtype)
    for i in range(m):
        for s in range(len(merged)):
            B[i, s] = A[i, merged[s]]

    Z = _least_squares(B, Y)
    if not len(Z):
        return False
    for s in range(len(merged)):
        scores[s] = _energy(Z[s])
    _largest(scores[: len(merged)], 0.0, pool, values, support)
    for s in range(k):
        for j in range(L):
            x[s, j] = Z[support[s], j]
        support[s] = merged[support[s]]
    return True


@_kernel
def _least_squares(B: Array, Y: Array) -> Array:
    """The minimum-norm solution by Cholesky, or nothing where that would lose digits."""
    Bh, is_tall = (np.conj(B) if np.iscomplexobj(B) else B).T, B.shape[0] >= B.shape[1]
    factor = np.dot(Bh, B) if is_tall else np.dot(B, Bh)
    condition = _cholesky(factor)
    if not condition < _REFINABLE:
        return np.empty((0, Y.shape[1]), Y.dtype)
    Z, R = np.zeros((B.shape[1], Y.shape[1]), Y.dtype), Y.copy()
    for refinement in range(1 if condition < _WELL_CONDITIONED else 2):
        if refinement:
            R = Y - np.dot(B, Z)
        Z += _solve(factor, np.dot(Bh, R)) if is_tall else np.dot(Bh, _solve(factor, R))
    return Z


@_kernel
def _cholesky(G: Array) -> float:
    """The lower factor, in place, with its diagonal inverted. Returns a rough condition number."""
    size, mean_eigenvalue = len(G), 0.0
    for i in range(size):
        row = G[i]
        mean_eigenvalue += row[i].real / size
        for j in range(i):
            other, entry = G[j], row[j]
            for c in range(j):
                entry -= row[c] * np.conj(other[c])
            row[j] = entry * other[j]
        pivot = row[i].real - _energy(row[:i])
        if not pivot > 0:
            return np.inf
        row[i] = 1 / np.sqrt(pivot)
    probe = np.empty((size, 1), G.dtype)
    for i in range(size):
        probe[i, 0] = (i * i * 0.618 + 0.3) % 2 - 1  # no pattern that a matrix would share
    return 10 * mean_eigenvalue * np.sqrt(_energy(_solve(G, probe).ravel()))


@_kernel
def _solve(factor: Array, R: Array) -> Array:
    """In place, with the factor from `_cholesky`."""
    size, L = R.shape
    if L == 1:
        r = R.ravel()
        for i in range(size):
            row, entry = factor[i], r[i]
            for c in range(i):
                entry -= row[c] * r[c]
            r[i] = entry * row[i]
        for i in range(size - 1, -1, -1):
            row = factor[i]
            r[i] = entry = r[i] * row[i]
            for c in range(i):
                r[c] -= np.conj(row[c]) * entry
        return R
    inverse = np.zeros_like(factor)
    for i in range(size):
        row = inverse[i]
        row[i] = factor[i, i]
        for c in range(i):
            other, entry = inverse[c], factor[i, c] * factor[i, i]
            for j in range(c + 1):
                row[j] -= entry * other[j]
    return np.dot(np.conj(inverse).T, np.dot(inverse, R))


@_kernel
def _largest(scores: Array, least: float, pool: Indices, values: Array, out: Indices) -> None:
    """The sorted places of the largest scores, none of them below `least`. Ties go to the first."""
    count, wanted = 0, len(out)
    for c in range(len(scores)):
        pool[count] = c
        count += scores[c] >= least
    for i in range(count):
        values[i] = scores[pool[i]]
    # Quickselect, with no branch that depends on the data. It keeps what may yet hold the bar.
    above, bar, size = 0, least, count
    while size:
        bar, higher, lower = values[size // 2], 0, 0
        for i in range(size):
            higher += values[i] > bar
            lower += values[i] < bar
        if above + higher <= wanted <= above + size - lower:
            above += higher
            break
        sign = 1.0 if above + higher > wanted else -1.0
        above += 0 if sign > 0 else size - lower
        kept = 0
        for i in range(size):
            values[kept] = value = values[i]
            kept += sign * value > sign * bar
        size = kept
    ties, taken = wanted - above, 0
    for i in range(count):
        score = scores[pool[i]]
        is_tie = (score == bar) & (ties > 0)
        ties -= is_tie
        pool[taken] = pool[i]
        taken += (score > bar) | is_tie
    for i in range(wanted):
        out[i] = pool[i]


@_kernel
def _column_energies(M: Array, out: Array) -> bool:
    """Returns whether they are finite."""
    for c in range(len(out)):
        out[c] = M[0, c].real ** 2 + M[0, c].imag ** 2
    for j in range(1, len(M)):
        for c in range(len(out)):
            out[c] += M[j, c].real ** 2 + M[j, c].imag ** 2
    total = 0.0
    for c in range(len(out)):
        total += out[c]
    return total < np.inf


@_kernel
def _compare(old: Indices, old_x: Array, new: Indices, new_x: Array) -> tuple[float, float, float]:
    """The energies of the change, of the old iterate and of the new one."""
    (k, L), change, i, j = old_x.shape, 0.0, 0, 0
    while i < k or j < k:
        in_old = j == k or (i < k and old[i] <= new[j])
        in_new = i == k or (j < k and new[j] <= old[i])
        for c in range(L):
            step = (new_x[j, c] if in_new else 0.0) - (old_x[i, c] if in_old else 0.0)
            change += step.real**2 + step.imag**2
        i, j = i + in_old, j + in_new
    return change, _energy(old_x.ravel()), _energy(new_x.ravel())


@_kernel
def _misfit(A: Array, Y: Array, support: Indices, x: Array) -> float:
    total, row = 0.0, np.empty(Y.shape[1], Y.dtype)
    for i in range(len(A)):
        _residual_row(A[i], Y[i], support, x, row)
        total += _energy(row)
    return total


@_kernel
def _energy(values: Array) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i].real ** 2 + values[i].imag ** 2
    return total


@_kernel
def _copy(support: Indices, x: Array, to_support: Indices, to_x: Array) -> None:
    """Numba's own slice assignment is several times slower, and slow to compile."""
    for s in range(len(support)):
        to_support[s] = support[s]
    source, target = x.ravel(), to_x.ravel()
    for i in range(len(source)):
        target[i] = source[i]
