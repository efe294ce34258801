"""mmvbench as a scikit-learn regressor. Only this file needs scikit-learn."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from mmvbench.errors import InputError
from mmvbench.labels.frames import aligned_with_warnings, as_table, axis_labels, is_labelled
from mmvbench.labels.table import LabelKind, Table
from mmvbench.model.features import Feature
from mmvbench.model.inputs import as_matrix, as_numbers, with_masks
from mmvbench.numerics.linalg import Array
from mmvbench.numerics.operators import Operator
from mmvbench.solvers.api import solve
from mmvbench.solvers.registry import find_solver
from mmvbench.solvers.result import Result, Status

try:
    from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "JointSparseRegressor needs the 'sklearn' extra. "
        'In the mmvbench source folder, run: pip install ".[sklearn]"'
    ) from error

_SPARSE = ("csr", "csc")


# scikit-learn has no type stubs, so to mypy its base classes are Any.
class JointSparseRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Linear regression in which all targets use the same k features.

    It minimises sum_i w_i ||y_i - x_i B - b||^2 over the intercepts b and the coefficients B with
    at most k nonzero rows. This is `mmvbench.solve` in scikit-learn's terms: X here is A there,
    y is Y, and `coef_` is the transposed X. It takes real data, and needs the extra `sklearn`.

    Args:
        k: The most features to use. `auto` estimates it if it is None. A k above the number of
            features means all of them. If the solver keeps more than k, as M-FOCUSS may, the k
            strongest are fitted again by least squares.
        solver: A name from `mmvbench list`.
        fit_intercept: Whether each target gets a constant, which does not count towards k.
        positive: Whether the coefficients must be zero or above, which only `auto` can ensure.
            The intercept stays free.
        solver_options: A dict of `max_iter`, `tol`, `max_seconds`, `seed`, and the solver's own
            options, as in `solve`.

    Attributes:
        coef_: (n_targets, n_features), as in MultiTaskLasso, or (n_features,) if y was a vector.
        intercept_: (n_targets,), or a number if y was a vector. Zero without `fit_intercept`.
        support_: The indices of the features in use, sorted, from 0.
        status_: Why the solver stopped, as a `Status`.
        reason_: One sentence that says why it has this status, and what to try.
        n_features_in_: The number of columns of X in `fit`.
        feature_names_in_: Their names, if X had names that were all strings.
    """

    def __init__(
        self,
        k: int | None = None,
        solver: str = "auto",
        fit_intercept: bool = True,
        positive: bool = False,
        solver_options: dict[str, Any] | None = None,
    ) -> None:
        self.k, self.solver, self.fit_intercept = k, solver, fit_intercept
        self.positive, self.solver_options = positive, solver_options

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Release 1.1.0 pickled neither.
        super().__setstate__({"positive": False, "solver_options": None} | state)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Choose the features, and fit their coefficients.

        If X has row labels, as a DataFrame does, y and the weights are put in their order. Row
        numbers align nothing, since scikit-learn shuffles, splits and renumbers rows by position,
        and other numbers or dates that differ only give a warning. A column of X is a feature
        unless y holds it too, as a column of ids.

        Args:
            X: The features, (n_samples, n_features), dense or sparse.
            y: The targets, (n_samples, n_targets) or (n_samples,).
            sample_weight: (n_samples,), for weighted least squares. A weight is the inverse of
                the variance of that sample's noise, and zero leaves the sample out. Only the
                ratios count: doubling all weights, unlike repeating all samples, does not make
                `auto` surer of a feature.

        Returns:
            The fitted estimator itself.

        Raises:
            ValueError: For NaN, infinite or masked entries, for negative weights, for labels
                that conflict, and for any k, solver or option that `solve` refuses.

        Warns:
            ConvergenceWarning: If `status_` is not `converged`.
        """
        y, sample_weight, is_id = _in_order_of(X, y, sample_weight)
        X, y = validate_data(
            self, X, y, accept_sparse=_SPARSE, dtype=float, multi_output=True, y_numeric=True
        )
        y = np.asarray(y.toarray() if sparse.issparse(y) else y, float)
        if is_id.any():  # a column of ids is no feature, so it is made zero
            X = X * ~is_id
        X, y, weights = _weighted_samples(X, y, sample_weight)
        x_mean = np.zeros(X.shape[1])
        y_mean = 0 * y[0]  # a number if y is a vector
        if self.fit_intercept:
            shares = np.full(len(y), 1 / len(y)) if weights is None else weights / weights.sum()
            x_mean, y_mean = shares @ X, shares @ y
            X, y = self._centred(X, x_mean), self._centred(y, y_mean)
        result = self._solve(X, y, weights)
        self.coef_, self.support_ = result.X.T, result.support
        self.intercept_ = y_mean - x_mean @ result.X
        self.status_, self.reason_ = result.status, result.reason
        if result.status != Status.CONVERGED:
            message = f"{result.method} ended as {result.status}. {result.reason}"
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return self

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Compute the coefficient of determination R^2 of the predictions.

        Args:
            X: The features, (n_samples, n_features).
            y: The true targets, (n_samples, n_targets) or (n_samples,). They follow the labels
                of X, as in `fit`.
            sample_weight: (n_samples,), or None for equal weights.

        Returns:
            The mean of R^2 over the targets. It is 1 for a perfect fit, and can be negative.

        Raises:
            NotFittedError: Before `fit`.
            ValueError: For arrays that `predict` refuses, and for labels that conflict.
        """
        y, sample_weight, _ = _in_order_of(X, y, sample_weight)
        return super().score(X, y, sample_weight)

    def _solve(self, X: Any, y: Array, weights: Array | None) -> Result:
        k = self.k
        options = dict(self.solver_options or {})
        if isinstance(k, int | np.integer) and k is not True:
            k = min(k, X.shape[1])
        seed = options.pop("seed", 0)
        find_solver(self.solver).configure(options)  # so that none is taken for data
        about_data: dict[str, Any] = {}
        if self.positive:
            about_data["nonnegative"] = self.positive
        if weights is not None:
            about_data["noise_cov"] = 1 / weights
        result = solve(X, y, k, self.solver, seed=seed, **about_data, **options)
        if k is None or len(result.support) <= k or result.status == Status.DIVERGED:
            return result
        return _strongest(result, int(k), X, y, weights)

    def predict(self, X: Any) -> Array:
        """Predict the targets, as X @ coef_.T + intercept_.

        Args:
            X: The features, (n_samples, n_features), dense or sparse.

        Returns:
            (n_samples, n_targets), or (n_samples,) if y was a vector in `fit`.

        Raises:
            NotFittedError: Before `fit`.
            ValueError: For other features than in `fit`, or NaN, infinite or masked entries.
        """
        check_is_fitted(self)
        _refuse_masks(X=X)
        return (
            validate_data(self, X, accept_sparse=_SPARSE, reset=False) @ self.coef_.T
            + self.intercept_
        )

    def _centred(self, X: Any, mean: Array) -> Any:
        if sparse.issparse(X) and Feature.OPERATOR in find_solver(self.solver).takes:
            ones: LinearOperator = aslinearoperator(np.ones((X.shape[0], 1)))
            return aslinearoperator(X) - ones @ aslinearoperator(mean[None])
        X = X.toarray() if sparse.issparse(X) else X
        # What rounding leaves of a constant column would be scaled up like any other.
        return np.where(np.ptp(X, axis=0) > 0, X - mean, 0)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _refuse_masks(**arrays: Any) -> None:
    """scikit-learn would take the values under a mask for data."""
    for name, array in arrays.items():
        if np.ma.is_masked(with_masks(array)):
            raise InputError(
                f"{name} has masked entries; leave those samples out or, for missing targets, "
                "use mmvbench.solve with allow_nan=True"
            )


