"""Estimates the number of rows: from a fit with too many, keep those that the data call for."""

import numpy as np

from mmvbench.evidence.judge import chance_share, removal_costs
from mmvbench.model.iterate import Iterate
from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.linalg import Indices, adjoint, energy, row_energies


def significant_rows(loss: LeastSquares, x: Iterate, tol: float) -> Iterate:
    """The fit on the rows of x that remove more of the residual than chance would.

    The support of x is ordered from the most to the least trusted row.
    """
    if loss.m < 3:
        return x
    floor = tol**2 * loss.y_energy + 1e-26
    x, R = loss.fit(_up_to_last_significant(loss, x.support, floor))
    while len(x.support):  # an early choice may have become needless through later ones
        costs = removal_costs(loss, x)
        weakest = costs.argmin()
        share = chance_share(loss, loss.m - len(x.support) + 1)
        if costs[weakest] > max(floor, share * (energy(R) + costs[weakest])):
            break
        x, R = loss.fit(np.delete(x.support, weakest))
    return x


def _up_to_last_significant(loss: LeastSquares, order: Indices, floor: float) -> Indices:
    gains, left = np.zeros(len(order)), 0.0
    for block in loss.blocks():
        basis = np.linalg.qr(block.atoms(order))[0]
        along = adjoint(basis) @ block.Y
        gains += row_energies(along)
        left += energy(block.Y - basis @ along)
    before = left + gains[::-1].cumsum()[::-1]
    chance = before * chance_share(loss, loss.m - np.arange(len(order)))
    significant = (gains > np.maximum(chance, floor)).nonzero()[0]
    return order[: significant[-1] + 1 if len(significant) else 0]
