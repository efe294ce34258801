"""Where the columns of A lie, and local coordinates (a chart) around each of them.

An axis whose steps grow steadily, as a logarithmic one's do, is first made even. Points on a curve
or a surface get a chart of fewer dimensions, if there are about 70 or more of them to a circle.
"""

from collections.abc import Callable
from math import pi, sqrt
from typing import NamedTuple

import numpy as np

from mmvbench.errors import InputError
from mmvbench.numerics.linalg import Array, Indices, largest, row_energies

MOST_AXES = 3
_NODES = (17, 45, 57)  # of a chart of 1, 2 and 3 dimensions: whole shells of a lattice
_BALLS = (1, 2, pi, 4 * pi / 3)  # the volume of the unit ball, by its dimensions
_FLAT = 0.2  # of the widest extent of a few neighbours: a curve or a surface has less across it
_SAME = 1e-6  # of the extent of an axis, so that single precision keeps a lattice whole


class Chart(NamedTuple):
    """The neighbours of one grid point, in coordinates whose unit is about a step of the grid.

    These have fewer dimensions than the positions where the grid is a curve or a surface.
    """

    rows: Indices
    """Nearest first, starting with the point itself."""
    nodes: Array
    points: Array
    """The same as `nodes`, in the caller's units."""
    offset_of: Callable[[Array], Array]
    """From those units to the chart."""

    @property
    def tangents(self) -> Array:
        """A step from its centre along each coordinate, in the caller's units."""
        near = slice(3 ** self.nodes.shape[1])
        return np.linalg.lstsq(self.nodes[near], self.points[near] - self.points[0])[0]


class PositionEstimate(NamedTuple):
    """Where a source was found."""

    position: Array
    covariance: Array | None
    """None for a grid point, between whose neighbours the columns could not be interpolated."""
    miss: float
    """The share of the source's energy that its interpolated column may lack; NaN if not known."""
    neighbours: Indices
    """The nearest grid points."""
    is_at_edge: bool = False


class SourcePositions(NamedTuple):
    """A row for each of a solver's rows, in their order."""

    positions: Array
    errors: Array | None


class Grid:
    def __init__(self, points: Array) -> None:
        self.points, (n, axes) = points, points.shape
        self.extents = np.ptp(points, axis=0)
        self._live = self.extents > 1e-14 * abs(points).max()
        shares = (points - points.min(axis=0))[:, self._live] / self.extents[self._live]
        ranks = np.array([_ranks(axis) for axis in shares.T]).reshape(-1, n).T
        # The axes of a lattice may differ in their units and steps, so its neighbours go by rank.
        is_lattice = np.prod(ranks.max(axis=0) + 1) <= 2**axes * n
        self._even = ranks if is_lattice else shares
        # Steps that grow steadily, as in a logarithmic grid, follow the columns. Ranks undo them.
        self._scales = [
            _steady_scale(axis, rank) if is_lattice else None
            for axis, rank in zip(points.T[self._live], ranks.T, strict=True)
        ]

    def _coordinates(self, points: Array) -> Array:
        axes = zip(points.T[self._live], self._scales, strict=True)
        own = [axis if scale is None else np.interp(axis, *scale) for axis, scale in axes]
        return np.reshape(own, (len(own), len(points))).T

    def nearest(self, row: int, is_usable: Array | bool = True) -> Indices:
        """The nearest usable grid points, as many as a chart may have, starting with `row`."""
        distances = np.where(is_usable, row_energies(self._even - self._even[row]), np.inf)
        distances[row] = -1
        rows = largest(-distances, min(max(_NODES), int(np.isfinite(distances).sum())))
        return rows[np.argsort(distances[rows], kind="stable")]

    def chart(self, row: int, is_usable: Array | bool = True) -> Chart:
        """The chart around `row`, among the usable grid points, of which it must be one."""
        rows = self.nearest(row, is_usable)
        coordinates, few = self._coordinates(self.points[rows]), rows[: _NODES[0]]
        # To the units of `_even`, and then to the directions that occur.
        offsets, spread = coordinates - coordinates[0], coordinates[: len(few)].std(axis=0)
        scales = self._even[few].std(axis=0) / np.where(spread > 0, spread, np.inf)
        projector = np.diag(scales)
        near = offsets[: len(few)] @ projector
        _, widths, directions = np.linalg.svd(near - near.mean(axis=0), full_matrices=False)
        projector = projector @ directions[widths > _FLAT * widths.max(initial=0)].T
        dimensions = projector.shape[1]
        rows = rows[: _NODES[dimensions - 1] if dimensions else 1]
        nodes = offsets[: len(rows)] @ projector
        # Those of a unit lattice fill a ball, and have this mean square distance from its centre.
        radius = (len(rows) / _BALLS[dimensions]) ** (1 / max(dimensions, 1))
        step = sqrt(nodes.var(axis=0).sum() * (dimensions + 2) / max(dimensions, 1)) / radius or 1.0

        def offset_of(point: Array) -> Array:
            return (self._coordinates(point[None])[0] - coordinates[0]) @ projector / step

        return Chart(rows, nodes / step, self.points[rows], offset_of)

    def rounding_errors(self, row: int) -> Array:
        """The standard errors of a grid point, for a source that lies anywhere in its cell."""
        return np.linalg.norm(self.chart(row).tangents, axis=0) / sqrt(12)


def _ranks(values: Array) -> Array:
    order, ranks = values.argsort(), np.zeros(len(values))
    ranks[order[1:]] = np.cumsum(np.diff(values[order]) > min(_SAME, 0.1 / len(values)))
    return ranks


def _steady_scale(values: Array, ranks: Array) -> tuple[Array, Array] | None:
    """The levels of an axis and their ranks, if its steps change, and do so smoothly."""
    ranks, first = np.unique(ranks, return_index=True)
    growth = np.diff(np.log(np.diff(values[first])))
    is_steady = len(growth) > 2 and abs(np.diff(growth)).max() < abs(growth).mean() / 2
    return (values[first], ranks) if is_steady else None


def checked_grid(points: Array, count: int, noun: str) -> Grid:
    """The grid of `count` columns or groups, from positions that are known to be finite."""
    if points.dtype.kind == "c":
        raise InputError("positions are complex; give real and imaginary parts as two columns")
    shape = points.shape
    if points.size == count and count in (*shape, 1):
        points = points.reshape(count, 1)
    if points.ndim != 2 or len(points) != count:
        fix = "; they would fit if transposed (add .T)" * (points.ndim == 2 and shape[1] == count)
        fix += "; skip a header with FILE:header" * (shape[:1] == (count + 1,))
        raise InputError(
            f"positions has shape {shape}, and needs a row for each of the {count} {noun}s{fix}"
        )
    if points.shape[1] > MOST_AXES:
        raise InputError(f"positions has {shape[1]} columns; give one, two or three coordinates")
    order = np.lexsort(points.T)
    if (is_repeated := ~np.diff(points[order], axis=0).any(axis=1)).any():
        first, second = order[is_repeated.argmax() :][:2]
        fix = "use `groups` for columns that share a place, with one position for each group"
        raise InputError(
            f"{noun}s {first} and {second} have the same position; "
            + (fix if noun == "column" else "join them, or give each its own")
        )
    return Grid(points)
