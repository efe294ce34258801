"""The choice of rows, for a method that ranks many: M-SBL, T-MSBL, M-FOCUSS or a convex library.

The k strongest rows are fitted again by least squares. Without k, those above `threshold` times the
strongest are, in amplitude; a `threshold` of 0 leaves the method's own estimate. With `peaks`, for
an ordered grid, a row is passed over if its neighbour is stronger.
"""

from collections.abc import Iterator
from math import inf

import numpy as np

from mmvbench.algorithms.covariance import CovarianceFit
from mmvbench.algorithms.options import Options
from mmvbench.evidence.marginal import covariance_is_informative
from mmvbench.model.groups import Grouped
from mmvbench.model.least_squares import SharedMatrix
from mmvbench.numerics.iterate import END, End, Iterate, Selection
from mmvbench.numerics.linalg import Array, Indices
from mmvbench.schema import Share

Ranking = tuple[Iterate, Array]
"""An estimate on sorted rows, and the energy or the variance of each."""


class RowChoiceOptions(Options):
    peaks: bool = False
    threshold: Share = 0.0


def chosen_rows(rows: Indices, sizes: Array, k: int | None, options: RowChoiceOptions) -> Indices:
    """The k strongest or, without k, those above `threshold` times the strongest in amplitude.

    With `peaks`, the sorted rows lie along a grid, and a row's stronger neighbour hides it.
    """
    is_hidden = np.zeros(len(rows), bool)
    if options.peaks:
        is_next, rises = np.diff(rows) == 1, np.diff(sizes) > 0
        is_hidden[:-1] = is_next & rises
        is_hidden[1:] |= is_next & ~rises
    least = options.threshold**2 * sizes.max(initial=0)
    count = k or np.count_nonzero(sizes[~is_hidden] >= least)
    return rows[np.lexsort((-sizes, is_hidden))[:count]]


def restricted(x: Iterate, support: Indices) -> Iterate:
    return Iterate(support, x.rows[x.support.searchsorted(support)])


def refitted(
    rankings: Iterator[Ranking | End],
    loss: SharedMatrix | Grouped,
    k: int | None,
    options: RowChoiceOptions,
) -> Iterator[Iterate | Selection | End]:
    """For each ranking, least squares on its chosen rows, strongest first."""
    if k is None:
        return (r if r is END else _without_k(r, loss, options) for r in rankings)
    return _with_k(rankings, loss, k, options)


def _with_k(
    rankings: Iterator[Ranking | End],
    loss: SharedMatrix | Grouped,
    k: int,
    options: RowChoiceOptions,
) -> Iterator[Iterate | End]:
    """From m rows on, least squares fits anything, so then it is the posterior mean."""
    x = loss.zero()
    for ranking in rankings:
        if ranking is END:
            yield END
            continue
        estimate, sizes = ranking
        support = chosen_rows(estimate.support, sizes, k, options)
        if set(support.tolist()) != set(x.support.tolist()):
            if len(support) >= loss.m and covariance_is_informative(loss, k):
                x = CovarianceFit(loss.blocks()[0], support).x
            else:
                x = loss.fit(support)[0]
        yield x


def _without_k(
    ranking: Ranking, loss: SharedMatrix | Grouped, options: RowChoiceOptions
) -> Iterate | Selection:
    """No misfit is given, since a perfect fit with spare rows is no reason to stop."""
    estimate, sizes = ranking
    support = chosen_rows(estimate.support, sizes, None, options)
    if options.threshold and len(support) * loss.width < loss.m:
        return Selection(support, inf)
    return restricted(estimate, support)
