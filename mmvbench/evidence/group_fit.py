"""A fit on whole groups: what dropping, adding or swapping one would do to it."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from mmvbench.evidence.fit import IN_THE_SPAN, Fit, Rivals
from mmvbench.model.groups import Grouped
from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.linalg import Array, Indices, adjoint, energy, orthonormalised


def fit_on(loss: LeastSquares, support: Indices) -> Fit:
    return GroupFit(loss, support) if isinstance(loss, Grouped) else Fit(loss, support)


class GroupFit(Fit):
    loss: Grouped

    def __init__(self, loss: Grouped, support: Indices) -> None:
        self.loss, self.support = loss, support
        is_live = loss.is_live[support]
        self._basis, dual, essential = orthonormalised(loss.atoms(support)[:, is_live.ravel()])
        self._coordinates = adjoint(self._basis) @ loss.Y
        self.residual = loss.Y - self._basis @ self._coordinates
        self.unexplained, self.rank = energy(self.residual), self._basis.shape[1]
        rows = np.zeros((len(support), loss.width, loss.L), loss.dtype)
        rows[is_live] = dual @ self._coordinates
        self.rows = rows.reshape(len(support), loss.width * loss.L)
        self._owners, self._dual, self._is_regular = is_live.nonzero()[0], dual, essential.all()

    @cached_property
    def coherence(self) -> Array:
        """Groups are never taken for one source."""
        return np.eye(len(self))

    @cached_property
    def costs(self) -> Array:
        return np.array([energy(adjoint(own) @ self._coordinates) for own in self._own_directions])

    @cached_property
    def gains(self) -> Array:
        return _best_fall(*self._grams, self.loss.atom_energies)

    @cached_property
    def rivals(self) -> Rivals:
        (inside, left), outside = self._overlaps, self._grams[1]
        rivals, margins = np.empty(len(self), np.intp), self.costs.copy()
        for i, own in enumerate(self._own_directions):
            # Without group i, the directions that only it reached are back in the residual.
            freed = np.tensordot(adjoint(own), inside, 1)
            after = left + np.tensordot(adjoint(self._coordinates) @ own, freed, 1)
            gains = _best_fall(_grams(after), outside + _grams(freed), self.loss.atom_energies)
            gains[self.support] = -np.inf
            rivals[i] = gains.argmax()
            margins[i] -= gains[rivals[i]]
        return Rivals(rivals, margins)

    def eliminations(self) -> Iterator[tuple[int, float]]:
        fit, places = self, list(range(len(self)))
        while len(fit):
            i = int(fit.costs.argmin())
            yield places.pop(i), fit.costs[i]
            fit = fit.without([i])

    @cached_property
    def _own_directions(self) -> list[Array]:
        """For each group, in the coordinates of the basis, the directions that it alone reaches."""
        if self._is_regular:
            return [
                np.linalg.qr(adjoint(self._dual[self._owners == i]))[0] for i in range(len(self))
            ]
        from scipy.linalg import null_space

        others = (self.loss.atoms(np.delete(self.support, i)) for i in range(len(self)))
        return [null_space(adjoint(atoms) @ self._basis, rcond=1e-10) for atoms in others]

    @cached_property
    def _overlaps(self) -> tuple[Array, Array]:
        both = self.loss.overlaps(np.hstack([self._basis, self.residual]))
        return both[: self.rank], both[self.rank :]

    @cached_property
    def _grams(self) -> tuple[Array, Array]:
        """For each group, A_g^H R R^H A_g, and the Gram matrix of A_g outside the span."""
        inside, left = self._overlaps
        own = self.loss.atom_energies[:, :, None] * np.eye(self.loss.width)
        return _grams(left), own - _grams(inside)


def _grams(overlaps: Array) -> Array:
    by_group = overlaps.transpose(1, 2, 0)
    return by_group.conj() @ by_group.mT


def _best_fall(taken: Array, outside: Array, energies: Array) -> Array:
    """trace(outside^+ taken) for each group, by Gram-Schmidt on all the groups at once."""
    dtype = np.result_type(taken, outside)
    taken, outside = taken.astype(dtype), outside.astype(dtype)
    falls = np.zeros(len(taken))
    for j in range(taken.shape[1]):
        pivots = outside[:, j, j].real
        pivots = np.where(pivots > 100 * IN_THE_SPAN * energies[:, j], pivots, np.inf)
        falls += taken[:, j, j].real / pivots
        along = (outside[:, j] / pivots[:, None])[:, None]
        for M in (taken, outside):
            M -= M[:, :, j, None] * along
            M -= along.conj().mT * M[:, None, j]
    return falls
