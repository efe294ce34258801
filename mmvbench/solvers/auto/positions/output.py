"""The positions and standard errors of an answer's rows, and what to say of them.

A row is not moved if it only fills up a k that was too large, if it belongs to a background, if
its coordinates would use up the data, or if time ran out. A source is held at the edge of the grid,
even of one that closes on itself, such as 0 to 359 degrees. Cosines and sines have no such edge.
"""

from collections.abc import Mapping

import numpy as np

from mmvbench.evidence.interpolation import Patch
from mmvbench.evidence.verdicts import Finding, Verdict, counted
from mmvbench.model.grid import Grid, PositionEstimate, SourcePositions
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.linalg import Indices


def report_positions(
    rows: Indices,
    estimates: Mapping[int, PositionEstimate],
    loss: LeastSquares,
    grid: Grid,
    verdict: Verdict,
) -> tuple[SourcePositions, tuple[str, ...]]:
    """The positions of these rows with their errors, and notes on any that were held back.

    A row that was not moved stays at its grid point, with the error of rounding to it.
    """
    positions = grid.points[rows]
    errors = np.zeros(positions.shape)
    is_exact = verdict.finding in (Finding.EXACT, Finding.EXACT_WITH_FEWER)
    if is_exact and not estimates:
        return SourcePositions(positions, errors), ()
    coarse = unmoved = at_edge = 0
    for index, row in enumerate(rows.tolist()):
        estimate = estimates.get(row)
        if estimate is not None and estimate.covariance is not None:
            positions[index] = estimate.position
            errors[index] = np.sqrt(estimate.covariance.diagonal())
            if estimate.is_at_edge:
                at_edge += 1
            continue
        errors[index] = grid.rounding_errors(row)
        if _is_too_coarse_at(row, estimates, loss, grid):
            coarse += 1
        else:
            unmoved += 1
    errors = np.minimum(errors, grid.extents)
    return SourcePositions(positions, errors), _notes(coarse, unmoved, at_edge)


def _is_too_coarse_at(
    row: int, estimates: Mapping[int, PositionEstimate], loss: LeastSquares, grid: Grid
) -> bool:
    """For a row that was not moved, whether the grid is to blame."""
    if row in estimates:  # it was placed, so only its interpolation can have failed
        return True
    if not estimates or not loss.atom_energies[row].any():
        return False
    return not Patch(loss, grid, row).is_smooth


def _notes(coarse: int, unmoved: int, at_edge: int) -> tuple[str, ...]:
    notes = []
    if coarse:
        notes.append(
            f"the grid is too coarse to interpolate at {counted(coarse, 'source')}, or its columns "
            "are too noisy, so grid points are given there"
        )
    if unmoved:
        notes.append(f"gave grid points for {counted(unmoved, 'row')} that could not be moved")
    if at_edge:
        notes.append(f"held {counted(at_edge, 'source')} at the edge of the grid")
    return tuple(notes)
