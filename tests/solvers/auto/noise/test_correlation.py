"""Noise that is correlated down the rows."""

import numpy as np
import pytest
from helpers import normal, planted
from scipy.linalg import toeplitz
from scipy.signal import lfilter

import mmvbench
from mmvbench.evidence.projection import Residual
from mmvbench.model.problem import linear_model
from mmvbench.solvers.auto.noise.correlation import inflations, noise_spectrum

NO_ROWS = np.empty(0, np.intp)


def red(rng, shape, correlation):
    """An autoregression of order 1 down the rows, of unit variance."""
    white = normal(rng, (shape[0] + 200, shape[1])) * np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], white, axis=0)[200:]


def cosines(m, cycles):
    return np.cos(2 * np.pi * np.outer(np.arange(m) / m, cycles))


def test_the_inflation_is_the_variance_along_a_column():
    m, correlation = 2000, 0.7
    A = cosines(m, [5, 100, 200, 800])
    loss = linear_model(A, red(np.random.default_rng(0), (m, 20), correlation)).loss
    covariance = toeplitz(correlation ** np.arange(m))
    exact = np.sum(A * (covariance @ A), axis=0) / np.sum(A**2, axis=0)
    estimate = inflations(noise_spectrum(Residual(loss, NO_ROWS)), A, 1)
    assert estimate == pytest.approx(exact.clip(1), rel=0.2)


@pytest.mark.parametrize(("m", "L"), [(32, 1), (64, 10), (500, 1)])
def test_white_noise_is_not_taken_for_it(m, L):
    found = 0
    for seed in range(100):
        A, Y, _ = planted(m, 40, L, 0, seed, noise=1)
        found += noise_spectrum(Residual(linear_model(A, Y).loss, np.arange(5))) is not None
    assert found <= 1


def test_slow_columns_are_not_found_in_red_noise():
    A = cosines(600, np.arange(1, 81))
    exact = plain = 0
    for seed in range(10):
        Y = A[:, [30, 55, 70]].sum(axis=1, keepdims=True)
        Y = Y + red(np.random.default_rng(seed), Y.shape, 0.9)
        result = mmvbench.solve(A, Y)
        assert set(np.flatnonzero(result.inclusion >= 0.98)) <= {30, 55, 70}
        assert "correlated throughout" in result.reason
        exact += result.support.tolist() == [30, 55, 70]
        plain += mmvbench.solve(A, Y, learn_noise=False).support.tolist() == [30, 55, 70]
    assert exact >= 8 > plain


@pytest.mark.parametrize("k", [8, None])
def test_real_tides(real_data, k):
    data = np.load(real_data / "tides.npz")
    found = mmvbench.solve(data["A"], data["Y"], k, groups=2).groups
    assert set(data["truth"]) <= set(found)
    assert not [name for name in data["names"][found] if name.startswith("decoy")]


@pytest.mark.parametrize("k", [2, None])
def test_a_real_pendulum(real_data, k):
    data = np.load(real_data / "pendulum.npz")
    result = mmvbench.solve(data["A"], data["Y"], k)
    assert set(data["truth"]) <= set(result.support) <= {*data["truth"], *data["harmless"]}
