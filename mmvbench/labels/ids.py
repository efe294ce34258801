"""Finds the columns of numbers that are labels and not data, in a file or a DataFrame:

- distinct whole numbers under a title such as `id`, `channel` or `sensor`;
- ids, times or wavelengths that A and Y both hold;
- a column of Y that is in order, under a title such as `time`.

The hint `no-index` keeps them as data. A slice counts them as columns.
"""

import re
from typing import NamedTuple

import numpy as np

from mmvbench.labels.table import Table
from mmvbench.numerics.linalg import Array

_FEWEST_ROWS = 3
"""Two values say too little about a column: any two that differ are distinct and in order."""
_SAMPLED_ROWS = 20
"""The rows by which a column is judged to hold whole numbers. Found by trial."""

_THING = r"(ch|chan|channel|sensor|electrode|station|subject|sample)"
_ID_TITLE = re.compile(
    rf"{_THING}([\W_]*(#|id|no|nr|num|number|index))?\.?"  # channel, Sensor No.
    r"|(.*[\W_]|(?-i:.*[a-z](?=I)))?id"  # id, probe_id and ProbeID, but not grid
    r"|index|unnamed: ?0",  # as pandas names its row numbers
    re.IGNORECASE,
)
_SCALE_TITLE = re.compile(
    r"(time|times|timestamp|wavelength|wavenumber|lambda|freq|frequency|t|nm|hz|ms)"
    r"([\W_]\D*)?",  # a unit may follow, as in time (s), but no number, as in t_1
    re.IGNORECASE,
)


class _SharedColumns(NamedTuple):
    """The columns of two tables that hold the same row labels. Each list has at most one."""

    of_one: list[int]
    of_other: list[int]


def id_columns(table: Table) -> list[int]:
    """The columns of whole numbers that all differ, under a title such as `id`."""
    titled = _distinct_columns_titled(table, _ID_TITLE)
    return [column for column in titled if _are_whole(table.array[:, column])]


def scale_columns(table: Table) -> list[int]:
    """The columns that only rise or only fall, under a title such as `time`."""
    titled = _distinct_columns_titled(table, _SCALE_TITLE)
    return [column for column in titled if _are_in_order(table.array[:, column].real)]


def as_labels(table: Table, columns: list[int], owner: str) -> Table:
    """Move these columns to the row labels, as long as one of data remains."""
    for column in reversed(columns):  # from the right, so that the others keep their indices
        if _may_lose_a_column(table):
            table = table.with_column_as_labels(column, owner)
    return table


def without_shared_columns(A: Table, other: Table, name: str) -> tuple[Table, Table]:
    """A and the table called `name`, with the columns that they share moved to their row labels."""
    A, other = _move_shared_columns(A, "A", other, name)
    other, A = _move_shared_columns(other, name, A, "A")
    return A, other


def _move_shared_columns(
    one: Table, one_name: str, other: Table, other_name: str
) -> tuple[Table, Table]:
    """Look in `other` for the row labels of `one` and for its columns, until none is left."""
    while True:
        shared = _find_labels_as_column(one, other) or _find_column_in_both(one, other)
        if shared is None:
            return one, other
        one = as_labels(one, shared.of_one, one_name)
        other = as_labels(other, shared.of_other, other_name)


def _find_labels_as_column(one: Table, other: Table) -> _SharedColumns | None:
    """`one` has row labels such as 107, 100, 114, and just one column of `other` holds the same."""
    for labels in one.along(0):
        if labels.numbers is None or labels.are_row_numbers or not labels.are_distinct:
            continue
        matches = _columns_with(labels.numbers, other)
        if len(matches) == 1:
            return _SharedColumns(of_one=[], of_other=matches)
    return None


def _find_column_in_both(one: Table, other: Table) -> _SharedColumns | None:
    """Both tables have a column such as 107, 100, 114, under any title and in any order.

    Data can be shared too, so two rules must hold:

    - The values stand in just one column of each table. Every column of ranks, or of a circulant
      matrix, holds the same values in another order.
    - The column is unlike the data, or it is the first and the two orders differ. Y may simply
      copy a column of A.
    """
    if not _may_lose_a_column(one):
        return None
    unlike_the_data = _columns_unlike_the_data(one)
    for column in dict.fromkeys([*unlike_the_data, 0]):
        values = one.array[:, column]
        if not _are_distinct(values):
            continue
        matches = _columns_with(values, other)
        is_once_in_each = len(matches) == 1 and len(_columns_with(values, one)) == 1
        if not is_once_in_each:
            continue
        is_reordered = (values != other.array[:, matches[0]]).any()
        if column in unlike_the_data or is_reordered:
            return _SharedColumns(of_one=[column], of_other=matches)
    return None


def _columns_unlike_the_data(table: Table) -> list[int]:
    """The columns of whole numbers beside fractions, and those under a title such as `time`."""
    is_whole = [_are_whole(values) for values in table.array[:_SAMPLED_ROWS].T]
    whole_among_fractions = [] if all(is_whole) else np.flatnonzero(is_whole).tolist()
    return whole_among_fractions + _distinct_columns_titled(table, _SCALE_TITLE)


def _columns_with(values: Array, table: Table) -> list[int]:
    """The columns that hold these values, in any order."""
    if not _may_lose_a_column(table) or len(table.array) != len(values):
        return []
    # Only a column whose first entry is among the values is worth sorting.
    candidates = np.flatnonzero(np.isin(table.array[0], values)).tolist()
    in_order = np.sort(values)
    return [
        column for column in candidates if np.array_equal(np.sort(table.array[:, column]), in_order)
    ]


def _distinct_columns_titled(table: Table, title: re.Pattern[str]) -> list[int]:
    """The columns with such a title whose values all differ."""
    if not _may_lose_a_column(table):
        return []
    titled = [column for column, text in enumerate(table.titles or []) if title.fullmatch(text)]
    return [column for column in titled if _are_distinct(table.array[:, column])]


def _may_lose_a_column(table: Table) -> bool:
    if not table.may_hold_labels or table.array.ndim != 2:
        return False
    rows, columns = table.array.shape
    return rows >= _FEWEST_ROWS and columns > 1


def _are_whole(values: Array) -> bool:
    return bool((values == np.floor(values.real)).all())


def _are_distinct(values: Array) -> bool:
    return len(np.unique(values)) == len(values)


def _are_in_order(values: Array) -> bool:
    steps = np.diff(values)
    return bool((steps > 0).all() or (steps < 0).all())
