"""The marginal likelihood, against its formula in m x m matrices and against SciPy."""

import numpy as np
import pytest
from helpers import normal, planted
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar
from scipy.special import gammaln
from scipy.stats import multivariate_t

from mmvbench.evidence.marginal import Marginal, fit_marginal
from mmvbench.model.data_options import DataOptions
from mmvbench.model.problem import linear_model


def literal(loss, rows, variances, psi, N):
    """log p(Y), but for -c m L log(pi)."""
    (m, L), c = loss.Y.shape, loss.degrees
    B = loss.atoms(np.array(rows, int))
    S = np.eye(m) + B * np.repeat(variances, loss.width) @ B.conj().T
    dets = [np.linalg.slogdet(M)[1] for M in (S, S + loss.Y @ loss.Y.conj().T / psi)]
    gammas = sum(gammaln(c * (N - j)) - gammaln(c * (N - m - j)) for j in range(L))
    return c * ((N - L) * dets[0] - N * dets[1] - m * L * np.log(psi)) + gammas


def prior_of(model):
    """psi and N. The whitener inverts psi I + Y^H S^-1 Y."""
    loss, W = model.loss, model.signals.whitener
    B = loss.atoms(model.support)
    S = np.eye(loss.m) + B * np.repeat(model.variances, loss.width) @ B.conj().T
    gram = loss.Y.conj().T @ np.linalg.solve(S, loss.Y)
    return (np.linalg.inv(W @ W.conj().T) - gram)[0, 0].real, model.signals.total


def model_of(seed, is_complex, L=3, groups=None):
    A, Y, _ = planted(9, 12, L, 4, seed, is_complex, noise=0.3)
    Y = Y @ normal(np.random.default_rng(seed), (L, L))
    loss = linear_model(A, Y, DataOptions(groups=groups)).loss
    return Marginal(loss, np.array([3, 0]), np.array([2.0, 30.0]))


@given(st.integers(0, 99), st.booleans(), st.sampled_from([1, 3, 11]), st.sampled_from([None, 2]))
def test_the_likelihood_is_its_formula(seed, is_complex, L, groups):
    model = model_of(seed, is_complex, L, groups)
    expected = literal(model.loss, [3, 0], [2, 30], *prior_of(model))
    assert model.log_likelihood == pytest.approx(expected, abs=1e-5)


def test_for_one_signal_it_is_a_multivariate_t():
    model = model_of(0, False, L=1)
    (psi, N), B = prior_of(model), model.loss.atoms(model.support)
    law = multivariate_t(shape=psi / (N - 9) * (np.eye(9) + B * [2, 30] @ B.T), df=N - 9)
    assert model.log_likelihood - 4.5 * np.log(np.pi) == pytest.approx(law.logpdf(model.loss.Y.T))


@pytest.mark.parametrize("seed", range(4))
def test_scores_are_the_rises_that_the_best_variance_brings(seed, is_complex):
    model = model_of(seed, is_complex)
    loss, prior = model.loss, prior_of(model)

    def rise(rows, variances, j):
        def fall(log_t):
            return -literal(loss, [*rows, j], [*variances, np.exp(log_t)], *prior)

        best = minimize_scalar(fall, bounds=(-25, 15), method="bounded")
        return -best.fun - literal(loss, rows, variances, *prior)

    for j in (1, 5, 7, 11):
        assert model.offered[j] == pytest.approx(rise([3, 0], [2, 30], j), abs=1e-5)
    for i, (row, other, variance) in enumerate([(3, 0, 30), (0, 3, 2)]):
        kept = rise([other], [variance], row)
        assert model.kept[i] == pytest.approx(kept, abs=1e-5)
        swapped = [rise([other], [variance], j) - kept for j in (1, 5, 7)]
        assert model.swaps.scores[i, [1, 5, 7]] == pytest.approx(swapped, abs=1e-5)


def test_compressed_signals_have_the_same_likelihood(is_complex):
    A, Y, _ = planted(8, 20, 50, 3, is_complex=is_complex, noise=0.2)
    loss, rows = linear_model(A, Y).loss, np.array([2, 5])
    whole, small = fit_marginal(loss, rows), fit_marginal(loss.compressed(), rows)
    assert small.log_likelihood == pytest.approx(whole.log_likelihood)
    assert small.offered == pytest.approx(whole.offered, abs=1e-6)
