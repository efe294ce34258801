"""Where the chosen rows end and the rest begin, for a reader to see."""

from typing import NamedTuple

import numpy as np

from mmvbench.evidence.group_fit import fit_on
from mmvbench.evidence.rough import RoughFit
from mmvbench.evidence.row_count import bar_to_join, with_best_addition
from mmvbench.model.condensed import compressed, with_effective_rank
from mmvbench.model.implicit import Implicit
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
    if isinstance(loss, Implicit) and not loss.is_small:
        return _rough_worth(loss, support)
    loss = with_effective_rank(compressed(loss))
    # Too many rows for least squares to rank, as in a shrunk estimate, are taken greedily.
    is_dense = len(support) > loss.dimensions // loss.width - 2
    fit = fit_on(loss, support[:0] if is_dense else support)
    ranked = [(int(fit.support[i]), cost) for i, cost in fit.eliminations()][::-1]
    chance, added = bar_to_join(fit), list[tuple[int, float]]()
    while len(added) < (_MOST_GREEDY_ROWS if is_dense else _NEXT_ROWS) and len(fit) < loss.n:
        if fit.room < 2 or not fit.gains.any():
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


def _rough_worth(loss: Implicit, support: Indices) -> Worth:
    fit, total = RoughFit(loss, loss.minimize(support), 0), loss.y_energy or 1.0
    chosen = {int(support[i]): fit.costs[i] / total for i in np.argsort(-fit.costs)}
    best = np.argsort(-fit.gains)[: max(_NEXT_ROWS, len(support) // 4)]
    return Worth(chosen, {int(row): fit.gains[row] / total for row in best}, fit.bar / total)
