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
    """A row that was not moved stays at its grid point, with the error of rounding to it."""
    positions, errors = grid.points[rows], np.zeros((len(rows), grid.points.shape[1]))
    if not estimates and verdict.finding in (Finding.EXACT, Finding.EXACT_WITH_FEWER):
        return SourcePositions(positions, errors), ()
    coarse = unmoved = at_edge = 0
    for i, row in enumerate(rows.tolist()):
        if (estimate := estimates.get(row)) and estimate.covariance is not None:
            positions[i], errors[i] = estimate.position, np.sqrt(estimate.covariance.diagonal())
            at_edge += estimate.is_at_edge
        else:
            errors[i] = grid.rounding_errors(row)
            is_open = bool(estimates) and estimate is None and loss.atom_energies[row].any()
            is_coarse = not Patch(loss, grid, row).is_smooth if is_open else estimate is not None
            coarse, unmoved = coarse + is_coarse, unmoved + (not is_coarse)
    notes = {
        f"the grid is too coarse to interpolate at {counted(coarse, 'source')}, or its columns "
        "are too noisy, so grid points are given there": coarse,
        f"gave grid points for {counted(unmoved, 'row')} that could not be moved": unmoved,
        f"held {counted(at_edge, 'source')} at the edge of the grid": at_edge,
    }
    places = SourcePositions(positions, np.minimum(errors, grid.extents))
    return places, tuple(note for note, count in notes.items() if count)
