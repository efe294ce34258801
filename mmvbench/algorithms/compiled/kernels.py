"""Runs of StoIHT and StoGradMP steps, which `sto_iht.py` and `sto_gradmp.py` define.

An iterate is a sorted `support`, (k,), and its `rows`, (k, L). Whatever is rare goes back to NumPy:
a stop that has to be confirmed, and a step that overflows or is ill-conditioned. The kernels share
one file, because Numba's cache notices an edit only in the file of the function that was called.
StoIHT's path takes no slices, since counting their references would cost more than its arithmetic.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np

from mmvbench.numerics.linalg import Array, Indices

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# The state of a run.
RUNNING, CONVERGED, DIVERGED, ASK_THE_RULE, NEEDS_NUMPY = range(5)

WELL_CONDITIONED, _REFINABLE = 1e3, 1e8
_LEAST_FOR_BLAS = 32  # rows of a batch times signals


class Setting(NamedTuple):
    """What the runs share."""

    A: Array
    gram: Array
    null_projector: Array
    """As in `shortcuts.py`."""
    batch_size: int
    cumulative: Array
    """The sums of the batches' probabilities."""
    checkpoints: Indices
    """The iterations whose iterates are kept for the trace."""


class Rule(NamedTuple):
    """The stopping rule. Its limits are on squared relative norms, and negative where unused."""

    change: float
    residual: float
    blown_up: float
    needs_confirming: bool


class Runs(NamedTuple):
    """Each array has the runs along its first axis: one for all signals, or one for each."""

    Y: Array
    correlations: Array
    rates: Array
    """StoIHT's step for each batch. StoGradMP has none."""
    states: Indices
    iterations: Indices
    inspect_above: Array
    """The energy of X at which to look for a blow-up again."""
    supports: Indices
    """At [run, 0] that of the iterate, at [run, 1] that of the one before, then the checkpoints."""
    rows: Array


def _compiled(**options: Any) -> Callable[[Kernel], Kernel]:
    # Sums may be reordered, so that they vectorise. Infinities and NaNs keep their meaning.
    options.update(fastmath={"reassoc", "contract"}, error_model="numpy", nogil=True)

    def decorate(function: Kernel) -> Kernel:
        try:
            return cast(Kernel, numba.njit(**options)(function))
        except RuntimeError:  # there is no folder to keep it in
            return _compiled(**options | {"cache": False})(function)

    return decorate


# Numba optimises a function again within each of its callers, so these choices set the time of the
# first use. Only kernels may call a function without a wrapper.
_NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_entry = _compiled(cache=True, no_cfunc_wrapper=True)
_kernel = _compiled(**_NO_WRAPPERS)
_inner_loop = _compiled(forceinline=True, **_NO_WRAPPERS)
_called_once = _compiled(inline="always", **_NO_WRAPPERS)


@_entry
def advance(
    setting: Setting, rule: Rule, runs: Runs, draws: Array, first_draw: int, until: int
) -> None:
    """Take each run to iteration `until`, or as far as it stays RUNNING.

    `draws` holds each run's uniform random numbers, from iteration `first_draw` on.
    """
    for run in range(len(runs.states)):
        if runs.states[run] == RUNNING:
            left = draws[run, runs.iterations[run] - first_draw : until - first_draw]
            taken, runs.states[run] = _advance_one(setting, rule, runs, run, left)
            runs.iterations[run] += taken


