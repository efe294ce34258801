"""A source at the detection limit is found about half the time, and one at twice that is found."""

import re

import numpy as np
import pytest
from helpers import instance, line_array, normal, planted, support
from scipy import sparse
from scipy.optimize import brentq

import mmvbench

NOISY = {"m": 48, "n": 120, "L": 10, "k": 4, "snr_db": 20}


def from_spec(**fields):
    def make(seed):
        data = instance(seed, **NOISY | fields)
        Y, options = data.Y, {"noise_samples": data.noise_samples}
        if data.missing is not None:
            Y, options["allow_nan"] = np.where(data.missing, np.nan, Y), True
        return data.A, Y, options

    return make


def in_odd_units(seed):
    A, Y, _ = from_spec()(seed)
    return A * 10 ** np.random.default_rng(seed).uniform(-2, 2, 120), 1e-9 * Y, {}


def with_known_variances(seed):
    A, Y, _ = planted(48, 120, 10, 4, seed)
    levels = np.geomspace(0.003, 0.1, 48)
    noise = levels[:, None] * normal(np.random.default_rng([seed, 2]), Y.shape)
    return A, Y + noise, {"noise_cov": 7 * levels**2}


def in_groups(seed):
    rng = np.random.default_rng(seed)
    A = normal(rng, (48, 120)) * np.tile([1, 3, 0.5], 40)
    return A, A[:, :6] @ normal(rng, (6, 10)) + 0.3 * normal(rng, (48, 10)), {"groups": 3}


def nonnegative(seed):
    A, Y, _ = from_spec(amplitudes="positive")(seed)
    return A, Y, {"nonnegative": True}


def large_and_sparse(seed):
    rng = np.random.default_rng(seed)
    entries = (normal(rng, 20 * 7000), rng.integers(0, 600, 20 * 7000), 20 * np.arange(7001))
    A = sparse.csc_array(entries, shape=(600, 7000))
    A.sum_duplicates()
    return A, A[:, :8] @ normal(rng, (8, 4)) + 0.1 * normal(rng, (600, 4)), {}


PROBLEMS = {
    "white": from_spec(),
    "one signal": from_spec(L=1, amplitudes="sizeable"),
    "many signals": from_spec(L=300),
    "complex": from_spec(complex=True),
    "similar columns": from_spec(kind="correlated", column_correlation=0.7),
    "hum": from_spec(noise_law="hum", L=30),
    "drift": from_spec(fault="drift", L=20),
    "loud sensors": from_spec(fault="loud_sensors"),
    "gaps": from_spec(missing=0.2),
    "recorded slow noise": from_spec(noise_law="slow", L=30, baseline=600),
    "a matrix each": from_spec(per_signal=True),
    "rank 1": from_spec(rank=1, snr_db=8),
    "odd units": in_odd_units,
    "known variances": with_known_variances,
    "groups": in_groups,
    "nonnegative": nonnegative,
    "large": large_and_sparse,
}


def shares_found(make, factors, trials):
    """How often a further source is found, at each of these multiples of its limit."""
    found = np.zeros(len(factors))
    for seed in range(trials):
        A, Y, options = make(seed)
        first, rng = mmvbench.solve(A, Y, **options), np.random.default_rng([seed, 1])
        width = options.get("groups", 1)
        row = rng.choice(np.flatnonzero(first.inclusion < 0.5))
        signal = normal(rng, (width, Y.shape[1]), np.iscomplexobj(Y))
        signal = abs(signal) if options.get("nonnegative") else signal
        X = np.zeros(first.X.shape, Y.dtype)
        X[width * row : width * (row + 1)] = signal / np.linalg.norm(signal)
        X *= first.detection_limit[row]
        source = np.einsum("lmn,nl->ml", A, X) if A.ndim == 3 else A @ X
        for i, factor in enumerate(factors):
            found[i] += width * row in mmvbench.solve(A, Y + factor * source, **options).support
    return found / trials


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_source_is_found_from_its_limit_on(name):
    below, above = shares_found(PROBLEMS[name], (0.6, 1.6), trials=8)
    assert below <= 0.25
    assert above >= 0.75


