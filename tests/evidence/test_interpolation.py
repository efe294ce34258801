"""Interpolated columns against the formulas that made the grid."""

import numpy as np
import pytest
from helpers import lattice, line_array, normal
from scipy.linalg import subspace_angles

from mmvbench.evidence.interpolation import Patch
from mmvbench.model.data_options import DataOptions
from mmvbench.model.problem import linear_model
from mmvbench.problems import sphere

RNG = np.random.default_rng(0)
MICROPHONES = RNG.uniform(-0.5, 0.5, (32, 1, 2))
BEAMS = normal(RNG, (32, 64), True)
SENSORS_IN_SPACE = RNG.uniform(-1, 1, (20, 3))


def near_field(points):
    distances = np.sqrt(((MICROPHONES - points) ** 2).sum(axis=2) + 0.5)
    return np.exp(-2j * np.pi * distances / 0.2) / distances


def beams(points):
    return BEAMS @ np.exp(2j * np.pi * np.outer(np.arange(64), points) / 128)


def dipoles(points):
    return sphere.lead_field(sphere.helmet(60), points).reshape(60, -1)


def plane_waves(directions):
    return np.exp(2j * np.pi * SENSORS_IN_SPACE @ directions.T)


AXIS = np.linspace(-0.5, 0.5, 21)
# Each case: the formula for the columns, the grid, a point off it, and the angle that is allowed.
CASES = {
    "even": (line_array, lattice(np.arange(-90.0, 91)), [20.4], 1e-5),
    "uneven": (line_array, lattice(RNG.uniform(-60, 60, 200)), [20.4], 1e-4),
    "two to a beam": (beams, lattice(np.arange(128.0)), [40.5], 2e-3),
    "plane": (near_field, lattice(AXIS, AXIS), [0.12, -0.23], 2e-3),
    "scattered": (near_field, RNG.uniform(-0.5, 0.5, (600, 2)), [0.12, -0.23], 2e-3),
    "sphere": (plane_waves, sphere.helmet(900) / 110, [0.48, 0.6, 0.64], 2e-3),
    "groups": (dipoles, sphere.cortex(10), [22, -31, 44], 2e-3),
}


def patch_at(A, grid, point):
    width = A.shape[1] // len(grid)
    model = linear_model(
        A, A[:, 0], DataOptions(groups=width if width > 1 else None, positions=grid)
    )
    return Patch(model.loss, model.grid, np.linalg.norm(grid - point, axis=1).argmin())


@pytest.mark.parametrize("case", CASES)
def test_the_span_is_right_whatever_the_sign_phase_and_size_of_each_column(case):
    steering, grid, point, largest_angle = CASES[case]
    rng = np.random.default_rng(1)
    A = steering(grid)
    point = np.array(point, float)
    width = A.shape[1] // len(grid)
    factors = normal(rng, (len(grid), width, width), np.iscomplexobj(A))
    A = np.einsum("mgi,gij->mgj", A.reshape(len(A), -1, width), factors).reshape(A.shape)
    patch = patch_at(A, grid, point)
    offset = patch.chart.offset_of(point)
    assert patch.is_smooth
    assert subspace_angles(patch.columns(offset)[0], steering(point[None])).max() < largest_angle
    assert np.allclose(patch.position(offset)[0], point, atol=1e-4)


@pytest.mark.parametrize("case", CASES)
def test_derivatives_agree_with_differences(case):
    steering, grid, point, _ = CASES[case]
    patch = patch_at(steering(grid), grid, point)
    offset = patch.chart.offset_of(np.array(point))
    for axis, step in enumerate(1e-3 * np.eye(patch.dimensions)):
        column_change = patch.columns(offset + step)[0] - patch.columns(offset - step)[0]
        position_change = patch.position(offset + step)[0] - patch.position(offset - step)[0]
        assert np.allclose(column_change / 2e-3, patch.columns(offset)[1 + axis], atol=1e-5)
        assert np.allclose(position_change / 2e-3, patch.position(offset)[1][axis], atol=1e-5)


def test_the_units_of_an_axis_and_a_constant_axis_change_nothing():
    grid = lattice(AXIS, np.linspace(-0.5, 0.5, 41))
    point = np.array([0.12, -0.23])
    spans = []
    for units in (np.eye(2), np.array([[1e-6, 0, 0], [0, 0, 1e3]])):
        patch = patch_at(near_field(grid), grid @ units, grid[520] @ units)
        spans.append(patch.columns(patch.chart.offset_of((grid[520] + point / 20) @ units))[0])
    assert subspace_angles(*spans).max() < 1e-3


@pytest.mark.parametrize(("m", "by_chance"), [(4, 0.05), (10, 0)])
def test_unrelated_columns_are_not_smooth(m, by_chance, is_complex):
    A = normal(np.random.default_rng(2), (m, 60), is_complex)
    grid = lattice(np.arange(60.0))
    assert np.mean([patch_at(A, grid, point).is_smooth for point in grid]) <= by_chance


def test_dipoles_that_point_anywhere_are_not_smooth():
    grid = sphere.cortex(14)
    moments = sphere.tangents(grid, np.random.default_rng(0).uniform(0, 2 * np.pi, len(grid)))
    A = np.einsum("mkd,kd->mk", sphere.lead_field(sphere.helmet(60), grid), moments)
    assert np.mean([patch_at(A, grid, point).is_smooth for point in grid[::5]]) < 0.03
