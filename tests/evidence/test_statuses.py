"""`converged` means that the data single out the rows, and the reason says why or what to try."""

import re

import numpy as np
import pytest
from helpers import ALL_SOLVERS, NOISES, error, in_turn, instance, normal, planted, support

import mmvbench
from mmvbench.solvers import clock

pytestmark = pytest.mark.filterwarnings("ignore:k = .* is")

JUDGED = ["auto", "M-OMP", "M-HTP", "M-AP", "RA-ORMP", "M-SBL", "BMStoGradMP"]


def numbers(result):
    """The whole numbers in a result's reason."""
    return [int(number) for number in re.findall(r"\d+", result.reason)]


def first_zero_row(X):
    return min(set(range(len(X))) - set(support(X)))


@pytest.mark.parametrize(("law", "name"), in_turn(NOISES, JUDGED[:-1]))
def test_the_right_rows_are_converged_in_any_noise(name, law, is_complex):
    data = instance(m=80, n=300, L=20, k=6, snr_db=15, noise_law=law, complex=is_complex)
    result = mmvbench.solve(data.A, data.Y, 6, name)
    assert result.status == "converged"
    assert result.support.tolist() == data.support.tolist()


@pytest.mark.parametrize("name", JUDGED)
@pytest.mark.parametrize("noise", [0, 1e-8, 0.01])
def test_twin_columns_are_named(name, noise):
    A, Y, X = planted(60, 100, 8, 4, noise=noise)
    row = support(X)[1]
    twin = first_zero_row(X)
    A[:, twin] = -3 * A[:, row]
    result = mmvbench.solve(A, Y, 4, name, max_iter=30)
    assert result.status != "converged"
    if name in ("auto", "M-OMP", "M-AP"):
        assert "equally well" in result.reason
        assert sorted(numbers(result)) == sorted([row, twin])


def test_a_column_in_the_span_of_two_others_is_a_rival():
    A, Y, X = planted(60, 100, 8, 4)
    A[:, first_zero_row(X)] = A[:, support(X)[:2]] @ [1, 2]
    assert "equally well" in mmvbench.solve(A, Y, 4).reason


@pytest.mark.parametrize("law", NOISES)
def test_a_wrong_k_is_told_the_right_one(law):
    data = instance(m=150, n=600, L=20, k=12, snr_db=20, noise_law=law)
    for k in (5, 11, 13, 18):
        result = mmvbench.solve(data.A, data.Y, k)
        assert result.status == "stalled"
        assert len(result.support) == k
        assert "k = 12" in result.reason
        assert len(np.intersect1d(result.support, data.support)) == min(k, 12)


def test_spare_rows_do_no_harm_to_an_exact_fit():
    A, Y, X = planted()
    for name in ("auto", "M-HTP"):
        result = mmvbench.solve(A, Y, 15, name)
        assert result.status == "converged"
        assert numbers(result) == [10, 15]
        assert error(result.X, X) < 1e-12
    assert mmvbench.solve(A, Y, 15).support.tolist() == support(X)


def test_the_right_rows_with_poor_coefficients_are_not_converged():
    A, Y, _ = planted(noise=0.001)
    mmvbench.register_solver("halved")(lambda A, Y, k: mmvbench.solve(A, Y, k).X / 2)
    result = mmvbench.solve(A, Y, 10, "halved")
    assert result.status == "stalled"
    assert "same rows" in result.reason


@pytest.mark.parametrize("k", [7, None])
def test_with_few_data_a_search_does_not_mistake_overfitting_for_evidence(k):
    for seed in range(12):
        A, Y, X = planted(20, 200, 1, 7, seed)
        result = mmvbench.solve(A, Y, k)
        assert (result.status == "converged") == (error(result.X, X) < 1e-9)


@pytest.mark.parametrize("name", ALL_SOLVERS)
def test_every_status_has_one_sentence(name):
    A, Y, _ = planted(30, 50, 3, 3)
    for data in (Y, 0 * Y, normal(np.random.default_rng(0), Y.shape)):
        reason = mmvbench.solve(A, data, 3, name, max_iter=20).reason
        assert re.fullmatch(r"[A-Z][^.]+\.", reason), reason


@pytest.fixture
def ticking(monkeypatch):
    """A clock that gains a second whenever it is read."""
    seconds = iter(range(10**9))
    monkeypatch.setattr(clock, "perf_counter", lambda: next(seconds))


@pytest.mark.usefixtures("ticking")
@pytest.mark.parametrize("name", ["auto", "BMStoIHT", "BCStoIHT", "M-AP", "M-SBL", "SBC"])
def test_max_seconds_returns_the_answer_so_far(name, caplog):
    A, Y, _ = planted(L=3, k=45, noise=0.05)
    with caplog.at_level("INFO", "mmvbench"):
        result = mmvbench.solve(A, Y, 45, name, max_seconds=12)
    assert result.status == "timeout"
    assert "max_seconds" in result.reason
    assert result.iterations <= 13
    assert result.X.any(axis=0).all()
    assert result.residual == pytest.approx(error(A @ result.X, Y))
    assert result.residual < 1
    assert "iteration" in caplog.text


def test_a_plugins_own_option_wins_over_a_new_name():
    seen = []

    @mmvbench.register_solver("namesake")
    def namesake(A, Y, k, noise_cov="mine", noise_samples=7, max_seconds="never"):
        seen.append((noise_cov, noise_samples, max_seconds))
        return mmvbench.solve(A, Y, k).X

    A, Y, _ = planted()
    mmvbench.solve(A, Y, 10, "namesake")
    mmvbench.solve(A, Y, 10, "namesake", noise_cov=0.5, noise_samples=None, max_seconds=-1)
    assert seen == [("mine", 7, "never"), (0.5, None, -1)]
