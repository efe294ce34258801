"""Where A does not describe Y: what `auto` says, and what it does not claim."""

import re

import numpy as np
import pytest
from helpers import NOISES, instance, normal, planted, support

import mmvbench
from mmvbench.model.problem import linear_model
from mmvbench.model.whitening import WHITE, Faults, Noise
from mmvbench.solvers import auto
from mmvbench.solvers.auto.misfit import has_set_most_aside


def peaks(centres, m=600, width=3):
    return np.exp(-(((np.arange(m)[:, None] - np.asarray(centres)) / width) ** 2) / 2)


LIBRARY = peaks(range(30, 600, 45))


def named_rows(reason):
    first, last = re.search(r"A does not describe Y in rows (\d+) to (\d+)", reason).groups()
    return range(int(first), int(last) + 1)


def test_a_peak_that_a_lacks_is_located():
    Y = LIBRARY[:, [1, 5]] @ [[1.0], [2.0]] + 0.5 * peaks([412])
    result = mmvbench.solve(LIBRARY, Y + 0.01 * normal(np.random.default_rng(0), Y.shape))
    assert result.support.tolist() == [1, 5]
    assert 412 in named_rows(result.reason)
    assert len(named_rows(result.reason)) < 10


@pytest.mark.parametrize("k", [3, None])
def test_shifted_peaks_are_located_and_leave_a_doubt(k):
    Y = peaks([76, 254, 436]) @ [[1.0], [5.0], [1.0]]
    result = mmvbench.solve(LIBRARY, Y + 0.005 * normal(np.random.default_rng(0), Y.shape), k)
    assert (result.status, result.support.tolist()) == ("stalled", [1, 5, 9])
    assert abs(np.mean(named_rows(result.reason)) - 255) < 6


@pytest.mark.parametrize("law", NOISES)
def test_an_exact_a_is_not_blamed(law):
    for seed in range(3):
        data = instance(seed, m=80, n=200, L=6, k=8, snr_db=6, noise_law=law, fault="spikes")
        assert "A does not describe" not in mmvbench.solve(data.A, data.Y).reason


def with_faults(sensors):
    faults = Faults(dict.fromkeys(sensors, 10.0), {}, np.empty((0, 2), np.intp))
    return Noise(WHITE.spatial, faults=faults)


def test_peaks_count_as_most_of_y_and_a_broken_sensor_does_not():
    spectrum = linear_model(LIBRARY[:, :4], LIBRARY[:, [1]]).loss
    assert has_set_most_aside(spectrum, with_faults(range(72, 79)))
    assert not has_set_most_aside(spectrum, with_faults(range(300, 307)))

    A, Y, _ = planted(40, 100, 8, 3)
    Y[5] *= 1000
    broken = linear_model(A, Y).loss
    assert not has_set_most_aside(broken, with_faults([5]))
    assert has_set_most_aside(broken, with_faults(range(21)))


def test_nothing_is_sure_where_most_of_the_peaks_were_set_aside():
    Y = LIBRARY[:, [1, 5]] @ np.ones((2, 4))
    rng = np.random.default_rng(0)
    Y += 0.01 * normal(rng, Y.shape)
    Y[480] += 100 * normal(rng, 4)
    result = mmvbench.solve(LIBRARY[:, :11] * (LIBRARY[:, :11] > 0.3), Y, 2)
    assert result.status == "stalled"
    assert result.reason.startswith("Most of Y was set aside")
    assert result.inclusion[result.support].max() < 0.98


def scene(seed, m=100, n=300, L=12_000):
    """Three of many smooth spectra, each of which is off by a smooth factor in every pixel."""
    rng = np.random.default_rng(seed)
    waves = np.cos(np.pi * np.outer(np.linspace(0, 1, m), np.arange(1, 31))) / np.arange(1, 31)
    A, X = np.exp(0.5 * waves @ normal(rng, (30, n))), np.zeros((n, L))
    X[[3, 40, 200]] = rng.dirichlet([0.5] * 3, L).T
    Y = A @ X * (1 + 0.02 * waves[:, :15] @ normal(rng, (15, L)))
    return A, Y + 0.002 * normal(rng, Y.shape), X


@pytest.mark.parametrize("k", [3, None])
def test_a_large_scene_needs_no_second_pass(k, monkeypatch):
    monkeypatch.delattr(auto, "run_second_pass")
    A, Y, X = scene(0)
    result = mmvbench.solve(A, Y, k)
    assert (result.status, result.support.tolist()) == ("stalled", support(X))
    assert set(np.flatnonzero(result.inclusion >= 0.98)) <= set(support(X))


def test_loud_sensors_in_a_large_scene_are_still_found():
    A, Y, X = scene(1)
    Y[[10, 60]] += 0.5 * normal(np.random.default_rng(0), (2, Y.shape[1]))
    result = mmvbench.solve(A, Y, 3)
    assert result.support.tolist() == support(X)
    assert {10, 60} <= set(result.noisy_sensors)
