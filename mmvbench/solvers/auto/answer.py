"""From a candidate to the answer: which rows (`count.py`), their values, and how sure.

X is weighted least squares on those rows, over the entries that are neither missing nor outliers.
Drift and blinks do not mislead the choice of rows, but the part of them that looks like those rows
stays in X. With m rows or more, least squares has no single answer, and X is the posterior mean.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mmvbench.evidence.coherence import coherence
from mmvbench.evidence.detection import detection_limits
from mmvbench.evidence.group_fit import fit_on
from mmvbench.evidence.judge import doubt_merged_rows
from mmvbench.evidence.marginal import fit_marginal
from mmvbench.evidence.probabilities import Certainty, Misfit
from mmvbench.evidence.projection import Residual
from mmvbench.evidence.residual_tests import confirm_faults
from mmvbench.evidence.scores import FitEvidence, WhiteEvidence
from mmvbench.evidence.thresholds import IN_THE_SPAN, NO_NOISE, ROUGH_NOISE, SURE
from mmvbench.evidence.twins import doubt_twins, share_among_twins
from mmvbench.evidence.verdicts import Finding, Verdict, counted, named
from mmvbench.model.grid import PositionEstimate
from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.whitening import WHITE, Noise
from mmvbench.numerics.iterate import Iterate
from mmvbench.numerics.linalg import Array, Indices
from mmvbench.solvers.auto.candidate import Candidate
from mmvbench.solvers.auto.count import choose_rows
from mmvbench.solvers.auto.misfit import describe_misfit, has_set_most_aside, locate_misfit
from mmvbench.solvers.auto.noise.imputation import with_entries_filled
from mmvbench.solvers.auto.noise.learner import common_direction
from mmvbench.solvers.auto.noise.rivals import disputed_by_common_mode
from mmvbench.solvers.auto.nonnegative.search import fit_nonnegative
from mmvbench.solvers.auto.search import Search
from mmvbench.solvers.auto.shrinkage import shrink_rows
from mmvbench.solvers.auto.weak_rows import suspect_rows


class Answer(NamedTuple):
    method: str
    x: Iterate
    verdict: Verdict
    certainty: Certainty
    detection_limit: Array
    noise: Noise = WHITE
    """The noise that was learned."""
    notes: tuple[str, ...] = ()
    """What the verdict's sentence should add."""
    estimates: Mapping[int, PositionEstimate] = {}
    """For the rows whose sources were moved off the grid."""
    fitted: Array | None = None
    """(m, L): the part of Y that those sources explain."""


def conclude(search: Search, candidate: Candidate, is_final: bool) -> Answer:
    """`is_final` says that the first pass found the noise to be white, so that none was learned."""
    white = candidate.loss
    if not is_final:
        candidate, white = _whiten_for_good(search, candidate)

    rows, verdict = choose_rows(search, candidate, white, is_final)
    limits = detection_limits(_evidence_for_limits(candidate, white, rows))
    if search.model.is_nonnegative:
        candidate, x, verdict = fit_nonnegative(search, candidate, white, rows, verdict)
    elif verdict.finding is Finding.FADING:
        x = shrink_rows(search, white)
    else:
        x = _fit_values(candidate, white, rows)

    if not search.k:
        verdict = doubt_merged_rows(verdict, candidate.evidence, candidate.sources)

    noise = candidate.noise
    if not is_final and search.options.learn_noise:
        noise = replace(noise, faults=confirm_faults(noise.faults, candidate.loss, white, x))
    answer = Answer(
        candidate.method,
        x,
        verdict,
        _assess_certainty(candidate, x, verdict),
        limits,
        noise,
        estimates=candidate.estimates,
        fitted=candidate.loss.predict(x) if candidate.estimates else None,
    )
    answer = _allow_for_twins(answer, candidate, search.loss)
    if search.options.learn_noise:
        if not search.k:
            answer = _allow_for_unknown_count(answer, candidate, white)
        answer = _allow_for_other_noises(answer, candidate)
    answer = _require_sure_rows(answer, candidate)
    if not (is_final and answer.verdict.holds):
        answer = _judge_the_residual(answer, candidate)
    answer = _note_negligible_columns(answer, white)
    return _note_too_few_readings(answer, white)


