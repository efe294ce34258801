"""Columns of A that are on or off together. To an algorithm, each group is one long row of X."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from mmvbench.errors import InputError
from mmvbench.model.iterate import Iterate
from mmvbench.model.least_squares import LeastSquares, SharedMatrix
from mmvbench.model.linalg import Array, Indices, least_squares, row_energies
from mmvbench.model.loss import Structure

_ABSENT = 1e-6  # of a group's largest singular value, so that single precision counts as zero too


class Groups(NamedTuple):
    labels: Array
    """One for each group, sorted."""
    members: Indices
    """(groups, largest size): the columns of each, and then -1."""


def checked_groups(groups: object, n: int) -> Groups:
    """From a size, or from a label for each of the n columns."""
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

    def __init__(self, plain: SharedMatrix, groups: Groups, normalize: bool) -> None:
        """`plain` must not have scaled its columns one by one: a silent one has to stay silent."""
        self.groups, is_member = groups, groups.members >= 0
        self.n, sizes = len(groups.members), is_member.sum(axis=1)
        matrix, widest = plain.matrix(), sizes.max()
        self._to_columns = np.zeros((self.n, widest, widest), matrix.dtype)
        bases: list[Array] = [matrix[:, :0]] * self.n
        for size in np.unique(sizes):
            alike = np.flatnonzero(sizes == size)
            blocks = matrix[:, groups.members[alike, :size]].transpose(1, 0, 2)
            U, s, Vh = np.linalg.svd(blocks, full_matrices=False)
            is_present = s > _ABSENT * s[:, :1]
            kept = np.ones_like(s) if normalize else s
            scales = np.divide(kept, s, out=np.zeros_like(s), where=is_present)
            self._to_columns[alike, :size, : s.shape[1]] = Vh.conj().mT * scales[:, None]
            for g, basis, rank in zip(
                alike, U * kept[:, None], is_present.sum(axis=1), strict=True
            ):
                bases[g] = basis[:, :rank]
        ranks = np.array([basis.shape[1] for basis in bases])
        self.width = max(1, int(ranks.max()))
        self._to_columns = self._to_columns[..., : self.width]
        self.is_live = np.arange(self.width) < ranks[:, None]
        # The last column is zero, and stands for whatever lies beyond a group's rank.
        A = np.hstack([*bases, np.zeros((plain.m, 1))])
        self._places = np.where(self.is_live, self.is_live.cumsum().reshape(self.n, -1) - 1, -1)
        self._adopt(SharedMatrix(A, None, plain.Y, plain.units, plain.step_unit))
        self.dimensions = plain.dimensions

    def _adopt(self, flat: SharedMatrix) -> None:
        self.flat, self.Y, self.y_energy, self.samples = flat, flat.Y, flat.y_energy, flat.samples
        self.m, self.L, self.dtype = flat.m, flat.L, flat.dtype
        self.step_unit = flat.step_unit

    def around(self, flat: SharedMatrix) -> Self:
        """The same groups, in a condensed form of the problem."""
        other = copy(self)
        other._adopt(flat)
        return other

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

    def fit(self, support: Indices) -> tuple[Iterate, Array]:
        x = self.minimize(support)
        return x, self.residual(x)

    def blocks(self) -> Sequence[SharedMatrix]:
        return [self.flat]

    def column(self, j: int) -> Self:
        return self.around(self.flat.column(j))

    def unscaled(self, x: Iterate) -> Iterate:
        """With a row for each column of A."""
        members = self.groups.members[x.support]
        rows = self._to_columns[x.support] @ x.rows.reshape(len(members), self.width, self.L)
        return Iterate(members[members >= 0], rows[members >= 0] * self.flat.units)

    def active_labels(self, x: Iterate) -> Array:
        return self.groups.labels[np.sort(x.support[row_energies(x.rows) != 0])]

    def _flattened(self, x: Iterate) -> Iterate:
        return Iterate(self._places[x.support].ravel(), x.rows.reshape(-1, self.L))

    def _by_group(self, M: Array) -> Array:
        return M[self._places].reshape(self.n, -1)
