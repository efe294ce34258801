"""Places sources that lie close together, by the likelihood of independent Gaussian signals.

Least squares is content with two adjacent columns whose large signals cancel. This likelihood
charges for the size of the signals, and so prefers the columns where the sources are.
"""

import numpy as np
from scipy.linalg import solve_triangular

from mmvbench.evidence.fit import Fit
from mmvbench.model.least_squares import SharedMatrix
from mmvbench.model.linalg import (
    Indices,
    adjoint,
    column_energies,
    regularised_cholesky,
    row_energies,
)

_MOST_SWEEPS = 10


def relocated(loss: SharedMatrix, support: Indices, movable: Indices) -> Indices:
    """Each of these places in the support goes, in turn, to its best column given the others."""
    fit, support = Fit(loss, support), support.copy()
    noise = fit.unexplained / (loss.samples * max(loss.dimensions - len(fit), 1))
    gamma = row_energies(fit.rows) / loss.samples
    for sweep in range(_MOST_SWEEPS):
        before = support.copy()
        for i in movable:
            gamma[i] = 0
            # With C = B B^H + noise I, the matrix noise C^-1 is I - Q Q^H.
            B = loss.atoms(support) * np.sqrt(gamma)
            factor = regularised_cholesky(adjoint(B), noise)
            Q = adjoint(solve_triangular(factor, adjoint(B), lower=True))
            room = (loss.atom_energies - column_energies(loss.overlaps(Q))).clip(1e-14)
            power = (
                column_energies(loss.overlaps(loss.Y - Q @ (adjoint(Q) @ loss.Y))) / loss.samples
            )
            power[np.delete(support, i)] = 0
            support[i] = j = (power / room).argmax()
            gamma[i] = max(power[j] / room[j] - noise, 0) / room[j]
        if sweep and np.array_equal(before, support):
            break
    return support
