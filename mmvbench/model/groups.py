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

_ABSENT = 1e-6
"""Below this share of a group's largest, a singular value is zero, even in single precision."""
_NEGLIGIBLE = 1e-11
"""A column below this share of a typical column's norm is rounding, and not a choice of units."""
_TYPICAL_QUANTILE = 0.75
"""The quantile of the norms that is typical. It is high, as most columns may be negligible."""


class Groups(NamedTuple):
    labels: Array
    """One for each group, sorted."""
    members: Indices
    """(groups, largest size): the columns of each, and then -1."""


def checked_groups(groups: object, n: int) -> Groups:
    """The groups, from one size or from a label for each of the n columns."""
    column_labels = _column_labels(groups, n)
    try:
        labels, group_of_column, sizes = np.unique(
            column_labels, return_inverse=True, return_counts=True
        )
    except TypeError:
        raise InputError("the labels in groups must be all numbers or all text") from None
    is_member = np.arange(sizes.max()) < sizes[:, None]
    members = np.full(is_member.shape, -1)
    members[is_member] = np.argsort(group_of_column, kind="stable")
    return Groups(labels, members)


def _column_labels(groups: object, n: int) -> Array:
    """(n,): the label of each column's group."""
    if np.ma.is_masked(groups):
        raise InputError("groups has masked entries; give every column a label")
    try:
        given = np.asarray(groups)
    except ValueError:  # lists of different lengths, which are refused below for their shape
        given = np.empty((0, 0))

    # With one column, a list of one number is that column's label.
    is_a_size = given.size == 1 and (given.ndim == 0 or n > 1)
    if is_a_size:
        size = given.item()
        if given.dtype.kind not in "iuf" or not 1 <= size <= n or size % 1:
            raise InputError(f"groups must be a size from 1 to {n}, or {n} labels, not {size!r}")
        if n % size:
            raise InputError(
                f"groups of {size:g} do not divide the {n} columns of A; give a label for each"
            )
        return np.arange(n) // int(size)

    if given.size != n or max(given.shape) != n:
        raise InputError(
            f"groups has shape {given.shape}; give a size, or a label for each of the {n} columns"
        )
    if given.dtype.kind == "f":
        if not np.isfinite(given).all():
            raise InputError(f"groups has no label for column {np.isfinite(given).argmin()}")
        if not (given % 1).any():  # as a file gives whole numbers
            given = given.astype(int)
    return given.ravel()


class _GroupBases(NamedTuple):
    """For each of some groups with the columns A_g, a basis B_g = A_g T_g of their span."""

    bases: list[Array]
    """Each B_g, as (m, rank of the group)."""
    to_columns: Array
    """Each T_g, padded with zeros. It turns coefficients of B_g into those of A_g."""


def _group_bases(
    matrix: Array, groups: Groups, normalize: bool, keeps_columns: bool
) -> _GroupBases:
    """The bases of all groups. Those of one size are worked out together, as a stack."""
    norms = np.sqrt(column_energies(matrix))
    typical_norm = np.quantile(norms, _TYPICAL_QUANTILE)
    norms[norms <= _NEGLIGIBLE * typical_norm] = np.inf  # dividing by it makes such a column zero

    sizes = (groups.members >= 0).sum(axis=1)
    bases = [matrix[:, :0]] * len(sizes)
    to_columns = np.zeros((len(sizes), sizes.max(), sizes.max()), matrix.dtype)
    for size in np.unique(sizes):
        alike = np.flatnonzero(sizes == size)
        members = groups.members[alike, :size]
        blocks = matrix[:, members].transpose(1, 0, 2)
        if keeps_columns:
            stack = _scaled_bases(blocks, norms[members])
        else:
            stack = _orthogonal_bases(blocks, norms[members], normalize)
        to_columns[alike, :size, : stack.to_columns.shape[2]] = stack.to_columns
        for group, basis in zip(alike, stack.bases, strict=True):
            bases[group] = basis
    return _GroupBases(bases, to_columns)


