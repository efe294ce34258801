"""The column of A at any position near a grid point, from the columns around that point.

Those are the nearest 17, 45 or 57 columns, in one, two or three dimensions. They lie at the nodes
u_j of a chart (`model/grid.py`). With groups, read "column" as the (m, rank) columns of a group.

Only the span of a column says where a source is. Its sign, phase and size are arbitrary, and may
jump from one grid point to the next. So the columns are made orthonormal, and each is then given
the (rank, rank) factor that makes them all vary most smoothly (`_aligned` and `_smoothed`). The
results C_j are interpolated by Gaussian radial basis functions of width w:

    C(u) = sum_ij phi(u - u_i) (K^-1)_ij C_j,
    phi(v) = exp(-|v|^2 / (2 w^2)),   K_ij = phi(u_i - u_j).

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

_KERNEL_WIDTH = 2.5
"""w, in steps of the grid. It suits all from a very fine grid to two columns for a beam width."""
_NUGGET = 1e-9
"""It is added to the diagonal of K, which keeps that regular."""
_ALIGNMENT_WIDTH = 1
"""A column is aligned with its neighbours, weighted by a Gaussian of so many steps' width."""
_ALIGNMENT_ROUNDS = 16
"""A phase spreads by about one step in a round, and the widest chart is so many steps across."""
_STIFFNESS = 10
"""Smoothing takes out only ripples that cost this many times the mean roughness."""
_STRAIGHT_LINE_DIVISOR = 20
"""If neighbours miss the share c of each other, a line between them is taken to miss c^2 / this.

Found by trial.
"""
_LEAST_ENERGY = 1e-30
"""A floor on the energy of a smoothed column, which is usually near 1, where it is a divisor."""
_JUMP = 0.4
"""A column whose logarithm is this far off its neighbours' trend has jumped. Found by trial."""


class Patch:
    """The interpolant on one chart. An offset is a position in that chart's coordinates.

    Attributes:
        rank: The number of columns at the grid point that are not zero. Only neighbours of the
            same rank are on the chart.
        miss: The share of a column's energy that may be wrong near the grid point.
        is_smooth: Whether the others predict a column far better than its neighbour alone does.
    """

    def __init__(self, loss: LeastSquares, grid: Grid, row: int) -> None:
        ranks = (loss.atom_energies.reshape(loss.n, -1) > 0).sum(axis=1)
        self.rank = int(ranks[row])
        self.chart: Chart = grid.chart(row, is_usable=ranks == self.rank)
        atoms = loss.atoms(self.chart.rows).reshape(loss.m, -1, loss.width)[..., : self.rank]
        bases = np.linalg.qr(atoms.transpose(1, 0, 2))[0]  # (nodes, m, rank)

        nodes = self.chart.nodes
        squared_distances = ((nodes[:, None] - nodes) ** 2).sum(axis=2)
        kernel = _gaussian(squared_distances, _KERNEL_WIDTH) + _NUGGET * np.eye(len(nodes))
        self._inverse_kernel = np.linalg.inv(kernel)
        columns = _aligned(bases, _gaussian(squared_distances, _ALIGNMENT_WIDTH))

        self.miss = 0.0
        self.is_smooth = False
        if self.dimensions:
            held_out = _nodes_to_hold_out(nodes)
            neighbours = squared_distances[held_out].argsort(axis=1)[:, 1 : 2 * self.dimensions + 1]
            neighbour_miss = _share_outside(bases[neighbours], bases[held_out, None]).mean()
            columns, held_out_miss = _test_on_held_out(columns, kernel, held_out)
            columns = _smoothed(columns, self._inverse_kernel)
            self.is_smooth = bool(held_out_miss < SMOOTH * neighbour_miss)
            self.miss = float(max(held_out_miss, self._miss_at_centre(columns, neighbour_miss)))
        self._coefficients = np.tensordot(self._inverse_kernel, columns, 1)

    @property
    def dimensions(self) -> int:
        return self.chart.dimensions

    def columns(self, offset: Array) -> Array:
        """(1 + dimensions, m, rank): C(u) at this offset, and then its derivatives."""
        coefficients = self._coefficients.reshape(len(self._coefficients), -1)
        flat = self._basis_functions(offset) @ coefficients
        return flat.reshape(len(flat), -1, self.rank)

    def position(self, offset: Array) -> tuple[Array, Array]:
        """The position p(u) in the caller's units, and its (dimensions, axes) derivatives.

        p(u) = p_0 + u T + b(u), where p_0 is the chart's centre and T holds its tangents. The bend
        b interpolates what that plane misses of the grid points.
        """
        tangents, bend_coefficients = self._embedding
        bend = self._basis_functions(offset) @ bend_coefficients
        position = self.chart.points[0] + offset @ tangents + bend[0]
        return position, tangents + bend[1:]

    @cached_property
    def _embedding(self) -> tuple[Array, Array]:
        """T, and the coefficients of b."""
        chart = self.chart
        tangents = chart.tangents
        off_the_plane = chart.points - chart.points[0] - chart.nodes @ tangents
        return tangents, self._inverse_kernel @ off_the_plane

    def _basis_functions(self, offset: Array) -> Array:
        """(1 + dimensions, nodes): phi(u - u_j), and then its gradient (u_j - u) phi / w^2."""
        to_nodes = (self.chart.nodes - offset).T
        values = _gaussian((to_nodes**2).sum(axis=0), _KERNEL_WIDTH)
        return np.vstack([values, to_nodes * (values / _KERNEL_WIDTH**2)])

    def _miss_at_centre(self, columns: Array, neighbour_miss: float) -> float:
        """The worst leave-one-out error of the centre and its nearest node for each dimension.

        At an edge of the grid, the others must extrapolate to a node that is left out. That is far
        worse than even a straight line between the nodes, so the error of such a line is the limit.
        """
        errors = _leave_one_out_errors(columns, self._inverse_kernel)
        straight_line_miss = neighbour_miss**2 / _STRAIGHT_LINE_DIVISOR
        return min(errors[: self.dimensions + 1].max(), straight_line_miss)


