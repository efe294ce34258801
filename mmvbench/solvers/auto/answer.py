"""From the rows that a pass found to the answer: how many, their values, and how sure.

X is weighted least squares on those rows, over the entries that are neither missing nor outliers.
Drift and blinks do not mislead the choice of rows, but the part of them that looks like those rows
stays in X. With m rows or more, least squares has no single answer, and X is the posterior mean.

Without k, two cases have no clear count:

- A background. A few rows that are far stronger than many similar ones are returned alone.
- A compressible X, whose rows fall off gradually. X is then a posterior mean on many rows, which
  has a smaller error than any cut (`solvers/auto/shrinkage.py`).
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mmvbench.algorithms.ap import swaps
from mmvbench.evidence import thresholds
from mmvbench.evidence.fit import Fit
from mmvbench.evidence.group_fit import fit_on
from mmvbench.evidence.marginal import fit_marginal
from mmvbench.evidence.probabilities import Certainty
from mmvbench.evidence.projection import Residual
from mmvbench.evidence.residual_tests import SharedNoise, confirm_faults
from mmvbench.evidence.scores import WhiteEvidence
from mmvbench.evidence.verdicts import Finding, Verdict, named
from mmvbench.model.grid import PositionEstimate
from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.whitening import WHITE, Noise
from mmvbench.numerics.iterate import Iterate
from mmvbench.numerics.linalg import Array, Indices, largest
from mmvbench.solvers.auto.candidate import Candidate
from mmvbench.solvers.auto.noise.imputation import with_entries_filled
from mmvbench.solvers.auto.nonnegative.search import without_negatives
from mmvbench.solvers.auto.search import Search
from mmvbench.solvers.auto.shrinkage import learn_shrinkage, posterior_mean

_CLEAR_GAP = 4.0
"""The count is clear, in any noise, if each row explains this many times more than the next."""
_SHRINKAGE_STEPS = 20
"""Sweeps for the posterior mean of a compressible X."""


class Answer(NamedTuple):
    method: str
    x: Iterate
    verdict: Verdict
    certainty: Certainty
    noise: Noise = WHITE
    """The noise that was learned."""
    notes: tuple[str, ...] = ()
    estimates: Mapping[int, PositionEstimate] = {}
    """For the rows whose sources were moved off the grid."""
    fitted: Array | None = None
    """The part of Y that those sources explain."""


def conclude(search: Search, found: Candidate, is_final: bool) -> Answer:
    white = found.loss
    if not is_final:
        found, white = _with_final_fill(search, found)
    rows, verdict = _chosen(search, found, white, is_final)
    if search.model.is_nonnegative:
        found, x, verdict = without_negatives(search, found, white, rows, verdict)
    elif verdict.finding is Finding.FADING:
        x = _shrunk(search, white)
    else:
        x = _values(found, white, rows)
    sure = found.certainty(verdict.finding not in (Finding.OVERFIT, Finding.FIT_ANYTHING))
    noise = found.noise
    if not is_final:
        noise = replace(noise, faults=confirm_faults(noise.faults, found.loss, white, x))
    answer = Answer(found.method, x, verdict, sure, noise)
    if found.estimates:
        answer = answer._replace(estimates=found.estimates, fitted=found.loss.predict(x))
    return _with_caveats(answer, white)


def _chosen(
    search: Search, found: Candidate, white: LeastSquares, is_final: bool
) -> tuple[Indices, Verdict]:
    k, rows, verdict, evidence = search.k, found.sources.rows, found.verdict, found.evidence
    if k and len(rows) > k:
        finding, count = (
            (Finding.TOO_FEW, len(rows)) if found.is_unambiguous else (Finding.BACKGROUND, k)
        )
        return _strongest(search, found, white, k, is_final), Verdict(finding, count, claimed=k)
    if k and not evidence.is_exact:
        if len(rows) < k and verdict.has_clear_count:
            verdict = Verdict(Finding.TOO_MANY, len(rows), claimed=k)
        return _padded(found, white, k), verdict
    if is_final or evidence.is_exact or search.clock.has_run_out:
        return rows, verdict
    return _counted(search, found, white)


def _with_caveats(answer: Answer, white: LeastSquares) -> Answer:
    rows, verdict, notes = answer.x.support, answer.verdict, []
    if verdict.finding is Finding.TOO_MANY and len(negligible := white.negligible_columns()):
        count = len(np.setdiff1d(negligible, rows))
        notes.append(f"left out {count} columns of A that are zero but for rounding")
    if white.missing is not None and len(rows) < white.m:
        readings, needed = (~white.missing).sum(axis=0), len(rows) * white.width
        if readings.max() <= needed < white.n * white.width:
            verdict = Verdict(Finding.FIT_ANYTHING, len(rows), claimed=readings.max())
        elif len(short := np.flatnonzero(readings < needed)):
            notes.append(
                f"too few measurements to determine X in {named('column', short.tolist())}"
            )
    return answer._replace(verdict=verdict, notes=tuple(notes))


def _with_final_fill(search: Search, found: Candidate) -> tuple[Candidate, LeastSquares]:
    """The result with missing entries and outliers filled in exactly, and the whitened problem."""
    loss, noise, support = found.loss, found.noise, found.evidence.support
    white = loss.whitened(noise)
    is_wide = len(support) * loss.width >= loss.dimensions
    ridge = found.evidence.fit.ridge if is_wide else None
    if (mask := found.ignored()).any():
        noise = with_entries_filled(noise, Residual(white, support, ridge), mask, is_final=True)
        white = white.with_signals(noise.of_data(loss.Y))
        found = replace(found, noise=noise)
    # With almost no noise the likelihood is limited by LEAST_NOISE, and least squares is not.
    if not is_wide:
        fit = fit_on(white.compressed(), support)
        if fit.unexplained < thresholds.NO_NOISE * white.y_energy:
            found = replace(found, evidence=search.climb(WhiteEvidence(fit), 0, WhiteEvidence.on))
    return found, white


def _with_shared_noise_damped(fit: Fit) -> Fit:
    """The fit in which rows can be compared by size, even under hum or drift."""
    if not fit.loss.shares_a_matrix:
        return fit
    return fit.mixed(SharedNoise.of(fit.residual, fit.free_dimensions).damped(np.eye(fit.loss.L)))


def _strongest(
    search: Search, found: Candidate, white: LeastSquares, k: int, is_final: bool
) -> Indices:
    sources, evidence = found.sources, found.evidence
    moved = [row for row, estimate in found.estimates.items() if estimate.covariance is not None]
    if len(moved) == k:
        return np.array(moved)
    if evidence.fit.free_dimensions < 1:
        return sources.rows[largest(np.bincount(sources.owners, evidence.kept), k)]
    plain = fit_on(white.compressed(), sources.rows)
    fit = (plain if is_final else _with_shared_noise_damped(plain)).strongest(k)
    if not (moved or (sources.leaks and found.is_unambiguous)):  # a swap would bring leakage back
        *_, fit = search.take_steps(swaps(fit))
    return fit.support


def _padded(found: Candidate, white: LeastSquares, k: int) -> Indices:
    """The rows filled up to k. No spare one is a negligible column, which would amplify noise."""
    rows, evidence = found.sources.rows, found.evidence
    is_spare = np.bincount(found.sources.owners, evidence.kept - evidence.thresholds.to_stay) < 0
    negligible = white.negligible_columns() if len(rows) < k or is_spare.any() else rows[:0]
    rows = rows[~(is_spare & np.isin(rows, negligible))]
    if len(rows) == k:
        return rows
    gains = fit_on(white.compressed(), rows).gains
    gains[rows] = gains[negligible] = 0
    more = largest(gains, k - len(rows))
    return np.append(rows, more[gains[more] > 0])


def _counted(search: Search, found: Candidate, white: LeastSquares) -> tuple[Indices, Verdict]:
    """The rows and the verdict without k. An unclear count is cut at a gap if there is one."""
    rows, evidence = found.sources.rows, found.evidence
    can_shrink = white.width == 1 and white.shares_a_matrix and not search.model.is_nonnegative
    if evidence.fit.free_dimensions < 2:
        is_fading = can_shrink and len(rows) > 4 * white.samples and len(rows) < white.n
        return rows, Verdict(Finding.FADING) if is_fading else found.verdict
    fit = _with_shared_noise_damped(fit_on(white.compressed(), rows))
    has_gap = len(fit) and fit.costs.min() > _CLEAR_GAP * fit.gains.max()
    if not (found.is_unambiguous or has_gap) and len(few := _above_the_background(fit)) < len(rows):
        return few, Verdict(Finding.BACKGROUND, len(few))
    deviations = thresholds.FADING if len(fit) else thresholds.HIDDEN_ROWS
    if can_shrink and not has_gap and WhiteEvidence(fit).has_hidden_rows(deviations):
        return rows, Verdict(Finding.FADING)
    if found.has_background and not found.verdict.holds:
        return rows, Verdict(Finding.UNCLEAR_COUNT, len(rows))
    return rows, found.verdict


def _above_the_background(fit: Fit) -> Indices:
    """The rows that are far stronger than many others of much the same size, or else all."""
    places, costs = zip(*fit.eliminations(), strict=True) if len(fit) else ((), ())
    for i in range(thresholds.BACKGROUND_ROWS + 2, len(costs)):
        below = costs[i - thresholds.BACKGROUND_ROWS : i]
        spread = max(below) / (min(below) or 1e-300)
        if min(costs[i:]) > max(costs[:i]) * max(_CLEAR_GAP, 1.5 * spread):
            return np.delete(fit.support, places[:i])
    return fit.support


def _values(found: Candidate, white: LeastSquares, rows: Indices) -> Iterate:
    """By least squares or, where that has no single answer, the posterior mean."""
    fit = found.evidence.fit
    is_unweighted = fit.ridge is None and fit.loss.Y is found.loss.Y and not found.estimates
    if is_unweighted and np.array_equal(rows, fit.support):
        return fit.x
    if len(rows) * white.width < white.dimensions or len(rows) == white.n:
        return white.minimize(rows)
    is_known = fit.ridge is not None and np.array_equal(rows, fit.support)
    ridge = fit.ridge if is_known else fit_marginal(white.compressed(), rows).fit.ridge
    return Iterate(rows, fit_on(white, rows, ridge).rows)


def _shrunk(search: Search, white: LeastSquares) -> Iterate:
    """For a compressible X, whose posterior mean has a smaller error than any cut."""
    search.clock.activity, (whole,) = "shrinking the rows", white.blocks()
    *_, variances = search.take_steps(learn_shrinkage(whole.compressed()), _SHRINKAGE_STEPS)
    return posterior_mean(whole, *variances)
