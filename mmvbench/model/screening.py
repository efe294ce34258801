"""What instruments leave in arrays: codes for missing data, mixed units, and negligible columns.

- A code such as -9999 or 1e20 is refused for every solver, with the row that holds it.
- Rows whose sizes differ more than 100 times get weights that even them out. `auto` uses these if
  that is likelier. Other solvers run on the rows as given, and have stalled if the weighted rows
  refute their answer.
- A column a million times smaller than the rest may be zero but for rounding. `auto` leaves it out
  unless it stands out from the noise.
"""

import numpy as np

from mmvbench.errors import InputError
from mmvbench.model.whitening import Noise
from mmvbench.numerics.linalg import Array, Indices, column_energies, extremes
from mmvbench.numerics.operators import Operator

LEAST_CODE = 999.0
"""No code is smaller in size, so an array of a smaller norm need not be searched."""
_NEGATIVE_CODES = (-999, -9999, -99999, -999999, -32767, -32768, -2147483647, -2147483648)
_POSITIVE_CODES = (9999, 99999, 32767, 65535)
"""These may be true readings, unless they fill a row of Y."""
_HUGE_CODE = 1e19
"""Any finite value from this size on may be a code, as 1e20 is."""
_APART = 0.1
"""A listed code stands apart if all readings are below this share of its size. Found by trial."""
_HUGE_APART = 1e-10
"""The same for a huge value, which may also be a reading in very small units. Found by trial."""

_MIXED_UNITS = 1e4
"""The ratio of two rows' energies from which their units may differ: 100 times in size."""
_SAMPLED_COLUMNS = 16
"""About so many columns of A are read for a first look at its rows. Found by trial."""
_SAMPLING_MARGIN = 10
"""The factor by which that look may understate the ratio of two rows' energies. Found by trial."""
_PROBES = 4
"""The random vectors from which the sizes of an operator's rows are estimated. Found by trial."""
_FAINT_QUANTILE = 0.05
"""The quantile of those estimates that stands for the faintest row, as some are low by chance."""
_SIGNAL_QUANTILE = 0.25
"""The quantile of the rows' ratios of Y to A that is taken as the signal's. Found by trial."""
_SIGNAL_MARGIN = 3
"""A row of Y may be so many times what that ratio predicts, and still be signal. Found by trial."""
_LEAST_NORM, _GREATEST_NORM = 1e-100, 1e100
"""Between these, a norm is far from underflow and overflow in its squares."""

_NEGLIGIBLE = 1e-6
"""A column below this share of a typical norm may be rounding, even that of single precision."""
_TYPICAL_QUANTILE = 0.25
"""The quantile of the weights, 1 / norm, that is typical. It is low, as most may be negligible."""


def refuse_missing_data_codes(M: Array, name: str, suspect: Array) -> None:
    """Raise if one of the extremes of `suspect`, a part of M, is a code far from the readings."""
    for value in extremes(suspect.real.ravel()):
        if not _is_code(value, M, name):
            continue
        rows = (M.real == value).any(axis=1).nonzero()[0]
        more = f" and {len(rows) - 1} more" if len(rows) > 1 else ""
        fix = "make it NaN and give allow_nan=True" if name == "Y" else "fill it in"
        raise InputError(
            f"row {rows[0]} of {name} (from 0){more} holds {value:g}, which looks like a code "
            f"for missing data; remove that measurement from A and Y, or {fix}"
        )


def _is_code(value: float, M: Array, name: str) -> bool:
    """Whether this entry of M stands for missing data, to judge by the other entries."""
    is_huge = _HUGE_CODE <= abs(value) < np.inf
    if not (is_huge or value in _NEGATIVE_CODES or value in _POSITIVE_CODES):
        return False
    is_coded = M.real == value
    readings = M.real[~is_coded]
    largest_reading = abs(readings).max(initial=0)
    if is_huge:
        return 0 < largest_reading < abs(value) * _HUGE_APART

    is_apart = 0 < largest_reading < abs(value) * _APART
    fills_a_row = M.shape[1] > 1 and bool(is_coded.all(axis=1).any())
    if value > 0:
        return is_apart and fills_a_row and name == "Y"
    is_only_negative = largest_reading > 0 and readings.min() >= 0
    return is_apart or (fills_a_row and is_only_negative)


def guess_units(A: Array | Operator, Y: Array) -> Noise | None:
    """The noise whose weights even out rows on wildly different scales, if A has such.

    Let a_j and y_j be the norms of row j of A and of Y, each relative to the largest. The weight is

        1 / min(1, max(a_j, y_j / (_SIGNAL_MARGIN r))),

    where r is the ratio y_j / a_j that the signal alone would give. So a faint row of A is raised
    only as far as Y is faint there too: any more would be noise.
    """
    if isinstance(A, Operator):
        # Its product with a few random vectors has rows of about the same relative sizes.
        A = A.forward(np.random.default_rng(0).standard_normal((A.shape[1], _PROBES)))
        low, high = np.quantile(column_energies(A.T), [_FAINT_QUANTILE, 1])
    else:
        stride = max(1, A.shape[1] // _SAMPLED_COLUMNS)
        low, high = extremes(column_energies(A[:, ::stride].T))
    if 0 < high < _MIXED_UNITS * low / _SAMPLING_MARGIN:
        return None

    a_sizes = _relative_row_sizes(A)
    is_live = a_sizes > 0
    if not is_live.any() or _are_alike(a_sizes[is_live]):
        return None

    sizes = a_sizes
    y_sizes = _relative_row_sizes(Y)
    is_in_both = is_live & (y_sizes > 0)
    if is_in_both.any():
        # Noise can only add to Y, so the rows with the least of it give the signal's ratio.
        signal_ratio = np.quantile(y_sizes[is_in_both] / a_sizes[is_in_both], _SIGNAL_QUANTILE)
        sizes = np.maximum(a_sizes, y_sizes / (_SIGNAL_MARGIN * signal_ratio))
        # A reading of zero, as of counts between peaks, shows no unit smaller than those seen.
        sizes = np.where(sizes > 0, sizes.clip(max(sizes[is_in_both].min(), _LEAST_NORM)), 0)
    scales = np.where(sizes > 0, sizes.clip(max=1), 1)
    if _are_alike(scales):
        return None
    return Noise(1 / scales[:, None], is_guess=True, weights_from_y=int(np.sum(sizes > a_sizes)))


def _are_alike(sizes: Array) -> bool:
    """Whether rows of these sizes, relative to the largest, are too close to have mixed units."""
    return sizes.min() ** 2 * _MIXED_UNITS > 1


def _relative_row_sizes(M: Array) -> Array:
    """The norm of each row over the largest. Peaks stand in for norms that cannot be formed."""
    sizes = np.sqrt(column_energies(M.T))
    if not _LEAST_NORM < sizes.max() < _GREATEST_NORM:
        sizes = abs(M).max(axis=1)
    return sizes / (sizes.max() or 1)


def negligible_columns(weights: Array) -> Indices:
    """The columns that are zero but for rounding, from the weights that give them unit norm."""
    if not weights.any():
        return np.empty(0, np.intp)
    typical_weight = np.quantile(weights[weights > 0], _TYPICAL_QUANTILE)
    return np.flatnonzero(weights * _NEGLIGIBLE > typical_weight)
