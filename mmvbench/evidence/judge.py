"""Whether the data single out a support: no other is nearly as good, and no more rows stand out.

Every least-squares solver gets its status here. All but `auto` are judged by the scores for white
noise. These come from the residual's own singular values, so they hold under hum and drift too.
"""

from math import log

import numpy as np
from scipy.special import logit

from mmvbench.evidence import thresholds, verdicts
from mmvbench.evidence.exact import is_plainly_unique
from mmvbench.evidence.group_fit import fit_on
from mmvbench.evidence.leakage import Sources, find_sources
from mmvbench.evidence.marginal import covariance_is_informative, fit_marginal
from mmvbench.evidence.projection import Residual
from mmvbench.evidence.residual_tests import looks_faulty
from mmvbench.evidence.rough import RoughEvidence
from mmvbench.evidence.scores import Evidence, FitEvidence, WhiteEvidence
from mmvbench.evidence.verdicts import Finding, Verdict
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.iterate import Iterate
from mmvbench.numerics.linalg import Array

_CLEAR_LEAD, _SUSPICIOUS = logit([thresholds.SURE, thresholds.SUSPICIOUS])


def judge(loss: LeastSquares, x: Iterate, k: int | None, tol: float) -> Verdict:
    """The verdict on any solver's answer, or on its k strongest rows if it has more."""
    x, level = strongest_rows(loss, x, k), thresholds.exact_level(tol)
    if loss.is_small and loss.misfit(x) <= thresholds.ROUNDING and is_plainly_unique(loss, x):
        return verdicts.exact(len(x.support), k)
    evidence = evidence_for(loss, x, level)
    if not isinstance(evidence, WhiteEvidence):
        return weigh(evidence, k) if evidence.is_settled else Verdict(Finding.UNSETTLED)
    least = loss.relative(evidence.fit.residual)
    if loss.misfit(x) > max(2 * least, level):
        return Verdict(Finding.UNSETTLED)
    verdict = _with_leakage(evidence, k, is_close=least <= level)
    if not verdict.holds and (reduced := evidence.loss.with_effective_rank()) is not evidence.loss:
        verdict = _with_leakage(WhiteEvidence(fit_on(reduced, x.support)), k, least <= level)
    # Under such noise, any advice on the rows could spoil a right answer.
    if not verdict.has_clear_count and least > level and looks_faulty(Residual(loss, x.support)):
        return Verdict(Finding.UNEVEN_NOISE)
    return verdict


def strongest_rows(loss: LeastSquares, x: Iterate, k: int | None) -> Iterate:
    most = k or max(loss.m // loss.width - 1, 1)
    return x.pruned(most) if len(x.support) > most else x


def evidence_for(loss: LeastSquares, x: Iterate, level: float) -> Evidence:
    """The evidence for the rows of x, without learning the noise."""
    if not loss.is_small:
        return RoughEvidence(loss, x, level)
    if len(x.support) >= loss.m and covariance_is_informative(loss, len(x.support)):
        return fit_marginal(loss.compressed(), x.support)
    return WhiteEvidence(fit_on(loss.compressed(), x.support))


def _with_leakage(evidence: FitEvidence, k: int | None, is_close: bool) -> Verdict:
    """The verdict if each row is a source. Further rows that are only leakage do not count."""
    claimed, sources = evidence.support, find_sources(evidence, evidence.loss)
    if sources.leaks:
        pair = claimed[sources.owners == np.bincount(sources.owners).argmax()][:2]
        return Verdict(Finding.ONE_SOURCE, len(sources.rows), tuple(pair))
    while not is_close and evidence.offered.max() > evidence.thresholds.to_join:
        wider = evidence.on(np.append(evidence.support, evidence.offered.argmax()))
        if len((more := find_sources(wider, wider.loss)).rows) > len(claimed):
            break
        evidence, sources = wider, more
    if len(better := np.setdiff1d(sources.rows, claimed)):
        return Verdict(Finding.TIED, rows=(np.setdiff1d(claimed, sources.rows)[0], better[0]))
    return weigh(evidence, k, sources, is_close)


def weigh(
    evidence: Evidence, k: int | None, sources: Sources | None = None, is_close: bool = False
) -> Verdict:
    """The verdict on a support. With `is_close`, the fit meets tol, and no further row counts."""
    sources = sources or Sources.one_each(evidence.support)
    loss, support, count = evidence.loss, evidence.support, len(sources.rows)
    if evidence.fits_anything:
        return Verdict(Finding.FIT_ANYTHING, count, claimed=loss.dimensions)
    to_stay, to_join = evidence.thresholds
    trust, best = thresholds.TRUST_IN_K * bool(k), int(evidence.offered.argmax())
    excess = -np.inf if is_close else evidence.offered[best] - to_join - trust
    if excess > 0:
        return Verdict(Finding.ANOTHER, count, (best,))
    stands = evidence.kept > log(loss.n)
    if not stands.any():
        return Verdict(Finding.NOTHING)

    # The rows of a source that leaks stand in for each other, so none is judged alone.
    is_alone = np.bincount(sources.owners)[sources.owners] == 1
    is_needed = is_alone & (stands | (not evidence.is_exact))
    rivals, scores = evidence.swaps
    leads = np.where(is_needed, -scores.max(axis=1), np.inf)
    margins = np.where(is_needed, evidence.kept - to_stay + trust, np.inf)
    i = int(leads.argmin())
    pair = (support[i], rivals[i, scores[i].argmax()])
    if evidence.is_exact:
        if leads[i] <= 0:
            return Verdict(Finding.TIED, count, pair)
        return verdicts.exact(int(stands.sum()), k)
    if leads[i] < -_CLEAR_LEAD and stands.all():
        return Verdict(Finding.BEATEN, count, pair)
    if spare := _spare_rows(evidence, is_alone):
        return Verdict(Finding.TOO_MANY, count - spare, claimed=count)
    if evidence.could_be_overfit and not sources.leaks:
        return Verdict(Finding.OVERFIT, count)
    if leads[i] < _CLEAR_LEAD:
        return Verdict(Finding.TIED, count, pair)
    # A faint row casts doubt on the count too, as a fainter one may have been missed.
    is_cautious = evidence.is_short_of_data or not k
    if margins.min() < _CLEAR_LEAD + is_cautious * thresholds.row_penalty(loss.n):
        return Verdict(Finding.FAINT, count, (support[margins.argmin()],))
    if excess > _SUSPICIOUS:
        return Verdict(Finding.NEARLY_ANOTHER, count, (best,))
    if sources.leaks:
        between = sources.rows[np.bincount(sources.owners).argmax()]
        return Verdict(Finding.BETWEEN_COLUMNS, count, (between,))
    is_wide = loss.dimensions <= count < loss.n
    return Verdict(Finding.BY_COVARIANCE if is_wide else Finding.SINGLED_OUT, count)


def _spare_rows(evidence: Evidence, is_alone: Array) -> int:
    """How many rows score as noise does, far below all the others.

    Without such a gap they may be true rows that are weak, and a smaller k would lose them.
    """
    n, kept = evidence.loss.n, evidence.kept
    strong = thresholds.strong_score(n)
    weak, others = kept[is_alone & (kept < strong)], kept[is_alone & (kept >= strong)]
    if not len(weak) or np.median(weak) > log(n):
        return 0
    has_gap = others.min(initial=kept.max()) >= max(2 * strong, thresholds.STRONG * weak.max())
    return len(weak) * bool(has_gap)
