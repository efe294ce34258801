"""No answer is `converged` if other columns would do as well: twins, or any that fill the pools."""

import numpy as np
import pytest
from helpers import ALL_SOLVERS, normal, planted, support
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import mmvbench

pytestmark = pytest.mark.filterwarnings("ignore:k = .* is")

CIRCLE = np.arange(0, 360, 2)


def response(degrees):
    """A line of sensors cannot tell an angle from its negative."""
    return np.exp(1j * np.pi * np.arange(8)[:, None] * np.cos(np.radians(degrees)))


def heard(degrees, noise, seed):
    rng = np.random.default_rng(seed)
    signals = normal(rng, (len(degrees), 100), True)
    return response(degrees) @ signals + noise * normal(rng, (8, 100), True)


@pytest.mark.parametrize("positions", [None, CIRCLE], ids=["grid", "positions"])
@pytest.mark.parametrize(
    ("degrees", "noise"), [([51, 110.7], 0.2), ([51, 110.7], 0), ([50, 52, 110], 0)], ids=str
)
def test_mirror_images_share_a_source(degrees, noise, positions):
    phases = np.exp(1j * np.arange(180)) * np.linspace(1, 3, 180)
    for seed in range(3):
        Y = heard(degrees, noise, seed)
        result = mmvbench.solve(response(CIRCLE) * phases, Y, positions=positions)
        assert result.status == "stalled"
        assert result.inclusion[1:] == pytest.approx(result.inclusion[:0:-1], abs=0.01)
        for rows in result.credible_sets:
            assert set(rows) == set(180 - rows)


@pytest.mark.parametrize("name", ["auto", "M-AP", "M-OMP", "RAP-MUSIC", "CovFit"])
def test_a_source_that_leaks_is_converged_only_without_a_mirror_image(name):
    Y = heard([51], 0.2, seed=0)
    assert mmvbench.solve(response(CIRCLE[:90]), Y, 1, name).status == "converged"
    assert "equally well" in mmvbench.solve(response(CIRCLE), Y, 1, name).reason


@pytest.mark.parametrize("name", sorted(set(ALL_SOLVERS) - {"root-MUSIC", "Oracle"}))
@pytest.mark.parametrize("k", [3, 5])
def test_no_solver_converges_on_a_twin(name, k):
    A, Y, X = planted(40, 50, 4, 3)
    A[:, np.flatnonzero(~X.any(axis=1))[0]] = -A[:, support(X)[0]]
    assert mmvbench.solve(A, Y, k, name, max_iter=60).status != "converged"


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("name", ["auto", "M-HTP"])
def test_groups_with_one_span_are_twins(noise, name):
    rng = np.random.default_rng(0)
    A = normal(rng, (40, 60))
    A[:, 30:33] = A[:, :3] @ normal(rng, (3, 3))
    Y = A[:, :6] @ normal(rng, (6, 5)) + noise * normal(rng, (40, 5))
    result = mmvbench.solve(A, Y, 2, name, groups=3)
    assert result.status == "stalled"
    if name == "auto":
        assert result.inclusion[[0, 1, 10]] == pytest.approx([0.5, 1, 0.5], abs=0.01)


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("form", [sparse.csc_array, aslinearoperator])
def test_twins_in_a_large_matrix(form, noise):
    rng = np.random.default_rng(0)
    A = sparse.random_array((600, 7100), density=0.03, rng=rng, data_sampler=rng.standard_normal)
    A = sparse.hstack([A, -2 * A.tocsc()[:, [3]]]).tocsc()
    Y = A[:, :8] @ normal(rng, (8, 4)) + noise * normal(rng, (600, 4))
    assert mmvbench.solve(form(A), Y).status == "stalled"


def pooled(seed, error, samples=200, pools=48, positives=8):
    """Each sample is in 4 pools, whose readings have this relative error."""
    rng = np.random.default_rng(seed)
    A = (rng.random((pools, samples)).argsort(axis=0) < 4).astype(float)
    rows = np.sort(rng.choice(samples, positives, replace=False))
    signal = A[:, rows] @ rng.uniform(0.3, 1, (positives, 3))
    return A, signal * np.exp(error * normal(rng, signal.shape)), rows


@pytest.mark.parametrize("name", ["auto", "M-OMP"])
def test_pools_without_noise_are_converged(name):
    for seed in range(4):
        A, Y, rows = pooled(seed, error=0, positives=5)
        result = mmvbench.solve(A, Y, None, name)
        assert (result.status, result.support.tolist()) == ("converged", rows.tolist())


@pytest.mark.parametrize("spare", [0, 6000], ids=["small", "large"])
def test_rows_that_fill_the_pools_that_are_not_empty_prove_nothing(spare):
    """Six samples lie in a ring of six pools, and all the others in pools that read zero."""
    rng = np.random.default_rng(0)
    ring = np.eye(6) + np.roll(np.eye(6), 1, axis=0) / 2
    others = sparse.random_array((20 + spare // 6, 30 + spare), density=0.3, rng=rng)
    A = sparse.block_diag([ring, others], format="csc")
    Y = np.zeros((A.shape[0], 2))
    Y[:6] = rng.uniform(1, 2, (6, 2))
    result = mmvbench.solve(A, Y, 6, "M-HTP")
    assert result.residual < 1e-9
    assert result.status == "stalled"
    assert "readings are zero" in result.reason


def test_auto_never_converges_on_false_samples_in_noisy_pools():
    for seed in range(6):
        A, Y, rows = pooled(seed, error=0.15)
        result = mmvbench.solve(A, Y)
        assert result.status != "converged" or set(result.support) <= set(rows)


def test_readings_that_one_row_each_explains_are_converged():
    Y = np.zeros((10, 2))
    Y[[2, 5, 6]] = [[1, 2], [3, 1], [2, 2]]
    result = mmvbench.solve(np.eye(10), Y)
    assert (result.status, result.support.tolist()) == ("converged", [2, 5, 6])


def test_twins_that_share_a_source_in_the_second_pass_are_not_sure():
    rng, places = np.random.default_rng(0), np.arange(40)[:, None]
    A = np.exp(-(((places / 39 - np.linspace(0.05, 0.95, 10)) / 0.03) ** 2) / 2)
    A[:, 5] = A[:, 4]
    Y = A[:, [4]] * rng.uniform(1, 2, 150) * (1 + 0.1 * rng.standard_normal((40, 150)))
    result = mmvbench.solve(A, Y, noise_cov=0.5 ** abs(places - places.T))
    assert result.status != "converged"
    assert result.inclusion[[4, 5]].max() < 0.98
