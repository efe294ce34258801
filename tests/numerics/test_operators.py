"""Operators and sparse matrices, against the dense answer."""

import runpy
import tracemalloc

import numpy as np
import pylops
import pytest
from helpers import ALL_SOLVERS, ROOT, error, instance, normal, planted, read, support
from scipy import sparse
from scipy.fft import idct
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import mmvbench
from mmvbench.model import implicit
from mmvbench.numerics import operators

TAKE_OPERATORS = ["auto", "M-HTP", "M-NIHT", "M-CGIHT", "M-SP", "M-CoSaMP"]
KINDS = {
    "scipy": aslinearoperator,
    "vectors only": lambda A: LinearOperator(A.shape, A.dot, A.conj().T.dot, dtype=A.dtype),
    "pylops": lambda A: pylops.MatrixMult(A, dtype=A.dtype),
}


@pytest.fixture
def _large(monkeypatch):
    """Treats every A as too large to form."""
    monkeypatch.setattr(implicit, "SMALL", 0)
    monkeypatch.setattr(operators, "_MOST_FOR_EXACT_NORMS", 0)


def scattered(m, n, per_column, is_complex=False, seed=0):
    rng = np.random.default_rng(seed)
    entries = normal(rng, per_column * n, is_complex), rng.integers(0, m, per_column * n)
    return sparse.csc_array((*entries, np.arange(n + 1) * per_column), shape=(m, n))


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
@pytest.mark.parametrize("name", TAKE_OPERATORS)
def test_an_operator_gives_the_dense_answer(name, kind, is_complex):
    A, Y, _ = planted(40, 90, 4, 5, is_complex=is_complex, noise=0.02)
    A = A * np.logspace(-1, 1, 90)
    dense, result = mmvbench.solve(A, Y, 5, name), mmvbench.solve(kind(A), Y, 5, name)
    assert error(result.X, dense.X) < 1e-9
    assert (result.status, result.iterations) == (dense.status, dense.iterations)


@pytest.mark.parametrize("name", ALL_SOLVERS)
def test_a_sparse_matrix_gives_the_dense_answer(name, is_complex):
    A = scattered(40, 60, 25, is_complex)
    _, Y, _ = planted(A=A.toarray(), L=3, k=3, is_complex=is_complex, noise=0.02)
    batches = {"batch_size": 15} if name.startswith("B") else {}
    dense, result = (mmvbench.solve(M, Y, 3, name, max_iter=4, **batches) for M in (A.toarray(), A))
    assert error(result.X, dense.X) < 1e-8


@pytest.mark.usefixtures("_large")
@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("kind", [aslinearoperator, sparse.csr_array])
@pytest.mark.parametrize(("name", "k"), [("auto", None), *((name, 12) for name in TAKE_OPERATORS)])
def test_iterative_fits_and_estimated_norms(name, k, kind, noise, is_complex):
    A, Y, X = planted(200, 500, 4, 12, is_complex=is_complex, noise=noise)
    norms = np.logspace(-1, 1, 500)
    result = mmvbench.solve(kind(A * norms), Y, k, name)
    assert (result.status, result.support.tolist()) == ("converged", support(X))
    oracle = np.linalg.lstsq(A[:, support(X)], Y)[0]
    assert error((result.X * norms[:, None])[support(X)], oracle) < max(noise, 1e-4)


@pytest.mark.usefixtures("_large")
class TestRoughJudgement:
    def test_a_wrong_k(self):
        A, Y, _ = planted(200, 500, 4, 12, noise=0.01)
        assert "More rows" in mmvbench.solve(aslinearoperator(A), Y, 9).reason
        assert "Only 12 of your 20" in mmvbench.solve(aslinearoperator(A), Y, 20).reason

    def test_noise_alone(self):
        A, Y, X = planted(200, 500, 4, 12, noise=1)
        assert not mmvbench.solve(aslinearoperator(A), Y - A @ X).X.any()

    @pytest.mark.parametrize("noise", [0, 0.01])
    @pytest.mark.parametrize("k", [12, 13, None])
    def test_twin_columns(self, k, noise):
        A, Y, X = planted(200, 500, 4, 12, noise=noise)
        A = np.hstack([A, -2 * A[:, support(X)[:1]]])
        assert mmvbench.solve(aslinearoperator(A), Y, k).status != "converged"


@pytest.mark.parametrize("name", [name for name in ALL_SOLVERS if name not in TAKE_OPERATORS])
def test_other_solvers_name_one_that_takes_an_operator(name):
    with pytest.raises(ValueError, match=f"{name} cannot take a linear operator; use auto"):
        mmvbench.solve(aslinearoperator(np.eye(3)), np.ones(3), 1, name)


