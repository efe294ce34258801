"""Arrays as instruments give them: projected, in mixed units, with gaps and negligible columns."""

import numpy as np
import pytest
from helpers import ALL_SOLVERS, error, normal, planted, support

import mmvbench

pytestmark = pytest.mark.filterwarnings("ignore:k = .* is")

SCALES = {
    "tesla and volts": np.repeat([1e-13, 1e-6], [32, 8]),
    "half and half": np.repeat([1, 1e5], 20),
    "every size": np.logspace(-6, 6, 40),
    "one loud row": np.r_[1e9, np.ones(39)],
}


def projected(rank, seed=0, is_complex=False, dtype=None):
    A, Y, X = planted(60, 100, 20, 3, seed, is_complex, noise=0.01)
    U = np.linalg.qr(normal(np.random.default_rng(seed), (60, rank), is_complex))[0]
    return *(np.asarray(U @ U.conj().T @ M, dtype) for M in (A, Y)), X


@pytest.mark.parametrize("k", [3, None])
@pytest.mark.parametrize("rank", [10, 16, 30, 59])
def test_auto_uses_the_effective_rank(rank, k, is_complex):
    for seed, dtype in enumerate([None, np.complex64 if is_complex else np.float32]):
        A, Y, X = projected(rank, seed, is_complex, dtype)
        result = mmvbench.solve(A, Y, k)
        assert (result.status, result.support.tolist()) == ("converged", support(X))


@pytest.mark.parametrize("name", ALL_SOLVERS)
def test_as_many_rows_as_the_rank_prove_nothing(name):
    A, Y, _ = projected(16)
    for k in (15, 16, 20):
        assert mmvbench.solve(A, Y[:, :4], k, name, max_iter=30).status != "converged"


@pytest.mark.parametrize(("k", "noise"), [(10, 0), (None, 0.01)])
@pytest.mark.parametrize("scales", SCALES.values(), ids=SCALES)
def test_auto_evens_out_mixed_units_and_says_so(scales, k, noise):
    A, Y, X = planted(40, 100, 8, 10, noise=noise)
    A, Y = scales[:, None] * A, scales[:, None] * Y
    result = mmvbench.solve(A, Y, k)
    assert (result.status, result.support.tolist()) == ("converged", support(X))
    assert "scaled" in result.reason
    assert result.residual == pytest.approx(error(A @ result.X, Y), abs=1e-13)


@pytest.mark.parametrize("normalize", [True, False])
@pytest.mark.parametrize("scales", SCALES.values(), ids=SCALES)
@pytest.mark.parametrize("name", ALL_SOLVERS)
def test_no_solver_calls_a_fit_to_the_loud_rows_converged(name, scales, normalize):
    A, Y, X = planted(40, 100, 4, 10)
    A, Y = scales[:, None] * A, scales[:, None] * Y
    result = mmvbench.solve(A, Y, 10, name, max_iter=20, normalize=normalize)
    assert result.status != "converged" or error(result.X, X) < 1e-3


def test_faint_sensors_with_the_usual_noise_are_not_amplified():
    A, _, X = planted(k=5)
    A[:10] *= 1e-6
    Y = A @ X + 0.05 * normal(np.random.default_rng(1), (100, 40))
    oracle = np.linalg.lstsq(A[:, support(X)], Y)[0]
    assert error(mmvbench.solve(A, Y).X[support(X)], oracle) < 1e-3


@pytest.mark.parametrize("code", [-1.23e34, -3.4028234663852886e38, 9.96921e36, 1e20, -9999])
@pytest.mark.parametrize("where", ["A row", "Y row", "both rows", "A entry", "Y entry"])
def test_a_code_for_missing_data_is_refused_with_its_row(code, where):
    A, Y, _ = planted(32, 100, 20, 3)
    for M in {"A": [A], "Y": [Y], "b": [A, Y]}[where[0]]:
        M[5, 7 if "entry" in where else slice(None)] = code
    for options in ({}, {"solver": "M-OMP", "normalize": False}, {"noise_cov": np.eye(32) + 1}):
        with pytest.raises(ValueError, match=r"row 5 of [AY] .* missing data"):
            mmvbench.solve(A, Y, 3, **options)


def test_large_readings_are_no_codes():
    assert mmvbench.solve(np.eye(3), [9999, 1, 2], 3).X.tolist() == pytest.approx([9999, 1, 2])
    assert mmvbench.solve(np.eye(3), [-999, 800, 2], 3).X[0] == pytest.approx(-999)


def test_a_broken_channel_is_named():
    A, Y, _ = planted()
    Y[17] = 1e5 * normal(np.random.default_rng(1), 40)
    assert "row 17 of Y" in mmvbench.solve(A, Y).reason


@pytest.mark.parametrize("tiny", [1e-16, 1e-8])
def test_negligible_columns_are_left_out(tiny):
    A, _, X = planted(48, 120, 20, 3, seed=2)
    A[:, np.setdiff1d(np.arange(2, 120, 3), support(X))] *= tiny
    Y = A @ X + 0.02 * normal(np.random.default_rng(1), (48, 20))
    result = mmvbench.solve(A, Y, 12)
    assert error(result.X, X) < 0.1
    assert "rounding" in result.reason
    assert all(mmvbench.solve(A, Y, 12, name).status != "converged" for name in ("M-OMP", "M-SP"))


@pytest.mark.parametrize("k", [3, 5, None])
def test_a_tiny_column_that_explains_y_is_kept(k):
    A, Y, X = planted(48, 120, 20, 3, noise=0.01)
    A[:, support(X)[0]] *= 1e-16
    assert set(support(X)) <= set(mmvbench.solve(A, Y, k).support)
