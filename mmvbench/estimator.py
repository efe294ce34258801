"""mmvbench as a scikit-learn regressor. Only this file needs scikit-learn."""

from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from mmvbench.model.linalg import Array
from mmvbench.model.loss import Form
from mmvbench.solvers.api import solve
from mmvbench.solvers.registry import find_solver

try:
    from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "JointSparseRegressor needs the 'sklearn' extra. "
        'In the mmvbench source folder, run: pip install ".[sklearn]"'
    ) from error

_SPARSE = ("csr", "csc")


class JointSparseRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Linear regression in which all targets use the same k features.

    Args:
        k: The most features to use. `auto` estimates it if it is None.
        solver: A name from `mmvbench list`.
        fit_intercept: Whether each target gets a constant, which does not count towards k.
        positive: Whether the coefficients must be zero or above. The intercept stays free.

    Attributes:
        coef_: (n_targets, n_features), as in MultiTaskLasso; (n_features,) if y was a vector.
        intercept_: (n_targets,), or a number if y was a vector.
        support_: The features in use, sorted, from 0.
        status_, reason_: As in `Result`.
    """

    def __init__(
        self,
        k: int | None = None,
        solver: str = "auto",
        fit_intercept: bool = True,
        positive: bool = False,
    ) -> None:
        self.k, self.solver, self.fit_intercept = k, solver, fit_intercept
        self.positive = positive

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"positive": False} | state)  # release 1.1.0 pickled none

    def fit(self, X: Any, y: Any) -> Self:
        X, y = validate_data(
            self, X, y, accept_sparse=_SPARSE, dtype=float, multi_output=True, y_numeric=True
        )
        y = np.asarray(y.toarray() if sparse.issparse(y) else y, float)
        x_mean, y_mean = np.zeros(X.shape[1]), 0 * y[0]
        if self.fit_intercept:
            x_mean, y_mean = np.asarray(X.mean(axis=0)).ravel(), y.mean(axis=0)
            X, y = self._centred(X, x_mean), y - y_mean
        k = (
            min(self.k, X.shape[1])
            if isinstance(self.k, int | np.integer) and self.k is not True
            else self.k
        )
        constraint: dict[str, Any] = {"nonnegative": self.positive} if self.positive else {}
        result = solve(X, y, k, self.solver, **constraint)
        self.coef_, self.support_ = result.X.T, result.support
        self.intercept_ = y_mean - x_mean @ result.X
        self.status_, self.reason_ = result.status, result.reason
        return self

    def predict(self, X: Any) -> Array:
        check_is_fitted(self)
        return (
            validate_data(self, X, accept_sparse=_SPARSE, reset=False) @ self.coef_.T
            + self.intercept_
        )

    def _centred(self, X: Any, mean: Array) -> Any:
        if sparse.issparse(X) and Form.OPERATOR in find_solver(self.solver).takes:
            ones: LinearOperator = aslinearoperator(np.ones((X.shape[0], 1)))
            return aslinearoperator(X) - ones @ aslinearoperator(mean[None])
        X = X.toarray() if sparse.issparse(X) else X
        # What rounding leaves of a constant feature would be scaled up like any other.
        return np.where(np.ptp(X, axis=0) > 0, X - mean, 0)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
