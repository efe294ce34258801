"""Root-MUSIC for a uniform line array (Barabell 1983). It needs positions, and gives no errors.

Each column is a(z) = (1, z, ..., z^(m-1)) with |z| = 1. With N a basis of the noise subspace of
Y Y^H, the sources are the roots of a(1/z)^T N N^H a(z) that lie nearest to the unit circle.
For coherent sources, the option `forward_backward` averages Y Y^H with its mirror image.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from mmvbench.algorithms.options import SelectionOptions
from mmvbench.errors import InputError
from mmvbench.evidence.interpolation import callers_factor
from mmvbench.model.grid import Grid
from mmvbench.model.least_squares import SharedMatrix
from mmvbench.numerics.linalg import Array, Indices, adjoint, energy, largest

_UNEVEN = 1e-8  # of the energy of A, so that single precision passes
_NEIGHBOURS = 6  # grid points, through which the phase step is interpolated


class RootMusicOptions(SelectionOptions):
    forward_backward: bool = False


class Roots(NamedTuple):
    rows: Indices
    """The nearest columns."""
    positions: Array
    atoms: Array


def root_music(loss: SharedMatrix, grid: Grid, k: int, options: RootMusicOptions) -> Roots:
    """The columns tell which position belongs to which z."""
    A, m, points = loss.matrix(), loss.m, grid.points[:, 0]
    steps, covariance = _phase_steps(A), loss.Y @ adjoint(loss.Y)
    if options.forward_backward:
        covariance = covariance + covariance[::-1, ::-1].conj()
    noise = np.linalg.eigh(covariance)[1][:, : max(m - k, 1)]
    projector = noise @ adjoint(noise)
    roots = np.roots([projector.trace(offset) for offset in range(m - 1, -m, -1)])
    inside = roots[largest(-abs(roots), m - 1)]  # the others are their mirror images

    has_phase = loss.atom_energies > 0  # which a column of zeros lacks
    rows, positions, turns = list[int](), [], []
    for root in inside[largest(abs(inside), k)]:
        phases = np.angle(steps * root.conj())
        nearest_first = np.where(has_phase, abs(phases), np.inf).argsort()
        row = next(j for j in nearest_first.tolist() if j not in rows)
        rows.append(row)
        positions.append(_crossing(points, phases, has_phase, row))
        turns.append(-phases[row])
    atoms = A[:, rows] * np.exp(1j * np.outer(np.arange(m) - (m - 1) / 2, turns))
    for i, (row, chart) in enumerate(zip(rows, map(grid.chart, rows), strict=True)):
        offset = chart.offset_of(np.array(positions[i : i + 1]))
        atoms[:, i] *= callers_factor(loss, chart, row, offset, atoms[:, [i]])
    return Roots(np.array(rows, np.intp), np.array(positions), atoms)


def _phase_steps(A: Array) -> Array:
    """The z of each column."""
    steps = np.exp(1j * np.angle(np.vecdot(A[:-1].T, A[1:].T)))
    if len(A) < 2 or energy(A[1:] - A[:-1] * steps) > _UNEVEN * energy(A):
        raise InputError(
            "root-MUSIC needs a uniform line array in white noise, whose columns are "
            "(1, z, z^2, ...); `auto` takes any array"
        )
    return steps


def _crossing(points: Array, phases: Array, has_phase: Array, row: int) -> float:
    """The position near a grid point at which the phase is zero, or comes nearest to it."""
    near = largest(-abs(points - points[row]), _NEIGHBOURS)
    near = near[has_phase[near]]
    near = near[points[near].argsort()]
    if len(near) < 2 or not has_phase[row]:
        return float(points[row])
    unwrapped = np.unwrap(phases[near])
    unwrapped += phases[row] - unwrapped[near == row]
    zeros = Polynomial.fit(points[near], unwrapped, len(near) - 1).roots()
    nearest = min(zeros, key=lambda zero: abs(zero - points[row]), default=points[row])
    return float(np.clip(nearest.real, points[near[0]], points[near[-1]]))
