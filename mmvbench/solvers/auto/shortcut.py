"""The start of `auto`: a few steps of M-HTP, which are all that an easy, noiseless problem needs.

M-HTP (`algorithms/htp.py`) takes a gradient step, keeps the largest rows, and fits them by least
squares. If the problem is large, it runs on a sketch: a few random mixtures of the signals, which
have the same rows as Y and cost far less.
"""

import numpy as np

from mmvbench.algorithms.htp import htp
from mmvbench.evidence import verdicts
from mmvbench.evidence.detection import limits_of_exact_fit
from mmvbench.evidence.exact import is_plainly_unique, without_rounding
from mmvbench.evidence.probabilities import Certainty
from mmvbench.evidence.thresholds import ROUNDING
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.iterate import Iterate, until_end
from mmvbench.numerics.linalg import Array
from mmvbench.solvers.auto.answer import Answer
from mmvbench.solvers.auto.search import Search

_MOST_STEPS = 20
"""A limit of work."""
_LEAST_PROGRESS = 0.92
"""M-HTP ends once a step leaves this much of the residual: by then single moves do better."""

_NOISE_SPREAD = 7
"""Noise rarely lies so many times as far above the median as the upper quartile does."""
_BUDGET_FACTOR, _BUDGET_MARGIN, _LEAST_BUDGET = 1.5, 8, 32
"""Spare rows cost little, and too few would spoil the start. These were found by trial."""
_MEASUREMENTS_PER_ROW = 4
"""M-HTP reliably finds up to about m / 4 rows."""


def run_htp(search: Search) -> Iterate:
    """The best iterate of M-HTP, which runs for as long as it makes progress.

    Unless it fits exactly, its values may be those of the sketch, and only its rows are of use.
    """
    sketch = search.loss.sketched()
    search.clock.activity = "M-HTP"
    energies = sketch.scores(sketch.Y)
    most_rows = max(sketch.m // sketch.width, 1)
    budget = min(search.k or sparsity_budget(sketch, energies), most_rows)

    best, least_misfit = None, np.inf
    steps = until_end(htp(sketch, budget, search.options, energies))
    for x in search.take_steps(steps, _MOST_STEPS):
        misfit = sketch.misfit(x)
        is_stuck = misfit > _LEAST_PROGRESS * least_misfit
        if misfit < least_misfit:
            best, least_misfit = x, misfit
        if is_stuck or misfit <= ROUNDING:
            break
    assert best
    if least_misfit <= ROUNDING and sketch is not search.loss:
        return search.loss.fit(best.support)[0]
    return best


def sparsity_budget(loss: LeastSquares, energies: Array) -> int:
    """The number of rows to look for without k: half as many again as stand out, and some more.

    `energies`, (n,), are those of the rows of A^H Y.
    """
    ranked = np.sort(energies)
    median = ranked[len(ranked) // 2]
    upper_quartile = ranked[3 * len(ranked) // 4]
    noise_ceiling = median + _NOISE_SPREAD * (upper_quartile - median)
    standing_out = len(ranked) - int(ranked.searchsorted(noise_ceiling))

    wanted = max(int(_BUDGET_FACTOR * standing_out) + _BUDGET_MARGIN, _LEAST_BUDGET)
    within_reach = min(loss.m // (_MEASUREMENTS_PER_ROW * loss.width), loss.n)
    return max(1, min(wanted, within_reach))


def exact_answer(search: Search, x: Iterate) -> Answer | None:
    """Where the rows fit Y exactly, a short proof takes the place of all the scores."""
    loss, k = search.loss, search.k
    if loss.misfit(x) > ROUNDING or loss.missing is not None:
        return None
    if k is None:
        x = without_rounding(x)  # which drops the spare rows of the budget
    if not is_plainly_unique(loss, x):
        return None
    if search.model.is_nonnegative and (x.rows < 0).any():
        return None
    count = len(x.support)
    certainty = Certainty.beyond_doubt(x.support, loss.n)
    return Answer("M-HTP", x, verdicts.exact(count, k), certainty, limits_of_exact_fit(loss, count))
