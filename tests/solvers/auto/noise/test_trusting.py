"""`learn_noise=False`: all entries are trusted alike, and no row is rescaled."""

import numpy as np
import pytest
from helpers import error, line_array, normal, planted, support

import mmvbench


def spoilt(fault, seed=0):
    A, Y, X = planted(48, 120, 12, 5, seed, noise=0.03)
    rng = np.random.default_rng(seed)
    if fault == "sensor":
        Y[7] += normal(rng, 12)
    elif fault == "signal":
        Y[:, 3] += 0.4 * normal(rng, 48)
    elif fault == "spike":
        Y[7, 3] += 4
    elif fault == "relative":
        Y *= 1 + 0.2 * normal(rng, Y.shape)
    elif fault == "units":
        sizes = np.repeat([1, 1e-3], [40, 8])[:, None]
        A, Y = sizes * A, sizes * Y
    return A, Y, X


@pytest.mark.parametrize("k", [5, None])
@pytest.mark.parametrize("fault", ["sensor", "signal", "spike", "relative", "units"])
def test_x_is_plain_least_squares_and_nothing_is_blamed(fault, k):
    A, Y, X = spoilt(fault)
    result = mmvbench.solve(A, Y, k, learn_noise=False)
    assert set(support(X)) <= set(result.support)
    plain = np.linalg.lstsq(A[:, result.support], Y)[0]
    assert error(result.X[result.support], plain) < 1e-10
    assert result.noisy_sensors.size + result.noisy_signals.size + result.outliers.size == 0
    assert "(" not in result.reason


@pytest.mark.parametrize("fault", ["sensor", "spike", "units"])
def test_the_default_does_weigh_these(fault):
    A, Y, _ = spoilt(fault)
    result = mmvbench.solve(A, Y, 5)
    assert error(result.X[result.support], np.linalg.lstsq(A[:, result.support], Y)[0]) > 1e-3


def test_crowded_rows_are_still_found():
    A, Y, X = planted(40, 80, 20, 34)
    assert error(mmvbench.solve(A, Y, 34, learn_noise=False).X, X) < 1e-6


def test_gaps_are_still_left_out():
    A, Y, X = spoilt("spike")
    Y[np.random.default_rng(1).random(Y.shape) < 0.2] = np.nan
    result = mmvbench.solve(A, Y, 5, allow_nan=True, learn_noise=False)
    rows = support(X)
    plain = [np.linalg.lstsq(A[~np.isnan(y)][:, rows], y[~np.isnan(y)])[0] for y in Y.T]
    assert error(result.X[rows].T, plain) < 1e-8


def test_no_sensor_is_blamed_off_the_grid():
    rng, grid = np.random.default_rng(0), np.arange(-90.0, 91)
    Y = line_array([10.4]) @ normal(rng, (1, 30), True) + 0.1 * normal(rng, (20, 30), True)
    Y[4] += normal(rng, 30, True)
    assert mmvbench.solve(line_array(grid), Y, 1, positions=grid).noisy_sensors.tolist() == [4]
    trusting = mmvbench.solve(line_array(grid), Y, 1, positions=grid, learn_noise=False)
    assert not trusting.noisy_sensors.size
    assert trusting.positions[0, 0] == pytest.approx(10.4, abs=0.3)


def test_rows_of_any_size_in_white_noise_are_converged():
    rng = np.random.default_rng(0)
    A = 10 ** rng.uniform(-3, 3, (60, 1)) * normal(rng, (60, 10))
    Y = A[:, [2, 7]] @ normal(rng, (2, 50)) + 0.05 * normal(rng, (60, 50))
    result = mmvbench.solve(A, Y, 2, learn_noise=False)
    assert (result.status, result.support.tolist()) == ("converged", [2, 7])


def test_other_solvers_and_other_values_are_refused():
    A, Y, _ = planted()
    with pytest.raises(ValueError, match="M-OMP option"):
        mmvbench.solve(A, Y, 10, "M-OMP", learn_noise=False)
    with pytest.raises(ValueError, match="learn_noise"):
        mmvbench.solve(A, Y, 10, learn_noise="sometimes")
