"""Which of a candidate's rows to return: exactly k of them, or as many as the data show.

Without k, two cases have no clear count:

- A background. A few rows that are far stronger than many similar ones are returned alone. So are
  rows that end abruptly, above many that are too weak to be told apart.
- A compressible X, whose rows fall off gradually. The verdict is then FADING, and X is a posterior
  mean on many rows, which has a smaller error than any cut (`shrinkage.py`).

Throughout, `white` is the candidate's problem, whitened for the noise that was learned.
"""

from itertools import takewhile
from math import log
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from mmvbench.algorithms.ap import swaps
from mmvbench.evidence import thresholds
from mmvbench.evidence.fit import Fit
from mmvbench.evidence.group_fit import fit_on
from mmvbench.evidence.residual_tests import SharedNoise
from mmvbench.evidence.scores import FEWEST_FREE, WhiteEvidence
from mmvbench.evidence.verdicts import Finding, Verdict
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.linalg import TINY, Indices, largest
from mmvbench.solvers.auto.candidate import Candidate
from mmvbench.solvers.auto.search import Search

_CLEAR_GAP = 4.0
"""The count is clear, in any noise, if each row explains this many times more than the next."""
_WIDE_GAP = 16.0
"""Another k is named only from this gap on, where a hidden source is under a quarter of any."""
_GAP_OVER_SPREAD = 1.5
"""The gap above a background must be this many times the range of its top rows. Found by trial."""
LEAST_BACKGROUND = thresholds.BACKGROUND_ROWS + 2
"""A background has at least the rows whose range is taken, and two more. Found by trial."""
_STEEP = 4.0
"""The steepening from which rows end abruptly. A power law has 1, and a geometric series 3."""
_STEEP_BY_CHANCE = 0.05
"""The most chance that sizes drawn from a power law may have of steepening as much."""


class ChosenRows(NamedTuple):
    rows: Indices
    verdict: Verdict


def choose_rows(
    search: Search, candidate: Candidate, white: LeastSquares, is_final: bool
) -> ChosenRows:
    """`is_final` says that the first pass found the noise to be white."""
    k, rows, verdict = search.k, candidate.sources.rows, candidate.verdict

    if k and len(rows) > k:
        best = _cut_to_k(search, candidate, white, k, is_final)
        return ChosenRows(best, _judge_further_rows(candidate, white, best))

    if candidate.evidence.is_exact:
        return ChosenRows(rows, verdict)

    if k:
        if len(rows) < k and verdict.has_clear_count:
            verdict = Verdict(Finding.TOO_MANY, len(rows), claimed=k)
        if verdict.finding is Finding.TOO_MANY and not _is_far_above_rest(
            white, rows, verdict.row_count
        ):
            verdict = verdict._replace(finding=Finding.UNSEEN)
        return ChosenRows(_pad_to_k(candidate, white, k), verdict)

    if (is_final and candidate.is_sure) or search.clock.has_run_out:
        return ChosenRows(rows, verdict)
    return _estimate_count(search, candidate, white, is_final)


def _judge_further_rows(candidate: Candidate, white: LeastSquares, best: Indices) -> Verdict:
    """The verdict where more sources stand out than the k `best`."""
    rows, k = candidate.sources.rows, len(best)
    if not candidate.is_unambiguous:
        return Verdict(Finding.BACKGROUND, k, claimed=k)
    if _is_far_above_rest(white, rows, len(rows)):
        return Verdict(Finding.TOO_FEW, len(rows), claimed=k)
    evidence = candidate.evidence
    is_further = np.isin(evidence.support, np.setdiff1d(rows, best))
    strongest = evidence.support[np.where(is_further, evidence.kept, -np.inf).argmax()]
    return Verdict(Finding.ANOTHER, k, (strongest,))


def _is_far_above_rest(white: LeastSquares, rows: Indices, count: int) -> bool:
    """Whether the best `count` of these rows lie so far above all others that k can be named."""
    fit = fit_on(white.compressed(), rows)
    if fit.free_dimensions < FEWEST_FREE:
        return False
    fit = _damp_shared_noise(fit).strongest(count)
    return bool(fit.costs.min(initial=np.inf) > _WIDE_GAP * fit.gains.max())