@_called_once
def _advance_one(
    setting: Setting, rule: Rule, runs: Runs, run: int, draws: Array
) -> tuple[int, int]:
    """Take a step for each draw. Returns how many were taken, and the state of the run."""
    A, batch_size, checkpoints = setting.A, setting.batch_size, setting.checkpoints
    Y, rates, done = runs.Y[run], runs.rates[run], runs.iterations[run]
    supports, rows, cumulative = runs.supports[run], runs.rows[run], setting.cumulative
    (m, n), (k, L) = A.shape, rows.shape[1:]
    work, scores = np.empty((L, n), A.dtype), np.empty(n)
    R, pool, values = np.empty((batch_size, L), A.dtype), np.empty(n + 1, np.intp), np.empty(n)
    support, x = np.empty(k, np.intp), np.empty((k, L), A.dtype)
    now, now_x, before, before_x = supports[0], rows[0], supports[1], rows[1]
    slot, size, inspect_above = 0, _energy(now_x), runs.inspect_above[run]
    while slot < len(checkpoints) and checkpoints[slot] <= done:
        slot += 1
    for t in range(len(draws)):
        batch = _batch_at(cumulative, draws[t])
        first = batch * batch_size
        b = min(batch_size, m - first)
        _residual(A, Y, first, b, now, now_x, rates[batch] if len(rates) else 1.0, R)
        if b > 1 and b * L >= _LEAST_FOR_BLAS:
            np.dot(R[:b].T, A[first : first + b], work)
        else:
            _combine_rows(A, first, b, R, work)
        # `work` is now (rate A_b^H (Y_b - A_b X))^H, a form in which the long loops are contiguous.
        if len(rates):
            is_done = _iht_step(work, now, now_x, scores, pool, values, support, x)
        else:
            old, correlations = now[: k if done + t else 0], runs.correlations[run]
            is_done = _gradmp_step(
                setting, Y, correlations, work, old, scores, pool, values, support, x
            )
        if not is_done:
            return t, NEEDS_NUMPY

        was, size = size, _energy(x)
        # The change of the norm bounds the change of X from below, and is far cheaper.
        may_stand_still = (np.sqrt(size) - np.sqrt(was)) ** 2 < rule.change * was
        stands_still = may_stand_still and _change(now, now_x, support, x) < rule.change * was
        _copy(now, now_x, before, before_x)
        _copy(support, x, now, now_x)
        if slot < len(checkpoints) and checkpoints[slot] == done + t + 1:
            _copy(support, x, supports[2 + slot], rows[2 + slot])
            slot += 1
        if rule.blown_up > 0 and not size <= inspect_above:
            runs.inspect_above[run] = inspect_above = 100 * size
            if not _squared_misfit(A, Y, support, x) < rule.blown_up:
                return t + 1, DIVERGED
        if rule.residual >= 0:
            if _squared_misfit(A, Y, support, x) <= rule.residual:
                return t + 1, CONVERGED
        elif size == 0 or stands_still:
            return t + 1, ASK_THE_RULE if size == 0 or rule.needs_confirming else CONVERGED
    return len(draws), RUNNING


@_inner_loop
def _batch_at(cumulative: Array, draw: float) -> int:
    """As `Batches.at`. It starts from the batch that equal probabilities would give."""
    batch = int(draw * len(cumulative))
    while cumulative[batch] <= draw:
        batch += 1
    while batch and cumulative[batch - 1] > draw:
        batch -= 1
    return batch


@_kernel
def _squared_misfit(A: Array, Y: Array, support: Indices, x: Array) -> float:
    """||Y - A X||^2 / ||Y||^2, which is 0 for Y = 0."""
    R, whole = np.empty_like(Y), _energy(Y)
    _residual(A, Y, 0, len(Y), support, x, 1.0, R)
    return _energy(R) / whole if whole else 0.0


@_inner_loop
def _residual(
    A: Array, Y: Array, first: int, b: int, support: Indices, x: Array, rate: float, out: Array
) -> None:
    """rate (Y - A X), conjugated, for b rows from the first."""
    k, L = x.shape
    for i in range(b):
        if L == 1:
            left, row = Y[first + i, 0], np.uintp(first + i)
            for s in range(k):
                left -= A[row, np.uintp(support[s])] * x[s, 0]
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


@_inner_loop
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


@_inner_loop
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
    for j in range(L):
        for s in range(k):
            proxy[j, np.uintp(old[s])] += np.conj(old_x[s, j])
    if not _column_energies(proxy, scores):
        return False
    # k rows reach the least score of the old support, so the few that do hold the k largest.
    least = np.inf
    for s in range(k):
        least = min(least, scores[old[s]])
    _largest(scores, least, pool, values, support)
    for j in range(L):
        for s in range(k):
            x[s, j] = np.conj(proxy[j, np.uintp(support[s])])
    return True


@_called_once
def _gradmp_step(
    setting: Setting,
    Y: Array,
    correlations: Array,
    gradient: Array,
    old: Indices,
    scores: Array,
    pool: Indices,
    values: Array,
    support: Indices,
    x: Array,
) -> bool:
    n, (k, L) = len(scores), x.shape
    if not _column_energies(gradient, scores):
        return False
    candidates, is_merged = np.empty(min(2 * k, n), np.intp), np.zeros(n, np.bool_)
    _largest(scores, 0.0, pool, values, candidates)
    for c in candidates:
        is_merged[c] = True
    for c in old:
        is_merged[c] = True
    merged, Z = _places(is_merged, True), x[:0]
    if len(setting.null_projector):
        Z = _by_null_space(setting.null_projector, correlations, merged, _places(is_merged, False))
    if not len(Z):
        Z = _least_squares(setting.A, Y, setting.gram, correlations, merged)
    if not len(Z):
        return False
    for s in range(len(merged)):
        total = 0.0
        for j in range(L):
            total += Z[s, j].real ** 2 + Z[s, j].imag ** 2
        scores[s] = total
    _largest(scores[: len(merged)], 0.0, pool, values, support)
    for s in range(k):
        for j in range(L):
            x[s, j] = Z[support[s], j]
        support[s] = merged[support[s]]
    return True


