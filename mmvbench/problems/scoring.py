"""An answer's support against the truth, as the fields judge it."""

from math import inf

import numpy as np
from scipy.optimize import linear_sum_assignment

from mmvbench.model.groups import checked_groups
from mmvbench.model.linalg import Array, column_energies, largest, row_energies
from mmvbench.problems.base import Instance


def support_scores(
    data: Instance, coefficients: Array, k: int | None, positions: Array | None
) -> dict[str, float]:
    """A solver that was told k is judged by its k strongest rows or groups."""
    if data.support is None and data.sources is None:
        return {}
    sizes, true = row_energies(coefficients), data.support
    if data.groups is not None:
        members = checked_groups(data.groups, len(sizes)).members
        sizes = np.append(sizes, 0)[members].sum(axis=1)
        true = None if true is None else np.flatnonzero(np.isin(members, true).any(axis=1))
    found = np.flatnonzero(sizes)
    if k is not None and len(found) > k:
        if isinstance(data.A, np.ndarray) and data.A.shape[1:] == sizes.shape:
            sizes = sizes * column_energies(data.A)  # strength is a row's share of Y
        found = np.sort(largest(sizes, k))
    sources = positions[true] if data.sources is None and positions is not None else data.sources
    true_count = len(np.asarray(sources if true is None else true))
    scores = {"count_error": float(len(found) - true_count)}
    if true is not None:
        scores["exact_support"] = float(np.array_equal(found, true))
    if positions is not None and sources is not None:
        scores["source_distance"] = farthest_match(positions[found], sources)
    return scores


def farthest_match(found: Array, true: Array) -> float:
    """The largest distance, when each true source is given a found one of its own."""
    if len(found) < len(true):
        return inf
    distances = np.linalg.norm(found[:, None] - true, axis=2)
    return float(distances[linear_sum_assignment(distances**2)].max())
