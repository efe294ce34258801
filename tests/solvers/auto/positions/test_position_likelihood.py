"""The likelihoods against literal transcriptions of the equations in their docstrings."""

import numpy as np
import pytest
from helpers import normal

from mmvbench.model.least_squares import SharedMatrix
from mmvbench.numerics.linalg import adjoint, energy
from mmvbench.solvers.auto.positions.likelihood import (
    AtomDerivatives,
    CovarianceLikelihood,
    ResidualLikelihood,
    inverse_root,
)

M, K, N, P = 9, 3, 30, 3
ATOM_INDICES = np.array([0, 1, 0, 1, 2])
PARAMETER_INDICES = np.array([0, 0, 1, 1, 2])
IS_POSITION = np.array([True, True, False])


@pytest.fixture
def problem(is_complex):
    """A loss, the atoms B, their derivatives, and the same derivatives as whole matrices B_p."""
    rng = np.random.default_rng(0)
    B = normal(rng, (M, K), is_complex)
    D = normal(rng, (M, len(ATOM_INDICES)), is_complex)
    hum = np.outer(normal(rng, M, is_complex), normal(rng, N, is_complex))
    Y = B @ normal(rng, (K, N), is_complex) + 0.3 * (normal(rng, (M, N), is_complex) + hum)
    B_p = np.zeros((P, M, K), B.dtype)
    B_p[PARAMETER_INDICES, :, ATOM_INDICES] = D.T
    derivatives = AtomDerivatives(D, ATOM_INDICES, PARAMETER_INDICES, IS_POSITION)
    return SharedMatrix(B, None, Y, 1.0, 1.0), B, derivatives, B_p


@pytest.mark.parametrize("likelihood_type", [ResidualLikelihood, CovarianceLikelihood])
def test_the_gradient_agrees_with_differences(problem, likelihood_type):
    loss, B, derivatives, B_p = problem
    gradient = likelihood_type(loss, B, derivatives).gradient
    for p in range(P):
        ahead = likelihood_type(loss, B + 1e-6 * B_p[p], derivatives).log_likelihood
        behind = likelihood_type(loss, B - 1e-6 * B_p[p], derivatives).log_likelihood
        assert gradient[p] == pytest.approx((ahead - behind) / 2e-6, rel=1e-5)


def test_the_residual_likelihood_follows_its_equations(problem):
    loss, B, derivatives, B_p = problem
    c = loss.degrees
    f = M - K
    X = np.linalg.pinv(B) @ loss.Y
    Q = np.eye(M) - B @ np.linalg.pinv(B)
    R = Q @ loss.Y
    s2 = energy(R) / (f * N)

    def F(G):
        traces = [[np.trace(adjoint(p) @ Q @ q @ G) for q in B_p] for p in B_p]
        return 2 * c / s2 * np.real(traces)

    likelihood = ResidualLikelihood(loss, B, derivatives)
    information = F(X @ adjoint(X))
    assert likelihood.log_likelihood == pytest.approx(-c * f * N * np.log(energy(R)))
    assert np.allclose(likelihood.information, information)

    w = likelihood._null_distribution().independent_signals / N
    assert w < 1
    H_inverse = np.linalg.inv(information - F(N * s2 * np.linalg.inv(adjoint(B) @ B)))
    S = w * information + (1 - w) * F(X @ adjoint(R) @ R @ adjoint(X) / (f * s2))
    r = 2 * c * f * N
    assert np.allclose(likelihood.covariance(), H_inverse @ S @ H_inverse * r / (r - P), atol=0)


def test_the_covariance_likelihood_follows_its_equations(problem):
    loss, B, derivatives, B_p = problem
    weight = loss.degrees * N
    C = np.eye(M) + B @ adjoint(B)
    W = np.linalg.inv(np.linalg.cholesky(C))
    e = energy(W @ loss.Y) / M
    E = [W @ (B @ adjoint(p) + p @ adjoint(B)) @ adjoint(W) for p in B_p]
    traces = [[np.trace(p @ q) - np.trace(p) * np.trace(q) / M for q in E] for p in E]

    likelihood = CovarianceLikelihood(loss, B, derivatives)
    expected = -weight * (np.linalg.slogdet(C).logabsdet + M * np.log(e))
    assert likelihood.log_likelihood == pytest.approx(expected)
    assert np.allclose(likelihood.information, weight * np.real(traces) + np.diag([0, 0, 1]))


def test_the_damping_is_a_share_of_the_diagonal():
    F = np.array([[4e6, 1e3], [1e3, 1.0]])
    root = inverse_root(F, 0.1)
    assert np.allclose(root @ root.T, np.linalg.inv(F + 0.1 * np.diag(F.diagonal())), atol=0)