def rotated_into(span: Array, columns: Array) -> Array:
    """These columns, turned into the span of as many others by the least rotation.

    With `columns` = Q R, and P an orthonormal basis of `span`, that is P unitary(P^H Q) R: the
    solution of the orthogonal Procrustes problem. The columns keep their sizes and their angles.
    """
    P = np.linalg.qr(span)[0]
    Q, R = np.linalg.qr(columns)
    return P @ _nearest_unitary(adjoint(P) @ Q) @ R


def callers_factor(
    loss: LeastSquares, chart: Chart, row: int, offset: Array, atom: Array
) -> complex:
    """What gives an (m, 1) atom the size and phase that the caller's A would have at this offset.

    The atom has those of the caller's column a_0 for `row`, which lies at the node u_0. The nearest
    columns a_j, two for each dimension, give the slopes g by least squares in

        log(|a_j| / |a_0|) + i arg(atom^H a_j) = (u_j - u_0) g.

    The factor is exp((offset - u_0) g). It is 1 if sizes or phases jump from column to column.
    """
    origin = chart.nodes[chart.rows == row][0]
    neighbours = row_energies(chart.nodes - origin).argsort()[1 : 2 * chart.dimensions + 1]
    rows = np.append(row, chart.rows[neighbours])
    atoms = loss.atoms(rows)
    # A column was scaled by the factor that takes its row of X back to the caller's units.
    scalings = loss.unscaled(Iterate(rows, np.ones((len(rows), 1)))).rows[:, 0]
    if not scalings.all():  # a column of zeros is the widest jump of all
        return 1.0
    sizes = np.linalg.norm(atoms, axis=0) / scalings
    phases = np.angle(adjoint(atom) @ atoms)[0]

    logarithms = np.log(sizes[1:] / sizes[0]) + 1j * phases[1:]
    steps = chart.nodes[neighbours] - origin
    slopes = np.linalg.lstsq(steps, logarithms)[0]
    can_show_a_jump = len(neighbours) > chart.dimensions
    if not can_show_a_jump or abs(steps @ slopes - logarithms).max() >= _JUMP:
        return 1.0
    factor = np.exp((offset - origin) @ slopes)
    return factor if atom.dtype.kind == "c" else abs(factor)


def spread_over_grid(loss: LeastSquares, grid: Grid, rows: Indices, fitted: Array) -> Iterate:
    """An X on the columns around these rows, for which A X is what sources between them explain."""
    neighbours = [grid.nearest(row) for row in rows.tolist()]
    support = np.unique(np.concatenate([rows, *neighbours]))
    return loss.with_signals(fitted).minimize(support)


