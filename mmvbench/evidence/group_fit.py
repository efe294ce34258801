"""A fit on whole groups: what dropping, adding or swapping one would do to it.

This is the algebra of `projection`, with its basis Q and residual R, for a block A_g of shape
(m, w) in the place of an atom. w is `loss.width`, and a group of a lower rank w_g is padded with
zero columns. Two numbers of an atom become (w, w) Gram matrices:

    taken    T_g = A_g^H R R^H A_g
    outside  O_g = A_g^H (I - Q Q^H) A_g

The directions that only the i-th chosen group reaches are the orthonormal columns of U_i, and the
signals along them are the rows of Z_i = U_i^H Y.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from mmvbench.evidence.fit import Fit
from mmvbench.evidence.projection import Overlaps, Projection
from mmvbench.evidence.thresholds import IN_THE_SPAN
from mmvbench.model.groups import Grouped
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.linalg import Array, Indices, adjoint, column_energies, energy

_IN_THE_SPAN_OF_GROUPS = 100 * IN_THE_SPAN
"""IN_THE_SPAN for a pivot, with room for the rounding of the elimination. Found by trial."""
_LEAST_RATIO = 1e-15
"""The least ratio of two pivots, a few eps, which keeps its logarithm finite."""
_ALL_TAKEN = 1e-12
"""Below this ratio of pivots, a column takes all that is there, and only rounding remains."""
_RANK_TOLERANCE = 1e-10
"""A singular value below this share of the largest is taken for rounding error."""


def fit_on(loss: LeastSquares, support: Indices, ridge: Array | None = None) -> Fit:
    """The kind of fit that suits the loss."""
    if isinstance(loss, Grouped):
        return GroupFit(loss, support, ridge)
    return Fit(loss, support, ridge)


class GroupFit(Fit):
    """A `Fit` in which each row stands for a group. Its one projection leaves out the padding."""

    loss: Grouped

    def _project(self) -> list[Projection]:
        ridge = None if self.ridge is None else self.ridge[self.owners]
        return [Projection(self.loss.flat, self._live_atoms(self.support), ridge)]

    def _live_atoms(self, support: Indices) -> Array:
        return self.loss.atoms(support)[:, self.loss.is_live[support].ravel()]

    @property
    def owners(self) -> Indices:
        return self.loss.is_live[self.support].nonzero()[0]

    @property
    def rows(self) -> Array:
        """(k, w L): the coefficients of each group, with zeros for its padding."""
        rows = np.zeros((len(self), self.loss.width, self.loss.L), self.loss.dtype)
        rows[self.loss.is_live[self.support]] = self.parts[0].rows
        return rows.reshape(len(self), self.loss.width * self.loss.L)

    @cached_property
    def costs(self) -> Array:
        """(k,): cost_i = ||Z_i||^2."""
        return np.array([energy(signals) for signals in self._own_signals])

    @cached_property
    def gains(self) -> Array:
        """(n,): gain_g = trace(O_g^+ T_g)."""
        return self._traces(self._overlaps.with_residual, self._outside)

    def own_energies(self) -> Array:
        """(n, w): the diagonal of O_g or, for the i-th chosen group, of A_g^H U_i U_i^H A_g."""
        energies = self._outside.diagonal(axis1=1, axis2=2).real.copy()
        for group, own in zip(self.support, self._own_directions, strict=True):
            energies[group] = column_energies(adjoint(own) @ self._overlaps.with_basis[:, group])
        energies[energies <= _IN_THE_SPAN_OF_GROUPS * self.loss.atom_energies] = 0
        return energies

    def replacement_gains(self, is_whitened: bool = False) -> Array:
        """(k, n): the gain of group g once the i-th has gone, or its share if `is_whitened`.

        The residual becomes R + U_i Z_i. With F = U_i^H A_g, that adds Z_i^H F to R^H A_g, and
        F^H F to O_g.
        """
        gains = np.empty((len(self), self.loss.n))
        for i, signals in enumerate(self._own_signals):
            freed = np.tensordot(adjoint(self._own_directions[i]), self._overlaps.with_basis, 1)
            with_residual = self._overlaps.with_residual + np.tensordot(adjoint(signals), freed, 1)
            outside = self._outside + _grams(freed)
            if is_whitened:
                _whiten_again(with_residual, signals)
                gains[i] = self._wilks_shares(with_residual, outside)
            else:
                gains[i] = self._traces(with_residual, outside)
        return gains

    def shares_kept(self) -> Array:
        """(k,): 1 - ratio_i^(1 / w_i), where Wilks's ratio is 1 / det(I + Z_i^H Z_i)."""
        spectra = (np.linalg.svd(signals, compute_uv=False) for signals in self._own_signals)
        log_determinants = np.array([np.log1p(s**2).sum() for s in spectra])
        return -np.expm1(-log_determinants / self.loss.widths[self.support])

    def shares_offered(self) -> Array:
        return self._wilks_shares(self._overlaps.with_residual, self._outside)

    def _traces(self, with_residual: Array, outside: Array) -> Array:
        """(n,): trace(O_g^+ T_g), from R^H A of shape (L, n, w) and O of shape (n, w, w).

        Gaussian elimination, on all groups at once, makes each column orthogonal to those before
        it. Their gains then add up, and each is T_jj / O_jj, as for a single atom.
        """
        taken = _grams(with_residual)
        outside = outside.astype(np.result_type(with_residual, outside))  # a copy, to overwrite
        traces = np.zeros(len(taken))
        for j in range(self.loss.width):
            pivots = np.where(self._is_new(outside, j), outside[:, j, j].real, np.inf)
            traces += taken[:, j, j].real / pivots
            multipliers = outside[:, j] / pivots[:, None]
            _eliminate(taken, j, multipliers)
            _eliminate(outside, j, multipliers)
        return traces

    def _wilks_shares(self, with_residual: Array, outside: Array) -> Array:
        """(n,): the mean share of a whitened residual that a column of each group would take.

        Wilks's ratio (Wilks 1932) is the factor by which a group shrinks the determinant of the
        signals' covariance. The share is the one that w_g columns would each take to do the same:

            ratio_g = det(O_g - T_g) / det(O_g),    share_g = 1 - ratio_g^(1 / w_g).

        Each determinant is the product of the pivots of Gaussian elimination. Columns that lie in
        the span are left out of both. The shapes are as for `_traces`.
        """
        outside = outside.astype(np.result_type(with_residual, outside))  # a copy, to overwrite
        rest = outside - _grams(with_residual)
        log_ratios = np.zeros(len(rest))
        for j in range(self.loss.width):
            is_new = self._is_new(outside, j)
            pivots = np.where(is_new, outside[:, j, j].real, np.inf)
            rest_pivots = np.where(is_new, rest[:, j, j].real.clip(_LEAST_RATIO * pivots), np.inf)
            ratios = np.divide(rest_pivots, pivots, where=is_new, out=np.ones(len(rest)))
            log_ratios += np.log(ratios)
            # An infinite pivot skips a group's step of the elimination.
            rest_pivots[rest_pivots < _ALL_TAKEN * pivots] = np.inf
            _eliminate(rest, j, rest[:, j] / rest_pivots[:, None])
            _eliminate(outside, j, outside[:, j] / pivots[:, None])
        return -np.expm1(log_ratios / self.loss.widths)

    def _is_new(self, outside: Array, j: int) -> Array:
        """(n,): whether column j of each group, at its step of elimination, leaves the span."""
        return outside[:, j, j].real > _IN_THE_SPAN_OF_GROUPS * self.loss.atom_energies[:, j]

    @cached_property
    def _own_directions(self) -> list[Array]:
        """Each U_i, in the coordinates of the basis Q."""
        projection = self.parts[0]
        if projection.essential.all():
            owners = self.owners
            own_rows = (projection.dual[owners == i] for i in range(len(self)))
            return [np.linalg.qr(adjoint(rows))[0] for rows in own_rows]
        # Where the groups' spans overlap, U_i is whatever is orthogonal to all the other groups.
        others = (self._live_atoms(np.delete(self.support, i)) for i in range(len(self)))
        return [
            null_space(adjoint(atoms) @ projection.basis, rcond=_RANK_TOLERANCE) for atoms in others
        ]

    @cached_property
    def _own_signals(self) -> list[Array]:
        """Each Z_i, with L columns."""
        return [adjoint(own) @ self.parts[0].coordinates for own in self._own_directions]

    @cached_property
    def _overlaps(self) -> Overlaps:
        """Q^H A of shape (r, n, w), and R^H A of shape (L, n, w)."""
        basis = self.parts[0].basis
        rank = basis.shape[1]
        both = self.loss.overlaps(np.hstack([basis, self.residual]))
        return Overlaps(both[:rank], both[rank:])

    @cached_property
    def _outside(self) -> Array:
        """(n, w, w): O_g, the Gram matrix of each group outside the span."""
        return self.loss.grams - _grams(self._overlaps.with_basis)


def _grams(overlaps: Array) -> Array:
    """(n, w, w): M^H M for each M = overlaps[:, g]."""
    by_group = overlaps.transpose(1, 2, 0)
    return by_group.conj() @ by_group.mT


def _eliminate(grams: Array, j: int, multipliers: Array) -> None:
    """Update Gram matrices (n, w, w) in place, for a step of Gaussian elimination.

    Of the columns behind matrix g, each column i loses multipliers[g, i] times column j.
    """
    grams -= grams[:, :, j, None] * multipliers[:, None]
    grams -= multipliers.conj()[:, :, None] * grams[:, None, j]


def _whiten_again(with_residual: Array, signals: Array) -> None:
    """Whiten R^H A in place, for a residual that has got these signals Z back.

    That multiplies it by (I + Z^H Z)^(-1/2) = I - V diag(1 - (1 + s^2)^(-1/2)) V^H, where s and V
    are the singular values and right singular vectors of Z.
    """
    _, s, Vh = np.linalg.svd(signals, full_matrices=False)
    shrink = adjoint(Vh) * (1 - (1 + s**2) ** -0.5)
    with_residual -= np.tensordot(shrink, np.tensordot(Vh, with_residual, 1), 1)
