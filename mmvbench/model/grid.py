"""Where the columns of A lie, and local coordinates (a chart) around each of them.

The caller's axes may have any units and uneven steps. The chart around the grid point p_0 gives a
position p, which is a row vector, the offset

    u = (f(p) - f(p_0)) S V / h.

- f drops the axes that are constant. An axis whose steps grow steadily, as a logarithmic one's do,
  is replaced by its ranks, which are even.
- S is diagonal. It brings the axes to common units: ranks on a lattice, and otherwise shares of
  each axis's extent. The nearest points are those that are nearest in these units.
- The columns of V are the directions in which the nearest points spread. Points on a curve or a
  surface have fewer of those than axes, if there are about 70 or more of them to a circle.
- h makes a step of the grid about 1.
"""

from collections.abc import Callable
from math import pi, sqrt
from typing import NamedTuple

import numpy as np

from mmvbench.errors import InputError
from mmvbench.numerics.linalg import Array, Indices, largest, row_energies

MOST_AXES = 3

_NODES = {0: 1, 1: 17, 2: 45, 3: 57}
"""The points of a chart, by its dimensions. These counts make whole shells of a lattice."""
_DIRECTION_NODES = _NODES[1]
"""The nearest points, from which a chart's directions are found. Even a curve's chart has these."""
_UNIT_BALL_VOLUMES = {1: 2, 2: pi, 3: 4 * pi / 3}
_FLAT = 0.2
"""Across a curve or a surface, those points spread by less than this share of their widest spread.

Found by trial.
"""
_CONSTANT_AXIS = 1e-14
"""An axis whose extent is below this share of the largest coordinate varies only by rounding."""
_SAME_LEVEL = 1e-6
"""Values within this share of an axis's extent are equal, so single precision keeps a lattice."""
_SAME_LEVEL_IN_GAPS = 0.1
"""They must also be within this share of the mean gap, or a very fine axis would be one level."""
_LATTICE_SLACK = 2
"""A lattice may have this many places for each point, to the power of the axes. Found by trial.

So one that is cut to a shape, such as a disc or a ball, is still a lattice.
"""
_STEADY_GROWTH = 0.5
"""The share of its mean by which the growth of an axis's steps may change. Found by trial."""
_FEWEST_GROWTHS = 3
"""The ratios of successive steps that it takes to call their growth steady. Found by trial."""


class Chart(NamedTuple):
    """The neighbours of one grid point, in coordinates whose unit is about a step of the grid.

    These have fewer dimensions than the positions where the grid is a curve or a surface.
    """

    rows: Indices
    """The rows of X that the points belong to: nearest first, starting with the centre."""
    nodes: Array
    """(points, dimensions): their offsets from the centre."""
    points: Array
    """(points, axes): their positions, in the caller's units."""
    offset_of: Callable[[Array], Array]
    """Takes a position in the caller's units to its offset."""

    @property
    def dimensions(self) -> int:
        return self.nodes.shape[1]

    @property
    def neighbourhood_size(self) -> int:
        """How many points of a lattice lie within one step along each axis, the centre included."""
        return 3**self.dimensions

    @property
    def tangents(self) -> Array:
        """(dimensions, axes): a step along each coordinate at the centre, in the caller's units."""
        near = slice(self.neighbourhood_size)
        return np.linalg.lstsq(self.nodes[near], self.points[near] - self.points[0])[0]


class PositionEstimate(NamedTuple):
    """Where a source was found, in the caller's units."""

    position: Array
    covariance: Array | None
    """None for a grid point, between whose neighbours the columns could not be interpolated."""
    miss: float
    """The share of the source's energy that its interpolated column may lack; NaN if not known."""
    neighbours: Indices
    """The nearest grid points."""
    is_at_edge: bool = False


class SourcePositions(NamedTuple):
    """Positions and their standard errors. Each is (k, axes), in the order of a solver's rows."""

    positions: Array
    errors: Array | None


class _RankTable(NamedTuple):
    """The distinct values along an axis, in ascending order, and their ranks."""

    levels: Array
    ranks: Array


