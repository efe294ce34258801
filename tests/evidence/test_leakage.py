"""Without positions: one source is counted once, and distinct rows stay apart."""

import numpy as np
import pytest
from helpers import line_array, normal

import mmvbench


def tones(steps):
    return np.exp(2j * np.pi * np.outer(np.arange(64), steps) / 128)


def noisy(rng, Y, snr_db):
    return Y + Y.std() * 10 ** (-snr_db / 20) * normal(rng, Y.shape, np.iscomplexobj(Y))


@pytest.mark.parametrize("seed", range(3))
def test_two_columns_to_a_beam(seed):
    rng, truth = np.random.default_rng(seed), np.array([10.4, 30.3, 37.6, 90.45])
    Y = noisy(rng, tones(truth) @ normal(rng, (4, 16), True), 25)
    assert mmvbench.solve(tones(np.arange(128)), Y).support.tolist() == truth.round().tolist()


@pytest.mark.parametrize("L", [1, 10])
def test_neighbours_on_that_grid_stay_apart(L):
    rng, A = np.random.default_rng(0), tones(np.arange(128))
    Y = noisy(rng, A[:, [10, 11, 60]] * [1, 0.3, 1] @ normal(rng, (3, L), True), 40)
    assert mmvbench.solve(A, Y).support.tolist() == [10, 11, 60]


def test_more_sources_than_sensors():
    rng, sensors, grid = np.random.default_rng(0), [0, 1, 2, 3, 7, 11], np.arange(-90, 91)
    truth = np.arange(-52.5, 53, 15)
    Y = noisy(rng, line_array(truth, sensors) @ normal(rng, (8, 500), True), 25)
    found = grid[mmvbench.solve(line_array(grid, sensors), Y).support]
    assert len(found) == 8
    assert abs(found - truth).max() <= 1.5


@pytest.mark.parametrize("seed", range(3))
def test_monomials_are_no_curve(seed):
    rng, powers = np.random.default_rng(seed), np.argwhere(np.ones((6, 6, 6)))
    powers = powers[powers.sum(axis=1) <= 5]
    A = np.prod(rng.uniform([-1, -1, 0.5], [1, 1, 2], (400, 3))[:, None] ** powers, axis=2)
    rows = [0, 1, 7, 21]  # 1, z, y z and x
    Y = noisy(rng, A[:, rows] @ rng.uniform(1, 2, (4, 3)), 40)
    assert mmvbench.solve(A, Y).support.tolist() == rows


def test_two_neighbours_with_one_signal_stay_apart_if_nothing_is_missing():
    rng, A = (
        np.random.default_rng(0),
        np.exp(-((np.arange(80)[:, None] - np.arange(0, 80, 2)) ** 2) / 8),
    )
    Y = noisy(rng, A[:, [20, 21]] @ np.outer([1, 0.3], 1 + rng.random(10)), 30)
    assert mmvbench.solve(A, Y).support.tolist() == [20, 21]
