"""The column of A at any position near a grid point, from the columns around that point.

Only the span of a column, or of a group, says where a source is. Its sign, phase and size are
arbitrary, and may jump from one grid point to the next. So each is first given the factor that
makes them all vary most smoothly. They are then interpolated by Gaussian radial functions.
"""

from functools import cached_property

import numpy as np

from mmvbench.model.grid import Chart, Grid
from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.linalg import Array, adjoint, energies, energy, row_energies
from mmvbench.model.thresholds import SMOOTH

_WIDTH = 2.5  # steps. It suits all from a very fine grid to two columns for each beam width
_NODES_ACROSS = 16  # the widest chart
_NUGGET = 1e-9  # keeps the kernel matrix regular
_STIFFNESS = 10  # only ripples that cost this many times the mean roughness are taken out


class Patch:
    """The interpolant on one chart. An offset is a position in that chart's coordinates."""

    def __init__(self, loss: LeastSquares, grid: Grid, row: int) -> None:
        is_live = loss.atom_energies.reshape(loss.n, -1) > 0
        self.rank = int(is_live[row].sum())
        self.chart: Chart = grid.chart(row, is_live.sum(axis=1) == self.rank)
        atoms = loss.atoms(self.chart.rows).reshape(loss.m, -1, loss.width)[..., : self.rank]
        bases = np.linalg.qr(atoms.transpose(1, 0, 2))[0]
        squares = ((self.chart.nodes[:, None] - self.chart.nodes) ** 2).sum(axis=2)
        precision = _precision(squares, _WIDTH)
        aligned = _aligned(bases, _gaussian(squares, 1))
        columns = _evened(aligned, precision)
        self._precision, self._coefficients = precision, np.tensordot(precision, columns, 1)

        misses = _held_out_errors(columns, precision)
        self.miss = float(misses[: self.dimensions + 1].max())
        """At most this share of a column's energy is wrong near the grid point."""
        inner = row_energies(self.chart.nodes - self.chart.nodes.mean(axis=0)).argsort()[:3]
        beside = squares[inner].argsort(axis=1)[:, 1 : 2 * self.dimensions + 1]
        changes = 1 - energies(bases[beside].conj().mT @ bases[inner, None]) / self.rank
        is_predicted = changes.size and misses[inner].mean() < SMOOTH * changes.mean()
        # With few sensors the factors can make any columns look smooth, so it must show before.
        local = _held_out_errors(aligned, _precision(squares, 1))
        self.is_smooth = bool(is_predicted and np.median(local) < 2 / 3)
        """Whether the others predict a column far better than its neighbour alone does."""

    @property
    def dimensions(self) -> int:
        return self.chart.nodes.shape[1]

    def columns(self, offset: Array) -> Array:
        """(1 + dimensions, m, rank): the columns there, and then their derivatives."""
        flat = self._kernels(offset) @ self._coefficients.reshape(len(self._coefficients), -1)
        return flat.reshape(len(flat), -1, self.rank)

    def position(self, offset: Array) -> tuple[Array, Array]:
        """In the caller's units, and its derivatives along the chart."""
        tangents, bends = self._embedding
        bend, *slopes = self._kernels(offset) @ bends
        return self.chart.points[0] + offset @ tangents + bend, tangents + slopes

    @cached_property
    def _embedding(self) -> tuple[Array, Array]:
        (_, nodes, points, _), tangents = self.chart, self.chart.tangents
        return tangents, self._precision @ (points - points[0] - nodes @ tangents)

    def _kernels(self, offset: Array) -> Array:
        apart = (self.chart.nodes - offset).T
        values = _gaussian((apart**2).sum(axis=0), _WIDTH)
        return np.vstack([values, apart * (values / _WIDTH**2)])


def nearest_basis(span: Array, model: Array) -> Array:
    """The columns `model`, turned into this span by the least rotation."""
    basis, (own, shape) = np.linalg.qr(span)[0], np.linalg.qr(model)
    return basis @ _unitary(adjoint(basis) @ own) @ shape


def _aligned(bases: Array, nearness: Array) -> Array:
    """These orthonormal bases, (nodes, m, rank), with the phase of the first spread over all."""
    count, _, rank = bases.shape
    links = _weighted_gram(bases, nearness)
    factors = links[:, :rank]
    for _ in range(_NODES_ACROSS):
        factors = links @ factors
    return bases @ _unitary(factors.reshape(count, rank, rank))


def _evened(columns: Array, precision: Array) -> Array:
    """Each times a matrix near 1, which takes the ripples out of their sizes and phases."""
    count, _, rank = columns.shape
    ones = np.tile(np.eye(rank), (count, 1))
    for _ in range(2):
        roughness = _weighted_gram(columns, precision)
        stiffness = _STIFFNESS * np.vdot(ones, roughness @ ones).real / energy(ones)
        factors = np.linalg.solve(roughness / stiffness + np.eye(len(ones)), ones)
        columns = columns @ factors.reshape(count, rank, rank)
    return columns


def _weighted_gram(columns: Array, weights: Array) -> Array:
    count, m, rank = columns.shape
    flat = columns.transpose(1, 0, 2).reshape(m, -1)
    gram = (adjoint(flat) @ flat).reshape(count, rank, count, rank)
    return (gram * weights[:, None, :, None]).reshape(count * rank, -1)


def _held_out_errors(columns: Array, precision: Array) -> Array:
    """The share of each that the others fail to predict, by Rippa's formula (1999)."""
    flat = columns.reshape(len(columns), -1)
    return row_energies(precision @ flat) / precision.diagonal() ** 2 / row_energies(flat)


def _unitary(M: Array) -> Array:
    U, _, Vh = np.linalg.svd(M)
    return U @ Vh


def _precision(squares: Array, width: float) -> Array:
    return np.linalg.inv(_gaussian(squares, width) + _NUGGET * np.eye(len(squares)))


def _gaussian(squares: Array, width: float) -> Array:
    return np.exp(squares / (-2 * width**2))
