"""Groups that each carry one signal, as a dipole of fixed orientation does, as single atoms."""

import numpy as np

from mmvbench.model.condensed import compressed
from mmvbench.model.groups import Grouped
from mmvbench.model.iterate import Iterate
from mmvbench.model.least_squares import SharedMatrix
from mmvbench.model.linalg import Array

_ABOVE_THE_NOISE = 1.25


def oriented(loss: Grouped, signal_space: Array) -> SharedMatrix:
    """Each group gives the direction in its span that lies nearest to the space of the signals.

    For a true source of one signal, that is its own direction, whatever the other sources are.
    """
    scales = np.divide(
        1, np.sqrt(loss.atom_energies), where=loss.is_live, out=0 * loss.atom_energies
    )
    overlaps = (loss.overlaps(signal_space) * scales).transpose(1, 0, 2)
    directions = np.linalg.eigh(overlaps.conj().mT @ overlaps)[1][..., -1] * scales
    blocks = loss.atoms(np.arange(loss.n)).reshape(loss.m, loss.n, loss.width)
    single = SharedMatrix(np.einsum("mgw,gw->mg", blocks, directions), None, loss.Y, 1.0, 1.0)
    single.samples, single.dimensions, single.lean = loss.samples, loss.dimensions, loss.lean
    return single


def signal_space(loss: Grouped, x: Iterate, least: int) -> Array:
    """The directions of Y that are clearly stronger than any in the residual of x."""
    small = compressed(loss)
    U, s, _ = np.linalg.svd(small.Y, full_matrices=False)
    noise = np.linalg.norm(small.fit(x.support)[1], 2)
    return U[:, : max(least, int((s > _ABOVE_THE_NOISE * max(noise, 1e-10 * s[0])).sum()))]


def even_signal_space(loss: Grouped, k: int) -> Array | None:
    """Y's k leading directions, each weighted by its share of signal, if a gap sets them apart."""
    U, s, _ = np.linalg.svd(compressed(loss).Y, full_matrices=False)
    if len(s) < k + 2 or s[k - 1] <= _ABOVE_THE_NOISE * s[k] or s[k] > _ABOVE_THE_NOISE * s[k + 1]:
        return None
    return U[:, :k] * (1 - (s[k] / s[:k]) ** 2)