@_kernel
def _by_null_space(N: Array, X0: Array, merged: Indices, others: Indices) -> Array:
    """The minimum-norm solution on all but a few columns, or nothing where it would lose digits.

    The solutions of A X = Y are X0 - N W, with X0 = A^+ Y and N = I - A^+ A. The smallest that is
    zero on the `others`, O, has W_O = N_OO^-1 X0_O and no further rows. So the system to solve has
    the size of O, and not m.
    """
    factor = _lower_block(N, others)
    if not _cholesky(factor) < WELL_CONDITIONED:  # N has norm 1
        return X0[:0]
    W = _solve(factor, _rows(X0, others))
    return _rows(X0 - _product(_adjoint(_rows(N, others)), W), merged)


@_kernel
def _least_squares(A: Array, Y: Array, gram: Array, correlations: Array, merged: Indices) -> Array:
    """The minimum-norm solution by Cholesky, or nothing where that would lose digits."""
    is_tall = len(merged) <= len(A)
    uses_gram = is_tall and len(gram) > 0
    B = A[:0] if uses_gram else _columns(A, merged)
    if uses_gram:
        factor = _lower_block(gram, merged)
    else:
        factor = np.dot(_adjoint(B), B) if is_tall else np.dot(B, _adjoint(B))
    mean_eigenvalue = np.trace(factor).real / len(factor)
    condition = mean_eigenvalue * _cholesky(factor)
    if not condition < _REFINABLE:
        return Y[:0]
    Z = _solve(factor, _rows(correlations, merged)) if uses_gram else _pseudoinverse(B, factor, Y)
    if condition >= WELL_CONDITIONED:  # one refinement wins back what the normal equations lose
        B = _columns(A, merged) if uses_gram else B
        Z += _pseudoinverse(B, factor, Y - _product(B, Z))
    return Z


@_kernel
def _pseudoinverse(B: Array, factor: Array, R: Array) -> Array:
    """B^+ R, with the factor of the smaller of B^H B and B B^H."""
    if B.shape[0] >= B.shape[1]:
        return _solve(factor, _product(_adjoint(B), R))
    return _product(_adjoint(B), _solve(factor, R.copy()))


@_kernel
def _cholesky(G: Array) -> float:
    """The lower factor, in place, with its diagonal inverted. Returns a rough bound on ||G^-1||."""
    size, last = len(G), len(G) - 1
    for j in range(size):
        pivot = G[j, j].real
        for c in range(j):
            pivot -= G[j, c].real ** 2 + G[j, c].imag ** 2
        if not pivot > 0:
            return np.inf
        G[j, j] = scale = 1 / np.sqrt(pivot)
        for p in range(j + 1, size, 4):  # four sums at a time keep the processor busy
            q, r, s = min(p + 1, last), min(p + 2, last), min(p + 3, last)
            u, v, w, z = G[p, j], G[q, j], G[r, j], G[s, j]
            for c in range(j):
                entry = np.conj(G[j, c])
                u, v = u - G[p, c] * entry, v - G[q, c] * entry
                w, z = w - G[r, c] * entry, z - G[s, c] * entry
            G[p, j], G[q, j], G[r, j], G[s, j] = scale * u, scale * v, scale * w, scale * z
    probe = np.empty((size, 1), G.dtype)
    for i in range(size):
        turns = i * i * 0.309 + 0.15  # no pattern that a matrix would share
        probe[i, 0] = 2 * (turns - np.floor(turns)) - 1
    return 10 * np.sqrt(_energy(_solve(G, probe)))


@_kernel
def _solve(factor: Array, R: Array) -> Array:
    """In place, with the factor from `_cholesky`."""
    size, L = R.shape
    if L == 1:
        r = R.ravel()
        for i in range(size):
            entry = r[i]
            for c in range(i):
                entry -= factor[i, c] * r[c]
            r[i] = entry * factor[i, i]
        for i in range(size - 1, -1, -1):
            r[i] = entry = r[i] * factor[i, i]
            for c in range(i):
                r[c] -= np.conj(factor[i, c]) * entry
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
def _product(M: Array, R: Array) -> Array:
    """For one signal, BLAS's routine for vectors is several times as fast."""
    return np.dot(M, R.ravel()).reshape(-1, 1) if R.shape[1] == 1 else np.dot(M, R)


@_kernel
def _adjoint(M: Array) -> Array:
    return (np.conj(M) if np.iscomplexobj(M) else M).T


@_kernel
def _places(mask: Array, value: bool) -> Indices:
    places, count = np.empty(len(mask) + 1, np.intp), 0
    for c in range(len(mask)):
        places[count] = c
        count += mask[c] == value
    return places[:count]


