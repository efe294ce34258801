"""Noise that grows with the signal: counts, relative errors, and peaks that A has wrong."""

import numpy as np
import pytest
from helpers import error, instance, normal, planted, support

import mmvbench
from mmvbench.solvers.auto.noise.growth import RowErrors, fit_growth


def errors_of(R):
    return RowErrors(R, np.mean(R**2, axis=1), np.full(len(R), R.shape[1] / 2))


@pytest.mark.parametrize("power", [1, 2])
def test_the_law_is_recovered(power):
    rng = np.random.default_rng(power)
    sizes = rng.lognormal(0, 1.2, (600, 1))
    growth = fit_growth(sizes, errors_of(sizes ** (power / 2) * normal(rng, (600, 4))))
    slope = np.polyfit(np.log(sizes[:, 0]), np.log(growth.variances), 1)[0]
    assert slope == pytest.approx(power, abs=0.15)


@pytest.mark.parametrize("spread", [0, 0.7], ids=["white", "unequal"])
def test_noise_that_ignores_the_signal_has_no_growth(spread):
    for seed in range(50):
        rng = np.random.default_rng(seed)
        R = rng.lognormal(0, spread, (100, 1)) * normal(rng, (100, 4))
        assert fit_growth(rng.lognormal(0, 1, (100, 1)), errors_of(R)) is None


def test_counts_are_fitted_nearly_as_well_as_with_their_true_variances():
    ours, best, plain = [], [], []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        A, X = rng.lognormal(0, 2.5, (200, 30)), np.zeros((30, 6))
        X[:4] = 100 * rng.uniform(0.5, 1.5, (4, 6))
        Y = rng.poisson(A @ X).astype(float)
        weights = (A @ X).mean(axis=1, keepdims=True) ** -0.5
        result = mmvbench.solve(A, Y, 4)
        assert "in which the signal is large" in result.reason
        ours.append(error(result.X, X))
        best.append(error(np.linalg.lstsq(weights * A[:, :4], weights * Y)[0], X[:4]))
        plain.append(error(np.linalg.lstsq(A[:, :4], Y)[0], X[:4]))
    assert np.mean(ours) < 1.2 * np.mean(best) < np.mean(plain)


@pytest.mark.parametrize("seed", range(4))
def test_peaks_that_are_slightly_shifted_are_no_faults(seed):
    data = instance(seed, kind="mixtures", m=800, n=12, L=1, k=4, width=2, background=0)
    result = mmvbench.solve(data.A, data.Y, 4, nonnegative=True)
    assert result.support.tolist() == list(data.support)
    set_aside = data.Y[*result.outliers.T]
    assert np.sum(set_aside**2) < 0.5 * np.sum(data.Y**2)


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("size", [30, 1e5])
@pytest.mark.parametrize(("L", "sensors"), [(3, [17]), (12, [17, 18, 19]), (40, [17])])
def test_loud_sensors_are_neither_a_growth_nor_shared_noise(L, sensors, size, noise):
    for seed in (1, 4):
        A, Y, X = planted(64, 150, L, 5, seed, noise=noise)
        Y[sensors] = size * normal(np.random.default_rng(seed + 99), (len(sensors), L))
        assert error(mmvbench.solve(A, Y).X, X) < 0.05


@pytest.mark.parametrize("large_rows", [4, 8, 24])
def test_mixed_units_are_no_growth(large_rows):
    A, Y, X = planted(48, 120, 12, 6, noise=0.03)
    units = np.where(np.arange(48) < large_rows, 1e-6, 1e-13)[:, None]
    Y[np.random.default_rng(0).random(Y.shape) < 0.25] = np.nan
    assert mmvbench.solve(units * A, units * Y, allow_nan=True).support.tolist() == support(X)


@pytest.mark.parametrize("L", [1, 5])
@pytest.mark.parametrize("seed", range(3))
def test_counts_of_zero_between_peaks_make_no_peak_a_fault(seed, L):
    rng = np.random.default_rng(seed)
    A = np.exp(-(((np.arange(200)[:, None] - np.linspace(20, 80, 8)) / 3) ** 2) / 2)
    Y = rng.poisson(1000 * A[:, [1, 5]] @ rng.uniform(1, 2, (2, L)))
    result = mmvbench.solve(A, Y)
    assert (result.status, result.support.tolist()) == ("converged", [1, 5])


def test_rows_that_the_caller_rules_out_are_no_growth():
    A, Y, _ = planted(80, 100, 3, 4, noise=0.01)
    variances = np.where(np.arange(80) < 5, 1e9, 1)
    assert "signal is large" not in mmvbench.solve(A, Y, noise_cov=variances).reason


def test_pools_with_a_relative_error_give_no_false_row_that_is_sure():
    sure = false = 0
    for seed in range(100, 108):
        rng = np.random.default_rng(seed)
        A = (rng.random((56, 240)).argsort(axis=0) < 4).astype(float)
        signal = A[:, :8] @ (10 ** -rng.random((8, 1)) * rng.uniform(0.7, 1.3, (8, 3)))
        inclusion = mmvbench.solve(A, signal * rng.lognormal(0, 0.15, signal.shape)).inclusion
        sure += np.sum(inclusion >= 0.98)
        false += np.sum(inclusion[8:] >= 0.98)
    assert sure >= 40
    assert false <= 0.02 * sure


@pytest.mark.parametrize("bucket", [1, 3, 6, 12, 25, 50])
def test_a_real_nmr_mixture_at_any_resolution(real_data, bucket):
    data = np.load(real_data / "nmr.npz")
    A, Y = (np.add.reduceat(data[name], range(0, len(data["A"]), bucket)) for name in "AY")
    for k in (5, None):
        assert mmvbench.solve(A, Y, k, nonnegative=True).support.tolist() == data["truth"].tolist()
