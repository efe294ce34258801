"""Further starts for pass 2, for rows that mask one another so that no single move finds them."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from mmvbench.evidence.marginal import Marginal, fit_marginal, signal_covariance
from mmvbench.evidence.thresholds import LEAST_NOISE
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.linalg import (
    Array,
    Indices,
    adjoint,
    column_energies,
    energy,
    largest,
    whitener,
)
from mmvbench.numerics.threads import product
from mmvbench.solvers.auto.constants import FEW_SIGNALS
from mmvbench.solvers.auto.search import Search

_SWEEPS = 150
"""Updates of the variances of all rows. Exact fits with k near m take the most."""
_SWEEPS_SETTLED = 0.01
"""The share of the fit that still moves between rows when the sweeps end."""
_MAX_EXPONENT = 2.5
"""The power to which MacKay's update is raised for an undecided row. More would overshoot."""


def from_too_many(search: Search, loss: LeastSquares) -> Marginal:
    """Add rows well past the point where any stands out, and then prune."""
    dimensions = loss.dimensions // loss.width
    if loss.n <= dimensions:
        return _pruned(search, fit_marginal(loss, np.flatnonzero(loss.scores(loss.Y))))
    wanted = min(max(dimensions // 3, 3 * (search.k or 0) // 2), dimensions - 2)
    nothing = fit_marginal(loss, loss.zero().support)
    return _pruned(search, search.climb(nothing, wanted, Marginal.on))


def from_all_rows(search: Search, loss: LeastSquares) -> Marginal:
    """Fit the variances of all rows at once, and then prune."""
    search.clock.activity = "fitting the variances of all rows"
    before, degrees = np.zeros(loss.n), loss.degrees * loss.samples
    for step in search.take_steps(_sweeps(loss), _SWEEPS):
        rows, variances, shares = step
        if abs(shares - before[rows]).sum() < _SWEEPS_SETTLED * shares.sum():
            break
        before[rows] = shares
    snr = shares / (1 - shares).clip(1e-15)
    likely = (snr > 1 / 3) | (degrees * (snr - np.log1p(snr)) > 1)
    # With many signals the order of the rows can be trusted, and with few it cannot.
    is_known = search.k and not _has_few_signals(loss, search.k)
    kept = largest(snr, max(search.k or 1, 0 if is_known else int(likely.sum())))
    return _pruned(search, Marginal(loss, rows[kept], variances[kept]).refitted())


def _has_few_signals(loss: LeastSquares, rows: int) -> bool:
    return loss.samples < FEW_SIGNALS + rows / 4


def _sweeps(loss: LeastSquares) -> Iterator[tuple[Indices, Array, Array]]:
    """MacKay's steps: the rows left, their variances, and how far the data fix each."""
    m, L, rows = loss.dimensions, loss.samples, np.arange(loss.n)
    atoms, Y, outside = loss.atoms(rows), loss.Y, loss.Y[:0]
    if len(atoms) > atoms.shape[1]:  # only the span of a tall A needs a covariance
        basis, atoms = np.linalg.qr(atoms)
        Y = adjoint(basis) @ Y
        outside = cast(Array, np.linalg.qr(loss.Y - basis @ Y, "r"))
    variances = np.full(loss.n, 10 * m / (energy(atoms) or 1))  # a tenth of Y is noise
    while True:
        B = atoms * np.sqrt(variances).repeat(loss.width)
        whiten = whitener(B, 1)
        B, white = product(whiten, B), whiten @ Y
        mixer, total, _ = signal_covariance(loss, np.vstack([white, outside]), m)
        determined = column_energies(B).reshape(len(rows), -1).sum(axis=1).clip(1e-15)
        shares = determined / loss.widths_of(rows)
        yield rows, variances, shares

        white = white @ mixer
        means = column_energies(product(adjoint(white), B)).reshape(len(rows), -1).sum(axis=1)
        ratios = means * total / (L * determined)
        residual = energy(adjoint(whiten) @ white) + energy(outside @ mixer)
        noise = residual * total / (L * max(m - determined.sum(), 1e-12))
        # Undecided rows take a larger step, which is safer the more signals there are.
        power = 1 / shares.clip(1 / min(1 + loss.degrees * L / 20, _MAX_EXPONENT))
        steep = np.minimum(ratios**power, ratios.clip(4))
        variances = variances * steep / max(noise, 0.1)
        variances = (variances / max(1, 100 * LEAST_NOISE * variances.max())).clip(1e-30)
        # A row goes once it is both small and shrinking. Many signals show that early.
        usual = shares @ shares / shares.sum()
        alive = (ratios > 1) | (shares * ratios >= usual * min(loss.degrees * L / 40, 0.6) ** 2)
        if not alive.any():
            return
        if not alive.all():
            rows, variances = rows[alive], variances[alive]
            atoms = atoms[:, alive.repeat(loss.width)]


def _pruned(search: Search, model: Marginal) -> Marginal:
    """The likeliest of the models that are passed as the weakest rows are dropped.

    With few signals, rows that overfit each look needed. So dropping goes on after the posterior
    falls, for as long as the penalties of the rows left could still make up for that.
    """
    best, k = model, search.k or 0
    while (count := len(model.support)) > k and not search.clock.has_run_out:
        weak, has_few = (model.kept < model.penalty).sum(), _has_few_signals(model.loss, count)
        drops = min(max(weak // 3, count // 16, 1) if has_few else max(weak // 2, 1), count - k)
        model = model.on(np.delete(model.support, largest(-model.kept, drops)), 1 if weak else 6)
        best = max(best, model, key=lambda model: model.log_posterior)
        if model.log_posterior < best.log_posterior - model.penalty * (count if has_few else 1):
            break
    return best
