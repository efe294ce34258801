"""RA-ORMP: rank-aware order-recursive matching pursuit (Davies and Eldar 2012).

The rank of the signal is estimated from a gap in the singular values of Y. If the rows found at
that rank are in doubt, the search is repeated at full rank.
"""

from collections.abc import Callable, Iterator
from math import sqrt
from typing import NamedTuple

import numpy as np

from mmvbench.algorithms.options import Options
from mmvbench.evidence.judge import judge
from mmvbench.model.least_squares import SharedMatrix
from mmvbench.numerics.iterate import Selection
from mmvbench.numerics.linalg import Array, adjoint, energy, row_energies

# Below this share of the energy, a direction is rounding error.
_VANISHED = 1e-12
_GAP = 1.5


class Signal(NamedTuple):
    """The leading singular directions of Y, of which the first `rank` stand out from the noise."""

    directions: Array
    strengths: Array
    rank: int


Search = Callable[[SharedMatrix, Signal, int], Iterator[Selection]]


def ra_ormp(loss: SharedMatrix, k: int, options: Options) -> Iterator[Selection]:
    return with_estimated_rank(rank_aware_selections, loss, k, options.tol)


def with_estimated_rank(
    search: Search, loss: SharedMatrix, k: int, tol: float
) -> Iterator[Selection]:
    """Many weak rows beside a strong one look like noise. So a failure is tried at full rank."""
    signal, found = estimate_signal(loss.Y, k, loss.samples), None
    for found in search(loss, signal, k):
        yield found
    full = signal._replace(rank=len(signal.strengths))
    if not found or full.rank == signal.rank:
        return
    if judge(loss, loss.fit(found.support)[0], k, tol).has_clear_count:
        return
    for second in search(loss, full, k):
        if second.misfit < found.misfit / 2:
            yield second


def estimate_signal(Y: Array, k: int, samples: int | None = None) -> Signal:
    """The rank is where the singular values reach rounding level, or drop to a white tail.

    With no such place, all directions count, up to k. A compressed Y stands for `samples` signals.
    """
    m, L = len(Y), samples or Y.shape[1]
    U, s, _ = np.linalg.svd(Y, full_matrices=False)
    rank = int((s > sqrt(_VANISHED) * s[0]).sum())
    if rank == len(s):
        # A tail of one or two values always looks white.
        gaps = (r for r in range(1, len(s) - 2) if s[r - 1] > _GAP * s[r])
        rank = next((r for r in gaps if _looks_white(s[r:], m - r, L - r)), rank)
    return Signal(U[:, :k], s[:k], min(rank, k))


def _looks_white(singular_values: Array, height: int, width: int) -> bool:
    """Whether these could be the singular values of white noise, by the Tracy-Widom law."""
    edge = sqrt(height) + sqrt(width)
    spread = edge * (1 / sqrt(height) + 1 / sqrt(width)) ** (1 / 3)
    variance = energy(singular_values) / (height * width)
    return bool(singular_values[0] ** 2 <= variance * (edge**2 + 4 * spread))


def rank_aware_selections(loss: SharedMatrix, signal: Signal, k: int) -> Iterator[Selection]:
    """Add the atom at the smallest angle to the residual's range, and project it out of all."""
    R, reduced = loss.Y, signal.directions * signal.strengths
    overlaps = loss.correlate(reduced)
    initial = loss.atom_energies
    outside = initial.copy()  # the energy of each atom outside the span of the chosen ones
    basis = np.empty((loss.m, min(k, loss.m)), loss.atoms(loss.zero().support).dtype)
    support = np.empty(basis.shape[1], np.intp)

    for t in range(len(support)):
        energies, axes = np.linalg.eigh(adjoint(reduced) @ reduced)
        # k - t atoms span at most k - t dimensions: any others are noise.
        live = (energies > _VANISHED * energies[-1]).nonzero()[0][-min(signal.rank, k - t) :]
        usable = outside > _VANISHED * initial
        if not (usable.any() and len(live)):
            return
        inside = row_energies(overlaps @ (axes[:, live] / np.sqrt(energies[live])))
        support[t] = np.where(usable, inside / np.where(usable, outside, 1), -1).argmax()

        q = loss.atoms(support[t : t + 1])
        for _ in range(2):  # once is not enough for coherent atoms
            q -= basis[:, :t] @ (adjoint(basis[:, :t]) @ q)
        q /= sqrt(energy(q))
        basis[:, t] = q[:, 0]
        R = R - q * (adjoint(q) @ R)
        yield Selection(support[: t + 1], loss.relative(R))

        along_atoms, along_signal = loss.correlate(q), adjoint(q) @ reduced
        reduced -= q * along_signal
        overlaps -= along_atoms * along_signal
        outside -= row_energies(along_atoms)
        outside[support[t]] = 0.0
