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
    matrices = A if A.ndim == 3 else [A] * Y.shape[1]
    left = [
        y - B[:, rows] @ np.linalg.lstsq(B[:, rows], y)[0]
        for B, y in zip(matrices, Y.T, strict=True)
    ]
    return np.linalg.norm(left) ** 2 / np.linalg.norm(Y) ** 2


@given(st.integers(0, 999), st.booleans(), st.booleans(), st.booleans())
def test_costs_gains_and_rivals_equal_refits(seed, is_complex, per_signal, normalize):
    rng = np.random.default_rng(seed)
    A = normal(rng, (2, 9, 8) if per_signal else (9, 8), is_complex) * rng.uniform(0.1, 10, 8)
    Y, rows, others = normal(rng, (9, 2), is_complex), [6, 1, 4], [0, 2, 3, 5, 7]
    fit, now = Fit(least_squares_loss(A, Y, normalize), np.array(rows)), unexplained(A, Y, rows)
    assert fit.unexplained == pytest.approx(now)
    assert fit.gains[others] == pytest.approx([now - unexplained(A, Y, [*rows, j]) for j in others])
    for i in range(3):
        rest = rows[:i] + rows[i + 1 :]
        margin, rival = min((unexplained(A, Y, [*rest, j]) - now, j) for j in others)
        assert fit.costs[i] == pytest.approx(unexplained(A, Y, rest) - now)
        assert (fit.rivals.rows[i], fit.rivals.margins[i]) == (rival, pytest.approx(margin))

    kept = dict(enumerate(rows))
    for place, cost in fit.eliminations():
        without = {i: unexplained(A, Y, [kept[j] for j in kept if j != i]) for i in kept}
        assert (place, now + cost) == (
            min(without, key=without.get),
            pytest.approx(min(without.values())),
        )
        now += cost
        del kept[place]


def test_a_column_that_repeats_another_costs_nothing():
    A, Y, _ = planted(20, 8, 3, 8, noise=0.1)
    A[:, 1] = -2 * A[:, 0]
    fit = Fit(least_squares_loss(A, Y, True), np.arange(3))
    assert fit.costs.tolist() == [0, 0, pytest.approx(unexplained(A, Y, [0]) - fit.unexplained)]


def test_compression_keeps_every_cost(is_complex):
    A, Y, _ = planted(12, 30, 100, 3, is_complex=is_complex, noise=0.1)
    loss = least_squares_loss(A, Y, True)
    whole, small = (Fit(version, np.array([2, 9])) for version in (loss, loss.compressed()))
    assert small.loss.L == 12
    assert max(error(small.costs, whole.costs), error(small.gains, whole.gains)) < 1e-12
    assert WhiteEvidence(small).offered == pytest.approx(WhiteEvidence(whole).offered)


@pytest.mark.parametrize("n", [10, 100])
def test_effective_rank_needs_the_noise_to_be_projected_too(n):
    rng = np.random.default_rng(0)
    U = np.linalg.qr(normal(rng, (30, 7)))[0]
    A, Y = U @ normal(rng, (7, n)), normal(rng, (30, 4))
    found = [
        least_squares_loss(A, y, True).with_effective_rank().dimensions for y in (Y, U @ U.T @ Y)
    ]
    assert found == [30, 7]


def test_the_score_of_one_signal_gives_the_tail_of_the_beta_law():
    A, Y, _ = planted(30, 50, 1, 3, noise=0.1)
    evidence = WhiteEvidence(Fit(least_squares_loss(A, Y, True), np.arange(2)))
    score, share = evidence.offered.max(), evidence.fit.gains.max() / evidence.fit.unexplained
    tail = beta.sf(share, 1 / 2, 27 / 2)
    assert tail == pytest.approx(np.exp(-score) / np.sqrt(4 * np.pi * score), rel=0.7)


@pytest.mark.parametrize("law", NOISES)
def test_unrelated_atoms_score_as_the_thresholds_assume(law, is_complex):
    rng = np.random.default_rng(0)
    A = normal(rng, (20, 40_000), is_complex)
    fit = Fit(least_squares_loss(A, recorder(law, A, is_complex, rng)(15), True), np.arange(2))
    due = 40_000 * np.exp(-4) / np.sqrt(4 * np.pi * 4)
    assert due / 4 < (WhiteEvidence(fit).offered > 4).sum() < 1.35 * due
