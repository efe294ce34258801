"""SA-MUSIC: subspace-augmented MUSIC (Lee, Bresler and Junge 2012)."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.linalg import orth

from mmvbench.solvers.algorithms.ra_ormp import estimate_signal, rank_aware_selections
from mmvbench.solvers.iterate import Iterate, Selection
from mmvbench.solvers.least_squares import SharedMatrix
from mmvbench.solvers.linalg import largest, row_energies
from mmvbench.solvers.options import Options


def sa_music(loss: SharedMatrix, k: int, options: Options) -> Iterator[Iterate | Selection]:
    """Find k - r atoms greedily, add them to the rank-r signal subspace, and finish by MUSIC."""
    signal = estimate_signal(loss.Y, k)
    partial = loss.zero().support
    for selection in islice(rank_aware_selections(loss, signal, k), k - signal.rank):
        partial = selection.support
        yield selection
    augmented = orth(np.hstack([signal.directions[:, : signal.rank], loss.atoms(partial)]))
    energies = loss.atom_energies()
    closeness = row_energies(loss.correlate(augmented)) / np.where(energies > 0, energies, np.inf)
    closeness[partial] = np.inf
    yield loss.fit(largest(closeness, k))[0]