def _cut_to_k(
    search: Search, candidate: Candidate, white: LeastSquares, k: int, is_final: bool
) -> Indices:
    """The best k rows, where more sources stand out."""
    sources, evidence = candidate.sources, candidate.evidence
    moved = [row for row, found in candidate.estimates.items() if found.covariance is not None]
    if len(moved) == k:  # the strongest were picked already, to be moved off the grid
        return np.array(moved)
    highest_first = np.argsort(-candidate.source_scores, kind="stable")
    scores = candidate.source_scores[highest_first]
    # Where A is inexact, the k rows that fit best make up for its error, and need not be true.
    stand_apart = not sources.leaks and scores[k - 1] > thresholds.STRONG * scores[k]
    if stand_apart or evidence.fit.free_dimensions < 1:
        return sources.rows[highest_first[:k]]

    fit = fit_on(white.compressed(), sources.rows)
    if not is_final:
        fit = _damp_shared_noise(fit)
    fit = fit.strongest(k)

    # The best k rows may not be among those found. But a swap could undo a move off the grid, trade
    # a weak source for the leakage of a strong one, or bring in a row of correlated noise.
    is_correlated = white.row_inflation is not None
    has_known_leakage = sources.leaks > 0 and candidate.is_unambiguous
    if not (moved or has_known_leakage or is_correlated):
        *_, fit = search.take_steps(swaps(fit))
    return fit.support


def _pad_to_k(candidate: Candidate, white: LeastSquares, k: int) -> Indices:
    """The rows filled up to k. No spare one is a negligible column, which would amplify noise."""
    rows, evidence = candidate.sources.rows, candidate.evidence
    margins = evidence.kept - evidence.thresholds.to_stay
    is_spare = np.bincount(candidate.sources.owners, weights=margins) < 0
    if len(rows) == k and not is_spare.any():
        return rows

    negligible = white.negligible_columns()
    rows = rows[~(is_spare & np.isin(rows, negligible))]
    if len(rows) == k:
        return rows
    gains = fit_on(white.compressed(), rows).gains
    gains[rows] = 0
    gains[negligible] = 0
    best = largest(gains, k - len(rows))
    return np.append(rows, best[gains[best] > 0])


def _estimate_count(
    search: Search, candidate: Candidate, white: LeastSquares, is_final: bool
) -> ChosenRows:
    """The rows and the verdict without k. An unclear count is cut at a gap if there is one."""
    rows = candidate.sources.rows
    can_shrink = white.width == 1 and white.shares_a_matrix and not search.model.is_nonnegative

    if candidate.evidence.fit.free_dimensions < 2:  # there is no residual to look for a gap in
        are_too_many = thresholds.MOST_ROWS_PER_SIGNAL * white.samples < len(rows) < white.n
        if can_shrink and are_too_many:
            return ChosenRows(rows, Verdict(Finding.FADING))
        return ChosenRows(rows, candidate.verdict)

    fit = _damp_shared_noise(fit_on(white.compressed(), rows))
    has_gap = len(fit) > 0 and fit.costs.min() > _CLEAR_GAP * fit.gains.max()
    strongest = rows
    if not candidate.is_sure or candidate.sources.leaks:
        # With many signals even a background scores high, but far below the sources.
        strongest = _above_the_background_by_score(candidate)
    if len(strongest) == len(rows) and not (has_gap or candidate.is_unambiguous):
        strongest = _above_the_background(fit)
    if len(strongest) < len(rows):
        return ChosenRows(strongest, Verdict(Finding.BACKGROUND, len(strongest)))

    # A few rows cannot show a gradual fall, so it then takes stronger evidence to claim one.
    has_several_rows = len(fit) > thresholds.BACKGROUND_ROWS
    deviations = thresholds.FADING if has_several_rows else thresholds.HIDDEN_ROWS
    if can_shrink and not has_gap and WhiteEvidence(fit).has_hidden_rows(deviations):
        finding = Finding.BACKGROUND if _ends_abruptly(fit) else Finding.FADING
        return ChosenRows(rows, Verdict(finding, len(rows)))
    if is_final and not candidate.is_unambiguous:  # the first pass has ended on a background
        strongest = foreground(fit_on(white.compressed(), rows))
        return ChosenRows(strongest, Verdict(Finding.BACKGROUND, len(strongest)))
    if candidate.has_background and not candidate.verdict.holds:
        return ChosenRows(rows, Verdict(Finding.UNCLEAR_COUNT, len(rows)))
    return ChosenRows(rows, candidate.verdict)


