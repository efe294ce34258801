"""How likely each row is, from the scores of the supports that are one move away.

The probabilities cannot reveal a row that is weaker than the noise.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from mmvbench.evidence.leakage import Sources
from mmvbench.evidence.scores import Evidence, Swaps
from mmvbench.evidence.thresholds import (
    CREDIBLE,
    NEGLIGIBLE,
    TRUST_IN_K,
    UNRELIABLE,
    even_odds_score,
)
from mmvbench.numerics.linalg import Array, Indices


class Certainty(NamedTuple):
    inclusion: Array
    """(n,): the probability that each row is nonzero."""
    credible_sets: list[Indices]
    """For each source that is surely there, the rows among which it lies, the likeliest first."""

    @classmethod
    def beyond_doubt(cls, support: Indices, n: int) -> "Certainty":
        """Where these sorted rows are beyond doubt, so that each is a set of its own."""
        inclusion = np.zeros(n)
        inclusion[support] = 1
        return cls(inclusion, [*support.copy()[:, None]])

    def doubting(self, rows: Indices) -> "Certainty":
        """Where these rows stand out, but may as well be due to the noise or to an error in A."""
        inclusion = self.inclusion.copy()
        inclusion[rows] *= UNRELIABLE
        sets = [members for members in self.credible_sets if not np.isin(members, rows).any()]
        return Certainty(inclusion, sets)


class Misfit(NamedTuple):
    """Signs that the residual is not the noise which the scores assume."""

    caution: float = 1.0
    """The factor by which the noise along a column may exceed its estimate."""
    left_out: float = 0.0
    """The best score among the rows of the support that are left out of X."""


NO_MISFIT = Misfit()


def assess_certainty(
    evidence: Evidence, sources: Sources, knows_k: bool, misfit: Misfit = NO_MISFIT
) -> Certainty:
    """Each chosen row stays, gives way to a rival, or goes. Each other row may join.

    The `even_odds_score` is the log of the prior odds against a row, and a known k adds TRUST_IN_K
    against any change of the count. So against leaving the support as it is, the log-odds are

        row j joins:             offered_j - even - trust
        row i goes:              even_i - trust - kept_i
        row i gives way to j:    the score of that swap.

    They give q_j, the probability that row j joins, and p_sj, that source s lies at row j. These
    events are taken as independent, so that

        inclusion_j = 1 - (1 - q_j) prod_s (1 - p_sj).

    That holds if the residual is the noise that the scores assume. There are three allowances:

    - All scores are divided by the misfit's `caution`.
    - Quite other supports may fit as well, of which the neighbours say nothing. So p_sj is
      multiplied by the source's reliability, against chance and against the rows left out.
    - No row outside the support gets over UNRELIABLE, as its own rivals were never looked at.
    """
    caution = misfit.caution
    trust = TRUST_IN_K if knows_k else 0.0
    n, weak_rows = evidence.loss.n, evidence.weakness.sum()
    swaps = Swaps(evidence.swaps.rows, evidence.swaps.scores / caution)
    odds_to_join = evidence.offered / caution - even_odds_score(n, weak_rows) - trust
    absent = 1 - _chances_to_join(np.where(evidence.offered > 0, odds_to_join, -np.inf))
    odds_to_go = even_odds_score(n, weak_rows - evidence.weakness) - trust - evidence.kept / caution
    reliabilities = np.minimum(
        _reliabilities_against_chance(evidence, sources),
        _reliabilities_against_misfit(evidence, max(misfit.left_out, evidence.offered.max())),
    )

    # Most rows are beyond doubt, and need no turn in the loop below.
    is_sure = _is_beyond_doubt(swaps, sources, odds_to_go) & (reliabilities > expit(-NEGLIGIBLE))
    absent[evidence.support[is_sure]] = 0
    credible_sets = list(evidence.support[is_sure, None])

    for source in np.unique(sources.owners[~is_sure]):
        indices = np.flatnonzero(sources.owners == source)
        if len(indices) > 1:
            rows, chances = _chances_between_rows(evidence, indices)
        else:
            i = indices[0]
            rows, chances = _chances_against_rivals(evidence.support, swaps, i, odds_to_go[i])
        chances = chances * reliabilities[indices].max()
        absent[rows] *= 1 - chances
        credible_set = _credible_set(rows, chances)
        if credible_set is not None:
            credible_sets.append(credible_set)

    inclusion = (1 - absent).clip(max=UNRELIABLE)
    inclusion[evidence.support] = 1 - absent[evidence.support]
    # Where a search was cut short, several rows may give way to the same rival.
    distinct = {frozenset(rows.tolist()): rows for rows in credible_sets}
    return Certainty(inclusion, sorted(distinct.values(), key=lambda rows: rows[0]))


def _chances_to_join(log_odds: Array) -> Array:
    """(n,): q_j. Rows above even odds may all explain one part of Y, so they share a chance."""
    chances = expit(log_odds)
    stands_out = log_odds > 0
    chances[stands_out] = softmax(np.append(0, log_odds[stands_out]))[1:]
    return chances


def _reliabilities_against_misfit(evidence: Evidence, left_out: float) -> Array:
    """(k,): the factor on each row's chances, from a half to 1, beside a row with this score.

    If that row stands out and is no source, the misfit inflates scores by c = left_out / threshold.
    A row's margin is the lesser of its leads over that row and over its best rival. It is then
    reliable with the log-odds margin / c.
    """
    inflation = left_out / evidence.thresholds.to_join
    if inflation <= 1:
        return np.ones(len(evidence.support))
    margins = np.minimum(evidence.kept - left_out, -evidence.swaps.scores.max(axis=1))
    return expit(margins / inflation).clip(UNRELIABLE)


def _reliabilities_against_chance(evidence: Evidence, sources: Sources) -> Array:
    """(k,): the factor on each row's chances, from a half to 1.

    With few data, N_j choices of rows would fit noise as well as the j weakest do (`chance_fits`),
    and N_0 = 1 stands for all the rows being real. So the r-th weakest was found by chance with

        p_r = sum_{j >= r} N_j / sum_j N_j.

    Its reliability is 1 - sqrt(p_r) / 2. The root allows for the true rows that a failed search
    leaves in the residual, which is then no white noise. Rows that leak are weak but not by chance.
    """
    if evidence.fits_anything:
        return np.full(len(evidence.support), UNRELIABLE)
    reliabilities = np.ones(len(evidence.support))
    fits = None if sources.leaks else evidence.chance_fits
    if fits is not None:
        shares = softmax(np.append(0, fits.log_counts))[1:]
        by_chance = shares[::-1].cumsum()[::-1]
        reliabilities[fits.weakest_first] = 1 - (1 - UNRELIABLE) * np.sqrt(by_chance)
    return reliabilities


def _is_beyond_doubt(swaps: Swaps, sources: Sources, odds_to_go: Array) -> Array:
    """(k,): whether each row is a source by itself, with negligible odds to go or give way."""
    odds_of_best_move = np.maximum(odds_to_go, swaps.scores.max(axis=1))
    return sources.is_alone & (odds_of_best_move < NEGLIGIBLE)


def _chances_between_rows(evidence: Evidence, indices: Indices) -> tuple[Indices, Array]:
    """The rows at these indices of the support, and the chance of each to hold their one source.

    The source lies between them, and they share it about as their scores do. That is a rule of
    thumb. Each score is raised by 1, so that scores of zero share evenly.
    """
    weights = evidence.kept[indices] + 1
    return evidence.support[indices], weights / weights.sum()


def _chances_against_rivals(
    support: Indices, swaps: Swaps, i: int, odds_to_go: float
) -> tuple[Indices, Array]:
    """The i-th row of the support and its rivals, and the chance of each to hold its source.

    The chances are a softmax of the log-odds. What they lack of 1 is the chance that the row goes.
    """
    rivals, scores = swaps
    is_close = scores[i] > NEGLIGIBLE
    odds_to_stay = 0
    log_odds = np.concatenate([[odds_to_go, odds_to_stay], scores[i, is_close]])
    weights = np.exp(log_odds - log_odds.max())
    rows = np.append(support[i], rivals[i, is_close])
    return rows, weights[1:] / weights.sum()


def _credible_set(rows: Indices, chances: Array) -> Indices | None:
    """The fewest rows whose chances add up to CREDIBLE, or None if all together fall short."""
    order = np.argsort(-chances, kind="stable")
    last = chances[order].cumsum().searchsorted(CREDIBLE)
    return rows[order[: last + 1]] if last < len(rows) else None
