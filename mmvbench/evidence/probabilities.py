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
    credible_sets: list[Indices]

    @classmethod
    def of(cls, support: Indices, n: int) -> "Certainty":
        """Where these sorted rows are beyond doubt."""
        inclusion = np.zeros(n)
        inclusion[support] = 1
        return cls(inclusion, [*support.copy()[:, None]])


def assess_certainty(
    evidence: Evidence, sources: Sources, knows_k: bool, is_reliable: bool = True
) -> Certainty:
    """Each chosen row stays, gives way to a rival, or goes. Each other row may join.

    Where quite other supports would fit as well, the neighbours say too little. No row then gets
    more than even odds.
    """
    (to_stay, to_join), trust = evidence.thresholds, TRUST_IN_K * knows_k
    support, (rivals, scores) = evidence.support, evidence.swaps
    absent = 1 - expit(evidence.offered - to_join - trust) * (evidence.offered > 0)
    goes = to_stay - trust - evidence.kept
    sizes = np.bincount(sources.owners)
    is_sure = np.maximum(goes, scores.max(axis=1)) < NEGLIGIBLE
    is_sure &= (sizes[sources.owners] == 1) & is_reliable
    absent[support[is_sure]] = 0
    sets = list(support[is_sure, None])
    for source in np.unique(sources.owners[~is_sure]):
        own = np.flatnonzero(sources.owners == source)
        if len(own) > 1:  # it lies between these rows
            rows, chances = support[own], (evidence.kept[own] + 1) / (evidence.kept[own] + 1).sum()
        else:
            close = scores[i := own[0]] > NEGLIGIBLE
            odds = np.concatenate([[goes[i], 0], scores[i, close]])
            odds = np.exp(odds - odds.max())
            rows, chances = np.append(support[i], rivals[i, close]), odds[1:] / odds.sum()
        chances = chances if is_reliable else chances / 2
        absent[rows] *= 1 - chances
        order = np.argsort(-chances, kind="stable")
        if (last := chances[order].cumsum().searchsorted(CREDIBLE)) < len(rows):
            sets.append(rows[order[: last + 1]])
    # Where a search was cut short, several rows may give way to the same rival.
    distinct = {frozenset(rows.tolist()): rows for rows in sets}
    return Certainty(1 - absent, sorted(distinct.values(), key=lambda rows: rows[0]))
