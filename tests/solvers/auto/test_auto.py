import numpy as np
import pytest
from helpers import NOISES, error, in_turn, instance, normal, planted, support
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import null_space
from sklearn.linear_model import lasso_path

import mmvbench
from mmvbench.model import compression
from mmvbench.problems.noises import autoregressive


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_an_easy_problem_stays_on_the_cheapest_method(dtype):
    A, Y, _ = planted()
    result = mmvbench.solve(A.astype(dtype), Y.astype(dtype), 10)
    assert (result.method, result.iterations, result.status) == ("M-HTP", 1, "converged")


@pytest.mark.filterwarnings("ignore:k = .* is beyond")
@pytest.mark.parametrize(
    ("shape", "is_complex"),
    in_turn([(40, 70), (40, 90), (40, 95), (5, 60), (5, 70)], [False, True]),
)
def test_it_escalates_until_it_recovers(shape, is_complex):
    L, k = shape
    A, Y, X = planted(L=L, k=k, is_complex=is_complex)
    result = mmvbench.solve(A, Y, k)
    assert error(result.X, X) < 1e-9
    assert result.status == "converged"
    assert error(mmvbench.solve(A, Y, k, result.method).X, X) < 1e-9


@pytest.mark.parametrize("k", [10, 40, 70])
def test_in_noise_it_matches_least_squares_on_the_true_rows(k):
    A, Y, X = planted(k=k, noise=0.08)
    oracle = np.linalg.lstsq(A[:, support(X)], Y)[0]
    assert error(mmvbench.solve(A, Y, k).X[support(X)], oracle) < 1e-10


@pytest.mark.parametrize("noise", [0, 0.04])
@pytest.mark.parametrize(
    ("m", "n", "k"), [(100, 200, 10), (100, 200, 40), (100, 30, 10), (60, 8, 8)]
)
def test_it_finds_the_row_count(m, n, k, noise, is_complex):
    A, Y, X = planted(m, n, k=k, noise=noise, is_complex=is_complex)
    assert mmvbench.solve(A, Y).support.tolist() == support(X)


def test_it_finds_the_row_count_of_a_hard_problem():
    A, Y, X = planted(k=90)
    assert mmvbench.solve(A, Y).support.tolist() == support(X)


def test_lead_field(real_data):
    lead_field = np.load(real_data / "leadfield.npz")["A"]
    for seed in range(5):
        A, Y, X = planted(A=lead_field.astype(float), L=20, seed=seed)
        assert error(mmvbench.solve(A, Y, 10).X, X) < 1e-9


def test_airfoil_fits_no_worse_than_omp(real_data):
    data = np.load(real_data / "airfoil.npz")
    auto, omp = (mmvbench.solve(data["A"], data["Y"], 4, name) for name in ("auto", "M-OMP"))
    assert omp.support.tolist() == [342, 359, 361, 364]
    assert auto.residual <= 0.7523 < omp.residual


@pytest.mark.parametrize(("L", "k"), [(5, 70), (2, 55)])
def test_many_rows_are_not_taken_for_noise(L, k):
    for seed in range(2):
        A, Y, X = planted(L=L, k=k, seed=seed)
        result = mmvbench.solve(A, Y)
        assert result.status != "converged" or result.support.tolist() == support(X)


@pytest.mark.parametrize("k", [40, None])
def test_a_close_fit_on_wrong_rows_does_not_end_the_search(k):
    rng = np.random.default_rng(0)
    U, V = (np.linalg.qr(normal(rng, (rows, 50)))[0] for rows in (60, 50))
    for seed in range(2):
        A, Y, X = planted(A=U * np.logspace(0, -6, 50) @ V, L=11, k=40, seed=seed)
        assert error(mmvbench.solve(A, Y, k).X, X) < 1e-6


@pytest.mark.parametrize(("m", "L", "k"), [(20, 1, 3), (20, 3, 6), (40, 3, 12)])
def test_with_few_measurements_missed_rows_do_not_pass_for_noise(m, L, k):
    for seed in range(10):
        A, Y, X = planted(m, 200, L, k, seed)
        assert error(mmvbench.solve(A, Y, k).X, X) < 1e-9
        htp = mmvbench.solve(A, Y, k, "M-HTP")
        assert (htp.status == "converged") == (error(htp.X, X) < 1e-9)


