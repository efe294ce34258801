"""RAP-MUSIC: recursively applied and projected MUSIC (Mosher and Leahy 1999)."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import orth

from mmvbench.algorithms.options import SelectionOptions
from mmvbench.model.groups import Grouped
from mmvbench.model.least_squares import SharedMatrix
from mmvbench.numerics.iterate import Selection
from mmvbench.numerics.linalg import Array, adjoint, energy
from mmvbench.schema import Count

_VANISHED = 1e-6  # in amplitude


class RapMusicOptions(SelectionOptions):
    rank: Count | None = None


def rap_music(
    loss: SharedMatrix | Grouped, k: int, options: RapMusicOptions
) -> Iterator[Selection]:
    """Take the atom closest to the signal subspace, project it out of both, and repeat.

    The subspace has `rank` dimensions, k by default. A group is one atom of fitted direction.
    """
    signal = orth(loss.Y, _VANISHED)[:, : options.rank or k]
    atoms = loss.atoms(np.arange(loss.n))
    floor = _VANISHED**2 * energy(atoms) / loss.n
    support = np.empty(min(k, loss.m), np.intp)
    for t in range(len(support)):
        bases = _orthonormal(atoms.reshape(loss.m, loss.n, -1).transpose(1, 0, 2), floor)
        overlaps = adjoint(signal) @ bases
        closeness, directions = np.linalg.eigh(overlaps.conj().mT @ overlaps)
        closeness[support[:t]] = -1
        support[t] = best = closeness[:, -1].argmax()
        yield Selection(support[: t + 1], loss.misfit(loss.fit(support[: t + 1])[0]))

        found = bases[best] @ directions[best, :, -1:]
        atoms = atoms - found @ (adjoint(found) @ atoms)
        U, s, _ = np.linalg.svd(signal - found @ (adjoint(found) @ signal), full_matrices=False)
        if not (signal := U[:, s > _VANISHED]).size:
            return


def _orthonormal(blocks: Array, floor: float) -> Array:
    """A basis for each (m, width) block, with zeros for the directions that have vanished."""
    energies, axes = np.linalg.eigh(blocks.conj().mT @ blocks)
    return blocks @ (axes / np.sqrt(np.where(energies > floor, energies, np.inf))[:, None])
