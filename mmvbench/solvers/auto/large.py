"""`auto` for an operator or a sparse matrix too large to form: one method, judged roughly.

The method is M-HTP for a sparse matrix, and M-CGIHT for an operator or with missing entries. Both
suit columns that are far from parallel. The noise is not learned.
"""

import numpy as np

from mmvbench.algorithms.cgiht import cgiht
from mmvbench.algorithms.htp import htp
from mmvbench.errors import InputError
from mmvbench.evidence import thresholds
from mmvbench.evidence.judge import weigh
from mmvbench.evidence.leakage import Sources
from mmvbench.evidence.probabilities import assess_certainty
from mmvbench.evidence.rough import RoughEvidence
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.iterate import Iterate
from mmvbench.solvers.auto.answer import Answer
from mmvbench.solvers.auto.first_pass import sparsity_budget
from mmvbench.solvers.auto.search import Search

_LARGE_ITERATIONS = 300
"""Steps in a descent."""
_LARGE_ROUNDS = 8
"""Descents."""
_LARGE_SETTLED = 0.0001
"""The fall of the residual that ends a descent."""


def solve_large(search: Search) -> Answer:
    if search.loss.missing is not None and search.loss.noise.mixes_rows:
        raise InputError("with so large an A and missing entries, give the noise as its variances")
    search.clock.activity = method = "M-HTP" if _fits_are_cheap(search.loss) else "M-CGIHT"
    found = _descend(search, search.k, None) if search.k else _counted(search)
    sure = assess_certainty(found, Sources.one_each(found.support), search.k is not None)
    return Answer(
        method, _detected(found) if found.is_exact else found.x, weigh(found, search.k), sure
    )


def _fits_are_cheap(loss: LeastSquares) -> bool:
    """A fit touches only k columns of a sparse matrix, and all of an operator."""
    return loss.is_sparse and loss.missing is None


def _counted(search: Search) -> RoughEvidence:
    """Without k: run with spare rows, refit those that stand out, and repeat while more do."""
    loss, x = search.loss, None
    budget, most = sparsity_budget(loss, loss.scores(loss.Y)), min(loss.m // 2, loss.n)
    for _ in range(_LARGE_ROUNDS):
        x = _detected(_descend(search, budget, x, steps=_LARGE_ROUNDS))
        for _ in range(_LARGE_ROUNDS):
            found = _descend(search, len(x.support), x)
            if found.is_exact or len((x := _detected(found)).support) == len(found.support):
                break
        more = int((found.offered > found.thresholds.to_join).sum())
        if not more or len(x.support) >= most or search.clock.has_run_out:
            break
        budget = min(len(x.support) * 3 // 2 + 2 * more, most)
    return found


def _detected(found: RoughEvidence) -> Iterate:
    kept = found.kept > found.thresholds.to_stay
    return found.x if kept.all() else Iterate(found.support[kept], found.x.rows[kept])


def _descend(
    search: Search, rows: int, start: Iterate | None, steps: int = _LARGE_ITERATIONS
) -> RoughEvidence:
    loss, tol, before, x = search.loss, search.options.tol, np.inf, search.loss.zero()
    options = search.options.model_copy(update={"tol": 0})
    start = start if start and len(start.support) else None
    method = (
        htp(loss, rows, options) if _fits_are_cheap(loss) else cgiht(loss, rows, options, start)
    )
    for x in search.take_steps(method if rows else (), steps):
        misfit = loss.misfit(x)
        # A fifth of tol, so that the error too is within it.
        if misfit <= tol / 5 or abs(before - misfit) < _LARGE_SETTLED * misfit:
            break
        before = misfit
    return RoughEvidence(loss, x, thresholds.exact_level(tol))
