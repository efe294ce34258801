"""The column of A at any position near a grid point, from the columns around that point.

Those are the nearest 17, 45 or 57 columns, in one, two or three dimensions (`grid.py`). Only the
span of a column, or of a group, says where a source is. Its sign, phase and size are arbitrary, and
may jump from one grid point to the next. So each is first given the factor that makes them all vary
most smoothly. They are then interpolated by Gaussian radial basis functions.

The result is tested on the columns themselves. One is held out for each dimension, and the others
must predict it ten times better, in energy, than its neighbours alone do. Two grid points to a
beam width pass this test. A lead field of fixed orientations on a folded cortex never does.
"""

from functools import cached_property

import numpy as np

from mmvbench.evidence.thresholds import SMOOTH
from mmvbench.model.grid import Chart, Grid
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.iterate import Iterate
from mmvbench.numerics.linalg import Array, Indices, adjoint, energies, energy, row_energies

_WIDTH = 2.5  # steps. It suits all from a very fine grid to two columns for each beam width
_NODES_ACROSS = 16  # the widest chart, and so the steps that a phase takes to spread
_JUMP = 0.4  # in the logarithm of a column, beyond its trend
_NUGGET = 1e-9  # keeps the kernel matrix regular
_STIFFNESS = 10  # only ripples that cost this many times the mean roughness are taken out


class Patch:
    """The interpolant on one chart. An offset is a position in that chart's coordinates.

    Attributes:
        miss: The share of a column's energy that may be wrong near the grid point.
        is_smooth: Whether the others predict a column far better than its neighbour alone does.
    """

    def __init__(self, loss: LeastSquares, grid: Grid, row: int) -> None:
        is_live = loss.atom_energies.reshape(loss.n, -1) > 0
        self.rank = int(is_live[row].sum())
        self.chart: Chart = grid.chart(row, is_live.sum(axis=1) == self.rank)
        atoms = loss.atoms(self.chart.rows).reshape(loss.m, -1, loss.width)[..., : self.rank]
        bases = np.linalg.qr(atoms.transpose(1, 0, 2))[0]
        squares = ((self.chart.nodes[:, None] - self.chart.nodes) ** 2).sum(axis=2)
        kernel = _gaussian(squares, _WIDTH) + _NUGGET * np.eye(len(bases))
        columns, self._precision = _aligned(bases, _gaussian(squares, 1)), np.linalg.inv(kernel)
        self.miss, self.is_smooth = 0.0, False
        if self.dimensions:
            inner = row_energies(self.chart.nodes - self.chart.nodes.mean(axis=0)).argsort()
            held = inner[: min(2 * self.dimensions, len(inner) - 1) : 2]
            beside = squares[held].argsort(axis=1)[:, 1 : 2 * self.dimensions + 1]
            change = _missed(bases[beside], bases[held, None]).mean()
            columns, miss = _with_held_out(columns, kernel, held)
            columns = _smoothed(columns, self._precision)
            self.is_smooth = bool(miss < SMOOTH * change)
            # At an edge the others must extrapolate, which is far worse than even a straight line.
            own = _left_out_errors(columns, self._precision)[: self.dimensions + 1].max()
            self.miss = float(max(miss, min(own, change**2 / 20)))
        self._coefficients = np.tensordot(self._precision, columns, 1)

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
        bends = self._kernels(offset) @ bends
        return self.chart.points[0] + offset @ tangents + bends[0], tangents + bends[1:]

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