def test_at_the_limit_half_are_found_and_at_twice_that_all():
    at_limit, at_twice = shares_found(PROBLEMS["white"], (1, 2), trials=40)
    assert 0.35 <= at_limit <= 0.65
    assert at_twice == 1


def test_in_white_noise_it_has_a_closed_form(is_complex):
    A, Y, X = planted(400, 200, 8, 5, is_complex=is_complex, noise=0.01)
    A *= np.geomspace(0.1, 10, 200)
    c, variance = (1, 2e-4) if is_complex else (0.5, 1e-4)
    x = brentq(lambda x: c * 8 * (x - np.log1p(x)) - np.log(200) - 4.5, 0, 100)
    expected = []
    for row in range(200):
        others = A[:, [other for other in support(X) if other != row]]
        outside = A[:, row] - others @ np.linalg.lstsq(others, A[:, row])[0]
        expected.append(np.sqrt(x * 8 * variance) / np.linalg.norm(outside))
    assert mmvbench.solve(A, Y).detection_limit == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("groups", [None, 1])
def test_no_source_can_be_seen_in_a_column_that_is_zero_or_spanned(noise, groups):
    A, Y, X = planted(60, 100, 8, 4, noise=noise)
    zero, twin = np.flatnonzero(~X.any(axis=1))[:2]
    A[:, zero], A[:, twin] = 0, 2 * A[:, support(X)[0]]
    result = mmvbench.solve(A, Y, groups=groups)
    (left_out,) = {twin, support(X)[0]} - set(result.support)
    assert np.flatnonzero(np.isinf(result.detection_limit)).tolist() == sorted([zero, left_out])


def test_an_exact_fit_misses_only_what_rounding_hides():
    A, Y, X = planted()
    A, X = 1e3 * A, X / 1e3
    limits = mmvbench.solve(A, Y).detection_limit
    assert (limits < 1e-10 * np.linalg.norm(X)).all()
    row = np.flatnonzero(~X.any(axis=1))[0]
    X[row, 0] = 2 * limits[row]
    assert row in mmvbench.solve(A, A @ X).support


def test_with_too_small_a_k_it_lies_above_the_rows_left_out():
    A, Y, X = planted(noise=0.01)
    result = mmvbench.solve(A, Y, 7)
    left_out = np.setdiff1d(support(X), result.support)
    assert (np.linalg.norm(X[left_out], axis=1) < 1.1 * result.detection_limit[left_out]).all()


def test_beside_a_source_on_a_grid_it_is_higher():
    rng, angles = np.random.default_rng(0), np.arange(-60, 61)
    Y = line_array([10.3]) @ normal(rng, (1, 40), True) + 0.1 * normal(rng, (20, 40), True)
    limits = mmvbench.solve(line_array(angles), Y, positions=angles).detection_limit
    assert limits[angles == 11] > 3 * limits[angles == -30]


def test_the_command_says_it_in_words(cli):
    A, Y, X = planted(noise=0.01)
    A[:, np.flatnonzero(~X.any(axis=1))[0]] = 0
    np.savez("data.npz", A=A, Y=Y)
    printed = " ".join(cli("solve data.npz:A data.npz:Y --out X.npy --plot rows.png").split())
    stated = re.search(r"norm were below (\S+), or (\S+) times that of the weakest", printed)
    limit = np.median(mmvbench.solve(A, Y).detection_limit)
    weakest = np.linalg.norm(X[support(X)], axis=1).min()
    assert list(map(float, stated.groups())) == pytest.approx([limit, limit / weakest], rel=0.05)
    assert "in 1 row, a further source could not be seen" in printed


def test_other_solvers_give_none_and_a_zero_y_gives_zeros():
    A, Y, _ = planted()
    assert mmvbench.solve(A, Y, 10, "M-OMP").detection_limit is None
    assert mmvbench.solve(A, 0 * Y).detection_limit.tolist() == [0] * 200
