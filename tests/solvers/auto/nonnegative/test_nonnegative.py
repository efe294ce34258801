"""X >= 0, against SciPy's non-negative least squares."""

import pickle
from itertools import combinations

import numpy as np
import pytest
from helpers import normal
from scipy import sparse
from scipy.optimize import nnls
from scipy.sparse.linalg import aslinearoperator

import mmvbench
from mmvbench.numerics.nnls import nonnegative_least_squares

ROWS = [3, 9, 50]


def by_scipy(B, Y):
    return np.column_stack([nnls(B, y, maxiter=10**4)[0] for y in Y.T])


def mixture(L=20, seed=0):
    """Half the true values are zero, so that least squares makes many negative."""
    rng = np.random.default_rng(seed)
    A, X = rng.random((40, 60)), normal(rng, (3, L)).clip(0) + np.eye(3, L)
    return A, A[:, ROWS] @ X + 0.02 * normal(rng, (40, L))


@pytest.mark.parametrize(
    ("k", "likeness"), [(1, 0), (5, 0), (20, 0), (12, 300), (12, 1e6), (40, 0)]
)
@pytest.mark.parametrize("L", [3, 400])
def test_many_signals_at_once(k, likeness, L):
    rng = np.random.default_rng(k)
    B = (normal(rng, (30, k)) + likeness * rng.random((30, 1))) * 10 ** rng.uniform(-3, 3, k)
    Y = B / np.linalg.norm(B, axis=0) @ (normal(rng, (k, L)) + 0.5)
    X = nonnegative_least_squares(B, Y)
    assert X.min() >= 0
    assert np.allclose(B @ X, B @ by_scipy(B, Y), atol=1e-8)


@pytest.mark.parametrize("k", [3, None])
@pytest.mark.parametrize("L", [20, 2000])
@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array, aslinearoperator])
def test_x_is_the_constrained_fit_on_its_rows(k, L, form):
    A, Y = mixture(L)
    assert mmvbench.solve(A, Y, k).X.min() < 0
    result = mmvbench.solve(form(A), Y, k, nonnegative=True)
    assert result.support.tolist() == ROWS
    assert result.status == "converged"
    assert result.X.min() >= 0
    assert np.allclose(result.X[ROWS], by_scipy(A[:, ROWS], Y))


@pytest.mark.parametrize("seed", range(8))
def test_rows_are_judged_by_that_fit(seed):
    rng, L = np.random.default_rng(seed), [1, 6][seed % 2]
    A, X = normal(rng, (30, 10)), normal(rng, (5, L)) + np.c_[[-4, 3, -2, 2, 1]]
    Y = A[:, :5] @ X + 0.05 * normal(rng, (30, L))
    pairs = (A[:, pair] for pair in combinations(range(10), 2))
    least = min(np.linalg.norm(Y - B @ by_scipy(B, Y)) for B in pairs)
    result = mmvbench.solve(A, Y, 2, nonnegative=True)
    assert np.linalg.norm(Y - A @ result.X) == pytest.approx(least)


@pytest.mark.parametrize("noise", [0, 0.05])
def test_a_negative_row_is_named(noise):
    rng = np.random.default_rng(0)
    A = normal(rng, (60, 100))
    Y = A[:, ROWS] @ rng.uniform(1, 2, (3, 8)) - 2 * A[:, [70]] + noise * normal(rng, (60, 8))
    result = mmvbench.solve(A, Y, nonnegative=True)
    assert result.support.tolist() == ROWS
    assert result.inclusion[70] < 0.01
    assert result.status == "stalled"
    assert "negative, above all in row 70" in result.reason
    assert not mmvbench.solve(abs(A), -abs(A[:, 0]), nonnegative=True).X.any()


def test_missing_entries_and_known_noise():
    (A, Y), rng = mixture(), np.random.default_rng(1)
    is_there, variances = rng.random(Y.shape) > 0.2, rng.uniform(1, 1.5, 40)
    about = {"allow_nan": True, "noise_cov": variances, "nonnegative": True}
    result = mmvbench.solve(A, np.where(is_there, Y, np.nan), **about)
    for x, y, weights in zip(result.X.T, Y.T, is_there.T / np.sqrt(variances), strict=True):
        assert np.allclose(x[ROWS], nnls(weights[:, None] * A[:, ROWS], weights * y)[0])