def callers_factor(
    loss: LeastSquares, chart: Chart, row: int, offset: Array, atom: Array
) -> complex:
    """What gives an atom the size and phase that the caller's A would have at this offset.

    The atom has those of `row`, and keeps them if they jump about from column to column.
    """
    origin = chart.nodes[chart.rows == row][0]
    near = row_energies(chart.nodes - origin).argsort()[1 : 2 * len(origin) + 1]
    rows = np.append(row, chart.rows[near])
    atoms, units = (
        loss.atoms(rows),
        loss.unscaled(Iterate(rows, np.ones((len(rows), 1)))).rows[:, 0],
    )
    sizes, phases = np.linalg.norm(atoms, axis=0) / units, np.angle(adjoint(atom) @ atoms)[0]
    logs, steps = np.log(sizes[1:] / sizes[0]) + 1j * phases[1:], chart.nodes[near] - origin
    slopes = np.linalg.lstsq(steps, logs)[0]
    is_smooth = len(near) > len(origin) and abs(steps @ slopes - logs).max() < _JUMP
    factor = np.exp((offset - origin) @ slopes * is_smooth)
    return factor if atom.dtype.kind == "c" else abs(factor)


def spread_over_grid(loss: LeastSquares, grid: Grid, rows: Indices, fitted: Array) -> Iterate:
    """An X on the columns around these rows, for which A X is what sources between them explain."""
    near = [grid.nearest(row) for row in rows.tolist()]
    return loss.with_signals(fitted).minimize(np.unique(np.concatenate([rows, *near])))


def _aligned(bases: Array, nearness: Array) -> Array:
    """These orthonormal bases, (nodes, m, rank), with the phase of the first spread over all."""
    count, _, rank = bases.shape
    links = _weighted_gram(bases, nearness)
    factors = links[:, :rank]
    for _ in range(_NODES_ACROSS):
        factors = links @ factors
    return bases @ _unitary(factors.reshape(count, rank, rank))


def _with_held_out(columns: Array, kernel: Array, held: Indices) -> tuple[Array, float]:
    """The columns smoothed without the held-out ones, and the worst error in predicting those.

    Smoothing could make nearly any columns look smooth, so the held-out ones take no part in it.
    """
    others, columns = np.setdiff1d(np.arange(len(columns)), held), columns.copy()
    precision = np.linalg.inv(kernel[np.ix_(others, others)])
    columns[others] = _smoothed(_smoothed(columns[others], precision), precision)
    guesses = np.tensordot(kernel[np.ix_(held, others)] @ precision, columns[others], 1)
    miss = _missed(columns[held], np.linalg.qr(guesses)[0]).max()
    factors = columns[held].conj().mT @ guesses
    columns[held] = columns[held] @ factors
    return columns, float(miss)


def _missed(bases: Array, others: Array) -> Array:
    """The share of each orthonormal basis that lies outside the span of the other."""
    return energies(bases - others @ (others.conj().mT @ bases)) / bases.shape[-1]


def _smoothed(columns: Array, precision: Array) -> Array:
    """Each column times a matrix near 1, which takes the ripples out of their sizes and phases."""
    count, _, rank = columns.shape
    ones, roughness = np.tile(np.eye(rank), (count, 1)), _weighted_gram(columns, precision)
    stiffness = _STIFFNESS * np.vdot(ones, roughness @ ones).real / energy(ones)
    factors = np.linalg.solve(roughness / stiffness + np.eye(len(ones)), ones)
    return columns @ factors.reshape(count, rank, rank)


def _weighted_gram(columns: Array, weights: Array) -> Array:
    count, m, rank = columns.shape
    flat = columns.transpose(1, 0, 2).reshape(m, -1)
    gram = (adjoint(flat) @ flat).reshape(count, rank, count, rank)
    return (gram * weights[:, None, :, None]).reshape(count * rank, -1)


def _left_out_errors(columns: Array, precision: Array) -> Array:
    """The share of each that the others fail to predict, by Rippa's formula (1999)."""
    flat = columns.reshape(len(columns), -1)
    return (
        row_energies(precision @ flat) / precision.diagonal() ** 2 / row_energies(flat).clip(1e-30)
    )


def _unitary(M: Array) -> Array:
    U, _, Vh = np.linalg.svd(M)
    return U @ Vh


def _gaussian(squares: Array, width: float) -> Array:
    return np.exp(squares / (-2 * width**2))
