import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import error, planted, support
from scipy import sparse
from sklearn.linear_model import LinearRegression, MultiTaskLasso
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import mmvbench
from mmvbench import JointSparseRegressor


@parametrize_with_checks([JointSparseRegressor(), JointSparseRegressor(2, fit_intercept=False)])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("stored", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(("solver", "k"), [("auto", None), ("M-OMP", 4)])
def test_it_is_least_squares_on_the_right_features(solver, k, stored):
    A, Y, X = planted(60, 100, 3, 4, noise=0.01)
    A, Y = A + 5, Y + np.arange(3)
    A[:, min(set(range(100)) - set(support(X)))] = 0.1
    model = JointSparseRegressor(k, solver).fit(stored(A), Y)
    expected = LinearRegression().fit(A[:, support(X)], Y)
    assert model.support_.tolist() == support(X)
    assert model.coef_.shape == MultiTaskLasso().fit(A, Y).coef_.shape
    assert error(model.coef_[:, support(X)], expected.coef_) < 1e-8
    assert error(model.intercept_, expected.intercept_) < 1e-8


def test_a_search_over_k_in_a_pipeline_with_named_features():
    A, Y, X = planted(90, 30, 3, 4, noise=0.05)
    frame = pd.DataFrame(A).add_prefix("x")
    pipeline = make_pipeline(
        StandardScaler().set_output(transform="pandas"), JointSparseRegressor()
    )
    search = GridSearchCV(pipeline, {"jointsparseregressor__k": [2, 4, 12]}).fit(frame, Y)
    model = search.best_estimator_[-1]
    assert model.feature_names_in_[model.support_].tolist() == [f"x{j}" for j in support(X)]


def test_only_the_estimator_needs_scikit_learn():
    code = "import sys; sys.modules['sklearn'] = None\nfrom mmvbench import *\nimport mmvbench\n"
    code += "print(solve([[2]], [4]).X); mmvbench.JointSparseRegressor"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "[2.]\n"
    assert 'pip install ".[sklearn]"' in done.stderr
    assert mmvbench.JointSparseRegressor is JointSparseRegressor
