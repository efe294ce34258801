"""With positions, the sources leave the grid.

1. `auto` has solved the problem on the grid.
2. The columns around each source are interpolated, and the interpolation is tested on columns
   that were held out (`evidence/interpolation.py`). Where it fails, the source stays on the grid.
3. Gauss-Newton steps (`gauss_newton.py`) move all sources (`sources.py`) to the maximum of their
   likelihood. Its curvature gives the standard errors (`likelihood.py`).
4. Each source's column is replaced by the one interpolated there, and the noise is learned again
   (`refinement.py`). The usual search then runs on that matrix. It drops the rows that were only
   off-grid leakage, and adds any that these had hidden.

Steps 2 to 4 repeat until the sources stay the same. `refined_candidate.py` judges the result, and
`output.py` gives its positions and errors to the caller.
"""

from dataclasses import replace

import numpy as np

from mmvbench.model.grid import Grid
from mmvbench.numerics.linalg import Indices
from mmvbench.solvers.auto.candidate import Candidate
from mmvbench.solvers.auto.constants import POSITION_ROUNDS
from mmvbench.solvers.auto.positions.refinement import Refinement
from mmvbench.solvers.auto.search import Search


def refine_positions(search: Search, candidate: Candidate, grid: Grid) -> Candidate:
    """Move the sources of a candidate that was found on the grid, and search again, by turns."""
    refinement = Refinement(search, candidate, grid)
    k = search.k or 0
    placed = candidate  # after the latest move of the sources
    searched = candidate  # after the search that followed that move
    tried: list[set[int]] = []
    for round_number in range(POSITION_ROUNDS):
        is_on_grid = round_number == 0
        rows = _rows_to_place(searched)
        all_are_placed = set(rows) == set(searched.estimates)
        if all_are_placed or not len(rows) or searched.evidence.is_exact:
            return searched

        search.clock.activity = "moving the sources between the grid points"
        if set(rows) in tried or search.clock.has_run_out:
            break
        if not refinement.place_sources(searched, rows):
            break
        if not is_on_grid:  # the first rows may come again, from the search on the moved columns
            tried.append(set(rows))
        placed = refinement.candidate()
        none_could_move = all(estimate.covariance is None for estimate in placed.estimates.values())
        if none_could_move:
            return replace(candidate, estimates=placed.estimates) if is_on_grid else placed

        evidence = search.climb(placed.evidence, k, lambda current, support: current.on(support))
        searched = replace(placed, evidence=evidence)
        # A background is no set of points, and would never settle.
        if searched.has_background and len(searched.sources.rows) > k:
            return searched
    return placed


def _rows_to_place(candidate: Candidate) -> Indices:
    """The sources and, if they are fewer than k, the strongest of the other rows."""
    source_rows = candidate.sources.rows
    strongest_first = candidate.evidence.support[np.argsort(-candidate.evidence.kept)]
    other_rows = strongest_first[~np.isin(strongest_first, source_rows)]
    shortfall = max((candidate.k or 0) - len(source_rows), 0)
    return np.append(source_rows, other_rows[:shortfall])
