"""Further starts for the second pass, where rows mask one another and no single move finds them.

Both starts take more rows than they need, as a rule, and then prune them. They differ in how they
choose those: `from_too_many` adds rows greedily, and `from_all_rows` is sparse Bayesian learning.

The model is that of `evidence/marginal.py`. Row i of X is Gaussian with the variance g_i, in units
of the noise's. With a_i for column i of A, the columns of Y have the covariance

    S = I + sum_i g_i a_i a_i^H.

A `Marginal` is a support with its variances, and its method `on` moves it to another support. Its
`log_posterior` is the log-likelihood of Y plus a log prior, which charges a `penalty` for each row.
A row's score, in `kept`, is what it adds to the log-likelihood.

The `loss` holds A and Y, already whitened. In the formulas:

    n   `loss.n`           the rows of X
    m   `loss.dimensions`  the measurements, less any dimensions that were projected away
    L   `loss.samples`     the signals
    c   `loss.degrees`     1/2 for real data, and 1 for complex data

With groups, a row stands for `loss.width` columns of A, which share one variance.
"""

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from mmvbench.evidence.marginal import Marginal, fit_marginal, signal_covariance
from mmvbench.evidence.null import NullDistribution
from mmvbench.evidence.thresholds import LEAST_NOISE, LEAST_VARIANCE
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.linalg import (
    TINY,
    Array,
    Indices,
    adjoint,
    column_energies,
    energy,
    largest,
    row_energies,
    whitener,
)
from mmvbench.numerics.threads import product
from mmvbench.solvers.auto.constants import FEW_SIGNALS
from mmvbench.solvers.auto.search import Search

# Where no other reason is given, a number in this file was found by trial.

# When to try them

_FEW_EFFECTIVE_SIGNALS = 2.5
"""With one or two different signals, rows mask one another. With more, single moves find them."""
_EVEN_SHARE = 0.7
"""The share of its signals that counts as independent in white noise is seldom as low as this."""

# How many rows to take

_DIMENSIONS_PER_ROW = 3
_TIMES_K = 1.5
"""Greedy moves take a row for every three dimensions, or 1.5 times k if that is more."""
_SPARE_DIMENSIONS = 2
"""Greedy moves leave at least this many dimensions, as a residual by which to judge the rows."""
_LIKELY_SNR = 1 / 3
_LIKELY_SCORE = 1
"""After the sweeps a row is kept if it passes either. Both are lenient, since pruning follows."""

# The sweeps over all variances

_MOST_SWEEPS = 150
"""A limit of work. Exact fits with k near m take the most."""
_SETTLED = 0.01
"""The sweeps end once less than this share of the fit still moves between rows."""
_FIRST_SNR = 10
"""At the start all variances are equal, and give a signal of this many times the noise's power."""
_MOST_EXPONENT = 2.5
"""The power to which the update is raised for an undecided row. More would overshoot."""
_DEGREES_PER_EXPONENT = 20
"""With few signals the update is noisy. So that power exceeds 1 by at most c L over this."""
_MOST_GROWTH = 4
"""The power may raise the growth of a variance in one sweep up to this factor, and no further."""
_LEAST_NOISE_RATIO = 0.1
"""One sweep lowers the noise's variance to no less than this share of what it was."""
_HEADROOM = 100
"""The largest variance stays this many times below 1 / LEAST_NOISE, which keeps S regular."""
_DEGREES_TO_DISCARD = 40
_MOST_DISCARD_LEVEL = 0.6
"""A row whose variance is falling is discarded once it is small beside the rows that carry Y.

Small means that its share d_i is below t^2 times theirs, where t is c L / 40, and at most 0.6.
"""

# Guards against division by zero, which tune nothing

_LEAST_SHARE = 1e-15
_LEAST_FREE_DIMENSIONS = 1e-12

# Pruning

_ROWS_PER_SIGNAL = 4
"""Many rows overfit more easily. So signals count as few below FEW_SIGNALS + rows / 4."""
_BOLD_DROPS = 2
_CAUTIOUS_DROPS = 3
"""One step drops one in so many of the weak rows: with many signals, and with few."""
_FORCED_DROPS = 16
"""With few signals, a step drops at least one in so many of all rows, even if none looks weak."""


def are_worth_trying(model: Marginal) -> bool:
    """Whether rows could mask one another here, so that these slow starts may find others."""
    return _is_crowded(model) or _share_few_signals(model) or _may_outnumber_the_sensors(model)


def _is_crowded(model: Marginal) -> bool:
    """Whether the rows take more dimensions than they leave, or leave no room for one more."""
    lacks_room = model.offered.max() > model.thresholds.to_join
    return lacks_room or len(model.support) * model.loss.width > model.fit.free_dimensions


def _share_few_signals(model: Marginal) -> bool:
    """Whether Y holds only one or two signals, and not merely because a few rows dominate it."""
    rows = model.plain.rows
    unit_rows = rows / np.sqrt(row_energies(rows).clip(TINY))[:, None]
    in_x = _effective_rank(unit_rows.reshape(-1, model.loss.L))
    return max(in_x, _effective_rank(model.loss.Y)) < _FEW_EFFECTIVE_SIGNALS


