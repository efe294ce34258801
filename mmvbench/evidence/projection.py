"""The projection of Y on some atoms, and what it leaves for the others.

With a ridge, the rows have Gaussian priors of variance 1 / ridge, and the fit is their mean.
That is least squares with sqrt(ridge) stacked below the atoms, so the same algebra serves both.
"""

from copy import copy
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from mmvbench.evidence.thresholds import IN_THE_SPAN
from mmvbench.model.least_squares import LeastSquares, SharedMatrix
from mmvbench.numerics.iterate import Iterate
from mmvbench.numerics.linalg import (
    Array,
    Indices,
    adjoint,
    column_energies,
    orthonormalised,
    ridge_basis,
    row_energies,
)

_TINY_NORM = 1e-150
"""The root of TINY, which keeps a norm above zero as TINY does an energy."""
_LEAST_FREE_SHARE = 1e-9
"""Keeps the share of a sensor that is fitted exactly above zero, so that it can be divided by."""


class Overlaps(NamedTuple):
    """The products of all the atoms with a projection's basis Q and its residual R."""

    with_basis: Array
    """(r, n): Q^H A."""
    with_residual: Array
    """(L, n): R^H A."""


class Projection:
    """The projection of the signals that share one matrix on the chosen atoms B, of shape (m, k).

    With r the rank of B, or k if there is a ridge:

        dual         W  (k, r)  W W^H = (B^H B + diag(ridge))^+
        basis        Q  (m, r)  B W, which is orthonormal once the ridge's rows are put below it
        coordinates  C  (r, L)  Q^H Y
        rows         X  (k, L)  W C
        residual     R  (m, L)  Y - Q C
        variances    v  (k,)    v_i = ||w_i||^2, where w_i is row i of W

    v_i is the variance of an entry of x_i under noise of unit variance. It is infinite for an
    atom that is not `essential`, which means that the others span it.

    The direction in the span that only atom i reaches is u_i = Q w_i^H / sqrt(v_i). The signal
    along it is t_i = u_i^H Y = x_i / sqrt(v_i), of shape (1, L).
    """

    def __init__(self, block: SharedMatrix, atoms: Array, ridge: Array | None) -> None:
        self.block = block
        if ridge is None:
            self.basis, self.dual, self.essential = orthonormalised(atoms)
        else:
            self.basis, self.dual = ridge_basis(atoms, ridge)
            self.essential = ridge > 0
        self.coordinates = adjoint(self.basis) @ block.Y
        self.residual = block.Y - self.basis @ self.coordinates
        self.rows = self.dual @ self.coordinates
        self.variances = np.where(self.essential, row_energies(self.dual), np.inf)

    def mixed(self, mixer: Array) -> Self:
        """The projection of Y times a matrix or a number."""
        other = copy(self)
        other.coordinates = self.coordinates.dot(mixer)
        other.residual = self.residual.dot(mixer)
        other.rows = self.rows.dot(mixer)
        return other

    def costs(self) -> Array:
        """(k,): the energy that returns to R if atom i goes, ||t_i||^2 = ||x_i||^2 / v_i."""
        return row_energies(self.rows) / self.variances

    def gains(self) -> Array:
        """(n,): the energy that atom j would take from R.

        gain_j = ||R^H a_j||^2 / o_j, where o_j = ||a_j||^2 - ||Q^H a_j||^2 is the atom's energy
        outside the span. An atom in the span gains nothing.
        """
        taken = column_energies(self._overlaps.with_residual)
        return self._divide_in_place(taken, self._energies_outside)

    def energies_outside(self) -> Array:
        """(n,): o_j, as a new array, and exactly 0 for an atom that lies in the span."""
        outside = self._energies_outside
        return np.where(outside > IN_THE_SPAN * self.block.atom_energies, outside, 0)

    def replacement_gains(self, is_whitened: bool) -> Array:
        """(k, n): the gain of atom j once atom i has gone.

        Without atom i the span loses u_i, and the residual becomes R + u_i t_i. So R^H a_j changes
        only along the time course e_i = x_i / ||x_i||. With f = u_i^H a_j and b = e_i R^H a_j,

            gain_ij = (|b + f ||t_i|| |^2 - |b|^2 + ||R^H a_j||^2) / (o_j + |f|^2).

        `is_whitened` says that Y was mixed so that the covariance of its signals, as learned from
        this fit, is I. Without atom i it would be learned as I + t_i^H t_i. Whitening for that
        divides the first term by 1 + ||t_i||^2.
        """
        with_residual = self._overlaps.with_residual
        scales = self.variances[:, None] ** -0.5
        row_norms = np.sqrt(row_energies(self.rows))[:, None].clip(_TINY_NORM)
        signal_norms = row_norms * scales  # ||t_i||
        freed = self._overlaps_of(self.dual * scales)  # f
        before = (self.rows / row_norms) @ with_residual  # b

        # These arrays are (k, n), which may be large, so each is overwritten at its last use.
        taken = _square_in_place(before + freed * signal_norms)
        if is_whitened:
            taken /= 1 + signal_norms**2
        taken -= _square_in_place(before)
        taken += column_energies(with_residual)
        outside = _square_in_place(freed) + self._energies_outside
        return self._divide_in_place(taken, outside)

    def _overlaps_of(self, directions: Array) -> Array:
        """(k, n): `directions` Q^H A, multiplied in the cheaper order."""
        has_more_atoms_than_sensors = len(directions) > len(self.basis)
        if has_more_atoms_than_sensors:
            return self.block.overlaps(self.basis @ adjoint(directions))
        return directions @ self._overlaps.with_basis

    @cached_property
    def _overlaps(self) -> Overlaps:
        """Both products come from one pass over A."""
        rank = self.basis.shape[1]
        both = self.block.overlaps(np.hstack([self.basis, self.residual]))
        return Overlaps(both[:rank], both[rank:])

    @cached_property
    def _energies_outside(self) -> Array:
        """(n,): o_j, the energy of each atom outside the span."""
        return self.block.atom_energies - column_energies(self._overlaps.with_basis)

    def _divide_in_place(self, taken: Array, outside: Array) -> Array:
        """taken / outside, or 0 for an atom that lies in the span."""
        is_outside = outside > IN_THE_SPAN * self.block.atom_energies
        return np.divide(taken, np.where(is_outside, outside, np.inf), out=taken)


