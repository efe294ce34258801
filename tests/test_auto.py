import numpy as np
import pytest
from helpers import error, normal, planted, support

import mmvbench


def test_an_easy_problem_stays_on_the_cheapest_method():
    A, Y, _ = planted()
    result = mmvbench.solve(A, Y, 10)
    assert (result.method, result.iterations) == ("M-HTP", 1)


@pytest.mark.filterwarnings("ignore:k = .* is beyond")
@pytest.mark.parametrize(("L", "k"), [(40, 70), (40, 90), (40, 95), (5, 60), (5, 70)])
def test_it_escalates_until_it_recovers(L, k, is_complex):
    for seed in range(3):
        A, Y, X = planted(L=L, k=k, seed=seed, is_complex=is_complex)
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


def test_pure_noise_has_no_rows():
    A, _, _ = planted()
    assert not mmvbench.solve(A, normal(np.random.default_rng(1), (100, 20))).X.any()


def test_lead_field(real_data):
    lead_field = np.load(real_data / "leadfield.npz")["A"]
    for seed in range(5):
        A, Y, X = planted(A=lead_field.astype(float), L=20, seed=seed)
        assert error(mmvbench.solve(A, Y, 10).X, X) < 1e-9


def test_airfoil_fits_no_worse_than_omp(real_data):
    data = np.load(real_data / "airfoil.npz")
    auto, omp = (mmvbench.solve(data["A"], data["Y"], 4, name) for name in ("auto", "M-OMP"))
    assert omp.support.tolist() == [342, 359, 361, 364]
    assert auto.residual <= omp.residual


@pytest.mark.parametrize(("L", "k"), [(5, 70), (2, 55)])
def test_many_rows_are_not_taken_for_noise(L, k):
    for seed in range(6):
        A, Y, X = planted(L=L, k=k, seed=seed)
        result = mmvbench.solve(A, Y)
        assert result.status != "converged" or result.support.tolist() == support(X)


@pytest.mark.parametrize("k", [40, None])
def test_a_close_fit_on_wrong_rows_does_not_end_the_search(k):
    rng = np.random.default_rng(0)
    U, V = (np.linalg.qr(normal(rng, (rows, 50)))[0] for rows in (60, 50))
    for seed in range(4):
        A, Y, X = planted(A=U * np.logspace(0, -6, 50) @ V, L=11, k=40, seed=seed)
        assert error(mmvbench.solve(A, Y, k).X, X) < 1e-6


def test_single_precision_data_stays_on_the_cheapest_method():
    A, Y, _ = planted()
    result = mmvbench.solve(A.astype(np.float32), Y.astype(np.float32), 10)
    assert (result.method, result.iterations, result.status) == ("M-HTP", 1, "converged")


@pytest.mark.parametrize(("m", "L", "k"), [(20, 1, 3), (20, 3, 6), (40, 3, 12)])
def test_with_few_measurements_missed_rows_do_not_pass_for_noise(m, L, k):
    for seed in range(20):
        A, Y, X = planted(m, 200, L, k, seed)
        assert error(mmvbench.solve(A, Y, k).X, X) < 1e-9
        htp = mmvbench.solve(A, Y, k, "M-HTP")
        assert (htp.status == "converged") == (error(htp.X, X) < 1e-9)
