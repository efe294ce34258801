"""SA-MUSIC: subspace-augmented MUSIC (Lee, Bresler and Junge 2012).

Like RA-ORMP, it estimates the rank of the signal, and tries again at full rank if that fails.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.linalg import orth

from mmvbench.algorithms.options import Options
from mmvbench.algorithms.ra_ormp import Signal, rank_aware_selections, with_estimated_rank
from mmvbench.model.least_squares import SharedMatrix
from mmvbench.numerics.iterate import Selection
from mmvbench.numerics.linalg import largest, row_energies


def sa_music(loss: SharedMatrix, k: int, options: Options) -> Iterator[Selection]:
    return with_estimated_rank(_augmented_music, loss, k, options.tol)


def _augmented_music(loss: SharedMatrix, signal: Signal, k: int) -> Iterator[Selection]:
    """Find k - r atoms greedily, add them to the rank-r signal subspace, and finish by MUSIC."""
    partial = loss.zero().support
    for selection in islice(rank_aware_selections(loss, signal, k), k - signal.rank):
        partial = selection.support
        yield selection
    augmented = orth(np.hstack([signal.directions[:, : signal.rank], loss.atoms(partial)]))
    energies = loss.atom_energies
    closeness = row_energies(loss.correlate(augmented)) / np.where(energies > 0, energies, np.inf)
    closeness[partial] = np.inf
    support = largest(closeness, k)
    yield Selection(support, loss.misfit(loss.fit(support)[0]))
