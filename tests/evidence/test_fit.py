"""Dropping, adding and swapping rows, against fitting again; and the scores."""

import numpy as np
import pytest
from helpers import NOISES, error, normal, planted
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import beta

from mmvbench.evidence.fit import Fit
from mmvbench.evidence.scores import WhiteEvidence
from mmvbench.model.inputs import least_squares_loss
from mmvbench.problems.noises import recorder


def unexplained(A, Y, rows):
    """The share of Y's energy that least squares on these rows leaves, signal by signal."""
    matrices = A if A.ndim == 3 else [A] * Y.shape[1]
    residuals = [
        y - B[:, rows] @ np.linalg.lstsq(B[:, rows], y)[0]
        for B, y in zip(matrices, Y.T, strict=True)
    ]
    return np.linalg.norm(residuals) ** 2 / np.linalg.norm(Y) ** 2


def unrelated_arrays(seed, is_complex, per_signal):
    """An A of 8 columns that differ in scale, and two signals of pure noise."""
    rng = np.random.default_rng(seed)
    shape = (2, 9, 8) if per_signal else (9, 8)
    A = normal(rng, shape, is_complex) * rng.uniform(0.1, 10, 8)
    return A, normal(rng, (9, 2), is_complex)


@given(st.integers(0, 999), st.booleans(), st.booleans(), st.booleans())
def test_costs_gains_and_rivals_equal_refits(seed, is_complex, per_signal, normalize):
    A, Y = unrelated_arrays(seed, is_complex, per_signal)
    rows = [6, 1, 4]
    others = [0, 2, 3, 5, 7]
    fit = Fit(least_squares_loss(A, Y, normalize), np.array(rows))
    now = unexplained(A, Y, rows)
    assert fit.unexplained == pytest.approx(now)
    assert fit.gains[others] == pytest.approx([now - unexplained(A, Y, [*rows, j]) for j in others])
    for i in range(3):
        rest = rows[:i] + rows[i + 1 :]
        margin, rival = min((unexplained(A, Y, [*rest, j]) - now, j) for j in others)
        assert fit.costs[i] == pytest.approx(unexplained(A, Y, rest) - now)
        assert fit.rivals.rows[i] == rival
        assert fit.rivals.margins[i] == pytest.approx(margin)


@given(st.integers(0, 999), st.booleans(), st.booleans(), st.booleans())
def test_each_elimination_drops_the_cheapest_row(seed, is_complex, per_signal, normalize):
    A, Y = unrelated_arrays(seed, is_complex, per_signal)
    rows = [6, 1, 4]
    fit = Fit(least_squares_loss(A, Y, normalize), np.array(rows))
    now = unexplained(A, Y, rows)
    kept = dict(enumerate(rows))
    for index, cost in fit.eliminations():
        without = {i: unexplained(A, Y, [kept[j] for j in kept if j != i]) for i in kept}
        assert index == min(without, key=without.get)
        assert now + cost == pytest.approx(without[index])
        now += cost
        del kept[index]


def test_a_column_that_repeats_another_costs_nothing():
    A, Y, _ = planted(20, 8, 3, 8, noise=0.1)
    A[:, 1] = -2 * A[:, 0]
    fit = Fit(least_squares_loss(A, Y, True), np.arange(3))
    assert fit.costs.tolist() == [0, 0, pytest.approx(unexplained(A, Y, [0]) - fit.unexplained)]


def test_compression_keeps_every_cost(is_complex):
    A, Y, _ = planted(12, 30, 100, 3, is_complex=is_complex, noise=0.1)
    loss = least_squares_loss(A, Y, True)
    rows = np.array([2, 9])
    whole = Fit(loss, rows)
    small = Fit(loss.compressed(), rows)
    assert small.loss.L == 12
    assert error(small.costs, whole.costs) < 1e-12
    assert error(small.gains, whole.gains) < 1e-12
    assert WhiteEvidence(small).offered == pytest.approx(WhiteEvidence(whole).offered)


@pytest.mark.parametrize("n", [10, 100])
def test_effective_rank_needs_the_noise_to_be_projected_too(n):
    rng = np.random.default_rng(0)
    U = np.linalg.qr(normal(rng, (30, 7)))[0]
    A = U @ normal(rng, (7, n))
    Y = normal(rng, (30, 4))
    assert least_squares_loss(A, Y, True).with_effective_rank().dimensions == 30
    assert least_squares_loss(A, U @ U.T @ Y, True).with_effective_rank().dimensions == 7


def test_the_score_of_one_signal_gives_the_tail_of_the_beta_law():
    A, Y, _ = planted(30, 50, 1, 3, noise=0.1)
    evidence = WhiteEvidence(Fit(least_squares_loss(A, Y, True), np.arange(2)))
    score = evidence.offered.max()
    share = evidence.fit.gains.max() / evidence.fit.unexplained
    tail = beta.sf(share, 1 / 2, 27 / 2)  # one of the 28 free dimensions, against the others
    assert tail == pytest.approx(np.exp(-score) / np.sqrt(4 * np.pi * score), rel=0.7)


@pytest.mark.parametrize("law", NOISES)
def test_unrelated_atoms_score_as_the_thresholds_assume(law, is_complex):
    rng = np.random.default_rng(0)
    A = normal(rng, (20, 40_000), is_complex)
    noise = recorder(law, A, is_complex, rng)(15)
    evidence = WhiteEvidence(Fit(least_squares_loss(A, noise, True), np.arange(2)))
    score = 4
    expected = 40_000 * np.exp(-score) / np.sqrt(4 * np.pi * score)
    assert expected / 4 < (evidence.offered > score).sum() < 1.35 * expected