def _whiten_for_good(search: Search, candidate: Candidate) -> tuple[Candidate, LeastSquares]:
    """The candidate with missing entries and outliers filled in exactly, and its white problem."""
    loss, support = candidate.loss, candidate.evidence.support
    white = loss.whitened(candidate.noise)
    is_underdetermined = len(support) * loss.width >= loss.dimensions

    ignored = candidate.ignored()
    if ignored.any():
        ridge = candidate.evidence.fit.ridge if is_underdetermined else None
        residual = Residual(white, support, ridge)
        noise = with_entries_filled(candidate.noise, residual, ignored, is_final=True)
        white = white.with_signals(noise.of_data(loss.Y))
        candidate = replace(candidate, noise=noise)

    # The marginal likelihood assumes some noise, however little. So where there is none, least
    # squares takes over, which can show that the fit is exact.
    if not is_underdetermined:
        fit = fit_on(white.compressed(), support)
        if fit.unexplained < NO_NOISE * white.y_energy:
            evidence = search.climb(WhiteEvidence(fit), wanted=0, move=WhiteEvidence.on)
            candidate = replace(candidate, evidence=evidence)
    return candidate, white


def _evidence_for_limits(candidate: Candidate, white: LeastSquares, rows: Indices) -> FitEvidence:
    """That by which a further source would be judged, beside the rows that are returned."""
    evidence = candidate.evidence
    if len(rows) < len(candidate.sources.rows) and len(rows) * white.width < white.dimensions:
        return WhiteEvidence(fit_on(white.compressed(), rows))  # those left out count as noise
    if candidate.time_courses is not None and not evidence.is_exact:
        # Its signal need not lie among the few mixtures that these rows were found in.
        return fit_marginal(white.compressed(), evidence.support)
    return evidence


def _fit_values(candidate: Candidate, white: LeastSquares, rows: Indices) -> Iterate:
    """By least squares or, where that has no single answer, the posterior mean."""
    fit = candidate.evidence.fit
    has_these_rows = np.array_equal(rows, fit.support)
    is_plain_fit = fit.ridge is None and fit.loss.Y is candidate.loss.Y and not candidate.estimates
    if has_these_rows and is_plain_fit:  # the search has done the work already
        return fit.x

    if len(rows) * white.width < white.dimensions or len(rows) == white.n:
        return white.minimize(rows)

    ridge = fit.ridge
    if ridge is None or not has_these_rows:
        ridge = fit_marginal(white.compressed(), rows).fit.ridge
    return Iterate(rows, fit_on(white, rows, ridge).rows)


def _assess_certainty(candidate: Candidate, x: Iterate, verdict: Verdict) -> Certainty:
    """Sources left out of X are in doubt, unless a wide gap shows that k was too small.

    They are then taken for noise, so a row that was kept must stand out from them.
    """
    evidence, sources, caution = candidate.evidence, candidate.sources, _caution(candidate.noise)
    if verdict.finding not in (Finding.BACKGROUND, Finding.ANOTHER):
        return candidate.certainty(Misfit(caution))
    is_left_out = ~np.isin(sources.rows, x.support)[sources.owners]
    misfit = Misfit(caution, evidence.kept[is_left_out].max(initial=0))
    return candidate.certainty(misfit).doubting(evidence.support[is_left_out])


def _caution(noise: Noise) -> float:
    """How far off the noise's level may be. A slight inflation cannot be wrong by much."""
    if noise.grows_with_signal:
        return ROUGH_NOISE
    if noise.row_inflation is None:
        return 1.0
    return min(float(noise.row_inflation.mean()), ROUGH_NOISE)


def _require_sure_rows(answer: Answer, candidate: Candidate) -> Answer:
    """A verdict rests on the scores alone. It holds only if the probabilities agree."""
    rows = candidate.evidence.support[candidate.sources.is_alone]
    chances = answer.certainty.inclusion[rows]
    is_judged = answer.verdict.holds and not candidate.evidence.is_exact and not candidate.estimates
    if not is_judged or chances.min(initial=1) >= SURE:
        return answer
    faint = Verdict(Finding.FAINT, answer.verdict.row_count, (rows[chances.argmin()],))
    return answer._replace(verdict=faint)


