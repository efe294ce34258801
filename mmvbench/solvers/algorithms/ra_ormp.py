"""RA-ORMP: rank-aware order-recursive matching pursuit (Davies and Eldar 2012)."""

from collections.abc import Iterator
from math import sqrt

import numpy as np

from mmvbench.solvers.iterate import Selection
from mmvbench.solvers.judge import looks_white
from mmvbench.solvers.least_squares import SharedMatrix
from mmvbench.solvers.linalg import Array, adjoint, energy, row_energies
from mmvbench.solvers.options import Options

# Directions with less than this share of their first energy have been projected out.
_VANISHED = 1e-12
_GAP = 1.5


def ra_ormp(loss: SharedMatrix, k: int, options: Options) -> Iterator[Selection]:
    return rank_aware_selections(loss, signal_subspace(loss.Y, k), k)


def signal_subspace(Y: Array, k: int) -> Array:
    """An orthonormal basis of the range of A X, as far as it stands out from the noise.

    The rank is where the singular values first fall to rounding level, or fall by a clear gap to
    what looks like white noise. With no such place, all directions count, up to k.
    """
    m, L = Y.shape
    U, s, _ = np.linalg.svd(Y, full_matrices=False)
    rank = int((s > sqrt(_VANISHED) * s[0]).sum())
    if rank == len(s):
        # A tail of one or two values always looks white.
        gaps = (r for r in range(1, len(s) - 2) if s[r - 1] > _GAP * s[r])
        rank = next((r for r in gaps if looks_white(s[r:], m - r, L - r)), rank)
    return U[:, : min(rank, k)]


def rank_aware_selections(loss: SharedMatrix, signal: Array, k: int) -> Iterator[Selection]:
    """Add the atom at the smallest angle to the signal subspace, and project it out of both."""
    overlaps = loss.correlate(signal)
    initial = loss.atom_energies()
    outside = initial.copy()  # the energy of each atom outside the span of the chosen ones
    basis = np.empty((loss.m, min(k, loss.m)), loss.A.dtype)
    support = np.empty(basis.shape[1], np.intp)
    R = loss.Y

    for t in range(len(support)):
        # k - t atoms span at most k - t dimensions: any others are noise.
        strengths, axes = np.linalg.eigh(adjoint(signal) @ signal)
        live = (strengths > _VANISHED).nonzero()[0][-(k - t) :]
        usable = outside > _VANISHED * initial
        if not usable.any():
            return
        if len(live):
            closeness = row_energies(overlaps @ (axes[:, live] / np.sqrt(strengths[live])))
        else:  # the rank was underestimated, so go on with what is left of Y
            closeness = row_energies(loss.correlate(R))
        support[t] = np.where(usable, closeness / np.where(usable, outside, 1), -1).argmax()

        q = loss.atoms(support[t : t + 1])
        for _ in range(2):  # once is not enough for coherent atoms
            q -= basis[:, :t] @ (adjoint(basis[:, :t]) @ q)
        q /= sqrt(energy(q))
        basis[:, t] = q[:, 0]
        R = R - q * (adjoint(q) @ R)
        yield Selection(support[: t + 1], loss.relative(R))

        along_atoms, along_signal = loss.correlate(q), adjoint(q) @ signal
        signal = signal - q * along_signal
        overlaps -= along_atoms * along_signal
        outside -= row_energies(along_atoms)
        outside[support[t]] = 0.0
