"""Scores the support of an answer, and its sources' positions, against the truth.

count_error       the rows or groups found, less the true number
exact_support     1 if they are exactly the true ones
source_distance   the largest distance of a true source from the found one that is matched to it
source_rmse       the root mean square of those distances, if enough sources were found
source_bound      the Cramer-Rao bound on `source_rmse`
"""

from math import inf, sqrt

import numpy as np
import scipy  # which loads `optimize`, a slow import, on its first use

from mmvbench.model.groups import checked_groups
from mmvbench.numerics.linalg import Array, Indices, column_energies, largest, row_energies
from mmvbench.problems.base import Instance


def support_scores(
    data: Instance,
    coefficients: Array,
    k: int | None,
    positions: Array | None,
    refined: Array | None = None,
) -> dict[str, float]:
    """A solver that was told k is judged by its k strongest rows or groups.

    `positions` are those of the grid. `refined` holds one for each nonzero row or group, if the
    solver placed them between the grid points.
    """
    if data.support is None and data.sources is None:
        return {}
    sizes = _row_or_group_energies(data, coefficients)
    nonzero = np.flatnonzero(sizes)
    found = nonzero if k is None or len(nonzero) <= k else _strongest(data, sizes, k)
    true = _active(data, len(coefficients))
    sources = positions[true] if data.sources is None and positions is not None else data.sources
    true_count = len(np.asarray(sources if true is None else true))
    scores = {"count_error": float(len(found) - true_count)}
    if true is not None:
        scores["exact_support"] = float(np.array_equal(found, true))
    if positions is not None and sources is not None:
        estimates = positions[found] if refined is None else refined[nonzero.searchsorted(found)]
        scores["source_distance"] = farthest_match(estimates, sources)
        if len(estimates) >= len(sources):
            scores["source_rmse"] = sqrt(np.mean(matched_distances(estimates, sources) ** 2))
    if data.bounds is not None and np.isfinite(data.bounds).all():
        scores["source_bound"] = sqrt(np.mean(row_energies(data.bounds)))
    return scores


def _row_or_group_energies(data: Instance, coefficients: Array) -> Array:
    sizes = row_energies(coefficients)
    if data.groups is None:
        return sizes
    members = checked_groups(data.groups, len(sizes)).members
    return np.append(sizes, 0)[members].sum(axis=1)  # the zero is for a short group's padding


def _strongest(data: Instance, sizes: Array, k: int) -> Indices:
    if isinstance(data.A, np.ndarray) and data.A.shape[1:] == sizes.shape:
        sizes = sizes * column_energies(data.A)  # strength is a row's share of Y
    return np.sort(largest(sizes, k))


def true_rows(data: Instance, rows: int, positions: Array | None) -> Indices | None:
    """The true rows or groups. A source between the grid points counts as the nearest one."""
    if data.support is not None or data.sources is None or positions is None:
        return _active(data, rows)
    distances = np.linalg.norm(positions[:, None] - data.sources, axis=2)
    return scipy.optimize.linear_sum_assignment(distances**2)[0]


def _active(data: Instance, rows: int) -> Indices | None:
    if data.support is None or data.groups is None:
        return data.support
    members = checked_groups(data.groups, rows).members
    return np.flatnonzero(np.isin(members, data.support).any(axis=1))


def farthest_match(found: Array, true: Array) -> float:
    return float(matched_distances(found, true).max()) if len(found) >= len(true) else inf


def matched_distances(found: Array, true: Array) -> Array:
    """The distances in the one-to-one matching that has the least sum of squares."""
    distances = np.linalg.norm(found[:, None] - true, axis=2)
    return distances[scipy.optimize.linear_sum_assignment(distances**2)]
