"""One source counts once, also when it falls between two columns of A.

The nearest column then leaves part of the source unexplained, and other columns take that up. Such
a row is spill: it repeats the signal of a stronger row beside it, and is no larger than the gap
between two columns allows.
"""

from typing import NamedTuple

import numpy as np

from mmvbench.evidence.fit import Fit
from mmvbench.evidence.row_count import another_stands_out, bar_to_stay, with_best_addition
from mmvbench.model.least_squares import SharedMatrix
from mmvbench.model.linalg import (
    Array,
    Indices,
    adjoint,
    column_energies,
    energy,
    largest,
    least_squares,
    row_energies,
)

_FINE_GRID = 0.8  # the coherence of neighbours from which a source can lie between them
_NEIGHBOURS, _SMOOTH = 6, 0.1
_ALIKE = 0.95
_BESIDE = 0.5
_FAR_SPILL = 0.01
_MOST_SPILL = 2  # rows for each source


class Sources(NamedTuple):
    rows: Indices
    """One for each source."""
    spill: dict[int, int]
    """For each other row of the fit, the row whose source it serves."""


def find_sources(fit: Fit) -> Sources:
    loss, spill = fit.loss, dict[int, int]()
    if fit.is_exact or len(fit) < 2 or not isinstance(loss, SharedMatrix):
        return Sources(fit.support, spill)
    coherence = fit.coherence
    if not (close_together(fit).any() and fit.costs.all()):
        return Sources(fit.support, spill)

    gaps = _gaps_of_the_grid(loss, fit.support)
    if not gaps.any():
        return Sources(fit.support, spill)
    # Midway between two columns, either one misses half the gap. Allow twice that. On a very fine
    # grid, the two rows of one source need not be next to each other.
    leak = np.maximum(gaps, (gaps > 0) * (coherence > _ALIKE) * (1 - coherence))
    leak *= loss.atom_energies[fit.support]
    bar, noise, first_costs = bar_to_stay(fit), fit.noise, fit.costs
    support, left = fit.support, np.arange(len(fit))
    while len(left) > 1:
        for i in fit.costs.argsort():
            row, others, signals = left[i], np.delete(left, i), fit.rows_without(i)
            beside = coherence[row, others] > _BESIDE
            spills = np.isin(support[others], list(spill.values()))
            reach = np.where(beside, 1, _FAR_SPILL * spills)
            allowed = reach * leak[row, others] * row_energies(signals)
            cost = fit.costs[i] if beside.any() else min(fit.costs[i], first_costs[row])
            if cost < allowed.sum():
                novel = cost * _novelty(fit.rows[i], signals[allowed > 0])
                if novel < max(bar, cost / 10) and cost - novel > 2 * (novel - noise):
                    break
        else:
            break
        gone, owner = int(support[row]), int(support[others[allowed.argmax()]])
        spill = {j: owner if to == gone else to for j, to in spill.items()} | {gone: owner}
        left, fit = others, fit.on(support[others])
    return Sources(fit.support, spill)


def is_spill(fit: Fit, row: int) -> bool:
    """Whether this further row would bring no further source."""
    return len(find_sources(fit.on(np.append(fit.support, row))).rows) <= len(
        find_sources(fit).rows
    )


def has_room_for_spill(fit: Fit) -> bool:
    """Without noise, ever more columns would each take a little more of a source between them."""
    sources = find_sources(fit)
    return len(sources.spill) < _MOST_SPILL * len(sources.rows) and fit.chance.dimensions > len(
        sources.spill
    )


def another_source_stands_out(fit: Fit) -> bool:
    return another_stands_out(fit) and not is_spill(fit, int(fit.gains.argmax()))


def with_spill(fit: Fit) -> Fit:
    """With the further rows that stand out, as long as they are spill."""
    while (
        another_stands_out(fit)
        and is_spill(fit, int(fit.gains.argmax()))
        and has_room_for_spill(fit)
    ):
        fit = with_best_addition(fit)
    return fit


def centred(fit: Fit) -> tuple[Fit, Sources]:
    """Each source on the column nearest to what its row and its spill make together."""
    loss, (rows, spill) = fit.loss, find_sources(fit)
    if not spill:
        return fit, Sources(rows, spill)
    assert isinstance(loss, SharedMatrix)
    owners = np.array([spill.get(row, row) for row in fit.support.tolist()])
    for owner in set(spill.values()):
        own = owners == owner
        closeness = column_energies(_coherence(loss, loss.atoms(fit.support[own]) @ fit.rows[own]))
        closeness[fit.support[~own]] = closeness[owners[~own]] = 0
        owners[own] = closeness.argmax()
    spill = {j: to for j, to in zip(fit.support.tolist(), owners.tolist(), strict=True) if j != to}
    return fit.on(np.union1d(fit.support, owners)), Sources(np.unique(owners), spill)


def close_together(fit: Fit, coherence: float = _BESIDE) -> Array:
    """For each row, whether another lies beside it."""
    return (fit.coherence > coherence).sum(axis=1) > 1


def _gaps_of_the_grid(loss: SharedMatrix, rows: Indices) -> Array:
    """1 less the coherence with the nearest column, or 0 where nothing lies between the columns.

    Columns sample a continuum if each is almost exactly an interpolation of its neighbours. Those
    that are merely correlated, as in any matrix of positive entries, are not.
    """
    atoms = loss.atoms(rows) / np.sqrt(loss.atom_energies[rows])
    coherence = _coherence(loss, atoms)
    coherence[np.arange(len(rows)), rows] = 0
    nearest, gaps = coherence.max(axis=1), np.zeros(len(rows))
    count = min(_NEIGHBOURS, max(2, loss.dimensions // 3), loss.n - 1)
    for i in np.flatnonzero(nearest > _FINE_GRID):
        basis = np.linalg.qr(loss.atoms(largest(coherence[i], count)))[0]
        if 1 - energy(adjoint(basis) @ atoms[:, i]) < _SMOOTH * (1 - nearest[i] ** 2):
            gaps[i] = 1 - nearest[i]
    return gaps


def _coherence(loss: SharedMatrix, patterns: Array) -> Array:
    return abs(loss.overlaps(patterns)) / np.sqrt(loss.atom_energies.clip(1e-300))


def _novelty(signal: Array, others: Array) -> float:
    """The share of a signal that is no mixture of the others."""
    repeated = others.T @ least_squares(others.T, signal[:, None])
    return energy(signal - repeated[:, 0]) / (energy(signal) or 1.0)
