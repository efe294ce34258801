"""Columns that are the same but for their sign, phase and size. No data can tell them apart.

A twin usually shows as a swap that ties. But the rows of a source that leaks are not tested by
swaps, and a column that was moved off the grid fits better than its twin, which was not. So for
such rows the twins are looked for here, in the columns as they were given.
"""

import numpy as np

from mmvbench.evidence.group_fit import fit_on
from mmvbench.evidence.probabilities import Certainty
from mmvbench.evidence.verdicts import Finding, Verdict
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.linalg import Indices

_WORTH_SHARING = 0.005
"""A smaller probability is left as it is, since each row takes a pass over A."""


def find_twins(loss: LeastSquares, row: int) -> Indices:
    """The other rows whose columns have the same span as this row's. It takes a pass over A."""
    one_signal = loss.with_signals(loss.Y[:, :1])
    is_spanned = ~fit_on(one_signal, np.array([row])).own_energies().any(axis=1)
    is_zero = ~loss.atom_energies.reshape(loss.n, -1).any(axis=1)
    is_as_wide = loss.widths == loss.widths_of(np.array([row]))
    return np.flatnonzero(is_spanned & is_as_wide & ~is_zero)


def doubt_twins(verdict: Verdict, loss: LeastSquares, rows: Indices) -> Verdict:
    """The verdict, unless it holds although one of these rows has a twin."""
    if not verdict.holds:
        return verdict
    for row in rows:
        twins = find_twins(loss, row)
        if len(twins):
            return Verdict(Finding.TIED, verdict.row_count, (row, twins[0]))
    return verdict


def share_among_twins(certainty: Certainty, loss: LeastSquares, rows: Indices) -> Certainty:
    """If any of these rows has a twin, twins get equal probabilities and join each other's sets."""
    if not any(len(find_twins(loss, row)) for row in rows):
        return certainty
    inclusion = certainty.inclusion.copy()
    twins_of = {}
    likely = np.flatnonzero(inclusion > _WORTH_SHARING)
    for row in np.unique(np.concatenate([likely, *certainty.credible_sets])):
        twins_of[row] = np.append(row, find_twins(loss, row))
        inclusion[twins_of[row]] = min(certainty.inclusion[twins_of[row]].sum(), 1)
        inclusion[twins_of[row]] /= len(twins_of[row])

    credible_sets = []
    for credible_set in certainty.credible_sets:
        with_twins = np.concatenate([twins_of[row] for row in credible_set])
        credible_sets.append(np.array(list(dict.fromkeys(with_twins))))
    return Certainty(inclusion, credible_sets)
