"""How likely each row is, from the scores of the supports that are one move away.

The probabilities cannot reveal a row that is weaker than the noise.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from mmvbench.evidence.leakage import Sources
from mmvbench.evidence.scores import Evidence
from mmvbench.evidence.thresholds import CREDIBLE, NEGLIGIBLE, TRUST_IN_K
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


def assess_certainty(
    evidence: Evidence, sources: Sources, knows_k: bool, is_reliable: bool = True
) -> Certainty:
    """Each chosen row stays, gives way to a rival, or goes. Each other row may join.

    A threshold is the log of the prior odds against a row, and a known k adds TRUST_IN_K against
    any change of the count. So against leaving the support as it is, the log-odds are

        row j joins:             offered_j - to_join - trust
        row i goes:              to_stay_i - trust - kept_i
        row i gives way to j:    the score of that swap.

    They give q_j, the probability that row j joins, and p_sj, that source s lies at row j. These
    events are taken as independent, so that

        inclusion_j = 1 - (1 - q_j) prod_s (1 - p_sj).

    If the evidence is not reliable, quite other supports would fit as well, and the neighbours say
    too little. Each p_sj is then halved, so that no source gives a row more than even odds.
    """
    trust = TRUST_IN_K if knows_k else 0.0
    chances_to_join = expit(evidence.offered - evidence.thresholds.to_join - trust)
    chances_to_join[evidence.offered <= 0] = 0
    absent = 1 - chances_to_join
    odds_to_go = evidence.thresholds.to_stay - trust - evidence.kept

    # Most rows are beyond doubt, and need no turn in the loop below.
    if is_reliable:
        is_sure = _is_beyond_doubt(evidence, sources, odds_to_go)
    else:
        is_sure = np.zeros(len(evidence.support), bool)
    absent[evidence.support[is_sure]] = 0
    credible_sets = list(evidence.support[is_sure, None])

    for source in np.unique(sources.owners[~is_sure]):
        indices = np.flatnonzero(sources.owners == source)
        if len(indices) > 1:
            rows, chances = _chances_between_rows(evidence, indices)
        else:
            rows, chances = _chances_against_rivals(evidence, indices[0], odds_to_go[indices[0]])
        if not is_reliable:
            chances = chances / 2
        absent[rows] *= 1 - chances
        credible_set = _credible_set(rows, chances)
        if credible_set is not None:
            credible_sets.append(credible_set)

    # Where a search was cut short, several rows may give way to the same rival.
    distinct = {frozenset(rows.tolist()): rows for rows in credible_sets}
    return Certainty(1 - absent, sorted(distinct.values(), key=lambda rows: rows[0]))


def _is_beyond_doubt(evidence: Evidence, sources: Sources, odds_to_go: Array) -> Array:
    """(k,): whether each row is a source by itself, with negligible odds to go or give way."""
    odds_of_best_move = np.maximum(odds_to_go, evidence.swaps.scores.max(axis=1))
    return sources.is_alone & (odds_of_best_move < NEGLIGIBLE)


def _chances_between_rows(evidence: Evidence, indices: Indices) -> tuple[Indices, Array]:
    """The rows at these indices of the support, and the chance of each to hold their one source.

    The source lies between them, and they share it about as their scores do. That is a rule of
    thumb. Each score is raised by 1, so that scores of zero share evenly.
    """
    weights = evidence.kept[indices] + 1
    return evidence.support[indices], weights / weights.sum()


def _chances_against_rivals(evidence: Evidence, i: int, odds_to_go: float) -> tuple[Indices, Array]:
    """The i-th row of the support and its rivals, and the chance of each to hold its source.

    The chances are a softmax of the log-odds. What they lack of 1 is the chance that the row goes.
    """
    rivals, scores = evidence.swaps
    is_close = scores[i] > NEGLIGIBLE
    odds_to_stay = 0
    log_odds = np.concatenate([[odds_to_go, odds_to_stay], scores[i, is_close]])
    weights = np.exp(log_odds - log_odds.max())
    rows = np.append(evidence.support[i], rivals[i, is_close])
    return rows, weights[1:] / weights.sum()


def _credible_set(rows: Indices, chances: Array) -> Indices | None:
    """The fewest rows whose chances add up to CREDIBLE, or None if all together fall short."""
    order = np.argsort(-chances, kind="stable")
    last = chances[order].cumsum().searchsorted(CREDIBLE)
    return rows[order[: last + 1]] if last < len(rows) else None