def _in_order_of(X: Any, y: Any, weights: Any) -> tuple[Any, Any, Array]:
    """y and the weights in the order of X's labels, and which columns of X are such labels."""
    _refuse_masks(X=X, y=y, sample_weight=weights)
    if not is_labelled(X) or X.ndim != 2:
        return y, weights, np.zeros(0, bool)
    given = {"A": X, "Y": y, "sample_weight": weights}
    tables = {
        name: as_table(value, name, keeps_ids=name == "A")
        for name, value in given.items()
        if is_labelled(value)
    }
    if _row_numbers_differ(tables.values()):
        warnings.warn("the row numbers of X and y differ, and were not used", stacklevel=3)
    tables = aligned_with_warnings({name: _for_samples(table) for name, table in tables.items()})
    if "Y" in tables:
        y = tables["Y"].array
    if "sample_weight" in tables:
        weights = tables["sample_weight"].array

    # The alignment takes the columns of ids out of A, so those are the titles that it has lost.
    titles = axis_labels(X.columns)[0].names if hasattr(X, "iloc") else []
    is_id = ~np.isin(titles, tables["A"].titles or [])
    return y, weights, is_id


def _row_numbers_differ(tables: Iterable[Table]) -> bool:
    """Whether the tables whose rows are merely numbered have them in different orders."""
    orders = {
        tuple(np.argsort(np.asarray(labels.numbers)))
        for table in tables
        for labels in table.along(0)
        if labels.are_row_numbers_in_any_order
    }
    return len(orders) > 1


