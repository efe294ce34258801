"""Checks the caller's arrays and brings them to unit scale, in one pass and with no copy of A."""

from __future__ import annotations

from math import inf, sqrt
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from mmvbench.errors import InputError
from mmvbench.memory import require_memory
from mmvbench.model.implicit import Implicit
from mmvbench.model.least_squares import LeastSquares, PerSignal, SharedMatrix
from mmvbench.model.operator_checks import checked_operator, is_operator
from mmvbench.model.screening import LEAST_CODE, refuse_missing_data_codes
from mmvbench.numerics.linalg import Array, column_energies, energy, extremes
from mmvbench.numerics.operators import Operator, SparseMatrix

_LEAST_ENERGY, _GREATEST_ENERGY = 1e-100, 1e100
"""Energies within these bounds, and products of them, neither overflow nor underflow."""
_UNIT_WITHIN = 1e-13
"""A norm this close to 1 differs from it by rounding alone, and needs no scaling."""
_MISSING = "to treat such entries as missing, give allow_nan=True (--allow-nan) to `auto`"


def as_numbers(value: Any, name: str) -> Array:
    """`value` in double precision, not copied if it already is."""
    if type(value) is not np.ndarray:
        if hasattr(value, "toarray"):
            require_memory(8.0 * value.shape[0] * value.shape[-1], f"{name} as a dense matrix")
            value = value.toarray()
        value = with_masks(value)
        if np.ma.is_masked(value):
            fix = _MISSING if name == "Y" else "fill them in or remove them"
            raise InputError(f"{name} has masked entries; {fix}")
        try:
            value = np.asarray(value)
        except ValueError:
            raise InputError(f"{name} has rows of different lengths") from None
    if value.dtype.kind not in "biufc":
        raise InputError(f"{name} must be an array of numbers, not of {value.dtype}")
    if value.size == 0:
        raise InputError(f"{name} is empty: its shape is {value.shape}")
    return value.astype(complex if value.dtype.kind == "c" else float, copy=False)


def with_masks(value: Any) -> Any:
    """A list of masked rows as one masked array, as NumPy would drop their masks.

    Any other value is returned as it is.
    """
    if not isinstance(value, list | tuple) or not value or np.isscalar(value[0]):
        return value
    parts = list(map(with_masks, value))
    if not any(map(np.ma.isMaskedArray, parts)):
        return value
    have_one_shape = len(set(map(np.shape, parts))) == 1
    return np.ma.stack(parts) if have_one_shape else value


def as_measurements(value: Any, allow_nan: bool) -> tuple[Array, Array | None]:
    """Y with zeros for its missing entries and, if there are any, their (m, L) mask."""
    if not isinstance(allow_nan, (bool, np.bool_)):
        raise InputError(f"allow_nan must be True or False, not {allow_nan!r}")
    if not allow_nan:
        return as_numbers(value, "Y"), None
    value = with_masks(value)
    if np.ma.isMaskedArray(value):
        Y = as_numbers(value.data, "Y")
        missing = np.isnan(Y) | np.ma.getmaskarray(value)
    else:
        Y = as_numbers(value, "Y")
        missing = np.isnan(Y)
    if missing.all():
        raise InputError("every entry of Y is missing")
    if not missing.any():
        return Y, None
    return np.where(missing, 0, Y), missing.reshape(len(Y), -1)


def as_matrix(value: Any, name: str) -> Array | Operator:
    """As `as_numbers`, but an operator stays one, and so does a sparse matrix."""
    if type(value) is np.ndarray or not (sparse.issparse(value) or is_operator(value)):
        return value if isinstance(value, Operator) else as_numbers(value, name)
    if len(value.shape) != 2 or not all(value.shape):
        raise InputError(f"{name} must be a matrix that is not empty, and has shape {value.shape}")
    if is_operator(value):
        return checked_operator(value, name)
    A = SparseMatrix(value)
    finite = np.isfinite(A.matrix.data)
    if not finite.all():
        first = finite.argmin()
        row = A.matrix.indices[first]
        column = A.matrix.indptr.searchsorted(first, "right") - 1
        what = "NaN" if np.isnan(A.matrix.data[first]) else "infinity"
        raise InputError(f"{name}[{row}, {column}] is {what}; every entry must be finite")
    return A


def require_finite(values: Array, name: str) -> None:
    finite = np.isfinite(values)
    if not finite.all():
        index = [int(i) for i in np.unravel_index(finite.argmin(), values.shape)]
        what = "NaN" if np.isnan(values[tuple(index)]) else "infinity"
        fix = _MISSING if name == "Y" and what == "NaN" else "every entry must be finite"
        raise InputError(f"{name}{index} is {what}; {fix}")


def require_readings(values: Array, name: str) -> None:
    """Refuse NaN, infinity and codes for missing data, in a matrix or a stack of them."""
    require_finite(values, name)
    matrices = values if values.ndim == 3 else [values]
    for matrix in matrices:
        refuse_missing_data_codes(matrix, name, matrix)


def sensed(A: Any, X: Array, columns: slice = slice(None)) -> Array:
    """A X for these columns of X, where A is one matrix or holds one for each signal."""
    if isinstance(A, np.ndarray):
        return A @ X if A.ndim == 2 else np.einsum("jmn,...nj->...mj", A[columns], X)
    apply = A.forward if isinstance(A, Operator) else A.__matmul__
    return apply(X) if X.ndim == 2 else np.stack([apply(one) for one in X])


