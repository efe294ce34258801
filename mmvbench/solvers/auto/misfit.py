"""What an answer leaves of Y: whether too much was set aside, and where A does not describe Y."""

import numpy as np

from mmvbench.evidence.thresholds import GROSS, NO_NOISE
from mmvbench.evidence.verdicts import named
from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.whitening import Noise
from mmvbench.numerics.iterate import Iterate
from mmvbench.numerics.linalg import Array, Indices, energy, row_energies
from mmvbench.solvers.auto.noise.correlation import FEWEST_ROWS, neighbour_correlation

_HALF = 0.5
"""More than this share counts as most."""
_FEW_ROWS = 0.05
"""Half of a residual in this share of the rows is local. In Gaussian noise it takes 12% or more."""
_SMOOTH = 0.5
"""From this correlation of neighbouring rows, a local residual has a shape, and is no spike."""
_STRETCHES = 100
"""Rows count as one stretch if they lie within m over this of each other, or side by side."""
_MOST_NAMED = 4


def has_set_most_aside(loss: LeastSquares, noise: Noise) -> bool:
    """Whether the faults are most of the entries of Y, or most of its peaks.

    One broken sensor can hold most of Y's energy, and is rightly ignored. But if that energy lies
    in the rows where A has its own, as the peaks of spectra do, then it is probably the signal.
    """
    if not noise.faults:
        return False
    is_measured = ~loss.unmeasured()
    is_faulty = noise.faults.mask(loss.Y.shape) & is_measured
    if is_faulty.sum() > _HALF * is_measured.sum():
        return True

    units = _row_units(loss, noise)
    set_aside = row_energies(units * loss.Y * is_faulty)
    if set_aside.sum() <= _HALF * energy(units * loss.Y):
        return False
    of_a = sum(row_energies(units * atoms) for atoms in loss.atoms_by_block(np.arange(loss.n)))
    return bool(np.average(of_a, weights=set_aside) > GROSS * np.median(of_a))


def describe_misfit(noise: Noise, where: str | None) -> tuple[str, ...]:
    """Notes for the verdict's sentence, where the residual is more than noise and faults."""
    notes = []
    if where:
        notes.append(f"A does not describe Y in {where}, where half of the residual lies")
    elif noise.row_inflation is not None:
        notes.append(
            "the residual is correlated throughout the rows, so the noise is slow or A lacks a "
            "smooth term, such as a baseline"
        )
    if noise.grows_with_signal:
        notes.append("gave less weight to the rows of Y in which the signal is large")
    return tuple(notes)


def locate_misfit(loss: LeastSquares, noise: Noise, x: Iterate) -> str | None:
    """The few stretches of rows that hold half of the residual, if it has a shape there."""
    if loss.m < FEWEST_ROWS or loss.noise.mixes_rows:
        return None
    units = _row_units(loss, noise)
    R = units * np.where(loss.unmeasured(), 0, loss.Y - loss.predict(x))
    by_row = row_energies(R)
    if by_row.sum() <= NO_NOISE * energy(units * loss.Y):
        return None

    worst_first = np.argsort(-by_row, kind="stable")
    count = by_row[worst_first].cumsum().searchsorted(_HALF * by_row.sum()) + 1
    if count > _FEW_ROWS * loss.m or abs(neighbour_correlation(R)) < _SMOOTH:
        return None
    stretches = _stretches(np.sort(worst_first[:count]), max(loss.m // _STRETCHES, 1))
    stretches.sort(key=lambda rows: -by_row[rows].sum())
    names = [f"{rows[0]} to {rows[-1]}" if len(rows) > 1 else str(rows[0]) for rows in stretches]
    if len(names) == 1 and count > 1:
        return f"rows {names[0]}"
    return named("row", names, _MOST_NAMED)


def _stretches(rows: Indices, widest_step: int) -> list[Indices]:
    """These sorted rows, split at every wider step."""
    return np.split(rows, np.flatnonzero(np.diff(rows) > widest_step) + 1)


def _row_units(loss: LeastSquares, noise: Noise) -> Array | float:
    """What undoes the scaling of the rows to one size, where the second pass has rejected that."""
    return 1 / loss.noise.spatial if noise.is_guess else 1.0