class Grid:
    """The positions of the n columns or groups, as an (n, axes) array of `points`."""

    def __init__(self, points: Array) -> None:
        n, axes = points.shape
        self.points = points
        self.extents = np.ptp(points, axis=0)
        self._varies = self.extents > _CONSTANT_AXIS * abs(points).max()
        shares = (points - points.min(axis=0))[:, self._varies] / self.extents[self._varies]
        ranks = np.array([_ranks(axis) for axis in shares.T]).reshape(-1, n).T
        lattice_places = np.prod(ranks.max(axis=0) + 1)
        is_lattice = lattice_places <= _LATTICE_SLACK**axes * n
        # The axes of a lattice may differ in their units and steps, so its neighbours go by rank.
        self._in_common_units = ranks if is_lattice else shares
        # Where the steps grow steadily, they follow the columns, which then vary evenly by rank.
        self._rank_tables = [
            _rank_table_if_steady(axis, axis_ranks) if is_lattice else None
            for axis, axis_ranks in zip(points.T[self._varies], ranks.T, strict=True)
        ]

    def nearest(self, row: int, is_usable: Array | bool = True) -> Indices:
        """The nearest usable grid points, as many as a chart may have, starting with `row`."""
        squares = row_energies(self._in_common_units - self._in_common_units[row])
        squares = np.where(is_usable, squares, np.inf)
        squares[row] = -1
        count = min(_NODES[MOST_AXES], int(np.isfinite(squares).sum()))
        rows = largest(-squares, count)
        return rows[np.argsort(squares[rows], kind="stable")]

    def chart(self, row: int, is_usable: Array | bool = True) -> Chart:
        """The chart around `row`, among the usable grid points, of which it must be one."""
        nearest = self.nearest(row, is_usable)
        evened = self._evened(self.points[nearest])
        centre = evened[0]
        projector = self._projector(nearest[:_DIRECTION_NODES], evened[:_DIRECTION_NODES])
        rows = nearest[: _NODES[projector.shape[1]]]
        nodes = (evened - centre)[: len(rows)] @ projector
        step = _step_length(nodes)

        def offset_of(point: Array) -> Array:
            return (self._evened(point[None])[0] - centre) @ projector / step

        return Chart(rows, nodes / step, self.points[rows], offset_of)

    def rounding_errors(self, row: int) -> Array:
        """The standard errors of a grid point, for a source that lies anywhere in its cell.

        A uniform error over a step h has the variance h^2 / 12.
        """
        return np.linalg.norm(self.chart(row).tangents, axis=0) / sqrt(12)

    def _evened(self, points: Array) -> Array:
        """f(p) of the module's equation, as (points, axes that vary)."""
        evened = [
            axis if table is None else np.interp(axis, table.levels, table.ranks)
            for axis, table in zip(points.T[self._varies], self._rank_tables, strict=True)
        ]
        return np.reshape(evened, (len(evened), len(points))).T

    def _projector(self, rows: Indices, evened: Array) -> Array:
        """S V, as (axes that vary, dimensions), from a few nearest rows and their f(p)."""
        spread = evened.std(axis=0)
        common_spread = self._in_common_units[rows].std(axis=0)
        scaling = np.diag(common_spread / np.where(spread > 0, spread, np.inf))
        offsets = (evened - evened[0]) @ scaling
        _, widths, directions = np.linalg.svd(offsets - offsets.mean(axis=0), full_matrices=False)
        return scaling @ directions[widths > _FLAT * widths.max(initial=0)].T


def _step_length(nodes: Array) -> float:
    """The step h of a lattice whose points would spread as widely as these nodes.

    In d dimensions, N points of a lattice fill a ball of radius h (N / V_d)^(1/d), where V_d is the
    volume of the unit ball. Their mean square distance from its centre is d / (d + 2) times the
    square of that radius.
    """
    count, dimensions = nodes.shape
    if not dimensions:
        return 1.0
    radius = sqrt(nodes.var(axis=0).sum() * (dimensions + 2) / dimensions)
    radius_in_steps = (count / _UNIT_BALL_VOLUMES[dimensions]) ** (1 / dimensions)
    return radius / radius_in_steps or 1.0


def _ranks(shares: Array) -> Array:
    """For each value between 0 and 1, the number of distinct levels below it."""
    order = shares.argsort()
    tolerance = min(_SAME_LEVEL, _SAME_LEVEL_IN_GAPS / len(shares))
    starts_a_level = np.diff(shares[order]) > tolerance
    ranks = np.zeros(len(shares))
    ranks[order[1:]] = np.cumsum(starts_a_level)
    return ranks


def _rank_table_if_steady(values: Array, ranks: Array) -> _RankTable | None:
    """The table of an axis whose steps grow or shrink by a ratio that changes only slowly."""
    distinct_ranks, first_indices = np.unique(ranks, return_index=True)
    levels = values[first_indices]
    growth = np.diff(np.log(np.diff(levels)))
    if len(growth) < _FEWEST_GROWTHS:
        return None
    is_steady = abs(np.diff(growth)).max() < _STEADY_GROWTH * abs(growth).mean()
    return _RankTable(levels, distinct_ranks) if is_steady else None


def checked_grid(points: Array, count: int, noun: str) -> Grid:
    """The grid of `count` columns or groups, from positions that are known to be finite."""
    if points.dtype.kind == "c":
        raise InputError("positions are complex; give real and imaginary parts as two columns")
    shape = points.shape
    is_one_axis = points.size == count and (count in shape or count == 1)
    if is_one_axis:
        points = points.reshape(count, 1)
    if points.ndim != 2 or len(points) != count:
        message = f"positions has shape {shape}, and needs a row for each of the {count} {noun}s"
        if points.ndim == 2 and shape[1] == count:
            message += "; they would fit if transposed (add .T)"
        if shape[:1] == (count + 1,):
            message += "; skip a header with FILE:header"
        raise InputError(message)
    if points.shape[1] > MOST_AXES:
        raise InputError(f"positions has {shape[1]} columns; give one, two or three coordinates")
    _refuse_repeats(points, noun)
    return Grid(points)


def _refuse_repeats(points: Array, noun: str) -> None:
    order = np.lexsort(points.T)
    equals_next = ~np.diff(points[order], axis=0).any(axis=1)
    if not equals_next.any():
        return
    index = equals_next.argmax()
    first, second = order[index : index + 2]
    if noun == "column":
        advice = "use `groups` for columns that share a place, with one position for each group"
    else:
        advice = "join them, or give each its own"
    raise InputError(f"{noun}s {first} and {second} have the same position; {advice}")