def checked_k(k: object, n: int, what: str = "rows of X") -> int:
    if type(k) is not int and (isinstance(k, bool) or not isinstance(k, Real) or k % 1 != 0):
        raise InputError(f"k must be a whole number of rows, not {k!r}")
    rows = int(float(k))
    if not 1 <= rows <= n:
        raise InputError(f"k must be between 1 and n = {n}, the number of {what}, not {rows}")
    return rows


def check_shapes(A: tuple[int, ...], Y: tuple[int, ...]) -> None:
    if len(A) not in (2, 3):
        raise InputError(f"A must have shape (m, n) or (L, m, n), not {A}")
    if len(Y) not in (1, 2):
        raise InputError(f"Y must have shape (m, L) or (m,), not {Y}")
    m = A[-2]
    if Y[0] != m:
        fix = "they need one row for each measurement"
        if Y[-1] == m:
            fix = "Y would fit if transposed (add .T after it): it needs one column for each signal"
        elif Y[0] == A[-1]:
            fix = (
                "A would fit if transposed (add .T after it): it needs one row for each measurement"
            )
        raise InputError(f"A has shape {A} and Y has shape {Y}, so their rows differ; {fix}")
    L = Y[1] if len(Y) == 2 else 1
    if len(A) == 3 and A[0] != L:
        raise InputError(f"A holds {A[0]} matrices and Y has {L} columns; give one for each")


def least_squares_loss(A: Array | Operator, Y: Array, normalize: bool) -> LeastSquares:
    """The loss for Y of unit norm, and for columns of unit norm (on average, if not `normalize`).

    Every tolerance and regulariser downstream is therefore relative.
    """
    y_norm = _safe_norm(Y, "Y") or 1.0
    Y = Y.reshape(len(Y), -1)
    if y_norm >= LEAST_CODE:
        refuse_missing_data_codes(Y, "Y", Y)
    Y = np.ascontiguousarray(Y, np.promote_types(A.dtype, Y.dtype)) / y_norm
    if isinstance(A, Operator):
        return _implicit_loss(A, Y, y_norm, normalize)
    rms = 1.0  # of the columns' norms, by which all of A is divided
    if not normalize:
        column_count = A.size / len(Y)
        rms = (_safe_norm(A, "A") / sqrt(column_count)) or 1.0

    def block(A: Array, Y: Array) -> SharedMatrix:
        if normalize:
            A, weights, units = _unit_columns(A)
            return SharedMatrix(A, weights, Y, y_norm * units, 1.0, has_unit_columns=True)
        refuse_missing_data_codes(A, "A", A)
        if abs(rms - 1) < _UNIT_WITHIN:
            return SharedMatrix(A, None, Y, y_norm, step_unit=1.0)
        return SharedMatrix(A / rms, None, Y, y_norm / rms, step_unit=rms * rms)

    if A.ndim == 2:
        return block(A, Y)
    require_finite(A, "A")
    return PerSignal([block(A_j, Y[:, [j]]) for j, A_j in enumerate(A)])


def _implicit_loss(A: Operator, Y: Array, y_norm: float, normalize: bool) -> Implicit:
    with np.errstate(over="ignore"):
        energies = A.norms.energies
    if energies.any() and not _LEAST_ENERGY < energies.max() < _GREATEST_ENERGY:
        raise InputError("the entries of A are too large or too small to square; rescale A")
    step_unit = 1.0
    if not normalize:  # all columns get the same weight
        energies = np.full(len(energies), energies.mean())
        step_unit = energies[0] or 1.0
    weights = np.divide(1, np.sqrt(energies), out=np.zeros(len(energies)), where=energies > 0)
    return Implicit(A, weights[:, None], Y, y_norm, step_unit)


def _safe_norm(values: Array, name: str) -> float:
    """The Frobenius norm, even where its square is out of range. NaN and infinity are refused."""
    squared = energy(values)
    if _LEAST_ENERGY < squared < _GREATEST_ENERGY:
        return sqrt(squared)
    require_finite(values, name)
    peak = float(np.abs(values).max())
    return peak * sqrt(energy(values / peak)) if peak else 0.0


def _unit_columns(A: Array) -> tuple[Array, Array | None, float | Array]:
    """A matrix B, `weights` (n, 1) that give it unit columns, and `units` with B = A diag(units).

    The weights are None if the columns have unit norm already. B is A itself, and `units` is 1,
    unless a column is too large or too small to square.
    """
    energies = column_energies(A)
    low, high = extremes(energies)
    if 1 - _UNIT_WITHIN < low <= high < 1 + _UNIT_WITHIN:
        return A, None, 1.0
    if high >= LEAST_CODE**2:  # a code makes its column the largest
        refuse_missing_data_codes(A, "A", A[:, energies.argmax()])
    if _LEAST_ENERGY < low <= high < _GREATEST_ENERGY:
        return A, 1 / np.sqrt(energies)[:, None], 1.0

    # Some column is zero, is out of range, or holds a NaN.
    units: float | Array = 1.0
    is_in_range = (energies > _LEAST_ENERGY) & (energies < _GREATEST_ENERGY)
    if A[:, ~is_in_range].any():
        require_finite(A, "A")
        peaks = np.abs(A).max(axis=0)
        peaks[peaks == 0] = 1.0
        A = A / peaks
        units = 1 / peaks[:, None]
        energies = column_energies(A)
    energies[energies == 0] = inf  # a zero column gets zero weight
    return A, 1 / np.sqrt(energies)[:, None], units
