"""What the solvers recover, what they say of it, and how they agree with other libraries."""

import numpy as np
import pytest
from helpers import ALL_SOLVERS, error, normal, planted, support
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog
from sklearn.linear_model import MultiTaskLasso, orthogonal_mp

import mmvbench
from mmvbench.algorithms.ra_ormp import estimate_signal
from mmvbench.numerics.linalg import largest, least_squares

pytestmark = pytest.mark.filterwarnings("ignore:k = .* is beyond")

JOINT = [name for name in ALL_SOLVERS if "Sto" not in name or name.startswith("BM")]


@pytest.mark.parametrize("name", JOINT)
def test_defaults_recover_table_1(name, is_complex):
    A, Y, X = planted(is_complex=is_complex)
    result = mmvbench.solve(A, Y, 10, name)
    assert result.status == "converged"
    assert error(result.X, X) < 1e-4
    assert result.support.tolist() == support(X)
    assert result.residual == pytest.approx(error(A @ result.X, Y), abs=1e-13)


@pytest.mark.parametrize("name", ["BMStoGradMP", "M-OMP", "M-SP", "M-CoSaMP", "M-HTP"])
def test_greedy_solvers_reach_rounding_level(name):
    problems = [planted(seed=seed) for seed in range(9)]
    assert np.median([error(mmvbench.solve(A, Y, 10, name).X, X) for A, Y, X in problems]) < 1e-14


@pytest.mark.parametrize("name", ["BMStoIHT", "BMStoGradMP"])
@pytest.mark.parametrize(
    "shape",
    [(20, 40, 4, 2), (61, 50, 11, 10), (500, 30, 2, 8), (100, 1000, 10, 8), (300, 600, 5, 40)],
)
def test_default_step_and_batch_suit_any_shape(name, shape):
    for seed in range(3):
        A, Y, X = planted(*shape, seed=seed)
        assert error(mmvbench.solve(A, Y, shape[3], name).X, X) < 1e-4


def test_htp_is_not_held_back_by_its_step():
    problems = [planted(L=5, k=40, seed=seed) for seed in range(10)]
    assert sum(error(mmvbench.solve(A, Y, 40, "M-HTP").X, X) < 1e-9 for A, Y, X in problems) >= 9


def test_automatic_step_is_stable_on_coherent_columns():
    A, Y, _ = planted(A=np.random.default_rng(0).uniform(size=(60, 120)), k=5)
    assert mmvbench.solve(A, Y, 5, "BMStoIHT", max_iter=200).residual < 0.5


@pytest.mark.parametrize("seed", range(5))
def test_omp_agrees_with_scikit_learn(seed):
    A, Y, _ = planted(50, 120, 1, 20, seed, noise=0.1)
    expected = orthogonal_mp(A, Y[:, 0], n_nonzero_coefs=20)
    assert error(mmvbench.solve(A, Y[:, 0], 20, "M-OMP").X, expected) < 1e-10


def test_sbc_agrees_with_the_group_lasso_at_a_vanishing_penalty():
    A, Y, X = planted(20, 40, 3, 14)
    lasso = MultiTaskLasso(fit_intercept=False, tol=1e-8, max_iter=10**6, warm_start=True)
    for alpha in np.logspace(-1, -6, 11):
        lasso.set_params(alpha=alpha).fit(A, Y)
    result = mmvbench.solve(A, Y, solver="SBC", tol=1e-9)
    assert error(result.X, X) > 0.05  # so that the two do not merely share the planted answer
    assert error(result.X, lasso.coef_.T) < 1e-3


def test_sbc_agrees_with_linear_programming():
    A, Y, _ = planted(15, 40, 1, 9)
    parts = linprog(np.ones(80), A_eq=np.hstack([A, -A]), b_eq=Y[:, 0]).x
    result = mmvbench.solve(A, Y[:, 0], solver="SBC", tol=1e-10, max_iter=10**5)
    assert error(result.X, parts[:40] - parts[40:]) < 1e-6


@pytest.mark.parametrize("name", ["SA-MUSIC", "RA-ORMP"])
def test_full_rank_signals_allow_all_but_one_row(name, is_complex):
    A, Y, X = planted(20, 60, 25, 19, is_complex=is_complex)
    assert error(mmvbench.solve(A, Y, 19, name).X, X) < 1e-9


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("rank", [1, 5, 15])
def test_rank_estimate_stands_noise(rank, noise):
    rng = np.random.default_rng(rank)
    Y = normal(rng, (100, rank)) @ normal(rng, (rank, 40)) + noise * normal(rng, (100, 40))
    assert estimate_signal(Y, 30).rank == rank


@pytest.mark.parametrize("stop", ["change", "confirmed"])
def test_a_repeated_wrong_iterate_is_never_converged(stop):
    outcomes = set()
    for seed in range(40):
        A, Y, X = planted(k=5, L=10, seed=seed)
        result = mmvbench.solve(A, Y, 5, "MStoGradMP", stop=stop, seed=seed)
        outcomes.add((str(result.status), bool(error(result.X, X) < 1e-3)))
    assert ("converged", False) not in outcomes
    assert ("stalled", True) not in outcomes
    assert (("stalled", False) in outcomes) == (stop == "change")


@pytest.mark.parametrize("name", [*JOINT, "BCStoGradMP"])
@pytest.mark.parametrize(("L", "k"), [(2, 30), (20, 45)])
def test_a_wrong_answer_is_never_converged(name, L, k):
    for seed in range(2):
        A, Y, X = planted(50, 100, L, k, seed)
        result = mmvbench.solve(A, Y, k, name, max_iter=60)
        assert result.status != "converged" or error(result.X, X) < 1e-3


