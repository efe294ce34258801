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
"""The signals that the search samples. They give a row's share to about a tenth."""
_LEAST_SIGNALS_TO_SAMPLE = 2 * _SAMPLED_SIGNALS
"""Up to this many signals, a sample would save too little."""
_PEAKS_PER_ROW = 5
"""A row may show in only a few signals, so the sample has those where it is largest."""
_NEGATIVE_ROW_RATIO = 2
"""Noise alone would not make the constraint cost as much again as all the noise there is."""
_LEAST_INDEPENDENT_SHARE = 0.5
"""With a smaller share of independent signals, their noise counts as shared. Found by trial."""


def fit_nonnegative(
    search: Search, candidate: Candidate, white: LeastSquares, rows: Indices, verdict: Verdict
) -> tuple[Candidate, Iterate, Verdict]:
    """The non-negative X, and the candidate and the verdict that go with it.

    `rows` and `verdict` are those without the constraint, and `white` is the whitened problem.
    """
    first_fit = NonnegativeFit(white, rows)
    if candidate.evidence.fit.needs_covariance or _is_settled(first_fit, verdict):
        return candidate, _final_values(candidate, first_fit), verdict

    search.clock.activity = "keeping X non-negative"
    sample = _on_a_sample(first_fit)
    start = NonnegativeEvidence(sample, sample.unconstrained)
    wanted = min(search.k or 0, len(rows))
    evidence = search.climb(start, wanted, move=NonnegativeEvidence.on)
    searched = replace(candidate, method="auto", evidence=evidence)

    fit = first_fit
    if set(evidence.support) != set(rows):
        candidate, verdict = searched, searched.verdict
        fit = first_fit.on(evidence.support)
    elif verdict.finding is Finding.TIED and searched.verdict.holds:  # the rival would be negative
        candidate, verdict = searched, searched.verdict

    if _needs_a_negative_row(fit, first_fit):
        negative_energies = row_energies(white.minimize(rows).rows.clip(max=0))
        verdict = Verdict(Finding.NEGATIVE, len(fit), (rows[negative_energies.argmax()],))
        if not search.k:  # the best fit would trade true rows for ones that mimic the negative
            fit = first_fit
            positive_rows = rows[fit.rows.any(axis=1)]
            candidate = replace(searched, evidence=start.on(positive_rows))
    return candidate, _final_values(candidate, fit), verdict


def _is_settled(fit: NonnegativeFit, verdict: Verdict) -> bool:
    """Whether noise explains the negative values, and a search has nothing else to gain."""
    # Where its true values are zero, half of the noise along a column makes them negative.
    noise = max(fit.unconstrained.unexplained, fit.floor)
    noise_per_dimension = noise / max(fit.free_dimensions, 1)
    columns = len(fit.owners)
    if fit.excess > noise_per_dimension * columns / 2:
        return False
    if not fit.rows.any(axis=1).all():  # a row has come out as zero
        return False
    if verdict.holds:
        return True
    # The second pass has allowed for noise that the signals share, and these scores do less well.
    independent_signals = WhiteEvidence(fit.unconstrained).null.independent_signals
    return independent_signals < _LEAST_INDEPENDENT_SHARE * fit.loss.samples


def _needs_a_negative_row(best_fit: NonnegativeFit, first_fit: NonnegativeFit) -> bool:
    """Whether even the best non-negative fit leaves far more than the unconstrained one did."""
    unconstrained = first_fit.unconstrained
    noise = max(unconstrained.unexplained, unconstrained.floor)
    has_a_residual_to_judge_by = unconstrained.free_dimensions > len(unconstrained)
    return has_a_residual_to_judge_by and best_fit.unexplained > _NEGATIVE_ROW_RATIO * noise


def _on_a_sample(fit: NonnegativeFit) -> NonnegativeFit:
    """Of very many signals, the fit to an even sample and to those in which each row is largest."""
    loss = fit.loss
    if loss.L <= _LEAST_SIGNALS_TO_SAMPLE or not loss.shares_a_matrix:
        return fit
    even = np.linspace(0, loss.L - 1, _SAMPLED_SIGNALS).astype(np.intp)
    peaks = [largest(row, _PEAKS_PER_ROW) for row in fit.rows.reshape(-1, loss.L)]
    signals = np.unique(np.concatenate([even, *peaks]))
    return NonnegativeFit(loss.with_signals(loss.Y[:, signals]), fit.support)


def _final_values(candidate: Candidate, fit: NonnegativeFit) -> Iterate:
    """X on the entries of Y that count, and without the rows that come out as zero."""
    white = fit.loss
    values = fit.rows.reshape(-1, white.L).copy()
    if len(fit):
        ignored = candidate.ignored()
        atoms = white.atoms_by_block(fit.support)
        for j in np.flatnonzero(ignored.any(axis=0)):
            B = atoms[0] if white.shares_a_matrix else atoms[j]
            B = _without_entries(B, ignored[:, j], candidate, white)
            values[:, [j]] = nonnegative_least_squares(B, white.Y[:, [j]])
    rows = values.reshape(fit.rows.shape)
    is_nonzero = rows.any(axis=1)
    return Iterate(fit.support[is_nonzero], rows[is_nonzero])


def _without_entries(
    B: Array, is_ignored: Array, candidate: Candidate, white: LeastSquares
) -> Array:
    """(I - Q Q^T) B, where Q spans the directions that the ignored entries have once whitened.

    Those entries were filled in to agree with the unconstrained fit, so they must not count here.
    """
    sensors = np.arange(len(is_ignored))
    unit_vectors = (sensors[:, None] == np.flatnonzero(is_ignored)).astype(float)
    directions = candidate.noise.in_space(white.noise.in_space(unit_vectors))
    Q = orthonormalised(directions)[0]
    return B - Q @ (Q.T @ B)