@_kernel
def _rows(M: Array, chosen: Indices) -> Array:
    rows = np.empty((len(chosen), M.shape[1]), M.dtype)
    for s in range(len(chosen)):
        row = np.uintp(chosen[s])  # unsigned, which spares the test for a negative index
        for j in range(M.shape[1]):
            rows[s, j] = M[row, j]
    return rows


@_kernel
def _columns(A: Array, chosen: Indices) -> Array:
    B = np.empty((len(A), len(chosen)), A.dtype)
    for i in range(len(A)):
        for s in range(len(chosen)):
            B[i, s] = A[i, np.uintp(chosen[s])]
    return B


@_kernel
def _lower_block(M: Array, chosen: Indices) -> Array:
    """M[chosen, chosen], on and below the diagonal only."""
    block = np.empty((len(chosen), len(chosen)), M.dtype)
    for i in range(len(chosen)):
        row = np.uintp(chosen[i])
        for j in range(i + 1):
            block[i, j] = M[row, np.uintp(chosen[j])]
    return block


@_inner_loop
def _largest(scores: Array, least: float, pool: Indices, values: Array, out: Indices) -> None:
    """The sorted places of the largest scores, none of them below `least`. Ties go to the first."""
    count, wanted = np.uintp(0), len(out)  # unsigned, which spares the test for a negative index
    for c in range(len(scores)):
        pool[count] = c
        count += np.uintp(scores[c] >= least)
    if count > wanted:
        _keep_largest(scores, pool, np.intp(count), wanted, values)
    for i in range(wanted):
        out[i] = pool[i]


@_inner_loop
def _keep_largest(scores: Array, pool: Indices, count: np.intp, wanted: int, values: Array) -> None:
    """Move the places of the largest to the front of the pool, and keep their order."""
    for i in range(count):
        values[i] = scores[np.uintp(pool[i])]
    # Quickselect, with no branch that depends on the data. It keeps what may yet be the cutoff.
    above, cutoff, size = np.intp(0), 0.0, count
    while size:
        cutoff, higher, lower = values[size // 2], 0, 0
        for i in range(size):
            higher += values[i] > cutoff
            lower += values[i] < cutoff
        if above + higher <= wanted <= above + size - lower:
            above += higher
            break
        sign = 1.0 if above + higher > wanted else -1.0
        above += 0 if sign > 0 else size - lower
        kept = np.uintp(0)
        for i in range(size):
            values[kept] = value = values[i]
            kept += np.uintp(sign * value > sign * cutoff)
        size = np.intp(kept)
    ties, taken = wanted - above, 0
    for i in range(count):
        score = scores[np.uintp(pool[i])]
        is_tie = (score == cutoff) & (ties > 0)
        ties -= is_tie
        pool[taken] = pool[i]
        taken += (score > cutoff) | is_tie


@_inner_loop
def _column_energies(M: Array, out: Array) -> bool:
    """Returns whether they are finite."""
    L, total = len(M), 0.0
    for c in range(len(out)):
        out[c] = M[0, c].real ** 2 + M[0, c].imag ** 2
        total += out[c]
    for j in range(1, L - 2, 3):  # three rows at a time, to pass over `out` less often
        for c in range(len(out)):
            u, v, w = M[j, c], M[j + 1, c], M[j + 2, c]
            more = u.real**2 + u.imag**2 + v.real**2 + v.imag**2 + w.real**2 + w.imag**2
            out[c] += more
            total += more
    for j in range(L - (L - 1) % 3, L):
        for c in range(len(out)):
            more = M[j, c].real ** 2 + M[j, c].imag ** 2
            out[c] += more
            total += more
    return total < np.inf


@_kernel
def _change(old: Indices, old_x: Array, new: Indices, new_x: Array) -> float:
    """The energy of the difference between two iterates."""
    (k, L), i, j, change = old_x.shape, 0, 0, 0.0
    while i < k or j < k:
        in_old = j == k or (i < k and old[i] <= new[j])
        in_new = i == k or (j < k and new[j] <= old[i])
        for c in range(L):
            step = new_x[min(j, k - 1), c] * in_new - old_x[min(i, k - 1), c] * in_old
            change += step.real**2 + step.imag**2
        i, j = i + in_old, j + in_new
    return change


@_inner_loop
def _energy(M: Array) -> float:
    total = 0.0
    for i in range(M.size):
        total += M.flat[i].real ** 2 + M.flat[i].imag ** 2
    return total


@_inner_loop
def _copy(support: Indices, x: Array, to_support: Indices, to_x: Array) -> None:
    """Numba's own slice assignment is several times slower, and slow to compile."""
    for s in range(len(support)):
        to_support[s] = support[s]
    for i in range(x.size):
        to_x.flat[i] = x.flat[i]