class Residual:
    """What a support leaves of all the signals, from which the noise is learned.

    R = Y - Q Q^H Y has shape (m, L). If the signals have a matrix each, they have a Q each.
    """

    def __init__(self, loss: LeastSquares, support: Indices, ridge: Array | None = None) -> None:
        self.loss = loss
        ridge_by_atom = None if ridge is None else ridge.repeat(loss.width)
        self._parts = [
            Projection(block, atoms, ridge_by_atom)
            for block, atoms in zip(loss.blocks(), loss.atoms_by_block(support), strict=True)
        ]
        self.support = support
        self.R = joined([part.residual for part in self._parts])
        self._bases = [part.basis for part in self._parts]

    @property
    def x(self) -> Iterate:
        """The X of the fit."""
        rows = joined([part.rows for part in self._parts])
        return Iterate(self.support, rows.reshape(len(self.support), self.loss.width * self.loss.L))

    @property
    def basis(self) -> Array:
        """Q, where the signals share a matrix."""
        (basis,) = self._bases
        return basis

    @cached_property
    def dimensions(self) -> int:
        """The residual degrees of freedom of one signal.

        They are trace(I - Q Q^H), less the dimensions in which the data never varied.
        """
        absent = self.loss.m - self.loss.dimensions
        return round(self.free_share().sum()) - absent

    def left_of(self, M: Array) -> Array:
        """What the same fit would leave of other data. One column counts as the first signal."""
        blocks = [M] if M.shape[1] == 1 else np.hsplit(M, len(self._bases))
        return joined([Y - Q @ (adjoint(Q) @ Y) for Q, Y in zip(self._bases, blocks, strict=False)])

    def free_share(self) -> Array:
        """(m,): the share of each sensor's noise that stays in the residual, 1 - diag(Q Q^H)."""
        leverages = np.mean([row_energies(basis) for basis in self._bases], axis=0)
        return (1 - leverages).clip(_LEAST_FREE_SHARE)


def joined(parts: list[Array]) -> Array:
    """The arrays side by side. A single one is not copied."""
    return parts[0] if len(parts) == 1 else np.hstack(parts)


def _square_in_place(M: Array) -> Array:
    """|M|^2, entry by entry. A real M is overwritten."""
    if M.dtype.kind == "c":
        return M.real**2 + M.imag**2
    return np.multiply(M, M, out=M)
