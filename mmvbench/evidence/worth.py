"""Where the chosen rows end and the rest begin, for a reader to see."""

from typing import NamedTuple

import numpy as np

from mmvbench.evidence.fit import Fit
from mmvbench.evidence.row_count import bar_to_join, with_best_addition
from mmvbench.model.condensed import compressed, with_effective_rank
from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.linalg import Indices

_NEXT_ROWS = 8
_MOST_GREEDY_ROWS = 30


class Worth(NamedTuple):
    """Shares of Y's energy that each row explains beyond those before it, strongest first."""

    chosen: dict[int, float]
    others: dict[int, float]
    chance: float
    """What the best of the others would explain of noise."""


def row_worth(loss: LeastSquares, support: Indices) -> Worth:
    loss = with_effective_rank(compressed(loss))
    # Too many rows for least squares to rank, as in a shrunk estimate, are taken greedily.
    is_dense = len(support) > loss.dimensions - 2
    fit = Fit(loss, support[:0] if is_dense else support)
    ranked = [(int(fit.support[i]), cost) for i, cost in fit.eliminations()][::-1]
    chance, added = bar_to_join(fit), list[tuple[int, float]]()
    while len(added) < (_MOST_GREEDY_ROWS if is_dense else _NEXT_ROWS) and len(fit) < loss.n:
        if fit.chance.dimensions < 2 or not fit.gains.any():
            break
        chance = bar_to_join(fit) if is_dense else chance
        added.append((int(fit.gains.argmax()), fit.gains.max()))
        fit = with_best_addition(fit)
    total = loss.y_energy or 1.0
    shares = {row: float(worth / total) for row, worth in ranked + added}
    is_chosen = dict(zip(shares, np.isin(list(shares), support), strict=True))
    return Worth(
        {row: share for row, share in shares.items() if is_chosen[row]},
        {row: share for row, share in shares.items() if not is_chosen[row]},
        chance / total,
    )