def _effective_rank(M: Array) -> float:
    """(sum_i s_i)^2 / sum_i s_i^2, for the squared singular values s_i of M."""
    return energy(M) ** 2 / max(energy(adjoint(M) @ M), TINY)


def _may_outnumber_the_sensors(model: Marginal) -> bool:
    """About m sources or more fill all dimensions, as noise does, but less evenly.

    Either many of them have been found, or the residual is uneven. It takes about as many signals
    as sensors to see that, and to find the sources by their covariance.
    """
    loss = model.loss
    if loss.samples < loss.dimensions:
        return False
    if len(model.support) * loss.width * _DIMENSIONS_PER_ROW >= loss.dimensions:
        return True
    null = NullDistribution(model.plain.residual, model.plain.free_dimensions, loss)
    return null.independent_signals < _EVEN_SHARE * loss.samples


def from_too_many(search: Search, loss: LeastSquares) -> Marginal:
    """Add rows well past the point where any stands out, and then prune."""
    dimensions = loss.dimensions // loss.width
    if loss.n <= dimensions:  # A is tall, so there is room for every row that Y correlates with
        correlation_energies = loss.scores(loss.Y)  # of the rows of A^H Y
        all_rows = np.flatnonzero(correlation_energies)
        return _prune(search, fit_marginal(loss, all_rows))

    wanted = max(dimensions // _DIMENSIONS_PER_ROW, int(_TIMES_K * (search.k or 0)))
    wanted = min(wanted, dimensions - _SPARE_DIMENSIONS)
    without_rows = fit_marginal(loss, loss.zero().support)
    return _prune(search, search.climb(without_rows, wanted, move=Marginal.on))


def from_all_rows(search: Search, loss: LeastSquares) -> Marginal:
    """Fit the variances of all rows at once, keep the rows that may be real, and then prune."""
    search.clock.activity = "fitting the variances of all rows"
    earlier_shares = np.zeros(loss.n)
    for sweep in search.take_steps(_sweep_variances(loss), _MOST_SWEEPS):
        moved = abs(sweep.shares - earlier_shares[sweep.rows]).sum()
        if moved < _SETTLED * sweep.shares.sum():
            break
        earlier_shares[sweep.rows] = sweep.shares

    kept = _likely_rows(sweep, loss, search.k)
    return _prune(search, Marginal(loss, sweep.rows[kept], sweep.variances[kept]).refitted())


class _RowEstimates(NamedTuple):
    """The state after one sweep. Each field has an entry for each row that is left."""

    rows: Indices
    variances: Array
    """g_i."""
    shares: Array
    """d_i = g_i a_i^H S^-1 a_i: how far the data, and not its prior, determine the row. 0 to 1.

    For a group, it is the mean over its columns.
    """


def _likely_rows(sweep: _RowEstimates, loss: LeastSquares, k: int | None) -> Indices:
    """The indices into the sweep of the rows to go on with.

    Against the noise and all other rows, row i has the signal-to-noise ratio r = d_i / (1 - d_i).
    At its best variance, its score is c L (r - log(1 + r)).
    """
    snr = sweep.shares / (1 - sweep.shares).clip(_LEAST_SHARE)
    if k and not _has_few_signals(loss, k):  # the order of the rows can then be trusted
        return largest(snr, k)
    scores = loss.degrees * loss.samples * (snr - np.log1p(snr))
    is_likely = (snr > _LIKELY_SNR) | (scores > _LIKELY_SCORE)
    return largest(snr, max(k or 1, int(is_likely.sum())))


def _has_few_signals(loss: LeastSquares, rows: int) -> bool:
    """Whether the scores are too coarse to tell true rows from ones that overfit."""
    return loss.samples < FEW_SIGNALS + rows / _ROWS_PER_SIGNAL


def _sweep_variances(loss: LeastSquares) -> Iterator[_RowEstimates]:
    """MacKay's fixed-point steps (MacKay 1992), as in M-SBL (Wipf and Rao 2007).

    With x_i = g_i a_i^H S^-1 Y for the posterior mean of row i, and R = S^-1 Y for the residual,
    one sweep finds

        ratio_i = N ||x_i T||^2 / (L g_i d_i)          by which g_i should change,
        noise   = N ||R T||^2 / (L (m - sum_i d_i))    by which the noise's variance should.

    The signals may be correlated. `signal_covariance` fits their (L, L) covariance C, and gives its
    inverse as N T T^H, for a matrix T and a number N. So N ||x T||^2 is x C^-1 x^H, the energy of a
    row x once its signals are made independent and of unit variance.
    """
    m, L = loss.dimensions, loss.samples
    rows = np.arange(loss.n)
    A, Y, Y_outside = _within_the_span(loss.atoms(rows), loss.Y)
    variances = np.full(loss.n, _FIRST_SNR * m / (energy(A) or 1))
    while True:
        # With B = A diag(g)^(1/2) and W^H W = S^-1, all the terms are products of W B and W Y.
        B = A * np.sqrt(variances).repeat(loss.width)
        W = whitener(B, 1)
        WB = product(W, B)
        WY = W @ Y
        determined = _sum_by_row(column_energies(WB), len(rows)).clip(_LEAST_SHARE)
        sweep = _RowEstimates(rows, variances, shares=determined / loss.widths_of(rows))
        T, N, _ = signal_covariance(loss, np.vstack([WY, Y_outside]), m)
        yield sweep

        WYT = WY @ T
        mean_energies = _sum_by_row(column_energies(product(adjoint(WYT), WB)), len(rows))
        ratios = mean_energies * N / (L * determined)
        residual_energy = energy(adjoint(W) @ WYT) + energy(Y_outside @ T)
        noise = residual_energy * N / (L * max(m - determined.sum(), _LEAST_FREE_DIMENSIONS))
        variances = _update_variances(sweep, ratios, noise, loss)

        stays = _is_worth_keeping(sweep, ratios, loss)
        if not stays.any():
            return
        if not stays.all():
            rows, variances = rows[stays], variances[stays]
            A = A[:, stays.repeat(loss.width)]


def _within_the_span(A: Array, Y: Array) -> tuple[Array, Array, Array]:
    """A and Y in a basis of the span of a tall A, and a small matrix for the rest of Y.

    Outside that span S is I, so the rest counts only by its Gram matrix, which the third result
    shares. S then has the size n in place of m. An A that is not tall stays as it is.
    """
    height, width = A.shape
    if height <= width:
        return A, Y, Y[:0]
    basis, A_inside = np.linalg.qr(A)
    Y_inside = adjoint(basis) @ Y
    return A_inside, Y_inside, cast(Array, np.linalg.qr(Y - basis @ Y_inside, "r"))


def _sum_by_row(by_column: Array, rows: int) -> Array:
    """The sum over the columns of each group. Without groups, nothing changes."""
    return by_column.reshape(rows, -1).sum(axis=1)


def _update_variances(
    sweep: _RowEstimates, ratios: Array, noise: float, loss: LeastSquares
) -> Array:
    """g_i ratio_i^p / noise, within bounds. MacKay's own step has p = 1.

    That step is slow for an undecided row, whose d_i is small. So p is 1 / d_i, up to a limit.
    """
    most_exponent = min(1 + loss.degrees * loss.samples / _DEGREES_PER_EXPONENT, _MOST_EXPONENT)
    exponents = 1 / sweep.shares.clip(1 / most_exponent)
    steps = np.minimum(ratios**exponents, np.maximum(ratios, _MOST_GROWTH))
    variances = sweep.variances * steps / max(noise, _LEAST_NOISE_RATIO)

    overshoot = _HEADROOM * LEAST_NOISE * variances.max()
    if overshoot > 1:
        variances /= overshoot
    return variances.clip(LEAST_VARIANCE)


def _is_worth_keeping(sweep: _RowEstimates, ratios: Array, loss: LeastSquares) -> Array:
    """For each row, whether it is still growing or still of some size.

    Discarding the others makes the next sweeps cheaper. Many signals show early which they are.
    """
    shares = sweep.shares
    usual_share = shares @ shares / shares.sum()  # a mean in which the many small rows count little
    level = min(loss.degrees * loss.samples / _DEGREES_TO_DISCARD, _MOST_DISCARD_LEVEL)
    next_shares = shares * ratios
    return (ratios > 1) | (next_shares >= usual_share * level**2)


def _prune(search: Search, model: Marginal) -> Marginal:
    """Drop the weakest rows step by step, never to below k, and return the likeliest model seen.

    With many signals, it stops once the log posterior is one row's penalty below the best so far.
    With few signals, rows that overfit each look needed, so it may fall and then rise again. Each
    row that is dropped saves one penalty, so it then goes on until it is further below the best
    than the penalties of all the rows that are left.
    """
    best, k = model, search.k or 0
    while len(model.support) > k and not search.clock.has_run_out:
        count = len(model.support)
        weak_count = (model.kept < model.penalty).sum()
        if _has_few_signals(model.loss, count):
            drops = max(weak_count // _CAUTIOUS_DROPS, count // _FORCED_DROPS, 1)
            tolerated_fall = model.penalty * count
        else:
            drops = max(weak_count // _BOLD_DROPS, 1)
            tolerated_fall = model.penalty

        weakest = largest(-model.kept, min(drops, count - k))
        support = np.delete(model.support, weakest)
        # Weak rows hardly affect the variances of the others, so one step of refitting will do.
        model = model.on(support, refits=1) if weak_count else model.on(support)

        if model.log_posterior > best.log_posterior:
            best = model
        if model.log_posterior < best.log_posterior - tolerated_fall:
            break
    return best
