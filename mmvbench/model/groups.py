"""Columns of A that are on or off together. To an algorithm, each group is one long row of X."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from mmvbench.errors import InputError
from mmvbench.model.least_squares import LeastSquares, SharedMatrix
from mmvbench.model.loss import Structure
from mmvbench.model.whitening import Noise
from mmvbench.numerics.iterate import Iterate
from mmvbench.numerics.linalg import Array, Indices, column_energies, least_squares

_ABSENT = 1e-6  # of a group's largest singular value, so that single precision counts as zero too
_NEGLIGIBLE = 1e-11  # of a typical column's norm: less is rounding, and not a choice of units


class Groups(NamedTuple):
    labels: Array
    """One for each group, sorted."""
    members: Indices
    """(groups, largest size): the columns of each, and then -1."""


def checked_groups(groups: object, n: int) -> Groups:
    """The groups, from one size or from a label for each of the n columns."""
    if np.ma.is_masked(groups):
        raise InputError("groups has masked entries; give every column a label")
    try:
        given = np.asarray(groups)
    except ValueError:
        given = np.empty((0, 0))
    if given.size == 1 and (given.ndim == 0 or n > 1):
        size = given.item()
        if given.dtype.kind not in "iuf" or not 1 <= size <= n or size % 1:
            raise InputError(f"groups must be a size from 1 to {n}, or {n} labels, not {size!r}")
        if n % size:
            raise InputError(
                f"groups of {size:g} do not divide the {n} columns of A; give a label for each"
            )
        given = np.arange(n) // int(size)
    if given.size != n or max(given.shape) != n:
        raise InputError(
            f"groups has shape {given.shape}; give a size, or a label for each of the {n} columns"
        )
    if given.dtype.kind == "f" and not np.isfinite(given).all():
        raise InputError(f"groups has no label for column {np.isfinite(given).argmin()}")
    if given.dtype.kind == "f" and not (given % 1).any():  # as a file gives whole numbers
        given = given.astype(int)
    try:
        labels, of_column, sizes = np.unique(given.ravel(), return_inverse=True, return_counts=True)
    except TypeError:
        raise InputError("the labels in groups must be all numbers or all text") from None
    is_member = np.arange(sizes.max()) < sizes[:, None]
    members = np.full(is_member.shape, -1)
    members[is_member] = np.argsort(of_column, kind="stable")
    return Groups(labels, members)


class Grouped(LeastSquares):
    """Least squares on an orthonormal basis of each group, so that only its span counts.

    A row of X holds the `width` x L coefficients of one group, with zeros beyond the group's rank.
    """

    structure = Structure.LEAST_SQUARES

    def __init__(
        self, plain: SharedMatrix, groups: Groups, normalize: bool, keeps_columns: bool = False
    ) -> None:
        """`plain` must not have unit columns, since a negligible column has to stay so.

        With `keeps_columns`, a group's columns are only scaled and not orthonormalised, so that
        their coefficients keep their signs.
        """
        self.groups, is_member = groups, groups.members >= 0
        self.n, sizes = len(groups.members), is_member.sum(axis=1)
        matrix, widest = plain.matrix(), sizes.max()
        norms = np.sqrt(column_energies(matrix))
        norms[norms <= _NEGLIGIBLE * np.quantile(norms, 0.75)] = np.inf
        self._to_columns = np.zeros((self.n, widest, widest), matrix.dtype)
        bases: list[Array] = [matrix[:, :0]] * self.n
        for size in np.unique(sizes):
            alike = np.flatnonzero(sizes == size)
            members = groups.members[alike, :size]
            blocks = matrix[:, members].transpose(1, 0, 2)
            if keeps_columns:
                for g, block, own in zip(alike, blocks, norms[members], strict=True):
                    scaling = np.diag(1 / own)[:, np.isfinite(own)]
                    self._to_columns[g, :size, : scaling.shape[1]] = scaling
                    bases[g] = block @ scaling
                continue
            # The rank is found with unit columns, since a group may mix units.
            U, s, _ = np.linalg.svd(blocks / norms[members][:, None], full_matrices=False)
            ranks = (s > _ABSENT * s[:, :1]).sum(axis=1)
            is_present = np.arange(s.shape[1]) < ranks[:, None]
            V, s, Wh = np.linalg.svd((U * is_present[:, None]).conj().mT @ blocks, False)
            kept = np.ones_like(s) if normalize else s
            scales = np.divide(kept, s, out=np.zeros_like(s), where=is_present)
            self._to_columns[alike, :size, : s.shape[1]] = Wh.conj().mT * scales[:, None]
            for g, basis, rank in zip(alike, U @ V * kept[:, None], ranks, strict=True):
                bases[g] = basis[:, :rank]
        ranks = np.array([basis.shape[1] for basis in bases])
        self.width = max(1, int(ranks.max()))
        self._to_columns = self._to_columns[..., : self.width]
        self.is_live = np.arange(self.width) < ranks[:, None]
        # The last column is zero, and stands for whatever lies beyond a group's rank.
        A = np.hstack([*bases, np.zeros((plain.m, 1))])
        self._places = np.where(self.is_live, self.is_live.cumsum().reshape(self.n, -1) - 1, -1)
        self._adopt(SharedMatrix(A, None, plain.Y, plain.units, plain.step_unit))

    def _adopt(self, flat: SharedMatrix) -> None:
        self.flat, self.Y, self.y_energy, self.samples = flat, flat.Y, flat.y_energy, flat.samples
        self.m, self.L, self.dtype = flat.m, flat.L, flat.dtype
        self.step_unit, self.dimensions = flat.step_unit, flat.dimensions

    def _around(self, flat: SharedMatrix) -> Self:
        """The same groups, in another form of the problem."""
        if flat is self.flat:
            return self
        other = copy(self)
        other._adopt(flat)
        return other

    def with_signals(self, Y: Array) -> Self:
        return self._around(self.flat.with_signals(Y))

    def whitened(self, noise: Noise) -> Self:
        return self._with_columns(self.flat.whitened(noise))

    def with_atoms(self, support: Indices, atoms: Array) -> Self:
        places = self._places[support][self.is_live[support]]
        return self._with_columns(self.flat.with_atoms(places, atoms))

    def _with_columns(self, flat: SharedMatrix) -> Self:
        other = self._around(flat)
        for stale in ("atom_energies", "grams"):
            other.__dict__.pop(stale, None)
        return other

    def compressed(self) -> Self:
        return self._around(self.flat.compressed())

    def with_effective_rank(self) -> Self:
        return self._around(self.flat.with_effective_rank())

    def oriented(self) -> SharedMatrix:
        """Each group as one column: the direction in its span that lies nearest to that of Y.

        Where Y has one column for each source, and each keeps its orientation as a dipole may,
        that is the source's own direction, whatever the other sources are.
        """
        scales = np.divide(
            1, np.sqrt(self.atom_energies), where=self.is_live, out=0 * self.atom_energies
        )
        overlaps = (self.overlaps(np.linalg.qr(self.Y)[0]) * scales).transpose(1, 0, 2)
        directions = np.linalg.eigh(overlaps.conj().mT @ overlaps)[1][..., -1] * scales
        atoms = np.einsum("mgw,gw->mg", self.flat.A[:, self._places], directions)
        single = SharedMatrix(atoms, None, self.Y, 1.0, 1.0).with_dimensions(self.dimensions)
        # A direction that was fitted to Y takes more of the noise than a fixed one.
        noise = replace(self.noise, inflation=self.noise.inflation * (self.width + 1) / 2)
        return single.with_noise(noise, self.missing)

    @cached_property
    def widths(self) -> Array:
        return self.is_live.sum(axis=1).clip(1)

    @cached_property
    def grams(self) -> Array:
        """(groups, width, width): A_g^H A_g."""
        blocks = self.flat.A.T[self._places]
        return blocks.conj() @ blocks.mT

    def atoms(self, support: Indices) -> Array:
        """`width` columns for each group."""
        return self.flat.atoms(self._places[support].ravel())

    @cached_property
    def atom_energies(self) -> Array:
        """(groups, width)."""
        return self.flat.atom_energies[self._places]

    def overlaps(self, R: Array) -> Array:
        """R^H A, as (columns of R, groups, width)."""
        return self.flat.overlaps(R)[:, self._places]

    def gradient(self, x: Iterate, batch: slice) -> Array:
        return self._by_group(self.flat.gradient(self._flattened(x), batch))

    def correlate(self, R: Array) -> Array:
        return self._by_group(self.flat.correlate(R))

    def scores(self, R: Array) -> Array:
        return self.flat.scores(R)[self._places].sum(axis=1)

    def predict(self, x: Iterate) -> Array:
        return self.flat.predict(self._flattened(x))

    def minimize(self, support: Indices) -> Iterate:
        is_live = self.is_live[support]
        rows = np.zeros((len(support), self.width, self.L), self.dtype)
        rows[is_live] = least_squares(self.flat.atoms(self._places[support][is_live]), self.Y)
        return Iterate(support, rows.reshape(len(support), self.width * self.L))

    def blocks(self) -> Sequence[SharedMatrix]:
        return [self.flat]

    def column(self, j: int) -> Self:
        return self._around(self.flat.column(j))

    def unscaled(self, x: Iterate) -> Iterate:
        """With a row for each column of A."""
        members = self.groups.members[x.support]
        rows = self._to_columns[x.support] @ x.rows.reshape(len(members), self.width, self.L)
        return Iterate(members[members >= 0], rows[members >= 0] * self.flat.units)

    def _flattened(self, x: Iterate) -> Iterate:
        return Iterate(self._places[x.support].ravel(), x.rows.reshape(-1, self.L))

    def _by_group(self, M: Array) -> Array:
        return M[self._places].reshape(self.n, -1)
