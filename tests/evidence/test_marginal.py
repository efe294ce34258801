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


def covariance(loss, rows, variances):
    """S = I + A diag(g) A^H."""
    B = loss.atoms(np.array(rows, int))
    return np.eye(loss.m) + B * np.repeat(variances, loss.width) @ B.conj().T


def literal(loss, rows, variances, psi, N):
    """log p(Y), but for -c m L log(pi)."""
    m, L = loss.Y.shape
    c = loss.degrees
    S = covariance(loss, rows, variances)
    log_det_s = np.linalg.slogdet(S).logabsdet
    log_det_with_y = np.linalg.slogdet(S + loss.Y @ loss.Y.conj().T / psi).logabsdet
    gammas = sum(gammaln(c * (N - j)) - gammaln(c * (N - m - j)) for j in range(L))
    return c * ((N - L) * log_det_s - N * log_det_with_y - m * L * np.log(psi)) + gammas


def prior_of(model):
    """psi and N. The whitener inverts psi I + Y^H S^-1 Y."""
    Y = model.loss.Y
    W = model.signals.whitener
    S = covariance(model.loss, model.support, model.variances)
    psi_times_identity = np.linalg.inv(W @ W.conj().T) - Y.conj().T @ np.linalg.solve(S, Y)
    return psi_times_identity[0, 0].real, model.signals.total


def model_of(seed, is_complex, L=3, groups=None):
    """The variances 2 and 30 on the rows 3 and 0, for 9 sensors and signals that are correlated."""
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
    psi, N = prior_of(model)
    nu = N - 9
    law = multivariate_t(shape=psi / nu * covariance(model.loss, [3, 0], [2, 30]), df=nu)
    assert model.log_likelihood - 4.5 * np.log(np.pi) == pytest.approx(law.logpdf(model.loss.Y.T))


@pytest.mark.parametrize("seed", range(4))
def test_scores_are_the_rises_that_the_best_variance_brings(seed, is_complex):
    model = model_of(seed, is_complex)
    loss = model.loss
    prior = prior_of(model)

    def rise(rows, variances, j):
        """What row j adds to log p(Y) beside these rows, at its best variance."""

        def fall(log_variance):
            return -literal(loss, [*rows, j], [*variances, np.exp(log_variance)], *prior)

        best = minimize_scalar(fall, bounds=(-25, 15), method="bounded")
        return -best.fun - literal(loss, rows, variances, *prior)

    for j in (1, 5, 7, 11):
        assert model.offered[j] == pytest.approx(rise([3, 0], [2, 30], j), abs=1e-5)
    for i, row in enumerate(model.support):
        others = np.delete(model.support, i)
        variances = np.delete(model.variances, i)
        kept = rise(others, variances, row)
        assert model.kept[i] == pytest.approx(kept, abs=1e-5)
        swapped = [rise(others, variances, j) - kept for j in (1, 5, 7)]
        assert model.swaps.scores[i, [1, 5, 7]] == pytest.approx(swapped, abs=1e-5)


def test_compressed_signals_have_the_same_likelihood(is_complex):
    A, Y, _ = planted(8, 20, 50, 3, is_complex=is_complex, noise=0.2)
    loss = linear_model(A, Y).loss
    rows = np.array([2, 5])
    whole = fit_marginal(loss, rows)
    small = fit_marginal(loss.compressed(), rows)
    assert small.log_likelihood == pytest.approx(whole.log_likelihood)
    assert small.offered == pytest.approx(whole.offered, abs=1e-6)
