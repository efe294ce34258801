"""Runs of StoIHT and StoGradMP steps, which `sto_iht.py` and `sto_gradmp.py` define.

An iterate is a sorted `support`, (k,), and its `rows`, (k, L). Whatever is rare goes back to NumPy:
the stopping rule's decision, and a step that overflows or is ill-conditioned. The kernels share one
file, because Numba's cache notices an edit only in the file of the function that was called.
StoIHT's path takes no slices, since counting their references would cost more than its arithmetic.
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
        "forceinline": True,
    }
    try:
        return cast(Kernel, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # there is no folder to keep it in
        return cast(Kernel, numba.njit(**options)(function))


@_kernel
def advance(
    A: Array,
    Y: Array,
    gram: Array,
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

    `gram` is A^H A or A A^H where that saves StoGradMP work, and otherwise empty.
    `rates` holds StoIHT's step for each batch, and is empty for StoGradMP. `supports` and `rows`
    hold the iterate at [0] and the one before it at [1]. The run pauses once ||X||^2 passes
    limits[0], or the squared relative change or the squared residual is within limits[1] or [2].
    A step whose slot is not negative is copied there.
    """
    (m, n), (k, L) = A.shape, rows.shape[1:]
    work, scores = np.empty((L, n), A.dtype), np.empty(n)
    R, pool, values = np.empty((batch_size, L), A.dtype), np.empty(n + 1, np.intp), np.empty(n)
    support, x = np.empty(k, np.intp), np.empty((k, L), A.dtype)
    now, now_x, before, before_x = supports[0], rows[0], supports[1], rows[1]
    for t in range(len(draws)):
        first = draws[t] * batch_size
        b = min(batch_size, m - first)
        _residual(A, Y, first, b, now, now_x, rates[draws[t]] if len(rates) else 1.0, R)
        if b > 1 and b * L >= _WORTH_BLAS:
            np.dot(R[:b].T, A[first : first + b], work)
        else:
            _combine_rows(A, first, b, R, work)
        # `work` is now (rate A_b^H (Y_b - A_b X))^H, a form in which the long loops are contiguous.
        if len(rates):
            is_done = _iht_step(work, now, now_x, scores, pool, values, support, x)
        else:
            old = now[: 0 if is_first and not t else k]
            is_done = _gradmp_step(A, Y, gram, work, old, scores, pool, values, support, x)
        if not is_done:
            return t, NEEDS_NUMPY

        change, was, size = _compare(now, now_x, support, x)
        _copy(now, now_x, before, before_x)
        _copy(support, x, now, now_x)
        if slots[t] >= 0:
            _copy(support, x, kept_supports[slots[t]], kept_rows[slots[t]])
        if not size <= limits[0] or size == 0 or change <= limits[1] * was:
            return t + 1, ASK_THE_RULE
        if limits[2] >= 0:
            whole = np.empty_like(Y)
            _residual(A, Y, 0, m, support, x, 1.0, whole)
            if _energy(whole.ravel()) <= limits[2]:
                return t + 1, ASK_THE_RULE
    return len(draws), OUT_OF_DRAWS


@_kernel
def _residual(
    A: Array, Y: Array, first: int, b: int, support: Indices, x: Array, rate: float, out: Array
) -> None:
    """rate (Y - A X), conjugated, for b rows from the first."""
    k, L = x.shape
    for i in range(b):
        if L == 1:
            left = Y[first + i, 0]
            for s in range(k):
                left -= A[first + i, support[s]] * x[s, 0]
            out[i, 0] = rate * np.conj(left)
            continue
        for j in range(L):
            out[i, j] = Y[first + i, j]
        for s in range(k):
            factor = A[first + i, support[s]]
            for j in range(L):
                out[i, j] -= factor * x[s, j]
        for j in range(L):
            out[i, j] = rate * np.conj(out[i, j])


@_kernel
def _combine_rows(A: Array, first: int, b: int, R: Array, out: Array) -> None:
    """out = R^T A, for b rows of A from the first."""
    L, n = out.shape
    for j in range(L):
        u = R[0, j]
        for c in range(n):
            out[j, c] = u * A[first, c]
        for i in range(1, b - 2, 3):  # three rows at a time, to pass over `out` less often
            u, v, w, row = R[i, j], R[i + 1, j], R[i + 2, j], first + i
            for c in range(n):
                out[j, c] += u * A[row, c] + v * A[row + 1, c] + w * A[row + 2, c]
        for i in range(b - (b - 1) % 3, b):
            u = R[i, j]
            for c in range(n):
                out[j, c] += u * A[first + i, c]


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
    gram: Array,
    gradient: Array,
    old: Indices,
    scores: Array,
    pool: Indices,
    values: Array,
    support: Indices,
    x: Array,
) -> bool:
    n, (k, L) = A.shape[1], x.shape
    if not _column_energies(gradient, scores):
        return False
    candidates, is_merged = np.empty(min(2 * k, n), np.intp), np.zeros(n, np.bool_)
    _largest(scores, 0.0, pool, values, candidates)
    for c in candidates:
        is_merged[c] = True
    for c in old:
        is_merged[c] = True
    merged = np.flatnonzero(is_merged)
    B = _columns(A, merged)
    Z = _least_squares(B, _normal_matrix(A, B, gram, merged, is_merged), Y)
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
def _columns(A: Array, chosen: Indices) -> Array:
    B = np.empty((len(A), len(chosen)), A.dtype)
    for i in range(len(A)):
        for s in range(len(chosen)):
            B[i, s] = A[i, np.uintp(chosen[s])]
    return B


@_kernel
def _adjoint(M: Array) -> Array:
    return (np.conj(M) if np.iscomplexobj(M) else M).T


@_kernel
def _normal_matrix(A: Array, B: Array, gram: Array, merged: Indices, is_merged: Array) -> Array:
    """The smaller of B^H B and B B^H."""
    (m, n), size = A.shape, len(merged)
    if size <= m and len(gram) == n > m:
        G = np.empty((size, size), A.dtype)
        for i in range(size):
            for j in range(i + 1):
                G[i, j] = gram[merged[i], np.uintp(merged[j])]
        return G
    if size > m and len(gram) == m and 2 * size > n:
        others = _columns(A, np.flatnonzero(~is_merged))
        G = np.dot(others, _adjoint(others))
        if np.trace(G).real < 0.75 * np.trace(gram).real:  # or the difference would lose digits
            return gram - G
    return np.dot(_adjoint(B), B) if size <= m else np.dot(B, _adjoint(B))


@_kernel
def _least_squares(B: Array, factor: Array, Y: Array) -> Array:
    """The minimum-norm solution by Cholesky, or nothing where that would lose digits."""
    Bh, is_tall = _adjoint(B), B.shape[0] >= B.shape[1]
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
    return np.dot(_adjoint(inverse), np.dot(inverse, R))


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
    (k, L), i, j = old_x.shape, 0, 0
    change = was = size = 0.0
    while i < k or j < k:
        in_old = j == k or (i < k and old[i] <= new[j])
        in_new = i == k or (j < k and new[j] <= old[i])
        for c in range(L):
            u, v = old_x[min(i, k - 1), c] * in_old, new_x[min(j, k - 1), c] * in_new
            change += (v - u).real ** 2 + (v - u).imag ** 2
            was += u.real**2 + u.imag**2
            size += v.real**2 + v.imag**2
        i, j = i + in_old, j + in_new
    return change, was, size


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
        for j in range(x.shape[1]):
            to_x[s, j] = x[s, j]
