"""`auto` for an operator or a sparse matrix too large to form: one method, judged roughly.

The method is M-HTP for a sparse matrix, and M-CGIHT for an operator or with missing entries. Both
suit columns that are far from parallel. The noise is not learned.
"""

import numpy as np

from mmvbench.algorithms.cgiht import cgiht
from mmvbench.algorithms.htp import htp
from mmvbench.errors import InputError
from mmvbench.evidence.detection import detection_limits
from mmvbench.evidence.judge import weigh
from mmvbench.evidence.leakage import Sources
from mmvbench.evidence.probabilities import assess_certainty
from mmvbench.evidence.rough import RoughEvidence
from mmvbench.evidence.thresholds import exact_level
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.iterate import Iterate, until_end
from mmvbench.solvers.auto.answer import Answer
from mmvbench.solvers.auto.search import Search
from mmvbench.solvers.auto.shortcut import sparsity_budget

_MOST_STEPS = 300
"""A limit of work for one descent."""
_SCOUTING_STEPS = 8
"""A descent with spare rows has only to show which stand out, and ends early. Found by trial."""
_MOST_ROUNDS = 8
"""A limit of work for the rounds of adding rows, and within each for those of dropping them."""
_SETTLED = 1e-4
"""A descent ends once a step changes the residual by less than this share."""
_TOLERANCE_MARGIN = 5
"""The residual must be this many times below `tol`, so that the error of X is within it too."""
_BUDGET_GROWTH = 1.5
_BUDGET_PER_NEW_ROW = 2
"""The next budget, for each row found and for each further one that stands out. Found by trial."""


def solve_large(search: Search) -> Answer:
    loss, k = search.loss, search.k
    if loss.missing is not None and loss.noise.mixes_rows:
        raise InputError("with so large an A and missing entries, give the noise as its variances")
    method = "M-HTP" if _fits_are_cheap(loss) else "M-CGIHT"
    search.clock.activity = method

    evidence = _descend(search, k, loss.zero()) if k else _estimate_count(search)
    sources = Sources.one_each(evidence.support)
    certainty = assess_certainty(evidence, sources, knows_k=k is not None)
    x = _detected_rows(evidence) if evidence.is_exact else evidence.x
    return Answer(method, x, weigh(evidence, k), certainty, detection_limits(evidence))


def _fits_are_cheap(loss: LeastSquares) -> bool:
    """A fit touches only k columns of a sparse matrix, and all of an operator."""
    return loss.is_sparse and loss.missing is None


def _estimate_count(search: Search) -> RoughEvidence:
    """Without k: run with spare rows, refit those that stand out, and repeat while more do."""
    loss = search.loss
    budget = sparsity_budget(loss, loss.scores(loss.Y))
    most_rows = min(loss.m // 2, loss.n)  # beyond m / 2, an answer need not be the only one
    x = loss.zero()
    for _ in range(_MOST_ROUNDS):
        x = _detected_rows(_descend(search, budget, x, _SCOUTING_STEPS))
        for _ in range(_MOST_ROUNDS):
            evidence = _descend(search, len(x.support), x)
            if evidence.is_exact:
                return evidence
            x = _detected_rows(evidence)
            if len(x.support) == len(evidence.support):
                break

        new_rows = int((evidence.offered > evidence.thresholds.to_join).sum())
        if not new_rows or len(x.support) >= most_rows or search.clock.has_run_out:
            break
        budget = int(_BUDGET_GROWTH * len(x.support)) + _BUDGET_PER_NEW_ROW * new_rows
        budget = min(budget, most_rows)
    return evidence


def _detected_rows(evidence: RoughEvidence) -> Iterate:
    """Its iterate, without the rows that do not stand out."""
    stands_out = evidence.kept > evidence.thresholds.to_stay
    if stands_out.all():
        return evidence.x
    return Iterate(evidence.support[stands_out], evidence.x.rows[stands_out])


def _descend(
    search: Search, count: int, start: Iterate, most_steps: int = _MOST_STEPS
) -> RoughEvidence:
    """Run the method with `count` rows until it fits or settles. Only M-CGIHT uses the start."""
    loss, tol = search.loss, search.options.tol
    if not count:
        return RoughEvidence(loss, loss.zero(), exact_level(tol))

    options = search.options.model_copy(update={"tol": 0})  # it is stopped from here
    if _fits_are_cheap(loss):
        steps = until_end(htp(loss, count, options))
    else:
        steps = cgiht(loss, count, options, start if len(start.support) else None)

    x, earlier_misfit = loss.zero(), np.inf
    for x in search.take_steps(steps, most_steps):
        misfit = loss.misfit(x)
        if misfit <= tol / _TOLERANCE_MARGIN or abs(earlier_misfit - misfit) < _SETTLED * misfit:
            break
        earlier_misfit = misfit
    return RoughEvidence(loss, x, exact_level(tol))
