"""Whether the data single out a support: no other is nearly as good, and no more rows stand out.

Every least-squares solver gets its status here. All but `auto` are judged by the scores for white
noise. These come from the residual's own singular values, so they hold under hum and drift too.
"""

from functools import cached_property
from math import log
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from mmvbench.evidence import thresholds, verdicts
from mmvbench.evidence.exact import is_plainly_unique
from mmvbench.evidence.group_fit import fit_on
from mmvbench.evidence.leakage import Sources, find_sources, score_further_signals
from mmvbench.evidence.marginal import covariance_is_informative, fit_marginal
from mmvbench.evidence.projection import Residual
from mmvbench.evidence.residual_tests import looks_faulty
from mmvbench.evidence.rough import RoughEvidence
from mmvbench.evidence.scores import Evidence, FitEvidence, WhiteEvidence
from mmvbench.evidence.twins import doubt_twins
from mmvbench.evidence.verdicts import Finding, Verdict
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.iterate import Iterate
from mmvbench.numerics.linalg import Array, row_energies

_SUSPICIOUS_ODDS = logit(thresholds.SUSPICIOUS)
"""The log-odds from which a further row casts doubt on the count."""
_UNSETTLED = 2
"""An answer is unsettled if it leaves this times the residual of least squares. Found by trial."""
_FAR_ABOVE_STRONG = 2
"""Rows are spare only if all others have this times a strong score. Found by trial."""


def judge(loss: LeastSquares, x: Iterate, k: int | None, tol: float) -> Verdict:
    """The verdict on any solver's answer, or on its k strongest rows if it has more."""
    x = strongest_rows(loss, x, k)
    if loss.is_small and loss.misfit(x) <= thresholds.ROUNDING and is_plainly_unique(loss, x):
        return verdicts.exact(len(x.support), k)

    level = thresholds.exact_level(tol)
    evidence = evidence_for(loss, x, level)
    if not isinstance(evidence, WhiteEvidence):
        return weigh(evidence, k) if evidence.is_settled else Verdict(Finding.UNSETTLED)
    least_misfit = loss.relative(evidence.fit.residual)
    if loss.misfit(x) > max(_UNSETTLED * least_misfit, level):
        return Verdict(Finding.UNSETTLED)

    is_close = least_misfit <= level
    evidence = _without_repeats(evidence)
    verdict = _weigh_with_leakage(evidence, k, is_close)
    if not verdict.holds:
        # The fault may lie with the null distribution, if the data vary in fewer than m dimensions.
        reduced = evidence.loss.with_effective_rank()
        if reduced is not evidence.loss:
            verdict = _weigh_with_leakage(WhiteEvidence(fit_on(reduced, x.support)), k, is_close)

    # Under such noise, any advice on the rows could spoil a right answer.
    has_noise = least_misfit > level
    if not verdict.has_clear_count and has_noise and looks_faulty(Residual(loss, x.support)):
        return Verdict(Finding.UNEVEN_NOISE)
    return verdict