def test_a_recording_of_slow_noise_does_not_mix_the_signals():
    A, Y = mixture()
    slow = normal(np.random.default_rng(1), (40, 2000)).cumsum(axis=1)
    assert (
        mmvbench.solve(
            A, Y, noise_samples=np.diff(slow[:, 4:] + slow[:, 3:-1]), nonnegative=True
        ).X.min()
        >= 0
    )


def test_groups_even_with_a_repeated_column():
    A, Y = mixture()
    A[:, 4] = A[:, 5]
    result = mmvbench.solve(A, Y, groups=3, nonnegative=True)
    B = A[:, [3, 4, 5, 9, 10, 11, 48, 49, 50]]
    assert result.groups.tolist() == [1, 3, 16]
    assert result.X.min() >= 0
    assert np.allclose(A @ result.X, B @ by_scipy(B, Y))


def test_a_matrix_for_each_signal():
    rng = np.random.default_rng(0)
    A, X = normal(rng, (6, 30, 60)), normal(rng, (3, 6)).clip(0) + np.eye(3, 6)
    Y = np.einsum("jmk,kj->mj", A[..., ROWS], X) + 0.02 * normal(rng, (30, 6))
    result = mmvbench.solve(A, Y, nonnegative=True)
    expected = [nnls(B[:, ROWS], y)[0] for B, y in zip(A, Y.T, strict=True)]
    assert np.allclose(result.X[ROWS].T, expected)


def test_peaks_between_the_columns():
    def peaks(centres):
        return np.exp(-(((np.arange(100)[:, None] - centres) / 4) ** 2))

    rng, grid, truth = np.random.default_rng(0), np.arange(100.0), np.array([30.4, 61.5])
    X = normal(rng, (2, 10)).clip(0)
    Y = peaks(truth) @ X + 0.003 * normal(rng, (100, 10))
    result = mmvbench.solve(peaks(grid), Y, positions=grid, nonnegative=True)
    assert np.allclose(result.positions[:, 0], truth, atol=0.02)
    assert result.X.min() >= 0
    assert np.allclose(result.X[result.support], X, atol=0.01)


@pytest.mark.parametrize(
    ("about", "message"),
    [
        ({"Y": 1j * np.ones(40)}, "real A and Y"),
        ({"solver": "M-OMP"}, "M-OMP cannot keep X non-negative"),
        ({"dictionary": "dct"}, "give A D as A"),
        ({"nonnegative": "no"}, "True or False"),
        ({"A": sparse.eye_array(3000), "Y": np.ones(3000)}, "dense array"),
    ],
)
def test_refusals(about, message):
    A, Y = mixture()
    with pytest.raises(ValueError, match=message):
        mmvbench.solve(**{"A": A, "Y": Y, "k": 3, "nonnegative": True} | about)


def test_the_command(cli):
    A, Y = mixture()
    np.savez("data", A=A, Y=Y)
    cli("solve data.npz:A data.npz:Y --nonnegative --out X.npy --plot rows.png")
    assert np.allclose(np.load("X.npy")[ROWS], by_scipy(A[:, ROWS], Y))


def test_the_estimator_agrees_with_scikit_learn():
    from sklearn.linear_model import LinearRegression

    A, Y = mixture()
    ours = mmvbench.JointSparseRegressor(positive=True).fit(A, Y - 5)
    theirs = LinearRegression(positive=True).fit(A[:, ROWS], Y - 5)
    assert np.allclose(ours.coef_[:, ROWS], theirs.coef_)
    assert np.allclose(ours.intercept_, theirs.intercept_)
    assert pickle.loads(pickle.dumps(ours)).positive
    del ours.positive  # as release 1.1.0 pickled it
    assert pickle.loads(pickle.dumps(ours)).positive is False
