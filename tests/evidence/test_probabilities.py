"""How sure `auto` says it is, and what comes of following its advice."""

import pickle
import re
from itertools import combinations

import numpy as np
import pytest
from helpers import instance, normal, planted, support
from scipy.special import softmax

import mmvbench


@pytest.fixture(scope="module")
def doubtful():
    """Problems in heavy noise, each with its result for the right k and for no k."""
    trials = [instance(seed, m=30, n=60, L=4, k=6, snr_db=7) for seed in range(24)]
    return [(data, mmvbench.solve(data.A, data.Y, k)) for data in trials for k in (6, None)]


def test_probabilities_and_sets_are_calibrated(doubtful):
    chances = np.concatenate([result.inclusion for _, result in doubtful])
    is_true = np.concatenate([data.X.any(axis=1) for data, _ in doubtful])
    assert ((chances > 0.05) & (chances < 0.95)).sum() > 50
    assert is_true[chances >= 0.95].mean() >= 0.95
    assert is_true[chances < 0.05].mean() < 0.05
    held = [data.X[rows].any() for data, result in doubtful for rows in result.credible_sets]
    assert len(held) > 100
    assert np.mean(held) >= 0.95


def test_advice_does_not_spoil_a_right_answer(doubtful):
    right = [
        (data, result) for data, result in doubtful if np.array_equal(result.support, data.support)
    ]
    assert sum(result.status == "stalled" for _, result in right) > 10
    for data, result in right:
        if advice := re.search(r"use k = (\d+)", result.reason):
            result = mmvbench.solve(data.A, data.Y, int(advice[1]))
        elif "give k" in result.reason:
            result = mmvbench.solve(data.A, data.Y, 6)
        assert result.support.tolist() == data.support.tolist()


@pytest.mark.parametrize("name", ["auto", "M-AP", "CovFit"])
def test_advice_is_never_what_was_done_already_nor_to_drop_a_true_k(name):
    reasons = {6: [], None: []}
    for seed in range(12):
        law = ("white", "brain")[seed % 2]
        data = instance(seed, m=30, n=60, L=4, k=6, snr_db=9 + seed, decay=1, noise_law=law)
        for k in (6,) if name == "M-AP" else (6, None):
            reasons[k].append(mmvbench.solve(data.A, data.Y, k, name).reason)
    assert sum("single out" not in reason for reason in reasons[6]) >= 4
    for reason in reasons[6]:
        assert not re.search(r"\bk\b", reason) or "only a guess" in reason
    for reason in reasons[None]:
        assert not re.search("without k|leave|guess", reason)
    for reason in reasons[6] + reasons[None]:
        assert "M-AP" not in reason
        assert name != "auto" or "auto" not in reason
        assert "recording" not in reason or ", or give a recording" in reason


def test_sources_too_close_to_resolve_do_not_make_a_true_k_wrong():
    reasons = []
    for seed in range(5):
        data = instance(seed, kind="line_array", angles=[0, 2, 30], L=50, snr_db=-6.5)
        reasons.append(mmvbench.solve(data.A, data.Y, 3).reason)
    assert any("Only 2 of your 3" in reason for reason in reasons)
    assert not any("k =" in reason for reason in reasons)


def test_close_columns_share_the_probability_as_enumeration_says():
    rng = np.random.default_rng(0)
    A = normal(rng, (200, 12))
    A[:, 5:8] = A[:, [4]] + 0.003 * normal(rng, (200, 3))
    Y = A[:, [1, 4]] @ normal(rng, (2, 6)) + 0.1 * normal(rng, (200, 6))
    pairs = list(combinations(range(12), 2))
    unexplained = np.array([np.linalg.lstsq(A[:, pair], Y)[1].sum() for pair in pairs])
    posterior = softmax(-unexplained / (2 * 0.1**2))
    expected = np.zeros(12)
    for pair, probability in zip(pairs, posterior, strict=True):
        expected[list(pair)] += probability
    result = mmvbench.solve(A, Y, 2)
    assert sorted(expected)[-3] > 0.1
    assert result.inclusion == pytest.approx(expected, abs=0.05)
    assert result.credible_sets[0].tolist() == [1]
    assert set(result.credible_sets[1]) <= {4, 5, 6, 7}


@pytest.mark.parametrize("noise", [0, 0.01])
def test_twins_are_one_set(noise):
    A, Y, X = planted(40, 80, 6, 3, noise=noise)
    row = support(X)[0]
    twin = min(set(range(80)) - set(support(X)))
    A[:, twin] = 2 * A[:, row]
    result = mmvbench.solve(A, Y)
    assert result.inclusion[[row, twin]] == pytest.approx(0.5, abs=1e-3)
    assert sorted([row, twin]) in [sorted(rows) for rows in result.credible_sets]


@pytest.mark.parametrize("noise", [0, 0.01])
def test_an_easy_problem_is_certain_and_its_result_is_plain_data(noise):
    A, Y, X = planted(noise=noise)
    result = pickle.loads(pickle.dumps(mmvbench.solve(A, Y)))
    assert result.inclusion == pytest.approx(X.any(axis=1).astype(float), abs=0.01)
    assert np.ravel(result.credible_sets).tolist() == support(X)
    assert result.noisy_sensors.shape == (0,)
    assert result.outliers.shape == (0, 2)


def test_groups_have_a_probability_each_and_sets_of_labels():
    A, _, _ = planted(30, 12, 4, 1)
    Y = A[:, 3:6] @ normal(np.random.default_rng(0), (3, 4))
    result = mmvbench.solve(A, Y, groups=np.repeat(["d", "c", "b", "a"], 3))
    assert result.inclusion.tolist() == [0, 0, 1, 0]
    assert [labels.tolist() for labels in result.credible_sets] == [["c"]]


def test_other_solvers_compute_none_of_it():
    A, Y, _ = planted()
    result = mmvbench.solve(A, Y, 10, "M-OMP")
    fields = ("inclusion", "credible_sets", "noisy_sensors", "noisy_signals", "outliers")
    assert [getattr(result, name) for name in fields] == [None] * 5


def test_other_solvers_are_not_told_to_change_a_right_k():
    A, Y, X = planted(64, 256, 10, 10, noise=0.04)
    Y[:3] += normal(np.random.default_rng(1), (3, 10))
    result = mmvbench.solve(A, Y, 10, "M-AP")
    assert result.support.tolist() == support(X)
    assert "learns the noise" in result.reason