@pytest.mark.parametrize("name", ["auto", "M-OMP", "M-SP", "M-HTP", "M-NIHT", "RA-ORMP", "M-SBL"])
def test_the_right_rows_in_noise_are_converged(name, is_complex):
    A, Y, X = planted(noise=0.05, is_complex=is_complex)
    result = mmvbench.solve(A, Y, 10, name)
    assert (result.status, result.support.tolist()) == ("converged", support(X))


def test_too_small_a_k_stalls():
    A, Y, _ = planted(noise=0.02)
    assert mmvbench.solve(A, Y, 9).status == "stalled"


def test_a_vanishing_step_stalls():
    A, Y, _ = planted()
    result = mmvbench.solve(A, Y, 10, "BMStoIHT", gamma=1e-12, stop="change", tol=1e-2)
    assert result.status == "stalled"


@pytest.mark.parametrize("gamma", [1e3, 1e300])
@pytest.mark.parametrize(
    "options",
    [{"solver": "BMStoIHT"}, {"solver": "BCStoIHT"}, {"solver": "BCStoIHT", "parallel": True}],
)
def test_a_blow_up_is_cut_short(options, gamma):
    A, Y, _ = planted(L=3)
    result = mmvbench.solve(A, Y, 10, gamma=gamma, **options)
    assert result.status == "diverged"
    assert result.iterations < 20


@pytest.mark.parametrize(("stop", "level"), [("residual", 1e-4), ("objective", 1e-2)])
def test_stopping_rules_fire_at_their_level(stop, level):
    A, Y, _ = planted()
    result = mmvbench.solve(A, Y, 10, "BMStoIHT", stop=stop, tol=1e-4)
    before = mmvbench.solve(
        A, Y, 10, "BMStoIHT", stop=stop, tol=1e-4, max_iter=result.iterations - 1
    )
    assert (result.status, before.status) == ("converged", "max_iter")
    assert result.residual <= level < before.residual


def test_change_rule_fires_at_the_first_small_change():
    A, Y, _ = planted()
    last = mmvbench.solve(A, Y, 10, "BMStoIHT", stop="change", tol=1e-3).iterations
    X = [mmvbench.solve(A, Y, 10, "BMStoIHT", tol=0, max_iter=t).X for t in range(1, last + 1)]
    small = [error(X[t], X[t - 1]) < 1e-3 for t in range(1, last)]
    assert small == [False] * (last - 2) + [True]


@given(st.integers(1, 25), st.integers(1, 25), st.integers(0, 9), st.booleans())
def test_least_squares_keeps_the_accuracy_of_the_svd(height, width, decades, is_complex):
    rng, size = np.random.default_rng([height, width]), min(height, width)
    U, V = (np.linalg.qr(normal(rng, (side, size), is_complex))[0] for side in (height, width))
    B = U * np.logspace(0, -decades, size) @ V.conj().T
    X = V @ normal(rng, (size, 3), is_complex)  # in the row space, so of minimum norm
    assert error(least_squares(B, B @ X), X) < 1e-14 * 10.0**decades + 2e-13


def test_least_squares_on_equal_columns_has_minimum_norm(is_complex):
    A, Y, _ = planted(20, 6, 2, 3, is_complex=is_complex, noise=0.1)
    A[:, 5] = A[:, 0]
    assert error(least_squares(A, Y), np.linalg.pinv(A) @ Y) < 1e-12


@given(st.lists(st.integers(0, 5), min_size=1, max_size=30), st.integers(1, 35))
def test_selection_equals_a_stable_sort(scores, count):
    expected = sorted(sorted(range(len(scores)), key=lambda i: -scores[i])[:count])
    assert largest(np.array(scores, float), count).tolist() == expected


@given(st.sampled_from(JOINT), st.integers(0, 10**6))
def test_answer_follows_a_permutation_of_atoms_and_a_rotation_of_signals(name, seed):
    A, Y, _ = planted(30, 50, 4, 3, seed, noise=0.01)
    rng = np.random.default_rng(seed)
    order, Q = rng.permutation(50), np.linalg.qr(normal(rng, (4, 4)))[0]
    plain = mmvbench.solve(A, Y, 3, name, max_iter=10).X
    assert (
        error(mmvbench.solve(A[:, order], Y @ Q, 3, name, max_iter=10).X, plain[order] @ Q) < 1e-6
    )


@pytest.mark.parametrize("name", ["RA-ORMP", "SA-MUSIC"])
def test_one_strong_row_does_not_hide_the_rank(name):
    for seed in range(3):
        A, _, X = planted(L=20, k=75, seed=seed)
        X[support(X)[0]] *= 10
        assert error(mmvbench.solve(A, A @ X, 75, name).X, X) < 1e-9


@pytest.mark.parametrize("name", ["auto", "M-OMP", "M-SBL", "M-FOCUSS", "SBC", "RA-ORMP"])
def test_rows_of_very_unequal_strength(name):
    A, _, X = planted()
    X[support(X)] *= np.logspace(0, -5, 10)[:, None]
    result = mmvbench.solve(A, A @ X, 10, name, tol=1e-9, max_iter=500)
    assert error(result.X, X) < 1e-7


def test_k_selections_in_k_iterations_have_finished():
    A, Y, _ = planted(noise=0.01)
    statuses = [mmvbench.solve(A, Y, 10, "M-OMP", max_iter=t).status for t in (9, 10)]
    assert statuses == ["max_iter", "converged"]
