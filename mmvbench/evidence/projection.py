"""The projection of Y on some atoms, and what it leaves for the others.

With a ridge, the rows have Gaussian priors of variance 1 / ridge, and the fit is their mean.
That is least squares with sqrt(ridge) stacked below the atoms, so the same algebra serves both.
"""

from copy import copy
from functools import cached_property
from typing import Self

import numpy as np

from mmvbench.evidence.thresholds import IN_THE_SPAN
from mmvbench.model.least_squares import LeastSquares, SharedMatrix
from mmvbench.numerics.linalg import (
    Array,
    Indices,
    adjoint,
    column_energies,
    orthonormalised,
    ridge_basis,
    row_energies,
)


class Projection:
    """The projection of the signals that share one matrix on the chosen atoms B.

    `basis` = B `dual` is orthonormal, but for the ridge's part. Row i of `dual`, normalised, gives
    the direction u_i in its span which only atom i reaches.
    """

    def __init__(self, block: SharedMatrix, atoms: Array, ridge: Array | None) -> None:
        self.block = block
        if ridge is None:
            self.basis, self.dual, self.essential = orthonormalised(atoms)
        else:
            (self.basis, self.dual), self.essential = ridge_basis(atoms, ridge), ridge > 0
        self.coordinates = adjoint(self.basis) @ block.Y
        self.residual = block.Y - self.basis @ self.coordinates
        self.rows = self.dual @ self.coordinates
        self.variances = np.where(self.essential, row_energies(self.dual), np.inf)
        """Of the rows, for noise of unit variance."""

    def mixed(self, mixer: Array) -> Self:
        other = copy(self)
        other.coordinates, other.residual, other.rows = (
            M.dot(mixer) for M in (self.coordinates, self.residual, self.rows)
        )
        return other

    @cached_property
    def overlaps(self) -> tuple[Array, Array, Array]:
        """Q^H A, R^H A, and the energy of each atom outside the span."""
        both = self.block.overlaps(np.hstack([self.basis, self.residual]))
        inside, left = both[: self.basis.shape[1]], both[self.basis.shape[1] :]
        return inside, left, self.block.atom_energies - column_energies(inside)

    def gains(self) -> Array:
        _, left, outside = self.overlaps
        return self._per_energy(column_energies(left), outside)

    def replacement_gains(self, is_whitened: bool) -> Array:
        """(k, n): the gain of atom j once atom i has gone, and u_i u_i^H Y is back in R."""
        inside, left, outside = self.overlaps
        scales = self.variances[:, None] ** -0.5
        sizes = np.sqrt(row_energies(self.rows))[:, None].clip(1e-150)
        own = self.dual * scales
        is_wide = len(own) > len(self.basis)
        freed = self.block.overlaps(self.basis @ adjoint(own)) if is_wide else own @ inside
        # Only the part of R^H a_j along the signal of row i changes.
        before = (self.rows / sizes) @ left
        taken = _squared(before + freed * (sizes * scales))
        if is_whitened:  # the noise is learned again, with that signal in it
            taken /= 1 + (sizes * scales) ** 2
        taken -= _squared(before)
        taken += column_energies(left)
        return self._per_energy(taken, np.add(_squared(freed), outside))

    def _per_energy(self, taken: Array, outside: Array) -> Array:
        outside = np.where(outside > IN_THE_SPAN * self.block.atom_energies, outside, np.inf)
        return np.divide(taken, outside, out=taken)


class Residual:
    """What a support leaves of all the signals, from which the noise is learned."""

    def __init__(self, loss: LeastSquares, support: Indices, ridge: Array | None = None) -> None:
        self.loss, ridge = loss, None if ridge is None else ridge.repeat(loss.width)
        atoms = loss.atoms_by_block(support)
        parts = [Projection(*block, ridge) for block in zip(loss.blocks(), atoms, strict=True)]
        self.R, self._bases = joined([p.residual for p in parts]), [p.basis for p in parts]

    @cached_property
    def dimensions(self) -> int:
        """The residual degrees of freedom of one signal."""
        return round(self.free_share().sum()) - (self.loss.m - self.loss.dimensions)

    def of(self, M: Array) -> Array:
        """What the same fit would leave of other data. One column counts as the first signal."""
        blocks = [M] if M.shape[1] == 1 else np.hsplit(M, len(self._bases))
        return joined([Y - Q @ (adjoint(Q) @ Y) for Q, Y in zip(self._bases, blocks, strict=False)])

    def free_share(self) -> Array:
        """For each sensor, the share of its noise that stays in the residual."""
        return (1 - np.mean([row_energies(basis) for basis in self._bases], axis=0)).clip(1e-9)


def joined(parts: list[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.hstack(parts)


def _squared(M: Array) -> Array:
    """|M|^2, in place if M is real."""
    return M.real**2 + M.imag**2 if M.dtype.kind == "c" else np.multiply(M, M, out=M)