def test_bad_operators():
    A, Y, _ = planted(20, 30, 2, 2, is_complex=True)
    for message, operator in {
        "dot test": LinearOperator(A.shape, A.dot, A.T.dot, dtype=complex),
        "no adjoint": LinearOperator(A.shape, A.dot, dtype=complex),
        "dtype=complex": LinearOperator(A.shape, A.dot, A.conj().T.dot, dtype=float),
        "NaN": aslinearoperator(A * np.nan),
        "if transposed": aslinearoperator(A.T),
        r"A\[4, 1\] is infinity": sparse.coo_array(([np.inf], ([4], [1])), shape=A.shape),
    }.items():
        with pytest.raises(ValueError, match=message):
            mmvbench.solve(operator, Y, 2)
    with pytest.raises(ValueError, match="groups need one matrix"):
        mmvbench.solve(aslinearoperator(A), Y, 2, groups=3)


def test_a_real_operator_with_complex_data_and_one_that_returns_its_input():
    Y = np.array([[0, 0], [1j, 2], [0, 0], [0, 0]])
    identity = LinearOperator((4, 4), np.real, np.real, np.real, float, np.real)
    assert error(mmvbench.solve(identity, Y, 1, "M-NIHT").X, Y) < 1e-12


@pytest.mark.parametrize("kind", [aslinearoperator, sparse.csr_array])
@pytest.mark.parametrize("name", ["auto", "M-HTP"])
@pytest.mark.parametrize("known", ["variances", "samples", "dictionary"])
def test_with_known_noise_or_a_dictionary(known, name, kind):
    data = instance(m=40, n=60, L=8, k=3, snr_db=15, noise_law="unequal", baseline=300)
    more = {
        "variances": {"noise_cov": data.noise_samples.var(axis=1)},
        "samples": {"noise_samples": data.noise_samples},
        "dictionary": {"dictionary": aslinearoperator(np.eye(60)[::-1])},
    }[known]
    dense, result = (mmvbench.solve(A, data.Y, 3, name, **more) for A in (data.A, kind(data.A)))
    assert error(result.X, dense.X) < 1e-9
    assert result.residual == pytest.approx(error(data.A @ result.X, data.Y))


@pytest.mark.parametrize("case", ["sparse", "paper", "dct", "operator dct"])
def test_nothing_large_is_formed(case):
    n, rng = 40_000, np.random.default_rng(0)
    A = {
        "dct": lambda: normal(rng, (60, n)),
        "operator dct": lambda: instance(kind="operator", m=4000, n=n, L=1, k=1).A,
    }.get(case, lambda: scattered(4000, n, 30))()
    Theta = np.zeros((n, 4))
    Theta[[5, 777, 9999]] = normal(rng, (3, 4))
    X = idct(Theta, axis=0, norm="ortho") if "dct" in case else Theta
    name, dictionary = (
        "BMStoGradMP" if case == "paper" else "auto",
        "dct" if "dct" in case else None,
    )
    tracemalloc.start()
    result = mmvbench.solve(A, A @ X, 3, name, dictionary=dictionary)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert error(result.X, X) < 1e-6
    assert peak < 100e6  # A would take 1,280 MB, and the dictionary ten times that


def test_a_sparse_file_stays_sparse(cli, run_spec, monkeypatch):
    A = scattered(3000, 6000, 20)
    X = planted(1, 6000, 3, 10)[2]
    sparse.save_npz("A.npz", A)
    np.savez("d.npz", Y=A @ X, X=X)
    monkeypatch.delattr(operators.SparseMatrix, "dense")
    monkeypatch.delattr(operators.Operator, "dense")
    assert "converged" in cli("solve A.npz d.npz:Y --out X.npy --plot rows.png")
    assert error(np.load("X.npy"), X) < 1e-6
    problem = "{kind: file, A: A.npz, Y: 'd.npz:Y', X: 'd.npz:X', k: 10}"
    run_spec(f"trials: 1\nproblem: {problem}\nsolvers: [M-OMP, BMStoIHT]\nfigures: []")
    assert read("out/trials.csv").rel_error.max() < 1e-4


@pytest.mark.usefixtures("cli")
def test_the_example_recovers_frames_better_together(monkeypatch):
    monkeypatch.setattr("mmvbench.model.implicit.SMALL", 0)  # no matrix, as at its full size
    psnr = runpy.run_path(ROOT / "examples" / "frames.py")["main"](side=32)
    assert psnr["together"] > psnr["one by one"]
