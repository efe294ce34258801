"""Inputs that have broken other libraries, for every solver."""

from itertools import product

import numpy as np
import pytest
from helpers import ALL_SOLVERS, error, in_turn, normal, planted, support
from scipy import sparse

import mmvbench

K = 2


@pytest.fixture(params=ALL_SOLVERS)
def name(request):
    return request.param


@pytest.fixture
def solve(name):
    """The solvers with b = 1 need not recover, so the tests compare answers with each other."""
    return lambda A, Y, k=K, **options: mmvbench.solve(A, Y, k, name, max_iter=60, **options)


@pytest.fixture
def problem():
    return planted(40, 50, 3, K)


def recovers(name):
    return "Sto" not in name or name.startswith("B")


def test_column_norms(solve, problem):
    A, Y, _ = problem
    norms = np.logspace(-2, 2, A.shape[1])
    assert error(solve(A * norms, Y).X * norms[:, None], solve(A, Y).X) < 1e-8


@pytest.mark.parametrize(
    ("a", "y", "normalize"),
    [
        (1, 1e-8, True),
        (1, 1e8, False),
        (1e8, 1, False),
        (1e-170, 1e-170, True),
        (1e-170, 1e-170, False),
        (1e170, 1e170, True),
        (1e170, 1e170, False),
    ],
)
def test_overall_scale(solve, problem, a, y, normalize):
    A, Y, _ = problem
    scaled, plain = solve(a * A, y * Y, normalize=normalize), solve(A, Y)
    assert error(scaled.X * (a / y), plain.X) < 1e-8
    assert scaled.status == plain.status


def test_zero_column(solve, name, problem):
    A, Y, X = problem
    result = solve(np.hstack([np.zeros((len(A), 1)), A]), Y)
    assert np.isfinite(result.X).all()
    assert 0 not in result.support
    assert not recovers(name) or error(result.X[1:], X) < 1e-4


def test_equal_columns(solve, name, problem):
    A, Y, X = problem
    A = np.hstack([A, A[:, support(X)[:1]]])
    result = solve(A, Y, K + 1)
    assert np.isfinite(result.X).all()
    assert result.residual == pytest.approx(error(A @ result.X, Y), abs=1e-12)
    assert not recovers(name) or result.residual < 1e-3


def test_zero_y(solve, problem):
    A, Y, X = problem
    result = solve(A, 0 * Y)
    assert np.array_equal(result.X, 0 * X)
    assert (result.status, result.residual, len(result.support)) == ("converged", 0, 0)


def test_zero_a(solve, problem):
    A, Y, _ = problem
    result = solve(0 * A, Y)
    assert not result.X.any()
    assert result.residual == pytest.approx(1)
    assert result.status != "converged"
    assert not mmvbench.solve(0 * A, Y).X.any()


def test_vector_y(solve, problem):
    A, Y, _ = problem
    assert np.array_equal(solve(A, Y[:, 0]).X, solve(A, Y[:, :1]).X[:, 0])


@pytest.mark.parametrize("k", [K, 12])
def test_tall_a(solve, name, k):
    A, Y, X = planted(80, 12, 3, k)
    result = solve(A, Y, k)
    assert result.residual < 1
    assert not recovers(name) or error(result.X, X) < 1e-4


def test_single_entry(solve):
    assert pytest.approx([3.0], rel=1e-5) == solve([[2.0]], [6.0], 1).X


def read_only(M, _):
    M.flags.writeable = False
    return M


def memory_mapped(M, path):
    np.save(path, M)
    return np.load(path, mmap_mode="r")


STORAGE = {
    "int64": lambda M, _: M.astype(np.int64),
    "uint16": lambda M, _: M.astype(np.uint16),
    "float32": lambda M, _: M.astype(np.float32),
    "big-endian": lambda M, _: M.astype(">f8"),
    "read-only": read_only,
    "memory-mapped": memory_mapped,
    "fortran": lambda M, _: np.asfortranarray(M),
    "strided": lambda M, _: np.repeat(M, 2, axis=1)[:, ::2],
    "sparse": lambda M, _: sparse.csr_matrix(M),
    "lists": lambda M, _: M.tolist(),
}


