"""RAP-MUSIC, T-MSBL and peak picking against their papers, and the adapters to other libraries."""

from itertools import count, islice

import numpy as np
import pytest
from helpers import error, instance, planted, support
from scipy.linalg import orth

import mmvbench
from mmvbench.algorithms.row_choice import RowChoiceOptions, chosen_rows
from mmvbench.algorithms.t_msbl import TMsblOptions, learn_with_correlation
from mmvbench.model.features import Feature
from mmvbench.model.least_squares import SharedMatrix
from mmvbench.problems.scoring import farthest_match
from mmvbench.problems.sphere import cortex
from mmvbench.solvers.clock import Clock
from mmvbench.solvers.libraries import LIBRARIES
from mmvbench.solvers.registry import find_solver, forget_module

INSTALLED = [solver.name for solver in LIBRARIES if not solver.missing]
QUICK = [name for name in INSTALLED if "skglm" not in name]  # which compiles for ten seconds


def literal_rap_music(A, Y, k):
    signal, found = np.linalg.svd(Y)[0][:, :k], []
    for _ in range(k):
        away = np.eye(len(A)) - A[:, found] @ np.linalg.pinv(A[:, found])
        subspace = orth(away @ signal, 1e-6)
        correlations = [
            0 if j in found else np.linalg.norm(subspace.conj().T @ orth(away @ A[:, [j]]))
            for j in range(A.shape[1])
        ]
        found.append(int(np.argmax(correlations)))
    return sorted(found)


@pytest.mark.parametrize("seed", range(3))
def test_rap_music_where_noise_makes_it_err(seed, is_complex):
    A, Y, _ = planted(12, 40, 8, 5, seed, is_complex, noise=0.5)
    assert mmvbench.solve(A, Y, 5, "RAP-MUSIC").support.tolist() == literal_rap_music(A, Y, 5)


def test_t_msbl_follows_its_equations(is_complex):
    A, Y, _ = planted(10, 20, 3, 3, 0, is_complex, noise=0.1)
    power = np.mean(abs(Y) ** 2)
    gamma, noise = np.full(20, power / 2), power / 100
    steps = learn_with_correlation(SharedMatrix(A, None, Y, 1.0, 1.0), TMsblOptions())
    for _, ours in islice(steps, 4):
        xi = np.linalg.inv(np.diag(1 / gamma) + A.conj().T @ A / noise)
        X, explained = xi @ A.conj().T @ Y / noise, (A * gamma) @ A.conj().T
        B = X.conj().T @ (X / gamma[:, None]) + 2 * np.eye(3)
        inverse = np.linalg.inv(B / np.linalg.norm(B, 2))
        gamma = np.diag(X @ inverse @ X.conj().T).real / 3 + np.diag(xi).real
        share = np.trace(explained @ np.linalg.inv(noise * np.eye(10) + explained)).real / 10
        noise = np.mean(abs(Y - A @ X) ** 2) + noise * share
        assert ours == pytest.approx(gamma)


def test_correlated_signals_need_t_msbl_and_auto_knows():
    trials = [instance(s, m=25, n=125, L=4, k=16, signal_correlation=0.99) for s in range(6)]

    def exact(solver, **options):
        return sum(
            error(mmvbench.solve(d.A, d.Y, 16, solver, **options).X, d.X) < 1e-6 for d in trials
        )

    assert exact("auto") == exact("T-MSBL", eta=0, noise_share=1e-9) == 6 > exact("M-SBL")


def test_auto_keeps_up_with_rap_music_on_dipoles_between_grid_points():
    meg = {"m": 48, "grid_step": 16, "L": 30, "k": 3, "snr_db": 20, "noise_law": "white"}
    trials = [
        instance(s, kind="evoked", orientation="free", off_grid=True, **meg) for s in range(12)
    ]

    def within_a_step(solver):
        found = (mmvbench.solve(d.A, d.Y, 3, solver, groups=3).groups for d in trials)
        pairs = zip(found, trials, strict=True)
        return sum(farthest_match(cortex(16)[groups], d.sources) <= 16 for groups, d in pairs)

    assert within_a_step("auto") >= within_a_step("RAP-MUSIC") - 1 > within_a_step("M-AP")

    assert sum(len(mmvbench.solve(d.A, d.Y, groups=3).groups) == 3 for d in trials) >= 10


@pytest.mark.parametrize(("law", "is_complex"), [("slow", False), ("hum", True)])
def test_auto_looks_past_noise_that_the_signals_share(law, is_complex):
    fields = {"m": 50, "n": 300, "L": 5, "k": 6, "snr_db": 1, "complex": is_complex}
    trials = [instance(seed, **fields, noise_law=law) for seed in range(100, 110)]

    def exact(solver):
        return sum(
            np.array_equal(mmvbench.solve(d.A, d.Y, 6, solver).support, d.support) for d in trials
        )

    assert exact("auto") > exact("M-AP")


def test_a_peak_hides_its_neighbours():
    rows, sizes = np.array([3, 4, 5, 9, 11]), np.array([8.0, 9, 7, 1, 2])
    assert chosen_rows(rows, sizes, 3, RowChoiceOptions()).tolist() == [4, 3, 5]
    assert chosen_rows(rows, sizes, 4, RowChoiceOptions(peaks=True)).tolist() == [4, 11, 9, 3]
    assert chosen_rows(rows, sizes, None, RowChoiceOptions(threshold=0.9)).tolist() == [4, 3]
    both = RowChoiceOptions(peaks=True, threshold=0.4)
    assert chosen_rows(rows, sizes, None, both).tolist() == [4, 11]


