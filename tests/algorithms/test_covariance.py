"""More active rows than measurements."""

import numpy as np
import pytest
from helpers import error, instance
from scipy.optimize import minimize

import mmvbench
from mmvbench.algorithms.covariance import CovarianceFit
from mmvbench.model.problem import linear_model

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def crowded(is_complex, k=40, L=400, seed=0):
    return instance(seed, m=30, n=150, L=L, k=k, noise=0.2, complex=is_complex)


@pytest.mark.parametrize(
    ("name", "knows_k"),
    [("auto", True), ("auto", False), ("CovFit", True), ("CovFit", False), ("M-SBL", True)],
)
@pytest.mark.parametrize(("k", "is_complex"), [(29, False), (30, True), (45, False)])
def test_the_rows_are_found_and_x_is_the_posterior_mean(k, name, knows_k, is_complex):
    A, Y, X, rows, *_ = crowded(is_complex, k)
    result = mmvbench.solve(A, Y, k if knows_k else None, name)
    assert result.support.tolist() == rows.tolist()
    if k >= 30:
        B = A[:, rows]
        oracle = B.conj().T @ np.linalg.solve(B @ B.conj().T + 0.2**2 * np.eye(30), Y)
        assert error(result.X, X) < 1.1 * error(oracle, X[rows])
        assert result.status == "converged"


def test_the_fit_reaches_the_maximum_of_the_likelihood(is_complex):
    data = instance(m=6, n=20, L=300, k=4, noise=0.3, complex=is_complex)
    loss = linear_model(data.A, data.Y).loss
    B, sample = loss.atoms(data.support), loss.Y @ loss.Y.conj().T / 300

    def deviance(logs):
        C = B * np.exp(logs[1:]) @ B.conj().T + np.exp(logs[0]) * np.eye(6)
        return np.linalg.slogdet(C)[1] + np.linalg.solve(C, sample).trace().real

    model = CovarianceFit(loss, data.support).model
    best = minimize(deviance, np.full(5, -7.0))
    assert deviance(np.log([model.noise, *model.gamma])) < best.fun + 1e-3


def test_the_status_tells_when_the_rows_are_not_singled_out():
    assert "More rows" in mmvbench.solve(*crowded(True)[:2], 35).reason
    assert "Only 40 of your 50" in mmvbench.solve(*crowded(True)[:2], 50).reason
    for seed in range(8):
        data = crowded(True, L=12, seed=seed)
        result = mmvbench.solve(data.A, data.Y, 40)
        assert result.status == "stalled" or result.support.tolist() == data.support.tolist()


def test_only_those_are_warned_who_cannot_tell():
    with pytest.warns(UserWarning, match="`auto`, CovFit and M-SBL"):
        mmvbench.solve(*crowded(False)[:2], 40, "M-OMP")
    with pytest.warns(UserWarning, match="there are only 3"):
        assert mmvbench.solve(*crowded(False, L=3)[:2], 40).status == "stalled"