def _for_samples(table: Table) -> Table:
    """scikit-learn shuffles and splits by position, and its pipelines renumber the rows.

    So row numbers align nothing here, and only words can be in conflict.
    """
    rows = [
        labels if labels.kind is LabelKind.WORDS else replace(labels, kind=LabelKind.LOOSE)
        for labels in table.along(0)
        if not labels.are_row_numbers_in_any_order
    ]
    return replace(table, axes=(tuple(rows), *table.axes[1:]))


def _weighted_samples(X: Any, y: Array, given: Any) -> tuple[Any, Array, Array | None]:
    """X, y and the weights, without the samples of weight zero. Equal weights become None."""
    if given is None:
        return X, y, None
    weights = as_numbers(given, "sample_weight")
    weights = np.full(len(y), weights) if weights.ndim == 0 else weights
    if weights.shape != (len(y),):
        raise InputError(f"sample_weight has shape {weights.shape}, and must have ({len(y)},)")
    if weights.dtype.kind == "c" or not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError("sample_weight must be finite, and zero or above")
    if not weights.any():
        raise InputError("sample_weight is all zero; give some samples a weight above zero")
    weights = weights / weights.max()
    is_kept = weights > np.finfo(float).tiny  # so that 1 / weight is finite
    if not is_kept.all():
        X, y, weights = X[is_kept], y[is_kept], weights[is_kept]
    return X, y, weights if np.ptp(weights) else None


def _strongest(result: Result, k: int, X: Any, y: Array, weights: Array | None) -> Result:
    """Least squares on the k features that add most to the fit, for a solver that kept more.

    With W for the diagonal matrix of the weights, feature j adds ||W^(1/2) X[:, j]|| ||B[j]||,
    where B[j] holds its coefficients for all the targets.
    """
    matrix = as_matrix(X, "X")
    rows = result.support
    columns = matrix.columns(rows) if isinstance(matrix, Operator) else matrix[:, rows]
    roots = np.sqrt(np.ones(len(y)) if weights is None else weights)
    columns = roots[:, None] * columns
    norms = np.linalg.norm(columns, axis=0)
    sizes = norms * np.linalg.norm(result.X[rows].reshape(len(rows), -1), axis=1)
    kept = np.sort(np.argsort(-sizes)[:k])
    coefficients = np.zeros_like(result.X)
    scaled = np.linalg.lstsq(columns[:, kept] / norms[kept], (roots * y.T).T)[0]
    coefficients[rows[kept]] = (scaled.T / norms[kept]).T
    return replace(result, X=coefficients, coefficients=coefficients, support=rows[kept])