def _scaled_bases(blocks: Array, norms: Array) -> _GroupBases:
    """The columns of `blocks` (groups, m, size) over their `norms`, less the negligible ones."""
    count, size = norms.shape
    bases = []
    to_columns = np.zeros((count, size, size))
    for group, (block, own_norms) in enumerate(zip(blocks, norms, strict=True)):
        scaling = np.diag(1 / own_norms)[:, np.isfinite(own_norms)]
        to_columns[group, :, : scaling.shape[1]] = scaling
        bases.append(block @ scaling)
    return _GroupBases(bases, to_columns)


def _orthogonal_bases(blocks: Array, norms: Array, normalize: bool) -> _GroupBases:
    """Orthogonal bases for `blocks` (groups, m, size), whose columns have `norms` (groups, size).

    A group may mix units, so its rank, and an orthonormal basis U of its span, are found with unit
    columns. The singular value decomposition U^H A_g = V diag(s) W^H then gives

        B_g = U V,  T_g = W diag(1 / s)     with `normalize`, and otherwise
        B_g = U V diag(s),  T_g = W.

    So of all the coefficients of A_g that give one fit, T_g leads to those of least norm.
    """
    U, unit_values, _ = np.linalg.svd(blocks / norms[:, None], full_matrices=False)
    ranks = (unit_values > _ABSENT * unit_values[:, :1]).sum(axis=1)
    is_present = np.arange(unit_values.shape[1]) < ranks[:, None]
    spans = U * is_present[:, None]

    V, s, Wh = np.linalg.svd(spans.conj().mT @ blocks, full_matrices=False)
    basis_norms = np.ones_like(s) if normalize else s
    padded_bases = U @ V * basis_norms[:, None]
    bases = [basis[:, :rank] for basis, rank in zip(padded_bases, ranks, strict=True)]
    scales = np.divide(basis_norms, s, out=np.zeros_like(s), where=is_present)
    return _GroupBases(bases, Wh.conj().mT * scales[:, None])


