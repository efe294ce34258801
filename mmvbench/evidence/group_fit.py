"""A fit on whole groups: what dropping, adding or swapping one would do to it."""

from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from mmvbench.evidence.fit import Fit
from mmvbench.evidence.projection import Projection
from mmvbench.evidence.thresholds import IN_THE_SPAN
from mmvbench.model.groups import Grouped
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.linalg import Array, Indices, adjoint, energy


def fit_on(loss: LeastSquares, support: Indices, ridge: Array | None = None) -> Fit:
    return (GroupFit if isinstance(loss, Grouped) else Fit)(loss, support, ridge)


class GroupFit(Fit):
    loss: Grouped

    def _projections(self) -> list[Projection]:
        ridge = None if self.ridge is None else self.ridge[self.owners]
        return [Projection(self.loss.flat, self._atoms(self.support), ridge)]

    def _atoms(self, support: Indices) -> Array:
        return self.loss.atoms(support)[:, self.loss.is_live[support].ravel()]

    @property
    def owners(self) -> Indices:
        return self.loss.is_live[self.support].nonzero()[0]

    @property
    def rows(self) -> Array:
        rows = np.zeros((len(self), self.loss.width, self.loss.L), self.loss.dtype)
        rows[self.loss.is_live[self.support]] = self.parts[0].rows
        return rows.reshape(len(self), self.loss.width * self.loss.L)

    @cached_property
    def costs(self) -> Array:
        return np.array([energy(signals) for signals in self._own_signals])

    @cached_property
    def gains(self) -> Array:
        return self._falls(self._overlaps[1], self._outside, is_whitened=False)

    def replacement_gains(self, is_whitened: bool = False) -> Array:
        inside, left = self._overlaps
        gains = np.empty((len(self), self.loss.n))
        for i, own in enumerate(self._own_directions):
            # Without group i, the directions that only it reached are back in the residual.
            freed, signals = np.tensordot(adjoint(own), inside, 1), self._own_signals[i]
            after = left + np.tensordot(adjoint(signals), freed, 1)
            if is_whitened:
                _, s, Vh = np.linalg.svd(signals, full_matrices=False)
                shrink = adjoint(Vh) * (1 - (1 + s**2) ** -0.5)
                after -= np.tensordot(shrink, np.tensordot(Vh, after, 1), 1)
            gains[i] = self._falls(after, self._outside + _grams(freed), is_whitened)
        return gains

    def shares_kept(self) -> Array:
        spectra = (np.linalg.svd(signals, compute_uv=False) for signals in self._own_signals)
        logs = np.array([np.log1p(s**2).sum() for s in spectra])
        return -np.expm1(-logs / self.loss.widths[self.support])

    def shares_offered(self) -> Array:
        return self._falls(self._overlaps[1], self._outside, is_whitened=True)

    def _falls(self, left: Array, outside: Array, is_whitened: bool) -> Array:
        """trace(outside^+ taken) for each group, by Gaussian elimination on all at once.

        For whitened data it is the mean share of a column instead, from Wilks's ratio of
        determinants. That is the product of the pivots of outside - taken, over those of outside.
        """
        taken, outside = _grams(left), outside.astype(np.result_type(left, outside))
        falls, floors = np.zeros(len(taken)), 100 * IN_THE_SPAN * self.loss.atom_energies
        rest = outside - taken
        for j in range(taken.shape[1]):
            is_new = outside[:, j, j].real > floors[:, j]
            pivots = np.where(is_new, outside[:, j, j].real, np.inf)
            if is_whitened:
                remains = np.where(is_new, rest[:, j, j].real.clip(1e-15 * pivots), np.inf)
                falls += np.log(np.divide(remains, pivots, where=is_new, out=np.ones(len(rest))))
                remains[remains < 1e-12 * pivots] = np.inf  # the group takes all that is there
                _eliminate(rest, j, rest[:, j] / remains[:, None])
            else:
                falls += taken[:, j, j].real / pivots
                _eliminate(taken, j, outside[:, j] / pivots[:, None])
            _eliminate(outside, j, outside[:, j] / pivots[:, None])
        return -np.expm1(falls / self.loss.widths) if is_whitened else falls

    @cached_property
    def _own_directions(self) -> list[Array]:
        """For each group, in the coordinates of the basis, the directions that it alone reaches."""
        (part,), owners = self.parts, self.owners
        if part.essential.all():
            return [np.linalg.qr(adjoint(part.dual[owners == i]))[0] for i in range(len(self))]
        others = (self._atoms(np.delete(self.support, i)) for i in range(len(self)))
        return [null_space(adjoint(atoms) @ part.basis, rcond=1e-10) for atoms in others]

    @cached_property
    def _own_signals(self) -> list[Array]:
        return [adjoint(own) @ self.parts[0].coordinates for own in self._own_directions]

    @cached_property
    def _overlaps(self) -> tuple[Array, Array]:
        basis = self.parts[0].basis
        both = self.loss.overlaps(np.hstack([basis, self.residual]))
        return both[: basis.shape[1]], both[basis.shape[1] :]

    @cached_property
    def _outside(self) -> Array:
        """The Gram matrix of each group outside the span."""
        return self.loss.grams - _grams(self._overlaps[0])


def _grams(overlaps: Array) -> Array:
    by_group = overlaps.transpose(1, 2, 0)
    return by_group.conj() @ by_group.mT


def _eliminate(grams: Array, j: int, along: Array) -> None:
    """Take `along` times column j from the columns behind these Gram matrices."""
    grams -= grams[:, :, j, None] * along[:, None]
    grams -= along.conj()[:, :, None] * grams[:, None, j]