def _aligned(bases: Array, nearness: Array) -> Array:
    """Orthonormal bases Q_j, (nodes, m, rank), each turned within its span to match its neighbours.

    The power iteration F_i <- sum_j nearness_ij Q_i^H Q_j F_j starts from the first node alone, and
    so spreads that node's phase over all. The result is Q_j unitary(F_j).
    """
    count, _, rank = bases.shape
    links = _weighted_gram(bases, nearness)
    factors = links[:, :rank]
    for _ in range(_ALIGNMENT_ROUNDS):
        factors = links @ factors
    return bases @ _nearest_unitary(factors.reshape(count, rank, rank))


def _smoothed(columns: Array, inverse_kernel: Array) -> Array:
    """Each column C_j times a matrix F_j near I, which takes the ripples out of sizes and phases.

    The roughness of the interpolant through the C_j F_j is its squared norm in the kernel's space:

        r(F) = tr(F^H G F),   G_ij = (K^-1)_ij C_i^H C_j,

    where F stacks the F_j. Let J stack as many identities. The F that minimises
    r(F) / s + ||F - J||^2 is (G / s + I)^-1 J, and s is _STIFFNESS times r(J) / ||J||^2.
    """
    count, _, rank = columns.shape
    J = np.tile(np.eye(rank), (count, 1))
    G = _weighted_gram(columns, inverse_kernel)
    stiffness = _STIFFNESS * np.vdot(J, G @ J).real / energy(J)
    factors = np.linalg.solve(G / stiffness + np.eye(len(J)), J)
    return columns @ factors.reshape(count, rank, rank)


def _nodes_to_hold_out(nodes: Array) -> Indices:
    """One for each dimension: every second of the innermost nodes, which others surround."""
    count, dimensions = nodes.shape
    innermost = row_energies(nodes - nodes.mean(axis=0)).argsort()
    return innermost[: min(2 * dimensions, count - 1) : 2]


def _test_on_held_out(bases: Array, kernel: Array, held_out: Indices) -> tuple[Array, float]:
    """Smooth the aligned bases at the other nodes, and predict the held-out ones from those.

    Smoothing could make nearly any columns look smooth, so the held-out ones take no part in it.

    Returns:
        The smoothed columns, (nodes, m, rank), in which a held-out one is the projection of its
        prediction on its true span. And the largest share of a true span that a prediction missed.
    """
    others = np.setdiff1d(np.arange(len(bases)), held_out)
    inverse_kernel = np.linalg.inv(kernel[np.ix_(others, others)])
    columns = bases.copy()
    columns[others] = _smoothed(_smoothed(columns[others], inverse_kernel), inverse_kernel)

    weights = kernel[np.ix_(held_out, others)] @ inverse_kernel
    predictions = np.tensordot(weights, columns[others], 1)
    true_bases = columns[held_out]
    miss = _share_outside(true_bases, np.linalg.qr(predictions)[0]).max()
    columns[held_out] = true_bases @ (true_bases.conj().mT @ predictions)
    return columns, float(miss)


def _leave_one_out_errors(columns: Array, inverse_kernel: Array) -> Array:
    """The share of each column's energy that the interpolant through the others misses.

    The error at node j is (K^-1 C)_j / (K^-1)_jj, by Rippa's formula (1999).
    """
    flat = columns.reshape(len(columns), -1)
    missed = row_energies(inverse_kernel @ flat) / inverse_kernel.diagonal() ** 2
    return missed / row_energies(flat).clip(_LEAST_ENERGY)


def _share_outside(bases: Array, others: Array) -> Array:
    """||Q - P P^H Q||^2 / rank for each orthonormal Q of `bases`, and its P of `others`."""
    return energies(bases - others @ (others.conj().mT @ bases)) / bases.shape[-1]


def _weighted_gram(columns: Array, weights: Array) -> Array:
    """The square matrix whose (rank, rank) block i, j is weights_ij C_i^H C_j."""
    count, m, rank = columns.shape
    flat = columns.transpose(1, 0, 2).reshape(m, -1)
    gram = (adjoint(flat) @ flat).reshape(count, rank, count, rank)
    return (gram * weights[:, None, :, None]).reshape(count * rank, -1)


def _nearest_unitary(M: Array) -> Array:
    """unitary(M) = U V^H, where M = U S V^H. M may be a stack of matrices."""
    U, _, Vh = np.linalg.svd(M)
    return U @ Vh


def _gaussian(squared_distances: Array, width: float) -> Array:
    return np.exp(squared_distances / (-2 * width**2))