def _ends_abruptly(fit: Fit) -> bool:
    """Whether the rows lie close together and far above the rest, as those of a sparse X do.

    What hides in the residual is then noise that comes through A, or an error in A.

    Let c_1 >= ... >= c_k be the costs, and c_(k+1) the best gain. Under a power law, the steps
    j log(c_j / c_(j+1)) are independent and exponential with one mean. The steepening is the mean
    of the later half of them over that of the earlier, and so follows an F law.
    """
    best_gain = max(fit.gains.max(), TINY)
    sizes = np.append(np.sort(fit.costs[fit.costs > best_gain])[::-1], best_gain)
    steps = -np.diff(np.log(sizes)) * np.arange(1, len(sizes))
    earlier, later = np.split(steps, [len(steps) // 2])
    if not len(earlier):
        return False
    steepening = later.mean() / max(earlier.mean(), TINY)
    chance = fdtrc(2 * len(later), 2 * len(earlier), steepening)
    return bool(steepening > _STEEP and chance < _STEEP_BY_CHANCE)


def _damp_shared_noise(fit: Fit) -> Fit:
    """The fit in which rows can be compared by size, even under hum or drift."""
    if not fit.loss.shares_a_matrix:
        return fit
    shared = SharedNoise.of(fit.residual, fit.free_dimensions)
    return fit.mixed(shared.damped(np.eye(fit.loss.L)))


def foreground(fit: Fit) -> Indices:
    """The rows above a background or, without a gap, those that each explain more than is left."""
    rows = _above_the_background(fit)
    if len(rows) < len(fit):
        return rows
    slight = takewhile(lambda step: step[1] < fit.unexplained, fit.eliminations())
    return np.delete(fit.support, [index for index, _ in slight])


def _above_the_background(fit: Fit) -> Indices:
    """The rows that are far stronger than many others of much the same size, or else all.

    The rows are dropped one by one, the cheapest first, and their sizes are what that costs.
    """
    eliminations = list(fit.eliminations())
    indices = [index for index, _ in eliminations]
    costs = [cost for _, cost in eliminations]
    return np.delete(fit.support, indices[: _size_of_background(costs)])


def _above_the_background_by_score(candidate: Candidate) -> Indices:
    """The same by the scores. A source is above the background if any of its rows is."""
    scores, sources = candidate.evidence.kept, candidate.sources
    detected = np.sort(scores[scores > log(candidate.loss.n)])
    background = _size_of_background(detected.tolist())
    if not background:
        return sources.rows
    above = sources.rows[np.unique(sources.owners[scores >= detected[background]])]
    # Fewer could be weak sources, among the leakage of the strong ones.
    return above if len(sources.rows) - len(above) >= LEAST_BACKGROUND else sources.rows


def _size_of_background(sizes: list[float]) -> int:
    """The first point where every later size is far above every earlier one, or 0 if none is."""
    for cut in range(LEAST_BACKGROUND, len(sizes)):
        just_below = sizes[cut - thresholds.BACKGROUND_ROWS : cut]
        spread = max(just_below) / (min(just_below) or TINY)
        least_gap = max(_CLEAR_GAP, _GAP_OVER_SPREAD * spread)
        if min(sizes[cut:]) > max(sizes[:cut]) * least_gap:
            return cut
    return 0
