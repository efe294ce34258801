"""M-AP: the swap search, or alternating projection (Ziskind and Wax 1988).

It is meant for coherent columns, among which an early greedy choice is often wrong.
"""

from collections.abc import Iterator

import numpy as np

from mmvbench.algorithms.options import Options
from mmvbench.evidence.fit import Fit
from mmvbench.evidence.group_fit import fit_on
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.iterate import Selection

_LEAST_GAIN = 1e-9  # of the residual's energy


def alternating_projection(loss: LeastSquares, k: int, options: Options) -> Iterator[Selection]:
    """Add the row that lowers the residual most, then swap rows while that lowers it further."""
    fit = fit_on(loss.compressed(), loss.zero().support)
    while len(fit) < k and fit.gains.max() > fit.floor:
        for fit in swaps(fit.on(np.append(fit.support, fit.gains.argmax()))):  # noqa: B020
            yield Selection(fit.support, loss.relative(fit.residual))


def swaps(fit: Fit) -> Iterator[Fit]:
    """The fit, and then each better one that the best single swap gives."""
    yield fit
    while len(fit) and not fit.is_exact:
        rivals, margins = fit.rivals
        i, support = margins.argmin(), fit.support.copy()
        support[i] = rivals[i]
        enough = (1 - _LEAST_GAIN) * fit.unexplained
        if fit.unexplained + margins[i] >= enough or (fit := fit.on(support)).unexplained >= enough:
            return
        yield fit
