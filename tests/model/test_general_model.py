"""Dictionaries, a matrix for each signal, and objectives other than least squares."""

import numpy as np
import pytest
from helpers import error, normal, planted, support
from scipy.fft import dct
from scipy.optimize import approx_fprime
from sklearn.linear_model import LogisticRegression

import mmvbench


class Squares:
    """Least squares through the public protocol, with nothing optional."""

    def __init__(self, A, Y):
        self.A, self.Y = A, Y
        self.components, self.shape = len(A), (A.shape[1], Y.shape[1])

    def value(self, X):
        return np.linalg.norm(self.A @ X - self.Y) ** 2 / (2 * len(self.A))

    def gradient(self, X, batch):
        A = self.A[batch]
        return A.conj().T @ (A @ X - self.Y[batch]) / len(A)


class SeparableSquares(Squares):
    def minimize(self, rows):
        return np.linalg.lstsq(self.A[:, rows], self.Y)[0]

    def column(self, j):
        return SeparableSquares(self.A, self.Y[:, [j]])


def test_dct_basis():
    A, _, Theta = planted(40, 80, 5, 4)
    X = dct(np.eye(80), axis=0, norm="ortho").T @ Theta
    result = mmvbench.solve(A, A @ X, 4, "BMStoGradMP", dictionary="dct")
    assert max(error(result.X, X), error(result.coefficients, Theta)) < 1e-12
    assert result.support.tolist() == support(Theta)


def test_overcomplete_dictionary(is_complex):
    D, X, Theta = planted(60, 90, 5, 4, is_complex=is_complex)
    A = normal(np.random.default_rng(1), (40, 60))
    assert error(mmvbench.solve(A, A @ X, 4, dictionary=D).coefficients, Theta) < 1e-12
    assert error(mmvbench.minimize(Squares(A, A @ X), 4, dictionary=D).X, X) < 1e-5


@pytest.mark.parametrize(
    "name",
    [
        "auto",
        "BMStoIHT",
        "BMStoGradMP",
        "BCStoGradMP",
        "M-OMP",
        "M-SP",
        "M-CoSaMP",
        "M-HTP",
        "M-NIHT",
    ],
)
def test_a_matrix_for_each_signal(name, is_complex):
    _, _, X = planted(40, 60, 5, 3, is_complex=is_complex)
    rng = np.random.default_rng(1)
    A = normal(rng, (5, 40, 60), is_complex) * rng.uniform(0.1, 10, (5, 1, 60))
    Y = np.column_stack([A[j] @ X[:, j] for j in range(5)])
    result = mmvbench.solve(A, Y, 3, name)
    assert error(result.X, X) < 1e-4
    assert result.status == "converged"
    if name == "auto":
        noisy = mmvbench.solve(A, Y + 0.01 * normal(rng, Y.shape, is_complex))
        assert (noisy.status, noisy.support.tolist()) == ("converged", support(X))


@pytest.mark.parametrize("name", ["BMStoIHT", "BMStoGradMP", "BCStoIHT", "BCStoGradMP"])
def test_users_objective_takes_the_same_steps_as_the_built_in(name, is_complex):
    A, Y, _ = planted(30, 50, 3, 3, is_complex=is_complex, noise=0.05)
    options = {"batch_size": 7, "gamma": 5, "max_iter": 5, "tol": 0}
    own = mmvbench.minimize(SeparableSquares(A, Y), 3, name, **options)
    assert error(own.X, mmvbench.solve(A, Y, 3, name, **options).X) < 1e-10


@pytest.fixture
def classes():
    rng = np.random.default_rng(0)
    features = normal(rng, (400, 20))
    scores = 2 * features[:, [4, 9, 15]] + rng.gumbel(size=(400, 3))
    return features, np.array(["a", "b", "c"])[scores.argmax(axis=1)]


def test_logistic_gradient_against_finite_differences(classes):
    features, labels = classes
    X = normal(np.random.default_rng(1), (20, 3))
    of_batch = mmvbench.MultinomialLogistic(features[50:90], labels[50:90], ridge=0.1)
    expected = approx_fprime(X.ravel(), lambda x: of_batch.value(x.reshape(X.shape)))
    gradient = mmvbench.MultinomialLogistic(features, labels, ridge=0.1).gradient(X, slice(50, 90))
    assert error(gradient.ravel(), expected) < 1e-6


@pytest.mark.parametrize("name", ["BMStoIHT", "BMStoGradMP"])
def test_logistic_selects_the_features(classes, name):
    result = mmvbench.minimize(mmvbench.MultinomialLogistic(*classes), 3, name, max_iter=20)
    assert result.support.tolist() == [4, 9, 15]


def test_logistic_minimiser_agrees_with_scikit_learn(classes):
    features, labels = classes
    expected = LogisticRegression(C=1 / (400 * 0.01), fit_intercept=False, tol=1e-10)
    result = mmvbench.minimize(mmvbench.MultinomialLogistic(features, labels, ridge=0.01), 20)
    assert error(result.X, expected.fit(features, labels).coef_.T) < 1e-5
    assert result.status == "converged"


def test_a_solver_says_what_it_cannot_handle(classes):
    objective = mmvbench.MultinomialLogistic(*classes)
    for name, needs in (("M-OMP", "least-squares"), ("BCStoIHT", "column-separable")):
        with pytest.raises(ValueError, match=f"{name} needs a {needs} objective"):
            mmvbench.minimize(objective, 3, name)
    with pytest.raises(ValueError, match="one matrix A for all signals"):
        mmvbench.solve(np.ones((2, 5, 8)), np.ones((5, 2)), 1, "RA-ORMP")
    with pytest.raises(ValueError, match="has no `shape`"):
        mmvbench.minimize(object(), 3)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
@pytest.mark.parametrize("name", ["BMStoIHT", "BMStoGradMP"])
def test_minimize_does_not_depend_on_the_scale_of_x(name, scale):
    A, Y, X = planted(L=3, k=5)
    assert error(mmvbench.minimize(Squares(A, scale * Y), 5, name).X / scale, X) < 1e-4