@pytest.mark.parametrize(
    ("name", "is_complex"), [("M-SBL", False), ("T-MSBL", True), ("M-FOCUSS", False)]
)
def test_without_k_the_rows_above_the_threshold_are_fitted_again(name, is_complex):
    A, Y, X = planted(40, 100, 8, 5, 1, is_complex, noise=0.02)
    result, rows = mmvbench.solve(A, Y, None, name, threshold=0.1), X.any(axis=1)
    assert result.support.tolist() == np.flatnonzero(rows).tolist()
    assert result.X[rows] == pytest.approx(np.linalg.lstsq(A[:, rows], Y)[0])
    assert len(mmvbench.solve(A, Y, None, name, threshold=0).support) > 5


@pytest.mark.parametrize("name", ["M-SBL", "T-MSBL"])
def test_sbl_needs_no_k_and_a_greater_noise_share_leaves_fewer_rows(name):
    A, Y, X = planted(40, 100, 8, 5)
    assert np.array_equal(mmvbench.solve(A, Y, None, name).support, np.flatnonzero(X.any(axis=1)))
    Y += 0.05 * np.random.default_rng(0).standard_normal(Y.shape)
    few, many = (mmvbench.solve(A, Y, None, name, noise_share=share) for share in (0.2, 0.002))
    assert 5 <= len(few.support) < len(many.support) / 2


@pytest.mark.parametrize("name", QUICK)
def test_libraries_recover_in_any_units(name):
    A, Y, X = planted(40, 80, 6, 4)
    assert error(mmvbench.solve(1e5 * A, 1e-9 * Y, 4, name).X, 1e-14 * X) < 1e-9
    assert error(mmvbench.solve(A, Y, None, name).X, X) < 0.3
    with pytest.raises(ValueError, match="complex"):
        mmvbench.solve(1j * A, Y, 4, name)


def test_the_lasso_meets_its_optimality_condition():
    A, Y, _ = planted(40, 80, 6, 4, noise=0.1)
    X = mmvbench.solve(A, Y, None, "sklearn-MultiTaskLasso", penalty=0.3, tol=1e-12).X
    pull = np.linalg.norm(A.T @ (Y - A @ X), axis=1) / np.linalg.norm(A.T @ Y, axis=1).max()
    assert pull[support(X)] == pytest.approx(0.3)


def test_groups_and_operators_reach_the_libraries():
    meg = instance(1, kind="evoked", k=1, grid_step=25, orientation="free", noise_law="white")
    for name in ("MNE-irMxNE", "RAP-MUSIC"):
        assert np.array_equal(mmvbench.solve(meg.A, meg.Y, 1, name, groups=3).support, meg.support)
    A, Y, X, *_ = instance(kind="operator", m=64, n=128, L=3, k=5)
    assert error(mmvbench.solve(A, Y, 5, "spgl1").X, X) < 1e-9


@pytest.mark.parametrize("name", ["T-MSBL", "spgl1"])
def test_a_plugin_keeps_a_name_that_we_took_later(name):
    shipped = find_solver(name)
    mmvbench.register_solver(name)(lambda A, Y, k: np.zeros((A.shape[1], Y.shape[1])))
    assert not mmvbench.solve(np.eye(3), np.ones(3), 1, name).X.any()
    forget_module(__name__)
    assert find_solver(name) is shipped


@pytest.mark.parametrize("name", QUICK)
def test_a_library_says_whether_it_ran_out_of_iterations(name):
    A, Y, _ = planted(200, 600, 3, 80)
    assert mmvbench.solve(A, Y, 80, name, max_iter=1).status == "max_iter"
    A, Y, _ = planted(40, 100, 5, 3)
    assert mmvbench.solve(A, Y, 3, name).status == "converged"


def test_spgl1_gives_its_latest_iterate_when_the_time_is_up(monkeypatch):
    A, Y, _ = planted(40, 100, 5, 12)
    expected = mmvbench.solve(A, Y, None, "spgl1", max_iter=6).X
    gradients = count()
    monkeypatch.setattr(Clock, "has_run_out", property(lambda _: next(gradients) >= 6))
    result = mmvbench.solve(A, Y, None, "spgl1", max_seconds=1)
    assert result.status == "timeout"
    assert error(result.X, expected) < 1e-12


@pytest.mark.parametrize("name", QUICK)
def test_libraries_take_zero_and_constant_columns_and_unequal_groups(name):
    A = planted(40, 100)[0]
    A[:, :2], A[:, 2] = 0, 1
    Y = A[:, 5:10] @ np.random.default_rng(0).standard_normal((5, 6))
    assert mmvbench.solve(A, Y, 5, name).support.tolist() == [5, 6, 7, 8, 9]
    if Feature.GROUPS in find_solver(name).takes:
        groups = np.repeat(np.arange(40), [2, 3] * 20)
        assert mmvbench.solve(A, Y, 2, name, groups=groups).groups.tolist() == [2, 3]
