"""Where X cannot be negative: a last search, and the values, by non-negative least squares.

The rows are first found without the constraint. If their negative values are more than noise
explains, or the rows are in doubt, the search goes on to drop and swap rows by the constrained fit.
With very many signals it uses a sample of them, and the final fit all. If Y is fitted far better
with a negative row, the verdict names that row.
"""

from dataclasses import replace

import numpy as np

from mmvbench.evidence.scores import WhiteEvidence
from mmvbench.evidence.verdicts import Finding, Verdict
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.iterate import Iterate
from mmvbench.numerics.linalg import Array, Indices, largest, orthonormalised, row_energies
from mmvbench.numerics.nnls import nonnegative_least_squares
from mmvbench.solvers.auto.candidate import Candidate
from mmvbench.solvers.auto.nonnegative.fit import NonnegativeEvidence, NonnegativeFit
from mmvbench.solvers.auto.search import Search

_SAMPLED_SIGNALS = 300
"""The signals that the non-negative search samples. They give a row's share to about a tenth."""


def without_negatives(
    search: Search, found: Candidate, white: LeastSquares, rows: Indices, verdict: Verdict
) -> tuple[Candidate, Iterate, Verdict]:
    """The search goes on from these rows, unless noise explains their negative values."""
    fit = NonnegativeFit(white, rows)
    if found.evidence.fit.needs_covariance or _is_settled(fit, verdict):
        return found, _values(found, fit), verdict
    search.clock.activity = "keeping X non-negative"
    first, free, sample = fit, fit.free, _sampled(fit)
    start = NonnegativeEvidence(sample, sample.free)
    evidence = search.climb(start, min(search.k or 0, len(rows)), NonnegativeEvidence.on)
    judged = replace(found, method="auto", evidence=evidence)
    if set(evidence.support) != set(rows):
        found, verdict, fit = judged, judged.verdict, fit.on(evidence.support)
    elif verdict.finding is Finding.TIED and judged.verdict.holds:  # the rival would be negative
        found, verdict = judged, judged.verdict
    # A row that is negative by mere noise would not cost as much as all the noise there is.
    if fit.unexplained > 2 * max(free.unexplained, free.floor) and free.free_dimensions > len(free):
        negative = row_energies(white.minimize(rows).rows.clip(max=0))
        verdict = Verdict(Finding.NEGATIVE, len(fit), (rows[negative.argmax()],))
        if not search.k:  # the best fit would trade true rows for ones that mimic the negative
            fit = first
            found = replace(judged, evidence=start.on(rows[fit.rows.any(axis=1)]))
    return found, _values(found, fit), verdict


def _is_settled(fit: NonnegativeFit, verdict: Verdict) -> bool:
    """Where the true values are zero, the constraint costs half of the noise along each row."""
    noise = max(fit.free.unexplained, fit.floor) / max(fit.free_dimensions, 1)
    if fit.excess > noise * len(fit.owners) / 2 or not fit.rows.any(axis=1).all():
        return False
    # Pass 2 has allowed for noise that the signals share, and the scores here do that less well.
    return verdict.holds or WhiteEvidence(fit.free).null.independent_signals < fit.loss.samples / 2


def _sampled(fit: NonnegativeFit) -> NonnegativeFit:
    """Of very many signals an even sample, and those in which each row is largest."""
    loss = fit.loss
    if loss.L <= 2 * _SAMPLED_SIGNALS or not loss.shares_a_matrix:
        return fit
    even = np.linspace(0, loss.L - 1, _SAMPLED_SIGNALS).astype(np.intp)
    peaks = (largest(row, 5) for row in fit.rows.reshape(-1, loss.L))
    signals = np.unique(np.concatenate([even, *peaks]))
    return NonnegativeFit(loss.with_signals(loss.Y[:, signals]), fit.support)


def _values(found: Candidate, fit: NonnegativeFit) -> Iterate:
    """On the entries that count, and without the rows that come out as zero."""
    white, values = fit.loss, fit.rows.reshape(-1, fit.loss.L).copy()
    ignored, atoms = found.ignored(), white.atoms_by_block(fit.support)
    # Ignored entries were filled in to agree with another fit, so they are projected out.
    for j in np.flatnonzero(ignored.any(axis=0)) if len(fit) else ():
        entries = found.noise.in_space(white.noise.in_space(_units(ignored[:, j])))
        basis, B = orthonormalised(entries)[0], atoms[j % len(atoms)]
        values[:, [j]] = nonnegative_least_squares(B - basis @ (basis.T @ B), white.Y[:, [j]])
    rows = values.reshape(fit.rows.shape)
    return Iterate(fit.support[rows.any(axis=1)], rows[rows.any(axis=1)])


def _units(is_chosen: Array) -> Array:
    return (np.arange(len(is_chosen))[:, None] == np.flatnonzero(is_chosen)).astype(float)