class Grouped(LeastSquares):
    """Least squares on an orthonormal basis of each group, so that only its span counts.

    A row of X holds the `width` x L coefficients of one group, with zeros beyond the group's rank.
    """

    structure = Structure.LEAST_SQUARES

    flat: SharedMatrix
    """The same problem without groups: all the bases side by side, and then one zero column."""
    is_live: Array
    """(groups, width): a mask of the coefficients that lie within their group's rank."""
    _flat_indices: Indices
    """(groups, width): the column of `flat` for each coefficient, or -1 for its zero column."""
    _to_columns: Array
    """(groups, largest size, width): turns a group's coefficients into those of A's columns."""

    def __init__(
        self, plain: SharedMatrix, groups: Groups, normalize: bool, keeps_columns: bool = False
    ) -> None:
        """`plain` must not have unit columns, since a negligible column has to stay so.

        With `keeps_columns`, a group's columns are only scaled and not orthonormalised, so that
        their coefficients keep their signs.
        """
        self.groups = groups
        self.n = len(groups.members)
        bases, to_columns = _group_bases(plain.matrix(), groups, normalize, keeps_columns)
        ranks = np.array([basis.shape[1] for basis in bases])
        self.width = max(1, int(ranks.max()))
        self._to_columns = to_columns[..., : self.width]
        self.is_live = np.arange(self.width) < ranks[:, None]

        live_so_far = self.is_live.cumsum().reshape(self.n, -1)
        self._flat_indices = np.where(self.is_live, live_so_far - 1, -1)
        A = np.hstack([*bases, np.zeros((plain.m, 1))])
        self._adopt(SharedMatrix(A, None, plain.Y, plain.units, plain.step_unit))

    def _adopt(self, flat: SharedMatrix) -> None:
        """Take the data and the sizes from `flat`. `noise` and `missing` stay this loss's own."""
        self.flat = flat
        self.Y = flat.Y
        self.y_energy = flat.y_energy
        self.dtype = flat.dtype
        self.m, self.L = flat.m, flat.L
        self.samples = flat.samples
        self.dimensions = flat.dimensions
        self.step_unit = flat.step_unit
        self.row_inflation = flat.row_inflation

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
        indices = self._flat_indices[support][self.is_live[support]]
        return self._with_columns(self.flat.with_atoms(indices, atoms))

    def _with_columns(self, flat: SharedMatrix) -> Self:
        """As `_around`, for a `flat` with other columns, so that what was cached is dropped."""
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

        Let B_g be a group's basis with unit columns, and Q an orthonormal basis of Y's columns. The
        direction is B_g w, where w is the leading eigenvector of (Q^H B_g)^H (Q^H B_g).
        """
        norms = np.sqrt(self.atom_energies)
        scales = np.divide(1, norms, where=self.is_live, out=np.zeros_like(norms))
        Q, _ = np.linalg.qr(self.Y)
        overlaps = (self.overlaps(Q) * scales).transpose(1, 0, 2)
        _, eigenvectors = np.linalg.eigh(overlaps.conj().mT @ overlaps)
        directions = eigenvectors[..., -1] * scales
        atoms = np.einsum("mgw,gw->mg", self.flat.A[:, self._flat_indices], directions)
        single = SharedMatrix(atoms, None, self.Y, 1.0, 1.0).with_dimensions(self.dimensions)
        # A direction that was fitted to Y takes more of the noise than a fixed one. The factor
        # for that lies midway between 1 and the group's width. Found by trial.
        noise = replace(self.noise, inflation=self.noise.inflation * (self.width + 1) / 2)
        return single.with_noise(noise, self.missing)

    @cached_property
    def widths(self) -> Array:
        return self.is_live.sum(axis=1).clip(1)

    @cached_property
    def grams(self) -> Array:
        """(groups, width, width): A_g^H A_g."""
        blocks = self.flat.A.T[self._flat_indices]
        return blocks.conj() @ blocks.mT

    def atoms(self, support: Indices) -> Array:
        """`width` columns for each group."""
        return self.flat.atoms(self._flat_indices[support].ravel())

    @cached_property
    def atom_energies(self) -> Array:
        """(groups, width): the energy of each column of the bases."""
        return self.flat.atom_energies[self._flat_indices]

    def overlaps(self, R: Array) -> Array:
        """R^H A, as (columns of R, groups, width)."""
        return self.flat.overlaps(R)[:, self._flat_indices]

    def gradient(self, x: Iterate, batch: slice) -> Array:
        return self._by_group(self.flat.gradient(self._flattened(x), batch))

    def correlate(self, R: Array) -> Array:
        return self._by_group(self.flat.correlate(R))

    def scores(self, R: Array) -> Array:
        return self.flat.scores(R)[self._flat_indices].sum(axis=1)

    def predict(self, x: Iterate) -> Array:
        return self.flat.predict(self._flattened(x))

    def minimize(self, support: Indices) -> Iterate:
        is_live = self.is_live[support]
        rows = np.zeros((len(support), self.width, self.L), self.dtype)
        atoms = self.flat.atoms(self._flat_indices[support][is_live])
        rows[is_live] = least_squares(atoms, self.Y)
        return Iterate(support, rows.reshape(len(support), self.width * self.L))

    def blocks(self) -> Sequence[SharedMatrix]:
        return [self.flat]

    def column(self, j: int) -> Self:
        return self._around(self.flat.column(j))

    def unscaled(self, x: Iterate) -> Iterate:
        """x in the caller's units, with a row for each column of A and not for each group."""
        members = self.groups.members[x.support]
        rows = self._to_columns[x.support] @ x.rows.reshape(len(members), self.width, self.L)
        is_member = members >= 0
        return Iterate(members[is_member], rows[is_member] * self.flat.units)

    def row_units(self) -> Array:
        """(groups, width): the norm that each coefficient of 1 has in the caller's units."""
        return np.hypot.reduce(abs(self._to_columns), axis=1) * self.flat.units

    def _flattened(self, x: Iterate) -> Iterate:
        return Iterate(self._flat_indices[x.support].ravel(), x.rows.reshape(-1, self.L))

    def _by_group(self, M: Array) -> Array:
        return M[self._flat_indices].reshape(self.n, -1)
