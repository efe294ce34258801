"""Pass 1 takes the noise as white, that is, as the same at all sensors.

M-HTP gives a start, from a sketch (a few random mixtures of the signals) if the problem is large.
Rows are then added, dropped and swapped by least squares. The result is final if no row is in
doubt, and faults hold less than FAULTY_SHARE of the residual. Nothing is then weighted, and no
sensor is reported as noisy.
"""

from typing import NamedTuple

import numpy as np

from mmvbench.algorithms.htp import htp
from mmvbench.evidence import thresholds, verdicts
from mmvbench.evidence.coherence import coherence
from mmvbench.evidence.exact import is_plainly_unique, without_rounding
from mmvbench.evidence.group_fit import fit_on
from mmvbench.evidence.probabilities import Certainty
from mmvbench.evidence.projection import Residual
from mmvbench.evidence.residual_tests import looks_faulty
from mmvbench.evidence.scores import WhiteEvidence
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.iterate import Iterate
from mmvbench.numerics.linalg import Array, Indices
from mmvbench.solvers.auto.answer import Answer
from mmvbench.solvers.auto.candidate import Candidate
from mmvbench.solvers.auto.constants import SMALL_PROBLEM
from mmvbench.solvers.auto.search import Search, sweep_cost

_HTP_ITERATIONS = 20
"""The most."""
_HTP_PROGRESS = 0.92
"""M-HTP ends once a step leaves this much of the residual: by then single moves do better."""


def threshold(search: Search) -> Iterate:
    """M-HTP on the sketch, for as long as it makes progress."""
    sketch, best, least = search.loss.sketched(), None, np.inf
    search.clock.activity, scores = "M-HTP", sketch.scores(sketch.Y)
    budget = min(search.k or sparsity_budget(sketch, scores), max(sketch.m // sketch.width, 1))
    for x in search.take_steps(htp(sketch, budget, search.options, scores), _HTP_ITERATIONS):
        misfit = sketch.misfit(x)
        is_stuck = misfit > _HTP_PROGRESS * least
        best, least = (x, misfit) if misfit < least else (best, least)
        if is_stuck or misfit <= thresholds.ROUNDING:
            break
    assert best
    is_promising = least <= thresholds.ROUNDING and sketch is not search.loss
    return search.loss.fit(best.support)[0] if is_promising else best


def sparsity_budget(loss: LeastSquares, scores: Array) -> int:
    """The rows to give M-HTP: 1.5 times those that stand out in A^H Y, up to the m / 4 it finds."""
    # Noise rarely lies 7 quartile distances above the median. Spare rows cost little.
    ranked = np.sort(scores)
    median, upper = ranked[len(ranked) // 2], ranked[3 * len(ranked) // 4]
    plain = len(ranked) - int(ranked.searchsorted(median + 7 * (upper - median)))
    return max(1, min(max(plain * 3 // 2 + 8, 32), loss.m // (4 * loss.width), loss.n))


def exact_answer(search: Search, x: Iterate) -> Answer | None:
    """Where the rows fit Y exactly, a short proof takes the place of all the scores."""
    loss, k = search.loss, search.k
    if loss.misfit(x) > thresholds.ROUNDING or loss.missing is not None:
        return None
    if not is_plainly_unique(loss, x := x if k else without_rounding(x)):
        return None
    if search.model.is_nonnegative and (x.rows < 0).any():
        return None
    return Answer("M-HTP", x, verdicts.exact(len(x.support), k), Certainty.of(x.support, loss.n))


class FirstPass(NamedTuple):
    candidate: Candidate
    is_final: bool
    is_crowded: bool


def first_pass(search: Search, start: Iterate) -> FirstPass:
    """The rows that stand out, whatever k is."""
    first = _climbed(search, search.loss, start.support)
    if first.is_final and first.candidate.is_unambiguous:
        return first
    # Noise in fewer than m dimensions looks like rows. The rank is slow to find, so it comes last.
    reduced = search.loss.with_effective_rank()
    return first if reduced is search.loss else _climbed(search, reduced, start.support)


def _climbed(search: Search, loss: LeastSquares, support: Indices) -> FirstPass:
    # Among coherent atoms, thresholding spends its rows on the neighbours of the strongest source.
    if is_coherent := (np.tril(coherence(loss, support), -1) > thresholds.FINE_GRID).any():
        support = support[:0]
    evidence = search.climb(WhiteEvidence(fit_on(loss.compressed(), support)), 0, WhiteEvidence.on)
    method = "M-HTP" if set(evidence.support.tolist()) <= set(support.tolist()) else "auto"
    found = Candidate(method=method, evidence=evidence, loss=loss, unweighted_loss=loss, k=search.k)
    k, is_final = search.k or 0, False
    count, has_hidden_rows = len(found.sources.rows), evidence.has_hidden_rows()
    is_crowded = has_hidden_rows or 2 * max(k, count) * loss.width > loss.m
    if evidence.is_exact:
        is_final = found.is_sure and loss.missing is None
    elif 0 < 2 * k < count and not found.is_unambiguous:
        # The residual of k rows is then mostly signal, so pass 2 runs only for a fault.
        is_final = _is_white(loss, evidence.fit.strongest(k).support)
    elif found.is_unambiguous and not has_hidden_rows:
        # Least squares can miss a source among coherent columns, so a small problem goes on.
        is_open = is_coherent or found.sources.leaks or count < k or not found.verdict.holds
        goes_on = is_open and sweep_cost(loss) <= SMALL_PROBLEM
        is_final = not goes_on and _is_white(loss, evidence.support)
    return FirstPass(found, is_final, is_crowded and loss.shares_a_matrix)


def _is_white(loss: LeastSquares, rows: Indices) -> bool:
    return loss.missing is None and not (loss.noise.is_guess or looks_faulty(Residual(loss, rows)))
