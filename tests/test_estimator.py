import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import ALL_SOLVERS, error, planted, support
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LinearRegression, MultiTaskLasso
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import shuffle
from sklearn.utils.estimator_checks import parametrize_with_checks

import mmvbench
from mmvbench import JointSparseRegressor


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")  # on random data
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


@pytest.mark.filterwarnings("ignore:auto ended as stalled")  # with the wrong k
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


@pytest.mark.parametrize("stored", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(("solver", "k"), [("auto", None), ("M-OMP", 4), ("M-FOCUSS", 4)])
@pytest.mark.filterwarnings("ignore:M-FOCUSS")
def test_weights_give_weighted_least_squares(solver, k, stored):
    A, Y, X = planted(80, 100, 3, 4, noise=0.01)
    weights = np.random.default_rng(0).uniform(0.5, 2, 80)
    Y[:10], weights[:5], weights[5:10] = 3, 0, 1e-9
    model = JointSparseRegressor(k, solver, solver_options={"lam": 1e-5} if "FOC" in solver else {})
    model.fit(stored(A), Y + 2, sample_weight=weights)
    expected = LinearRegression().fit(A[:, support(X)], Y + 2, sample_weight=weights)
    assert model.support_.tolist() == support(X)
    assert error(model.coef_[:, support(X)], expected.coef_) < 1e-8
    assert error(model.intercept_, expected.intercept_) < 1e-8


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("solver", [*ALL_SOLVERS, "spgl1"])
def test_at_most_k_features_whatever_the_solver(solver):
    A, Y, _ = planted(40, 30, 4, 6, noise=0.1)
    model = JointSparseRegressor(3, solver).fit(A, Y)
    assert model.support_.tolist() == support(model.coef_.T)
    assert 0 < len(model.support_) <= 3


def test_options_reach_the_solver_and_running_out_is_warned_of():
    A, Y, _ = planted(60, 100, 3, 8)
    model = JointSparseRegressor(8, "BMStoIHT", solver_options={"max_iter": 2, "seed": 1})
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        coef = clone(model).set_params(fit_intercept=False).fit(A, Y).coef_
    assert np.array_equal(coef.T, mmvbench.solve(A, Y, 8, "BMStoIHT", max_iter=2, seed=1).X)
    with warnings.catch_warnings(action="error"):
        JointSparseRegressor().fit(A, Y)
    with pytest.raises(ValueError, match="did you mean 'max_iter'"):
        model.set_params(solver_options={"maxiters": 2}).fit(A, Y)


def test_masked_values_are_refused():
    A, Y, _ = planted(20, 10, 2, 2)
    for data in ((A, np.ma.masked_greater(Y, 0)), (np.ma.masked_greater(A, 0), Y)):
        with pytest.raises(ValueError, match="masked entries"):
            JointSparseRegressor().fit(*data)


@pytest.mark.filterwarnings("ignore:.*labels")
def test_labels_align_the_samples_and_are_no_feature():
    A, Y, X = planted(40, 30, 3, 3)
    Y[0] = 9
    names = [f"s{i}" for i in range(40)]
    frame = pd.DataFrame(A, names).add_prefix("x").assign(id=np.argsort(Y[:, 0]).argsort())
    targets = pd.DataFrame(Y, names).assign(id=frame["id"]).sort_index()
    weights = pd.Series(np.arange(40), names)[::-1]
    model = JointSparseRegressor().fit(frame, targets, weights)
    assert error(model.coef_.T, np.r_[X, np.zeros((1, 3))]) < 1e-9
    assert model.score(frame, targets, weights) == pytest.approx(1)


@pytest.mark.filterwarnings("ignore:.*not used")
@pytest.mark.parametrize("index", [np.random.default_rng(0).permutation(40), np.arange(40) + 5])
def test_row_numbers_align_nothing_however_scikit_learn_splits_them(index):
    A, Y, X = planted(40, 30, 3, 3)
    data = pd.DataFrame(A), pd.DataFrame(Y, index)
    for samples in (
        data,
        shuffle(*data, random_state=0),
        train_test_split(*data, random_state=0)[::2],
    ):
        assert error(JointSparseRegressor().fit(*samples).coef_.T, X) < 1e-9


def test_a_feature_counts_whatever_its_name_and_a_constant_target_needs_none():
    frame = pd.DataFrame(planted(20, 5, 1, 1)[0]).add_prefix("x").assign(sample=np.arange(20))
    assert JointSparseRegressor().fit(frame, 2.5 * frame["sample"]).support_.tolist() == [5]
    assert JointSparseRegressor(3).fit(frame, np.full((20, 2), 0.1)).support_.tolist() == []
