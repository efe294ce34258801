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

_LEAST_INFORMATION = 1e-6
"""At an edge, each direction counts as having this share of all the information, or more.

That keeps the distance between two steps a norm. The value was found by trial.
"""
_INSIDE_HULL = 1e-10
"""A distance from a convex hull, relative to the hull's size, that is only rounding."""


class ColumnInterpolator(NamedTuple):
    """The columns of A at any position, whitened for a learned noise."""

    patch_at: Callable[[int], Patch]
    """Gives the patch around a row's grid point."""
    noise: Noise

    def source_like(self, atoms: Array, patch: Patch, offset: Array | None = None) -> "Source":
        """The source at this offset, or at the centre, whose whitened atoms are most like these."""
        if offset is None:
            offset = np.zeros(patch.dimensions)
        columns = self.noise.in_space(patch.columns(offset)[0]).astype(atoms.dtype)
        return Source(self, patch, offset, weights=least_squares(columns, atoms))


@dataclass(frozen=True, eq=False)
class Source:
    """A position on a patch, with a size and an orientation.

    Its atoms are C(u) M. Here C(u) holds the (m, rank) whitened columns at the `offset` u, and M is
    the (rank, width) matrix of `weights`. Its parameters are the coordinates of u, if the patch is
    smooth, and then the amounts by which M changes along each of its `weight_directions`.
    """

    interpolator: ColumnInterpolator
    patch: Patch
    offset: Array
    weights: Array
    is_at_edge: bool = False
    """Whether the edge of its chart cut its last step short."""

    @property
    def width(self) -> int:
        """The number of its atoms: the patch's rank, or 1 for a dipole of fixed orientation."""
        return self.weights.shape[1]

    @property
    def free_coordinates(self) -> int:
        """The number of coordinates along which it can move."""
        return self.patch.dimensions if self.patch.is_smooth else 0

    @property
    def can_move(self) -> bool:
        return self.free_coordinates > 0

    @cached_property
    def _columns_and_derivatives(self) -> Array:
        """(1 + free_coordinates, m, rank): C(u), and then its derivatives."""
        interpolated = self.patch.columns(self.offset)[: 1 + self.free_coordinates]
        return self.interpolator.noise.in_space(interpolated)

    @property
    def atoms(self) -> Array:
        return self._columns_and_derivatives[0] @ self.weights

    @property
    def nearest_rows(self) -> Indices:
        """The rows of its chart, nearest first."""
        chart = self.patch.chart
        return chart.rows[row_energies(chart.nodes - self.offset).argsort(kind="stable")]

    def weight_directions(self, size_matters: bool) -> Array:
        """(directions, rank, width): the changes of M that a likelihood depends on.

        If size matters, the one direction is M itself. Otherwise only the atoms' span does, which M
        can change only if it is a single column of several entries, such as a dipole's orientation.
        The directions are then those orthogonal to M. A complex one counts twice, as v and i v.
        """
        if size_matters:
            return self.weights[None]
        if self.width == self.patch.rank:
            return np.empty((0, *self.weights.shape))
        orthogonal = np.linalg.svd(self.weights)[0].T[1:, :, None]
        directions = orthogonal * np.linalg.norm(self.weights)
        if directions.dtype.kind == "c":
            return np.concatenate([directions, 1j * directions])
        return directions

    def atom_derivatives(self, weight_directions: Array) -> list[Array]:
        """The (m, width) derivative of its atoms by each of its parameters."""
        by_position = self._columns_and_derivatives[1:] @ self.weights
        by_weights = self._columns_and_derivatives[0] @ weight_directions
        return [*by_position, *by_weights]

    def confine_step(self, step: Array, information: Array) -> Array:
        """The step s that ends in the convex hull of the nodes, and is nearest to this one.

        It minimises (s - step)^T F (s - step), where F is the information on the offset. That is
        the step which loses the least likelihood.
        """
        to_nodes = self.patch.chart.nodes - self.offset - step
        ends_inside = _nearest_in_hull(to_nodes) is None
        if ends_inside:
            return step
        shares, axes = np.linalg.eigh(information / (information.trace() or 1))
        root = axes * np.sqrt(shares.clip(_LEAST_INFORMATION))
        mixture = _nearest_in_hull(to_nodes @ root)
        return step if mixture is None else step + mixture @ to_nodes

    def moved(self, step: Array, weights: Array, is_at_edge: bool) -> "Source":
        """The source after a step. A whole grid step from its centre, it takes a nearer patch."""
        offset = self.offset + step if self.can_move else self.offset
        moved = replace(self, offset=offset, weights=weights, is_at_edge=is_at_edge)
        if offset @ offset < 1:
            return moved
        nearer_patch = self.interpolator.patch_at(int(moved.nearest_rows[0]))
        if nearer_patch is self.patch or not nearer_patch.is_smooth:
            return moved
        position, _ = self.patch.position(offset)
        new_offset = nearer_patch.chart.offset_of(position)
        transferred = self.interpolator.source_like(moved.atoms, nearer_patch, new_offset)
        return replace(transferred, is_at_edge=is_at_edge)


def _nearest_in_hull(points: Array) -> Array | None:
    """The weights of the point of their convex hull that is nearest to 0, or None if 0 is in it.

    The points are the rows of P. The w >= 0 that minimises (sum(w) - 1)^2 + |P^T w|^2 is a multiple
    of those weights, so non-negative least squares finds them.
    """
    count, dimensions = points.shape
    system = np.ones((dimensions + 1, count))
    system[1:] = points.T / abs(points).max()
    target = np.zeros(dimensions + 1)
    target[0] = 1
    weights, distance = nnls(system, target)
    return None if distance < _INSIDE_HULL else weights / weights.sum()
