"""SPAMS is under the GPL, so it is a plugin here and no part of the package.

mmvbench run field --plugin benchmarks/spams_plugin.py --add SPAMS-somp
"""

import numpy as np
import spams

import mmvbench
from mmvbench.numerics.linalg import Array


@mmvbench.register_solver("SPAMS-somp", real_only=True)
def somp(A: Array, Y: Array, k: int) -> Array:
    """Simultaneous orthogonal matching pursuit."""
    A, Y, one_group = np.asfortranarray(A), np.asfortranarray(Y), np.zeros(1, np.int32)
    return spams.somp(Y, A, one_group, L=k, eps=0.0, numThreads=1).toarray()