def _allow_for_twins(answer: Answer, candidate: Candidate, loss: LeastSquares) -> Answer:
    """For the rows that no swap has compared with their twins.

    Those are the rows that leak or were moved, and twins that share a source under a ridge.
    """
    support, is_untested = candidate.evidence.support, ~candidate.sources.is_alone
    if candidate.evidence.fit.ridge is not None and loss.shares_a_matrix:
        is_untested |= (coherence(loss, support) > 1 - IN_THE_SPAN).sum(axis=1) > 1
    rows = support if candidate.estimates else support[is_untested]
    return answer._replace(
        verdict=doubt_twins(answer.verdict, loss, rows),
        certainty=share_among_twins(answer.certainty, loss, rows),
    )


def _allow_for_unknown_count(answer: Answer, candidate: Candidate, white: LeastSquares) -> Answer:
    """Without k, an error in A may pass for further sources, and a source for correlated noise."""
    if not answer.verdict.holds:
        suspects = np.intersect1d(suspect_rows(candidate.evidence, white), answer.x.support)
        return answer._replace(certainty=answer.certainty.doubting(suspects))
    if candidate.noise.row_inflation is not None and not candidate.evidence.is_exact:
        return answer._replace(verdict=Verdict(Finding.MAY_HIDE, answer.verdict.row_count))
    return answer


def _allow_for_other_noises(answer: Answer, candidate: Candidate) -> Answer:
    """Doubt the rows on which two models of the noise disagree."""
    finding, rows = Finding.DISPUTED, np.array(candidate.disputed, np.intp)
    if not len(rows) and candidate.noise.common_mode is None:
        direction = common_direction(candidate.loss, candidate.noise.spatial)
        finding, rows = Finding.COMMON_MODE, disputed_by_common_mode(candidate.evidence, direction)
    if not len(rows):
        return answer
    answer = answer._replace(certainty=answer.certainty.doubting(rows))
    if not answer.verdict.holds:
        return answer
    return answer._replace(verdict=Verdict(finding, answer.verdict.row_count, (rows[0],)))


def _judge_the_residual(answer: Answer, candidate: Candidate) -> Answer:
    """Say where A does not describe Y. The verdict falls if that is where the sources are."""
    loss, noise, count = candidate.loss, answer.noise, len(answer.x.support)
    where = locate_misfit(loss, noise, answer.x)
    if not candidate.evidence.is_exact:
        answer = answer._replace(notes=(*answer.notes, *describe_misfit(noise, where)))
    if has_set_most_aside(loss, noise):
        certainty = answer.certainty.doubting(answer.x.support)
        return answer._replace(verdict=Verdict(Finding.SET_ASIDE, count), certainty=certainty)
    if where and noise.grows_with_signal and answer.verdict.holds:
        return answer._replace(verdict=Verdict(Finding.MISFIT, count))
    return answer


def _note_negligible_columns(answer: Answer, white: LeastSquares) -> Answer:
    """Where k was too large, say why these columns did not get the spare rows."""
    if answer.verdict.finding not in (Finding.TOO_MANY, Finding.UNSEEN):
        return answer
    negligible = white.negligible_columns()
    count = len(np.setdiff1d(negligible, answer.x.support))
    if not count:
        return answer
    note = f"left out {counted(count, 'column')} of A as zero but for rounding"
    return answer._replace(notes=(*answer.notes, note))


def _note_too_few_readings(answer: Answer, white: LeastSquares) -> Answer:
    """With gaps, a signal may have fewer readings than it has unknown values."""
    count = len(answer.x.support)
    if white.missing is None or count >= white.m:
        return answer
    readings = (~white.missing).sum(axis=0)
    unknowns = count * white.width

    if readings.max() <= unknowns and count < white.n:  # no signal is left to test the rows by
        verdict = Verdict(Finding.FIT_ANYTHING, count, claimed=readings.max())
        return answer._replace(verdict=verdict)
    undetermined = np.flatnonzero(readings < unknowns).tolist()
    if not undetermined:
        return answer
    note = f"too few measurements to determine X in {named('column', undetermined)}"
    return answer._replace(notes=(*answer.notes, note))
