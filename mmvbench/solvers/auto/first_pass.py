"""The first pass finds the rows that stand out if the noise is white: the same at all sensors.

It starts from the rows of M-HTP, a quick greedy method, and fits Y on them by least squares. Each
row then has a score, which is the logarithm of how much likelier Y is with that row than without
it. Rows are dropped, swapped and added for as long as the scores favour a move. The search does not
aim for k rows: it finds as many as stand out, and k is imposed at the very end, in `answer.py`.

The pass then decides whether the slower second pass, which learns the noise, is needed. That is
skipped if the residual shows no fault of the instrument, and the rows are either beyond doubt or
far more than k. It is also skipped for a large problem in which the error in A outweighs the noise.
Nothing is then weighted, and no sensor is reported as noisy.

Four terms recur:

- The coherence of two columns is the cosine of their angle, which is 1 if they are parallel.
- A source is a row, with any rows that only take up what its column misses of it. Those are its
  leakage, which arises where the true column lies between two of A's.
- A candidate is a support with its scores. Its verdict holds if the data single out its rows, so
  that no other choice is nearly as good.
- A candidate is unambiguous if it is clear how many sources it has, and each is so strong that
  another model of the noise would find it too. If its verdict holds as well, it is sure.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mmvbench.evidence.coherence import coherence
from mmvbench.evidence.group_fit import fit_on
from mmvbench.evidence.marginal import fit_marginal
from mmvbench.evidence.projection import Residual
from mmvbench.evidence.residual_tests import are_gross, looks_faulty
from mmvbench.evidence.scores import WhiteEvidence
from mmvbench.evidence.thresholds import FAULTY_SHARE, FINE_GRID
from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.whitening import WHITE
from mmvbench.numerics.linalg import Indices, row_energies
from mmvbench.solvers.auto.candidate import Candidate
from mmvbench.solvers.auto.constants import SMALL_PROBLEM
from mmvbench.solvers.auto.count import LEAST_BACKGROUND, foreground
from mmvbench.solvers.auto.noise.correlation import row_inflations
from mmvbench.solvers.auto.noise.learner import NoiseLearner
from mmvbench.solvers.auto.search import Search, sweep_cost

_CROWDED_SHARE = 0.5
"""From m / 2 rows on, two supports can fit one signal alike, and greedy moves become unreliable."""
_FAR_MORE_THAN_K = 2
"""Beyond this many times k, the further sources are taken for a background. Found by trial."""


class FirstPass(NamedTuple):
    candidate: Candidate
    is_final: bool
    """Whether the second pass has nothing to learn."""
    is_crowded: bool
    """Whether the rows seem too many to find one by one. The second pass then starts from all."""


def run_first_pass(search: Search, start: Indices) -> FirstPass:
    """The rows that stand out from white noise, however many. `start` holds those of M-HTP."""
    first = _search_in_white_noise(search, search.loss, start)
    if first.is_final and first.candidate.is_unambiguous:
        return first

    # After a projection, such as a common reference, A and Y have a rank below m. Their noise then
    # fills fewer dimensions than the scores expect, and passes for rows. The rank is slow to find,
    # so it is looked at only once there is doubt.
    with_true_rank = search.loss.with_effective_rank()
    if with_true_rank is search.loss:  # the rank is m
        return first
    return _search_in_white_noise(search, with_true_rank, start)


def _search_in_white_noise(search: Search, loss: LeastSquares, start: Indices) -> FirstPass:
    # On a fine grid, M-HTP spends its rows on the neighbours of the strongest source. It is then
    # better to start from no rows at all.
    is_fine_grid = _has_close_columns(loss, start)
    if is_fine_grid:
        start = start[:0]

    # Compressing many signals into m changes no score, and makes each move cheaper.
    evidence = WhiteEvidence(fit_on(loss.compressed(), start))
    # With wanted=0, no row is added or kept only to make up a number.
    evidence = search.climb(evidence, wanted=0, move=WhiteEvidence.on)

    htp_found_them_all = set(evidence.support.tolist()) <= set(start.tolist())
    candidate = Candidate(
        method="M-HTP" if htp_found_them_all else "auto",
        evidence=evidence,
        loss=loss,
        unweighted_loss=loss,
        k=search.k,
    )
    if not _is_cheap(loss) and _background_outweighs_noise(candidate):
        # These scores favour rows with signals of their own, and so set the background apart.
        rescored = replace(candidate, evidence=fit_marginal(evidence.loss, evidence.support))
        return FirstPass(rescored, is_final=True, is_crowded=False)

    # Rows are hidden if those left out together explain more than noise would, but none does alone.
    has_hidden_rows = evidence.has_hidden_rows()
    return FirstPass(
        candidate,
        is_final=_is_final(search, candidate, has_hidden_rows, is_fine_grid),
        is_crowded=_is_crowded(candidate, has_hidden_rows),
    )


def _is_cheap(loss: LeastSquares) -> bool:
    """Whether the second pass would be quick."""
    return sweep_cost(loss) <= SMALL_PROBLEM  # both count multiplications


def _has_close_columns(loss: LeastSquares, rows: Indices) -> bool:
    """Whether the columns of any two of these rows are as alike as neighbours on a fine grid."""
    each_pair_once = np.tril(coherence(loss, rows), -1)
    return bool((each_pair_once > FINE_GRID).any())


def _is_final(
    search: Search, candidate: Candidate, has_hidden_rows: bool, is_fine_grid: bool
) -> bool:
    """Whether the second pass could not improve on this candidate."""
    loss, evidence, k = candidate.loss, candidate.evidence, candidate.k
    source_count = len(candidate.sources.rows)

    if evidence.is_exact:
        # There is no noise to learn. But missing entries count as zeros here, which misleads.
        return candidate.is_sure and loss.missing is None

    if not candidate.is_unambiguous:
        if k and source_count > _FAR_MORE_THAN_K * k:
            # Only k rows will be returned. What they leave is mostly the other sources, which no
            # model of the noise would remove. So only a fault is worth a second pass.
            return _leaves_white_noise(search, loss, evidence.fit.strongest(k).support)
        return False

    if has_hidden_rows:
        return False

    # Among similar columns, least squares can miss a source that the second pass would find.
    # So any sign of that is followed up, where the problem is small enough for it to be cheap.
    could_lack_a_source = (
        is_fine_grid
        or candidate.sources.leaks > 0
        or source_count < (k or 0)
        or not candidate.verdict.holds  # as it is unambiguous, that means that two rows tie
    )
    if could_lack_a_source and _is_cheap(loss):
        return False
    return _leaves_white_noise(search, loss, evidence.support)


def _background_outweighs_noise(candidate: Candidate) -> bool:
    """Whether what the strongest rows leave is mostly taken by many further rows.

    With thousands of signals, any error in A shows as such a background. The noise is what A cannot
    explain, and is then too small to bear on the strongest rows. But columns can mimic a few loud
    sensors too.
    """
    loss, fit = candidate.loss, candidate.evidence.fit
    if loss.samples < loss.dimensions or candidate.is_sure:
        return False
    if loss.missing is not None or loss.noise.is_guess:
        return False
    strongest = fit.strongest(candidate.k) if candidate.k else fit.on(foreground(fit))
    has_background = len(fit) - len(strongest) >= LEAST_BACKGROUND
    are_few = len(strongest) * loss.width <= _CROWDED_SHARE * loss.dimensions / 2
    if not (has_background and are_few and strongest.unexplained < FAULTY_SHARE * loss.y_energy):
        return False
    by_sensor = row_energies(strongest.residual)
    is_loud = are_gross(by_sensor, loss.degrees * loss.samples)
    return max(fit.unexplained, by_sensor[is_loud].sum()) < FAULTY_SHARE * strongest.unexplained


def _leaves_white_noise(search: Search, loss: LeastSquares, rows: Indices) -> bool:
    """Whether all entries of Y can be trusted alike, to judge by the residual of these rows."""
    if loss.missing is not None:  # only the second pass fills in missing entries
        return False
    if not search.options.learn_noise:
        return True
    # Rows of A and Y in mixed units were scaled to one size. Only the second pass tests that guess.
    if loss.noise.is_guess:
        return False
    # Faults are a few noisy sensors or signals, outliers, and noise that all sensors share.
    residual = Residual(loss, rows)
    if looks_faulty(residual):
        return False
    return not _grows_with_the_signal(residual) and row_inflations(residual) is None


def _grows_with_the_signal(residual: Residual) -> bool:
    loss = residual.loss
    if loss.noise.mixes_rows:
        return False
    return NoiseLearner(loss, WHITE).growth_in(residual) is not None


def _is_crowded(candidate: Candidate, has_hidden_rows: bool) -> bool:
    loss = candidate.loss
    if not loss.shares_a_matrix:  # the start from all rows needs one A for all signals
        return False
    rows = max(candidate.k or 0, len(candidate.sources.rows))
    columns = rows * loss.width  # with groups, a row stands for `width` columns of A
    return has_hidden_rows or columns > _CROWDED_SHARE * loss.m