def strongest_rows(loss: LeastSquares, x: Iterate, k: int | None) -> Iterate:
    """x with at most k rows or, without k, with few enough to leave a residual."""
    most = k or max(loss.m // loss.width - 1, 1)
    return x.pruned(most) if len(x.support) > most else x


def evidence_for(loss: LeastSquares, x: Iterate, level: float) -> Evidence:
    """The evidence for the rows of x, without learning the noise."""
    if not loss.is_small:
        return RoughEvidence(loss, x, level)
    if len(x.support) >= loss.m and covariance_is_informative(loss, len(x.support)):
        return fit_marginal(loss.compressed(), x.support)
    return WhiteEvidence(fit_on(loss.compressed(), x.support))


def _without_repeats(evidence: WhiteEvidence) -> WhiteEvidence:
    """In an exact fit, rows may be needless only while the others are there, as two twins are.

    They are dropped until the rest are needed, or needless together. Those dropped are then rivals.
    """
    while evidence.is_exact:
        fit = evidence.fit
        needless = np.flatnonzero(evidence.kept == 0)
        if not len(needless) or fit.without(needless).unexplained <= fit.floor:
            break
        smallest = needless[row_energies(fit.rows[needless]).argmin()]
        evidence = WhiteEvidence(fit.without([smallest]))
    return evidence


def _weigh_with_leakage(evidence: FitEvidence, k: int | None, is_close: bool) -> Verdict:
    """The verdict if each row is a source. Further rows that are only leakage do not count."""
    claimed = evidence.support
    sources = find_sources(evidence, evidence.loss)
    if sources.leaks:
        rows_of_one_source = claimed[sources.owners == _source_with_most_rows(sources)]
        return Verdict(Finding.ONE_SOURCE, len(sources.rows), tuple(rows_of_one_source[:2]))

    if not is_close:
        evidence, sources = _add_leakage(evidence, sources)
    # A row that was added may have become the strongest of its source.
    newcomers = np.setdiff1d(sources.rows, claimed)
    if len(newcomers):
        displaced = np.setdiff1d(claimed, sources.rows)
        return Verdict(Finding.TIED, rows=(displaced[0], newcomers[0]))
    verdict = weigh(evidence, k, sources, is_close)
    return doubt_twins(verdict, evidence.loss, evidence.support[~sources.is_alone])


def _add_leakage(evidence: FitEvidence, sources: Sources) -> tuple[FitEvidence, Sources]:
    """Add the rows that stand out, best first, until one would be a source of its own."""
    count = len(evidence.support)
    while evidence.offered.max() > evidence.thresholds.to_join:
        wider = evidence.on(np.append(evidence.support, evidence.offered.argmax()))
        wider_sources = find_sources(wider, wider.loss)
        if len(wider_sources.rows) > count:
            break
        evidence = wider
        sources = wider_sources
    return evidence, sources


def doubt_merged_rows(verdict: Verdict, evidence: FitEvidence, sources: Sources) -> Verdict:
    """A verdict that holds is withdrawn if the rows of one source may carry a second signal.

    Two sources are merged unless the second passes the detection threshold. But the place of that
    one is known, so a far lower score casts doubt on the count.
    """
    if not verdict.holds or evidence.fit.free_dimensions < 1:
        return verdict
    for source in np.unique(sources.owners[~sources.is_alone]):
        indices = np.flatnonzero(sources.owners == source)
        if score_further_signals(evidence, indices) > thresholds.CLEAR_LEAD:
            return Verdict(Finding.MAYBE_TWO, verdict.row_count, tuple(evidence.support[indices]))
    return verdict


def _source_with_most_rows(sources: Sources) -> int:
    """Its index in `sources.rows`."""
    return int(np.bincount(sources.owners).argmax())


def weigh(
    evidence: Evidence, k: int | None, sources: Sources | None = None, is_close: bool = False
) -> Verdict:
    """The verdict on a support: that of the first test which finds something.

    With `is_close`, the fit meets tol, and no further row counts.
    """
    tests = _SupportTests(evidence, k, sources or Sources.one_each(evidence.support), is_close)
    return (
        tests.rows_fit_anything()
        or tests.another_row_stands_out()
        or tests.no_row_stands_out()
        or tests.fit_is_exact()
        or tests.a_rival_is_better()
        or tests.some_rows_are_spare()
        or tests.fit_could_be_chance()
        or tests.a_rival_is_as_good()
        or tests.a_row_is_faint()
        or tests.another_row_nearly_stands_out()
        or tests.singled_out()
    )


class _Rivalry(NamedTuple):
    """A chosen row and its best rival."""

    pair: tuple[int, int]
    """The row, and then the rival."""
    lead: float
    """The log-odds of the row against the rival."""


class _SupportTests:
    """The tests of `weigh`. Each gives a verdict if its name is true, and otherwise None.

    A test may rely on those before it having found nothing. What they share is worked out when it
    is first needed, since the swaps take a pass over A.
    """

    def __init__(self, evidence: Evidence, k: int | None, sources: Sources, is_close: bool) -> None:
        self._evidence = evidence
        self._k = k
        self._sources = sources
        self._is_close = is_close
        self._count = len(sources.rows)
        self._trust = thresholds.TRUST_IN_K if k else 0.0

    def rows_fit_anything(self) -> Verdict | None:
        if self._evidence.fits_anything:
            if self._evidence.rests_on_zeros:
                return Verdict(Finding.RESTS_ON_ZEROS, self._count)
            dimensions = self._evidence.loss.dimensions
            return Verdict(Finding.FIT_ANYTHING, self._count, claimed=dimensions)
        return None

    def another_row_stands_out(self) -> Verdict | None:
        if self._odds_of_another > 0:
            return Verdict(Finding.ANOTHER, self._count, (self._best_other_row,))
        return None

    def no_row_stands_out(self) -> Verdict | None:
        if not self._stands_out.any():
            return Verdict(Finding.NOTHING)
        return None

    def fit_is_exact(self) -> Verdict | None:
        """Without noise, the only doubt is whether another row fits exactly too."""
        if not self._evidence.is_exact:
            return None
        if self._closest_rivalry.lead <= 0:
            return Verdict(Finding.TIED, self._count, self._closest_rivalry.pair)
        return verdicts.exact(int(self._stands_out.sum()), self._k)

    def a_rival_is_better(self) -> Verdict | None:
        if self._closest_rivalry.lead < -thresholds.CLEAR_LEAD and self._stands_out.all():
            return Verdict(Finding.BEATEN, self._count, self._closest_rivalry.pair)
        return None

    def some_rows_are_spare(self) -> Verdict | None:
        """Spare rows score as noise does, far below all the others.

        Without such a gap they may be true rows that are weak, and a smaller k would lose them.
        """
        n = self._evidence.loss.n
        scores = self._evidence.kept
        strong_score = thresholds.strong_score(n)
        weak = scores[self._sources.is_alone & (scores < strong_score)]
        if not len(weak) or np.median(weak) > log(n):
            return None

        strong = scores[self._sources.is_alone & (scores >= strong_score)]
        # If the strong rows all belong to sources that leak, the best row stands for them.
        least_strong = strong.min(initial=scores.max())
        if least_strong >= max(_FAR_ABOVE_STRONG * strong_score, thresholds.STRONG * weak.max()):
            return Verdict(Finding.TOO_MANY, self._count - len(weak), claimed=self._count)
        return None

    def fit_could_be_chance(self) -> Verdict | None:
        if self._evidence.could_be_overfit and not self._sources.leaks:
            return Verdict(Finding.OVERFIT, self._count)
        return None

    def a_rival_is_as_good(self) -> Verdict | None:
        if self._closest_rivalry.lead < thresholds.CLEAR_LEAD:
            return Verdict(Finding.TIED, self._count, self._closest_rivalry.pair)
        return None

    def a_row_is_faint(self) -> Verdict | None:
        evidence = self._evidence
        odds_to_stay = evidence.kept - evidence.thresholds.to_stay + self._trust
        odds_to_stay = np.where(self._is_judged, odds_to_stay, np.inf)
        needed = thresholds.CLEAR_LEAD
        if evidence.is_short_of_data or not self._k:
            # A faint row casts doubt on the count too, as a fainter one may have been missed.
            needed = thresholds.CLEAR_LEAD + thresholds.row_penalty(evidence.loss.n)
        if odds_to_stay.min() < needed:
            faintest = evidence.support[odds_to_stay.argmin()]
            return Verdict(Finding.FAINT, self._count, (faintest,))
        return None

    def another_row_nearly_stands_out(self) -> Verdict | None:
        if self._odds_of_another > _SUSPICIOUS_ODDS:
            return Verdict(Finding.NEARLY_ANOTHER, self._count, (self._best_other_row,))
        return None

    def singled_out(self) -> Verdict:
        """The verdict where no test has found anything."""
        if self._sources.leaks:
            between = self._sources.rows[_source_with_most_rows(self._sources)]
            return Verdict(Finding.BETWEEN_COLUMNS, self._count, (between,))
        loss = self._evidence.loss
        if loss.dimensions <= self._count < loss.n:
            return Verdict(Finding.BY_COVARIANCE, self._count)
        return Verdict(Finding.SINGLED_OUT, self._count)

    @property
    def _best_other_row(self) -> int:
        return int(self._evidence.offered.argmax())

    @cached_property
    def _odds_of_another(self) -> float:
        """The log-odds that the best row outside the support is there too."""
        if self._is_close:
            return -np.inf
        score = self._evidence.offered[self._best_other_row]
        return score - self._evidence.thresholds.to_join - self._trust

    @cached_property
    def _stands_out(self) -> Array:
        """(k,): whether each row scores above log n, which the best of n in noise seldom does."""
        return self._evidence.kept > log(self._evidence.loss.n)

    @property
    def _is_judged(self) -> Array:
        """(k,): whether each row must hold its own against noise and rivals.

        The rows of a source that leaks stand in for each other, so none is judged alone. Nor is a
        row that an exact fit does not need.
        """
        if self._evidence.is_exact:
            return self._sources.is_alone & self._stands_out
        return self._sources.is_alone

    @cached_property
    def _closest_rivalry(self) -> _Rivalry:
        """The judged row with the least lead over a rival, and that rival."""
        rivals, scores = self._evidence.swaps
        leads = np.where(self._is_judged, -scores.max(axis=1), np.inf)
        i = int(leads.argmin())
        rival = rivals[i, scores[i].argmax()]
        return _Rivalry((self._evidence.support[i], rival), leads[i])
