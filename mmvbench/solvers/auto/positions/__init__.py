"""With positions, the sources leave the grid.

1. `auto` has solved the problem on the grid.
2. The columns around each source are interpolated, and the interpolation is tested on columns
   that were held out (`evidence/interpolation.py`). Where it fails, the source stays on the grid.
3. Gauss-Newton steps move all sources to the maximum of their likelihood (`layout.py`). Its
   curvature gives the standard errors (`solvers/auto/positions/likelihood.py`).
4. Each source's column is replaced by the one interpolated there, and the noise is learned again
   (`refinement.py`). The usual search then runs on that matrix. It drops the rows that were only
   off-grid leakage, and adds any that these had hidden.

Steps 2 to 4 repeat until the sources stay the same.
"""

from dataclasses import replace

import numpy as np

from mmvbench.model.grid import Grid
from mmvbench.numerics.linalg import Indices
from mmvbench.solvers.auto.candidate import Candidate
from mmvbench.solvers.auto.constants import POSITION_ROUNDS
from mmvbench.solvers.auto.positions.refinement import Refinement
from mmvbench.solvers.auto.search import Search


def refine_positions(search: Search, found: Candidate, grid: Grid) -> Candidate:
    refinement, latest, tried = Refinement(search, found, grid), found, list[set[int]]()
    settled = found
    for _ in range(POSITION_ROUNDS):
        rows = _to_place(latest)
        if set(rows) == set(latest.estimates) or not len(rows) or latest.evidence.is_exact:
            return latest
        search.clock.activity = "moving the sources between the grid points"
        if set(rows) in tried or search.clock.has_run_out or not refinement.place(latest, rows):
            break
        tried += [set(rows)] * (latest is not found)
        settled = refinement.located()
        if all(estimate.covariance is None for estimate in settled.estimates.values()):
            return replace(found, estimates=settled.estimates) if latest is found else settled
        evidence = search.climb(settled.evidence, search.k or 0, lambda now, rows: now.on(rows))
        latest = replace(settled, evidence=evidence)
        # A background is no set of points, and would never settle.
        if latest.has_background and len(latest.sources.rows) > (search.k or 0):
            return latest
    return settled


def _to_place(found: Candidate) -> Indices:
    """The sources and, if they are fewer than k, the strongest of the other rows."""
    rows, evidence = found.sources.rows, found.evidence
    ranked = evidence.support[np.argsort(-evidence.kept)]
    return np.append(rows, ranked[~np.isin(ranked, rows)][: max((found.k or 0) - len(rows), 0)])
