"""The options that give a solver as others run it, and M-OMP without k."""

import tracemalloc

import numpy as np
import pytest
from helpers import error, normal, planted, read, support
from scipy import sparse
from sklearn.linear_model import orthogonal_mp

from mmvbench import MultinomialLogistic, minimize, solve
from mmvbench.model.least_squares import SharedMatrix
from mmvbench.numerics.linalg import pseudoinverse_by_svd
from mmvbench.solvers.builtin import BUILT_IN

pytestmark = pytest.mark.filterwarnings("ignore:k = .* is (beyond|not below)")

STOCHASTIC = [solver.name for solver in BUILT_IN if "Sto" in solver.name]
BASELINES = ["M-SP", "M-CoSaMP", "M-HTP", "M-FOCUSS", "SBC"]
FORMS = ["dense", "complex", "complex Y", "sparse", "groups", "per signal"]


def in_form(form, noise=0.0):
    """The arguments of `solve` without k, then k, and the true X."""
    A, _, X = planted(m=40, n=60, L=4, k=4, is_complex=form == "complex")
    rng = np.random.default_rng(1)
    call, k = {"A": A}, 4
    if form == "complex Y":
        X = X * np.exp(1j * np.arange(4))
    if form == "sparse":
        call["A"] = sparse.csr_array(A)
    if form == "groups":  # one of 10 columns, and the others of 2
        call["groups"] = np.maximum(np.arange(60) // 2, 4)
        X, k = np.zeros_like(X), 4
        X[:16] = normal(rng, (16, 4))
    Y = A @ X
    if form == "per signal":
        call["A"] = normal(rng, (4, 40, 60)) / np.sqrt(40)
        Y = np.einsum("jmn,nj->mj", call["A"], X)
    return call | {"Y": Y + noise * normal(rng, Y.shape)}, k, X


def test_a_plugins_option_wins_over_each_of_these():
    for solver in BUILT_IN:
        newer = {"all_iterations", "least_squares", "new_rows"}.intersection(solver.option_names)
        assert newer <= set(solver.later_options)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(("m", "n", "rank"), [(9, 5, 5), (5, 9, 5), (9, 7, 3), (4, 4, 0)])
def test_the_pseudoinverse_is_numpys(m, n, rank, is_complex):
    rng = np.random.default_rng(0)
    B = normal(rng, (m, rank), is_complex) @ normal(rng, (rank, n), is_complex)
    assert np.allclose(pseudoinverse_by_svd(B), np.linalg.pinv(B, rtol=1e-12))


def test_the_pseudoinverse_has_matlabs_cutoff():
    eps = np.finfo(float).eps
    inverse = pseudoinverse_by_svd(np.diag([1.5, 3.5 * eps, 2.5 * eps]))
    assert np.allclose(inverse.diagonal(), [1 / 1.5, 1 / (3.5 * eps), 0])


@pytest.mark.parametrize("form", FORMS)
def test_pinv_takes_the_same_steps(form):
    call, k, _ = in_form(form, noise=0.01)
    call |= {"k": k, "solver": "BMStoGradMP", "max_iter": 4}
    assert error(solve(**call, least_squares="pinv").X, solve(**call).X) < 1e-9


def test_pinv_does_without_the_fast_fit(monkeypatch):
    A, Y, _ = planted(m=20, n=60, L=2, k=9)  # more merged columns than measurements
    fast = solve(A, Y, 9, "CStoGradMP", max_iter=3)
    monkeypatch.delattr(SharedMatrix, "minimize")
    assert error(solve(A, Y, 9, "CStoGradMP", max_iter=3, least_squares="pinv").X, fast.X) < 1e-9


def test_pinv_is_refused_where_it_cannot_run():
    A, Y, _ = planted(m=20, n=30, L=2, k=2)
    for name, value in [("engine", "compiled"), ("parallel", True)]:
        with pytest.raises(ValueError, match=f"least_squares: .*remove `{name}`"):
            solve(A, Y, 2, "CStoGradMP", least_squares="pinv", **{name: value})
    with pytest.raises(ValueError, match=r"needs a least-squares objective.*remove"):
        minimize(MultinomialLogistic(A, np.arange(20) % 2), 2, least_squares="pinv")


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("name", STOCHASTIC + BASELINES)
def test_all_iterations_are_taken_and_do_no_harm(name, noise):
    A, Y, X = planted(m=30, n=50, L=2, k=3, noise=noise)
    early = solve(A, Y, 3, name, max_iter=200)
    full = solve(A, Y, 3, name, max_iter=200, all_iterations=True)
    assert (full.iterations, full.status) == (200, early.status)
    assert error(full.X, X) <= 1.01 * error(early.X, X) + 1e-12


@pytest.mark.parametrize("name", ["M-SP", "M-CoSaMP", "M-HTP"])
def test_every_iteration_has_its_pass_over_a(name, monkeypatch):
    A, Y, _ = planted(m=30, n=50, L=2, k=3)
    passes, scores = [], SharedMatrix.scores
    monkeypatch.setattr(SharedMatrix, "scores", lambda *a: passes.append(1) or scores(*a))
    solve(A, Y, 3, name, max_iter=50, all_iterations=True)
    assert len(passes) >= 50


@pytest.mark.parametrize("stop", ["confirmed", "change", "residual"])
@pytest.mark.parametrize("name", ["BCStoIHT", "BMStoIHT", "CStoGradMP", "MStoGradMP"])
def test_the_engines_agree_on_all_iterations(name, stop):
    A, Y, _ = planted(m=30, n=50, L=3, k=3)
    Y[:, 1] = 0
    call = {"max_iter": 300, "all_iterations": True, "stop": stop, "tol": 1e-3}
    plain, compiled = (solve(A, Y, 3, name, engine=e, **call) for e in ("numpy", "compiled"))
    assert (compiled.iterations, compiled.status) == (300, plain.status)
    assert error(compiled.X, plain.X) < 1e-10


@pytest.mark.parametrize("engine", ["numpy", "compiled"])
def test_a_blow_up_or_the_clock_still_ends_a_run(engine):
    A, Y, _ = planted(m=30, n=50, L=2, k=3)
    call = {"solver": "BMStoIHT", "engine": engine, "all_iterations": True, "max_iter": 10**9}
    assert solve(A, Y, 3, gamma=1e4, **call).status == "diverged"
    assert solve(A, Y, 3, max_seconds=0.05, **call).status == "timeout"


def test_further_iterations_do_not_lose_an_exact_fit():
    recovered = 0
    for seed in range(10):
        A, Y, X = planted(m=40, n=60, L=8, k=16, seed=seed)  # 3k columns are more than m
        if error(solve(A, Y, 16, "M-CoSaMP").X, X) < 1e-9:
            recovered += 1
            assert error(solve(A, Y, 16, "M-CoSaMP", all_iterations=True).X, X) < 1e-9
    assert recovered


@pytest.mark.parametrize("k", [3, None])
def test_focuss_chooses_rows_through_all_iterations(k):
    A, Y, X = planted(m=30, n=50, L=2, k=3)
    result = solve(A, Y, k, "M-FOCUSS", threshold=0.01, max_iter=40, all_iterations=True)
    assert (result.iterations, result.status) == (40, "converged")
    assert error(result.X, X) < 1e-12


def test_cosamp_with_k_new_rows_recovers_what_2k_cannot():
    A, Y, X = planted(m=64, n=128, L=10, k=36)
    with pytest.warns(UserWarning, match="m/2 = 32"):
        assert error(solve(A, Y, 36, "M-CoSaMP", new_rows="k").X, X) < 1e-12
    with pytest.warns(UserWarning, match="m/3 = 21"):
        assert error(solve(A, Y, 36, "M-CoSaMP").X, X) > 0.01


@pytest.mark.parametrize("tol", [0.5, 0.1, 0.02, 1e-3])
def test_omp_without_k_is_scikit_learns(tol):
    A, Y, _ = planted(m=60, n=120, L=1, k=8, noise=0.02)
    y = Y[:, 0]
    theirs = orthogonal_mp(A, y, tol=tol**2 * (y @ y))
    assert error(solve(A, y, solver="M-OMP", tol=tol).X, theirs) < 1e-9


@pytest.mark.parametrize("tol", [1e-6, 0])
@pytest.mark.parametrize("form", FORMS)
def test_omp_without_k_stops_at_an_exact_fit(form, tol):
    call, k, X = in_form(form)
    result = solve(**call, solver="M-OMP", tol=tol)
    assert (result.iterations, result.status) == (k, "converged")
    assert error(result.X, X) < 1e-12


@pytest.mark.parametrize("form", FORMS)
def test_omp_without_k_needs_a_tol_to_suit_the_noise(form):
    call, k, X = in_form(form, noise=0.001)
    overfitted = solve(**call, solver="M-OMP")
    assert overfitted.status == "stalled"
    assert "tol" in overfitted.reason
    assert len(overfitted.support) <= 40
    result = solve(**call, solver="M-OMP", tol=0.01)
    assert result.support.tolist() == support(X)
    assert result.status == solve(**call, k=k, solver="M-OMP").status
    assert solve(**call, solver="M-OMP", tol=0.9).status == "stalled"


def test_omp_without_k_finds_a_row_below_the_floor_of_subtraction():
    A, _, X = planted(m=40, n=60, L=3, k=4)
    X[support(X)[0]] *= 1e-9
    assert solve(A, A @ X, solver="M-OMP", tol=1e-11).support.tolist() == support(X)
    assert solve(A, A @ X, solver="M-OMP", tol=1e-8).iterations == 3


@pytest.mark.parametrize("form", FORMS)
def test_omp_adds_rows_to_an_exact_fit_under_all_iterations(form):
    call, k, X = in_form(form)
    result = solve(**call, solver="M-OMP", all_iterations=True)
    assert result.iterations > k if form == "groups" else result.iterations == 40
    assert result.status == "converged"
    assert error(result.X, X) < 1e-11
    assert solve(**call, solver="M-OMP", all_iterations=True, max_iter=k + 1).iterations == k + 1
    assert solve(**call, k=k + 2, solver="M-OMP", all_iterations=True).iterations == k + 2


def test_omp_passes_over_repeated_and_zero_columns():
    A, Y, _ = planted(m=20, n=30, L=2, k=3)
    A = np.hstack([A, A, np.zeros((20, 1))])
    result = solve(A, Y, solver="M-OMP", all_iterations=True)
    assert result.iterations == 20
    assert np.count_nonzero(abs(result.X[:, 0]) > 1e-10) == 3
    assert solve(np.eye(6), np.eye(6)[0], solver="M-OMP", all_iterations=True).iterations == 6


def test_omp_without_k_needs_little_memory_for_a_large_matrix():
    rng = np.random.default_rng(0)
    A = sparse.random_array((5000, 10000), density=0.004, rng=rng, data_sampler=rng.normal).tocsr()
    X = np.zeros((10000, 2))
    X[:5] = normal(rng, (5, 2))
    tracemalloc.start()
    result = solve(A, A @ X, solver="M-OMP")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.support.tolist() == support(X)
    assert peak < 40e6  # a tenth of A as a dense array


def test_a_ranking_without_k_takes_omp_only_with_a_tol(run_spec):
    spec = """
trials: 2
problem: {m: 20, n: 30, L: 3, k: 2}
estimate_k: true
figures: []
studies:
  - {name: unranked, solvers: [M-OMP]}
  - {name: bare, score: rel_error, solvers: [SBC, M-OMP]}
  - {name: set, score: rel_error, solvers: [SBC, {name: M-OMP, tol: 1.0e-6}]}
  - {name: swept, score: rel_error, solvers: [SBC, M-OMP], sweep: {tol: [0.01]}}
  - {name: tuned, score: rel_error, solvers: [SBC, {name: M-OMP, tune: {tol: [0.1, 0.01]}}]}
"""
    run_spec(spec)
    trials = read("out/trials.csv")
    with_omp = set(trials["study"][trials["solver"] == "M-OMP"])
    assert with_omp == {"unranked", "set", "swept", "tuned"}
