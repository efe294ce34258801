"""`auto` for an operator or a sparse matrix too large to form: one method, judged roughly."""

import numpy as np

from mmvbench.algorithms.cgiht import cgiht
from mmvbench.algorithms.htp import htp
from mmvbench.evidence.judge import exact_level
from mmvbench.evidence.rough import RoughFit
from mmvbench.model.implicit import Implicit
from mmvbench.model.iterate import Iterate
from mmvbench.model.operators import SparseMatrix
from mmvbench.solvers.candidates import Answer
from mmvbench.solvers.search import Search

_CLOSER = 0.2  # than `tol`, so that the error too is within it
_ITERATIONS, _SCOUTING = 300, 8
_SETTLED = 1e-4  # a fall of the residual in one step
_ROUNDS = 8


def solve_large(loss: Implicit, search: Search) -> Answer:
    level = exact_level(search.options.tol)
    if search.k:
        fit = RoughFit(loss, _descend(loss, search, search.k, None, _ITERATIONS), level)
    else:
        fit = _counted(loss, search, level)
    return Answer(_method(loss), _standing(fit) if fit.is_close else fit.x, fit.verdict(search.k))


def _method(loss: Implicit) -> str:
    """A fit touches only k columns of a sparse matrix, but all of an operator."""
    return "M-HTP" if isinstance(loss.operator, SparseMatrix) else "M-CGIHT"


def _counted(loss: Implicit, search: Search, level: float) -> RoughFit:
    """Scout with room to spare, settle on the rows that stand out, and repeat while more do."""
    room, x, most = search.first_room(), None, min(loss.m // 2, loss.n)
    for _ in range(_ROUNDS):
        x = _standing(RoughFit(loss, _descend(loss, search, room, x, _SCOUTING), level))
        for _ in range(_ROUNDS):
            x = _descend(loss, search, len(x.support), x, _ITERATIONS) if len(x.support) else x
            fit = RoughFit(loss, x, level)
            if fit.is_close or len((x := _standing(fit)).support) == len(fit.x.support):
                break
        more = int((fit.gains > fit.bar).sum())
        if not more or len(x.support) >= most or search.clock.has_run_out:
            break
        room = min(len(x.support) * 3 // 2 + 2 * more, most)
    return fit


def _standing(fit: RoughFit) -> Iterate:
    kept = fit.costs > fit.bar
    return fit.x if kept.all() else Iterate(fit.x.support[kept], fit.x.rows[kept])


def _descend(
    loss: Implicit, search: Search, room: int, start: Iterate | None, most: int
) -> Iterate:
    search.clock.activity, before = _method(loss), np.inf
    options = search.options.model_copy(update={"tol": 0})
    if _method(loss) == "M-HTP":
        steps = htp(loss, room, options)
    else:
        steps = cgiht(loss, room, options, start if start and len(start.support) else None)
    for x in search.counted(steps, most):
        misfit = loss.misfit(x)
        if misfit <= _CLOSER * search.options.tol or abs(before - misfit) < _SETTLED * misfit:
            break
        before = misfit
    return x