@pytest.mark.parametrize(
    ("name", "storage"),
    sorted({*in_turn(ALL_SOLVERS, STORAGE), *product(["auto"], STORAGE)}),
)
def test_storage(solve, storage, tmp_path):
    stored = STORAGE[storage]
    rng = np.random.default_rng(0)
    # Large enough that squares overflow uint16.
    A = (rng.integers(300, 3000, (30, 40)) * (rng.random((30, 40)) < 0.3)).astype(float)
    Y = A[:, [3, 17]] @ rng.integers(1, 9, (2, 3)) + rng.integers(0, 9, (30, 3))
    given = stored(A.copy(), tmp_path / "A.npy"), stored(Y.copy(), tmp_path / "Y.npy")
    assert error(solve(*given).X, solve(A, Y).X) < 1e-7


def test_inputs_are_not_modified(solve, problem):
    A, Y, _ = problem
    for given in ((A, Y), (3 * A, Y[:, :1].copy())):
        before = [M.copy() for M in given]
        solve(*given)
        assert all(map(np.array_equal, given, before))


def test_real_a_with_complex_y(solve, name, problem):
    A, _, X = problem
    X = X * normal(np.random.default_rng(1), X.shape, is_complex=True)
    result = solve(A, A @ X)
    assert error(result.X, solve(A.astype(complex), A @ X).X) < 1e-8
    assert not recovers(name) or error(result.X, X) < 1e-4


def test_complex_a_with_real_y(solve, problem):
    A, Y, _ = problem
    assert error(solve(1j * A, Y).X, -1j * solve(A, Y).X) < 1e-8


@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-np.inf, "infinity")])
@pytest.mark.parametrize("normalize", [True, False])
def test_non_finite_entries_are_refused(solve, problem, value, word, normalize):
    for i, letter in enumerate("AY"):
        arrays = [M.copy() for M in problem[:2]]
        arrays[i][4, 1] = value
        with pytest.raises(ValueError, match=rf"{letter}\[4, 1\] is {word}"):
            solve(*arrays, normalize=normalize)


@pytest.mark.parametrize("k", [0, -1, 2.5, 51, "3", True, np.nan, np.inf])
def test_impossible_k_is_refused(solve, problem, k):
    with pytest.raises(ValueError, match="k must be"):
        solve(*problem[:2], k)


def test_k_beyond_the_method_warns(solve, name, problem):
    with pytest.warns(UserWarning, match="`auto`"):
        solve(*problem[:2], 41)
    reach_m = ("auto", "M-FOCUSS", "SBC", "RA-ORMP", "M-AP", "CovFit")
    if name not in reach_m and not name.endswith(("MUSIC", "SBL")):
        with pytest.warns(UserWarning, match=f"beyond {name}.*RA-ORMP"):
            solve(*problem[:2], 25)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "MOPM"}, "did you mean 'M-OMP'"),
        ({"solver": "BMStoIHT", "batchsize": 4}, "did you mean 'batch_size'"),
        ({"solver": "BMStoIHT", "batch_size": 41}, "only m = 40"),
        ({"solver": "MStoIHT", "batch_size": 4}, "use BMStoIHT"),
        (
            {"solver": "BMStoIHT", "gamma": -1},
            "gamma: should be greater than 0 or should be 'auto'",
        ),
        ({"solver": "BMStoIHT", "batch_size": 20, "probabilities": [1, 1]}, "sum to 1"),
        ({"solver": "BMStoIHT", "batch_size": 10, "probabilities": [1]}, "each of the 4 batches"),
        ({"solver": "M-SP", "k": None}, "needs k"),
        ({"max_iter": 0}, "max_iter"),
        ({"max_iter": True}, "should be a number"),
        ({"tol": np.nan}, "tol"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_options_name_their_cause(problem, options, message):
    with pytest.raises(ValueError, match=message):
        mmvbench.solve(*problem[:2], **{"k": K} | options)


def test_transposed_y_gets_a_hint(problem):
    A, Y, _ = problem
    with pytest.raises(ValueError, match="Y would fit if transposed"):
        mmvbench.solve(A, Y.T, K)


def test_names_and_numpy_numbers_are_taken_loosely(problem):
    A, Y, _ = problem
    result = mmvbench.solve(A, Y, np.float64(K), "bm-sto-gradmp", batch_size=np.int64(10))
    assert result.method == "BMStoGradMP"
