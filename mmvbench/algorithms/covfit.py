"""CovFit: the rows from the covariance of Y, by maximum likelihood, also for k of m and more.

The model is that of Fengler, Haghighatshoar, Jung and Caire (2021). Here all variances move at
once, in matrix products, and the level of the noise is learned too. It needs no k.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from mmvbench.algorithms.covariance import CovarianceFit, likelier_models
from mmvbench.algorithms.options import Options
from mmvbench.model.least_squares import SharedMatrix
from mmvbench.numerics.iterate import Iterate
from mmvbench.numerics.linalg import largest

_SWEEPS, _PATIENCE = 50, 3
_ACTIVE_SHARE = 0.1  # of a typical active variance
_MOST_EXCHANGES = 10
_FALSE_ALARM = 0.05  # among hundreds of rows, a missed one is the likelier mistake


def covfit(loss: SharedMatrix, k: int | None, options: Options) -> Iterator[Iterate]:
    """Rank the rows by their variances, then exchange rows while the likelihood rises."""
    support, unchanged = loss.zero().support, 0
    for model in islice(likelier_models(loss, loss.matrix()), _SWEEPS):
        gamma = model.gamma
        count = k or int((gamma > _ACTIVE_SHARE * (gamma @ gamma) / gamma.sum()).sum())
        previous, support = support, largest(gamma, count)
        yield Iterate(support, model.posterior_mean(support))
        unchanged = unchanged + 1 if len(np.setdiff1d(support, previous)) <= count // 100 else 0
        if unchanged >= _PATIENCE and (k or len(previous) <= 1.01 * count):
            break
    for _ in range(_MOST_EXCHANGES):
        fit = CovarianceFit(loss, support)
        yield fit.x
        support = (
            largest(fit.scores, k)
            if k
            else np.flatnonzero(fit.scores > fit.threshold(_FALSE_ALARM))
        )
        if np.array_equal(support, fit.support) or not len(support):
            return
