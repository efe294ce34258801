"""A source that can move between the grid points."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mmvbench.evidence.interpolation import Patch
from mmvbench.model.whitening import Noise
from mmvbench.numerics.linalg import Array, Indices, least_squares, row_energies
from mmvbench.numerics.nnls import nnls


class Columns(NamedTuple):
    """The columns of A at any position, whitened for a learned noise."""

    patch: Callable[[int], Patch]
    noise: Noise

    def source(self, patch: Patch, atoms: Array, offset: Array | None = None) -> "Source":
        """The source at this offset whose whitened atoms are most like these."""
        offset = np.zeros(patch.dimensions) if offset is None else offset
        span = self.noise.in_space(patch.columns(offset)[0]).astype(atoms.dtype)
        return Source(self, patch, offset, least_squares(span, atoms))

    def adopted(self, source: "Source") -> "Source":
        return replace(source, columns=self)


@dataclass(frozen=True, eq=False)
class Source:
    """A position on a patch, with a size and an orientation.

    Its parameters are the offset, if the patch is smooth, and then the `turns` of the mixer.
    """

    columns: Columns
    patch: Patch
    offset: Array
    mixer: Array
    """From the interpolated columns to its atoms. A dipole of fixed orientation has only one."""
    is_at_edge: bool = False

    @property
    def freedom(self) -> int:
        return self.patch.dimensions * self.patch.is_smooth

    @cached_property
    def frames(self) -> Array:
        """Its columns, and then their derivatives."""
        return self.columns.noise.in_space(self.patch.columns(self.offset)[: 1 + self.freedom])

    @property
    def atoms(self) -> Array:
        return self.frames[0] @ self.mixer

    @property
    def nearest_rows(self) -> Indices:
        chart = self.patch.chart
        return chart.rows[row_energies(chart.nodes - self.offset).argsort(kind="stable")]

    def turns(self, has_size: bool) -> Array:
        """The changes of the mixer that a likelihood depends on: of its size or its orientation."""
        if has_size:
            return self.mixer[None]
        if self.mixer.shape[1] == self.patch.rank:
            return np.empty((0, *self.mixer.shape))
        across = np.linalg.svd(self.mixer)[0].T[1:, :, None] * np.linalg.norm(self.mixer)
        return np.concatenate([across, 1j * across]) if across.dtype.kind == "c" else across

    def confined(self, step: Array, information: Array) -> Array:
        """The step that is nearest to this one by the likelihood, and ends among the nodes."""
        apart = self.patch.chart.nodes - self.offset - step
        if _nearest_mixture(apart) is None:
            return step
        values, axes = np.linalg.eigh(information / (information.trace() or 1))
        weights = _nearest_mixture(apart @ (axes * np.sqrt(values.clip(1e-6))))
        return step if weights is None else step + weights @ apart

    def moved(self, step: Array, mixer: Array, is_at_edge: bool) -> "Source":
        """The source after a step. A whole grid step from its centre, it takes a nearer patch."""
        offset = self.offset + step if self.freedom else self.offset
        moved = replace(self, offset=offset, mixer=mixer, is_at_edge=is_at_edge)
        if offset @ offset < 1:
            return moved
        patch = self.columns.patch(int(moved.nearest_rows[0]))
        if patch is self.patch or not patch.is_smooth:
            return moved
        offset = patch.chart.offset_of(self.patch.position(offset)[0])
        return replace(self.columns.source(patch, moved.atoms, offset), is_at_edge=is_at_edge)


def _nearest_mixture(points: Array) -> Array | None:
    """The weights of the point of their convex hull that is nearest to 0, or None if 0 is in it."""
    system, wanted = np.ones((points.shape[1] + 1, len(points))), np.zeros(points.shape[1] + 1)
    system[1:], wanted[0] = points.T / abs(points).max(), 1
    weights, distance = nnls(system, wanted)
    return None if distance < 1e-10 else weights / weights.sum()
