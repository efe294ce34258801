"""Known noise, against generalised least squares."""

import numpy as np
import pytest
from helpers import ALL_SOLVERS, error, instance, normal, planted, read, support
from scipy.linalg import sqrtm, toeplitz
from scipy.signal import lfilter

import mmvbench
from mmvbench.model.given_noise import given_noise


def coloured(is_complex=False, m=40, seed=0):
    """A problem whose noise is strong in a few directions, and the root of its covariance."""
    rng = np.random.default_rng(seed)
    A, Y, X = planted(m, 60, 6, 3, seed, is_complex)
    root = np.linalg.qr(normal(rng, (m, m), is_complex))[0] * np.r_[[3] * 4, [0.003] * (m - 4)]
    return A, Y + root @ normal(rng, Y.shape, is_complex), X, root


@pytest.mark.parametrize("name", ALL_SOLVERS)
def test_every_solver_gets_the_whitened_problem(name, is_complex):
    A, Y, _, root = coloured(is_complex)
    C = root @ root.conj().T
    deviations = np.sqrt(C.diagonal().real)
    W = np.linalg.inv(sqrtm(C / np.outer(deviations, deviations)).astype(C.dtype)) / deviations
    result = mmvbench.solve(A, Y, 3, name, noise_cov=C, max_iter=8)
    assert error(result.X, mmvbench.solve(W @ A, W @ Y, 3, name, max_iter=8).X) < 1e-6
    assert result.residual == pytest.approx(error(A @ result.X, Y))


@pytest.mark.parametrize("shape", [(40,), (40, 1), (1, 40)])
def test_variances_give_weighted_least_squares(shape):
    A, Y, X = planted(40, 60, 6, 3)
    deviations = np.logspace(-3, 1, 40)[:, None]
    Y = Y + deviations * normal(np.random.default_rng(1), Y.shape)
    expected = np.linalg.lstsq(A[:, support(X)] / deviations, Y / deviations)[0]
    result = mmvbench.solve(A, Y, noise_cov=(deviations**2).reshape(shape))
    assert (result.status, result.support.tolist()) == ("converged", support(X))
    assert error(result.X[support(X)], expected) < 1e-9


@pytest.mark.parametrize("samples", [15, 39, 40, 41, 500])
def test_a_recording_of_any_length_helps(samples, is_complex):
    A, Y, X, root = coloured(is_complex)
    N = root @ normal(np.random.default_rng(1), (40, samples), is_complex)
    assert mmvbench.solve(A, Y, 3, "M-AP").support.tolist() != support(X)
    for k in (3, None):
        assert mmvbench.solve(A, Y, k, noise_samples=N).support.tolist() == support(X)


@pytest.mark.parametrize("given", ["covariance", "single precision", "long", "short"])
def test_noise_after_a_projection(given):
    A, Y, X, root = coloured()
    U = np.linalg.qr(normal(np.random.default_rng(2), (40, 30)))[0]
    A, Y, root = (U @ U.T @ M for M in (A, Y, root))
    N = root @ normal(np.random.default_rng(1), (40, 500))
    noise = {
        "covariance": {"noise_cov": root @ root.T},
        "single precision": {"noise_cov": np.float32(root @ root.T + 1e-3 * U @ U.T)},
        "long": {"noise_samples": N},
        "short": {"noise_samples": N[:, :20]},
    }[given]
    result = mmvbench.solve(A, Y, **noise)
    assert (result.status, result.support.tolist()) == ("converged", support(X))
    assert error(result.X, X) < 0.05


def test_directions_without_noise_are_kept_where_y_has_data():
    A, Y, X = planted(40, 60, 6, 3)
    hum = normal(np.random.default_rng(1), (40, 1))
    result = mmvbench.solve(A, Y + 100 * hum * np.arange(6), 3, noise_cov=1e5 * hum @ hum.T)
    assert result.support.tolist() == support(X)


