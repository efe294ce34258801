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
from mmvbench.numerics.linalg import Array, Indices, column_energies, extremes
from mmvbench.numerics.operators import Operator

LEAST_CODE = 999.0
_NEGATIVE_CODES = (-999, -9999, -99999, -999999, -32767, -32768, -2147483647, -2147483648)
_POSITIVE_CODES = (9999, 99999, 32767, 65535)  # these may be true readings, unless they fill a row
_HUGE_CODE = 1e19

_MIXED_UNITS = 1e4  # the ratio of two rows' energies
_SAMPLED_COLUMNS = 16
_NEGLIGIBLE = 1e-6  # of a typical column's norm, so that rounding in single precision counts too


def refuse_no_data(M: Array, name: str, suspect: Array) -> None:
    """Raise if one of the extremes of `suspect`, a part of M, is a code far from the readings."""
    for value in extremes(suspect.real.ravel()):
        is_huge = _HUGE_CODE <= abs(value) < np.inf
        if not (is_huge or value in _NEGATIVE_CODES or value in _POSITIVE_CODES):
            continue
        coded = M.real == value
        readings = M.real[~coded]
        size = abs(readings).max(initial=0)
        fills_a_row = M.shape[1] > 1 and coded.all(axis=1).any()
        is_apart = 0 < size < abs(value) * (1e-10 if is_huge else 0.1)
        if is_huge:
            is_code = is_apart
        elif value < 0:
            is_code = is_apart or (fills_a_row and size > 0 and readings.min() >= 0)
        else:
            is_code = is_apart and fills_a_row and name == "Y"
        if is_code:
            rows = coded.any(axis=1).nonzero()[0]
            more = f" and {len(rows) - 1} more" * (len(rows) > 1)
            raise InputError(
                f"row {rows[0]} of {name} (from 0){more} holds {value:g}, which looks like a code "
                "for missing data; remove that measurement from A and Y, or "
                + ("make it NaN and give allow_nan=True" if name == "Y" else "fill it in")
            )


def row_weights(A: Array | Operator, Y: Array) -> Array | None:
    """A column that evens out rows on wildly different scales, if A has such.

    A faint row of A is raised only as far as Y is faint there too: any more would be noise.
    """
    if isinstance(A, Operator):
        # Its product with a few random vectors has rows of the same sizes.
        A = A.forward(np.random.default_rng(0).standard_normal((A.shape[1], 4)))
        low, high = np.quantile(column_energies(A.T), [0.05, 1])
    else:
        low, high = extremes(column_energies(A[:, :: max(1, A.shape[1] // _SAMPLED_COLUMNS)].T))
    if 0 < high < _MIXED_UNITS * low / 10:
        return None
    of_a, of_y = _row_sizes(A), _row_sizes(Y)
    live = of_a > 0
    if not live.any() or of_a[live].min() ** 2 * _MIXED_UNITS > 1:
        return None
    if (in_both := live & (of_y > 0)).any():
        # Noise can only add to Y, so the rows with the least of it give the signal's share.
        of_a = np.maximum(of_a, of_y / (3 * np.quantile(of_y[in_both] / of_a[in_both], 0.25)))
    scales = np.where(of_a > 0, of_a.clip(max=1), 1)
    return None if scales.min() ** 2 * _MIXED_UNITS > 1 else 1 / scales[:, None]


def _row_sizes(M: Array) -> Array:
    """Relative to the largest."""
    sizes = np.sqrt(column_energies(M.T))
    if not 1e-100 < sizes.max() < 1e100:
        sizes = abs(M).max(axis=1)
    return sizes / (sizes.max() or 1)


def negligible_columns(weights: Array) -> Indices:
    """The columns that are zero but for rounding, from the weights that give them unit norm."""
    typical = np.quantile(weights[weights > 0], 0.25) if weights.any() else np.inf
    return np.flatnonzero(weights * _NEGLIGIBLE > typical)