@pytest.mark.parametrize(
    ("shape", "law"), in_turn([(120, 900, 40, 10), (60, 200, 300, 5), (200, 100, 3, 8)], NOISES)
)
def test_it_counts_in_any_noise(shape, law):
    data = instance(**dict(zip("mnLk", shape, strict=True)), snr_db=15, noise_law=law)
    result = mmvbench.solve(data.A, data.Y)
    assert result.support.tolist() == data.support.tolist()
    assert not mmvbench.solve(data.A, data.Y - data.A @ data.X).X.any()


def test_rows_that_the_sketch_finds_are_checked_on_all_signals():
    A, _, X = planted(200, 600, 64, 5)
    unseen = null_space(compression.mixer(64).T)[:, 0]
    X[min(set(range(600)) - set(support(X)))] = 8 * unseen
    for k in (6, None):
        assert error(mmvbench.solve(A, A @ X, k).X, X) < 1e-9
    assert mmvbench.solve(A, A @ X, 5).status == "stalled"


@pytest.mark.parametrize("knows_k", [True, False])
@pytest.mark.parametrize(
    "scene",
    [
        {"angles": [-20, 10, 35], "L": 200},
        {"angles": [-20, 10, 35], "L": 200, "grid_step": 0.25},
        {"angles": [0, 20], "L": 50, "levels_db": [0, -25]},
        {"angles": [0, 3, 30], "L": 50, "snr_db": 10},
        {"angles": [-10, 25], "L": 30, "snr_db": 50, "m": 12, "grid_step": 2},
        {"angles": [-10, 25], "L": 1, "snr_db": 25},
    ],
    ids=str,
)
def test_a_source_between_two_columns_counts_once(scene, knows_k):
    step = scene.get("grid_step", 1)
    for seed in range(2):
        data = instance(seed, kind="line_array", **scene)
        found = mmvbench.solve(data.A, data.Y, len(data.sources) if knows_k else None).support
        assert (step * found - 90).tolist() == pytest.approx(data.sources[:, 0], abs=max(step, 1))


def test_other_solvers_are_told_that_two_rows_are_one_source():
    data = instance(kind="line_array", angles=[0.5, 20], levels_db=[0, -25], L=50, shift=0)
    result = mmvbench.solve(data.A, data.Y, 2, "M-AP")
    assert (result.support.tolist(), result.status) == ([90, 91], "stalled")
    assert "one source" in result.reason


@pytest.mark.parametrize(("coherent", "noise"), [(False, 0.01), (True, 0)])
def test_neighbours_with_their_own_signals_or_an_exact_fit_are_two(coherent, noise):
    A, rng = instance(kind="line_array", angles=[0], L=1).A, np.random.default_rng(0)
    signals = normal(rng, (1 if coherent else 2, 40), True) * [[1], [0.7]]
    Y = A[:, [100, 101]] @ signals + noise * normal(rng, (20, 40), True)
    assert mmvbench.solve(A, Y).support.tolist() == [100, 101]


@pytest.mark.parametrize(("decay", "snr_db"), [(1, 30), (0.7, 15), (1.5, 40)])
def test_a_compressible_x_beats_the_lasso_at_its_best_penalty(decay, snr_db):
    ratios, reasons = [], []
    for seed in range(5):
        A, Y, X = instance(seed, m=64, n=256, L=8, k=256, decay=decay, snr_db=snr_db)[:3]
        penalties = np.linalg.norm(A.T @ Y, axis=1).max() / len(A) * np.geomspace(1, 0.003, 12)
        path = lasso_path(A, Y, alphas=penalties, tol=1e-3)[1].T
        result = mmvbench.solve(A, Y)
        ratios.append(error(result.X, X) / min(error(estimate, X) for estimate in path))
        reasons.append(result.reason)
    assert np.mean(ratios) < 1
    assert sum("number of rows is unclear" in reason for reason in reasons) >= 4