def test_a_dead_channel_and_mixed_units():
    data = instance(m=40, n=60, L=10, k=3, snr_db=15, noise_law="unequal", baseline=200)
    units = np.r_[0, [1e-13] * 30, [1e-5] * 9][:, None]
    result = mmvbench.solve(
        units * data.A, units * data.Y, noise_samples=units * data.noise_samples
    )
    assert (result.status, result.support.tolist()) == ("converged", data.support.tolist())


def test_the_time_filter_whitens_an_autoregression(is_complex):
    rng, pole = np.random.default_rng(0), 0.9j if is_complex else 0.9
    N = lfilter([1], [1, -pole], normal(rng, (5, 20_000), is_complex))
    F = given_noise(np.eye(5), np.ones((5, 6)), N, None, in_time=True).temporal.apply(np.eye(6))
    covariance = toeplitz(np.conj(pole) ** np.arange(6))  # E[conj(n_s) n_t]
    assert error(F.conj().T @ covariance @ F, np.eye(6)) < 0.05


@pytest.mark.parametrize("name", ["auto", "M-OMP", "BMStoGradMP", "BCStoGradMP", "M-FOCUSS"])
def test_x_comes_back_unfiltered(name):
    data = instance(m=40, n=60, L=12, k=3, snr_db=140, noise_law="slow", baseline=300)
    result = mmvbench.solve(data.A, data.Y, 3, name, noise_samples=data.noise_samples)
    assert error(result.X, data.X) < 1e-4


def test_a_matrix_for_each_signal():
    fields = {"snr_db": 20, "noise_law": "unequal", "baseline": 300, "per_signal": True}
    data = instance(m=30, n=60, L=6, k=3, **fields)
    result = mmvbench.solve(data.A, data.Y, noise_samples=data.noise_samples)
    assert result.support.tolist() == data.support.tolist()


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        ({"noise_samples": np.ones((100, 40))}, "if transposed"),
        ({"noise_samples": np.ones(40)}, r"must have \(40, T\)"),
        ({"noise_samples": np.zeros((40, 9))}, "all zeros"),
        ({"noise_samples": np.full((40, 9), np.nan)}, "NaN"),
        ({"noise_cov": np.ones((40, 9))}, "use noise_samples"),
        ({"noise_cov": -np.ones(40)}, "row 0 a variance of -1"),
        ({"noise_cov": np.triu(np.ones((40, 40)))}, "not symmetric"),
        ({"noise_cov": 2 - np.eye(40)}, "negative eigenvalue"),
        ({"noise_cov": np.ones(40), "noise_samples": np.ones((40, 9))}, "not both"),
    ],
)
def test_bad_noise_names_its_cause(noise, message):
    with pytest.raises(ValueError, match=message):
        mmvbench.solve(*coloured()[:2], **noise)


@pytest.mark.parametrize("name", ["noise_samples", "noise_cov"])
def test_from_the_command_line_and_a_spec(name, cli, run_spec):
    A, Y, X, root = coloured()
    N = root @ normal(np.random.default_rng(1), (40, 300))
    np.savez("d.npz", A=A, Y=Y, X=X, noise_samples=N, noise_cov=root @ root.T)
    flag = f"--{name.replace('_', '-')} d.npz:{name}"
    assert "single out 3 rows" in cli(f"solve d.npz:A d.npz:Y {flag} --max-seconds 60 --out X.npy")
    assert error(np.load("X.npy"), X) < 0.01
    problem = (
        f"{{kind: file, A: 'd.npz:A', Y: 'd.npz:Y', X: 'd.npz:X', k: 3, {name}: 'd.npz:{name}'}}"
    )
    run_spec(f"trials: 1\nproblem: {problem}\nsolvers: [M-OMP, BCStoGradMP]\nfigures: []")
    assert read("out/trials.csv").rel_error.max() < 0.01


@pytest.mark.parametrize("level", [0, 1e-3, 50])
def test_a_channel_that_is_stuck_in_the_recording(level):
    data = instance(m=40, n=60, L=10, k=3, snr_db=10, baseline=300)
    data.noise_samples[7] = level
    result = mmvbench.solve(data.A, data.Y, 3, "M-OMP", noise_samples=data.noise_samples)
    assert (result.status, result.support.tolist()) == ("converged", data.support.tolist())