@pytest.mark.parametrize("baseline", [True, False])
def test_evoked_response_over_brain_noise(real_data, baseline):
    for seed in range(3 if baseline else 1):
        fields = {"matrix": "leadfield.npz:A", "k": 3, "snr_db": 20, "noise_law": "slow_brain"}
        data = instance(seed, real_data, kind="evoked", **fields)
        result = mmvbench.solve(
            data.A, data.Y, noise_samples=data.noise_samples if baseline else None
        )
        if baseline:
            assert result.support.tolist() == data.support.tolist()
        else:
            assert "recording of the noise" in result.reason
            assert len(result.support) <= 3


def test_airfoil_without_k_says_what_to_do(real_data):
    data = np.load(real_data / "airfoil.npz")
    assert "give k" in mmvbench.solve(data["A"], data["Y"]).reason


@pytest.mark.parametrize("k", [8, None])
@pytest.mark.parametrize("L", [1, 3])
@pytest.mark.parametrize("kind", ["positive", "correlated"])
def test_columns_that_are_only_correlated_are_not_a_grid(kind, L, k):
    for seed in range(2):
        rng = np.random.default_rng(seed)
        A = (
            autoregressive(normal(rng, (64, 100)), 0.85)
            if kind == "correlated"
            else rng.random((64, 200))
        )
        Y = A[:, :8] @ (1 + rng.random((8, L))) + 1e-4 * normal(rng, (64, L))
        assert mmvbench.solve(A, Y, k).support.tolist() == list(range(8))


@pytest.mark.parametrize("rows", [5, 15])
def test_noise_whittled_down_by_many_rows_is_no_exact_fit(rows):
    for seed in range(6):
        A, Y, X = planted(64, 200, 1, rows, seed)
        assert mmvbench.solve(A, Y.astype(np.float32)).support.tolist() == support(X)


@pytest.mark.parametrize("k", [12, None])
def test_many_copies_of_one_signal_count_as_one(k):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        A = normal(rng, (64, 200))
        Y = np.outer(A[:, :12].sum(axis=1), normal(rng, 20)) + 0.01 * normal(rng, (64, 20))
        assert mmvbench.solve(A, Y, k).support.tolist() == list(range(12))


def test_sources_between_columns_without_noise():
    for seed in range(4):
        data = instance(seed, kind="line_array", angles=[-35, -5, 30], L=30, m=16, snr_db=300)
        found = mmvbench.solve(data.A, data.Y).support
        assert (found - 90).tolist() == pytest.approx(data.sources[:, 0], abs=1)


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from([0, 1e-7, 0.1]), st.booleans())
@pytest.mark.filterwarnings("ignore:k = .* is")
def test_any_small_problem_gets_at_most_k_rows_and_a_true_residual(seed, noise, given_k):
    rng = np.random.default_rng(seed)
    m, n, L = rng.integers(1, [14, 25, 30]).tolist()
    A = [normal(rng, (m, n)), rng.random((m, n)), rng.random((m, n)) < 0.2][seed % 3]
    k = int(rng.integers(1, n + 1))
    Y = A[:, : max(1, k - seed % 2)] @ normal(rng, (max(1, k - seed % 2), L))
    Y += noise * normal(rng, (m, L))
    result = mmvbench.solve(A, Y, k if given_k else None)
    assert len(result.support) <= (k if given_k else n)
    assert np.linalg.norm(A @ result.X - Y) == pytest.approx(
        result.residual * np.linalg.norm(Y), abs=1e-6
    )


def test_most_columns_of_a_square_matrix():
    for seed in range(8):
        A, Y, X = planted(A=np.eye(32), L=1, k=20, seed=seed)
        assert error(mmvbench.solve(A, Y).X, X) < 1e-9


def test_a_few_monomials_are_not_a_grid():
    for seed in range(8):
        A, Y, X = planted(A=np.vander(np.linspace(0, 5, 50), 6), L=5, k=3, seed=seed, noise=1e-2)
        assert mmvbench.solve(A, Y).support.tolist() == support(X)


def test_many_rows_of_one_size_are_counted_from_one_signal():
    """Were each to pay for a variance of its own, no rows at all would be likelier."""
    fields = {"m": 64, "n": 256, "L": 1, "k": 18, "snr_db": 20, "amplitudes": "sizeable"}
    trials = [instance(seed, **fields) for seed in range(10)]
    told, untold = (
        sum(np.array_equal(mmvbench.solve(d.A, d.Y, k).support, d.support) for d in trials)
        for k in (18, None)
    )
    assert untold >= told / 2 > 1
