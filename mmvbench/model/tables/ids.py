"""Finds the columns of numbers that are labels: ids, times or wavelengths."""

import re
from collections.abc import Iterator

import numpy as np

from mmvbench.model.linalg import Array
from mmvbench.model.tables.table import Table

AXIS_TITLE = re.compile(r"time|wave|lambda|freq|^(t|f|nm|hz|ms|id)(\b|_)", re.IGNORECASE)
_ID_TITLE = re.compile(
    r"(index|channel|chan|sensor|electrode|row)([\W_]*(no|nr|number|index))?\.?"
    r"|(.*[\W_]|channel|sensor|sample)?id|unnamed: ?0",
    re.IGNORECASE,
)


def without_ids(table: Table, owner: str) -> Table:
    """A column of whole numbers that all differ, under a title such as `id`, labels the rows."""
    for column, title in reversed(list(enumerate(table.titles or []))):
        if _may_lose_a_column(table) and _ID_TITLE.fullmatch(title):
            values = table.array[:, column]
            if _are_whole(values) and _are_distinct(values):
                table = table.with_column_as_labels(column, owner)
    return table


def without_shared_column(
    tables: tuple[Table, Table], owners: tuple[str, str]
) -> tuple[Table, Table]:
    """A column that holds the same values as the other table's labels, or as one of its columns.

    Y may be a copy of some of A's columns, so an equal column needs a further sign.
    """
    for side in (0, 1):
        one, other = tables[side], tables[1 - side]
        for column, values in _possible_labels(one):
            for match in _columns_with(values, other):
                is_reordered = not np.array_equal(values, other.array[:, match])
                if is_reordered or column is None or _stands_out(one, column):
                    one = one if column is None else one.with_column_as_labels(column, owners[side])
                    other = other.with_column_as_labels(match, owners[1 - side])
                    return (other, one) if side else (one, other)
    return tables


def _possible_labels(table: Table) -> Iterator[tuple[int | None, Array]]:
    for labels in table.along(0):
        if labels.numbers is not None and labels.are_distinct and not labels.only_count:
            yield None, labels.numbers
    if not _may_lose_a_column(table):
        return
    is_whole = (table.array[:20] == np.floor(table.array[:20].real)).all(axis=0)
    for column in range(len(is_whole)):
        is_likely = _is_titled_as_axis(table, column) or (is_whole[column] and not is_whole.all())
        if (is_likely or column == 0) and _are_distinct(table.array[:, column]):
            yield column, table.array[:, column]


def _columns_with(values: Array, table: Table) -> Iterator[int]:
    """Those that hold these values, in any order."""
    if _may_lose_a_column(table) and len(table.array) == len(values):
        for column in np.flatnonzero(np.isin(table.array[0], values)).tolist():
            if np.array_equal(np.sort(table.array[:, column]), np.sort(values)):
                yield column


def _stands_out(table: Table, column: int) -> bool:
    among_fractions = _are_whole(table.array[:, column]) and not _are_whole(table.array[:20])
    return among_fractions or _is_titled_as_axis(table, column)


def _may_lose_a_column(table: Table) -> bool:
    array = table.array
    return table.may_hold_labels and array.ndim == 2 and len(array) > 2 and array.shape[1] > 1


def _is_titled_as_axis(table: Table, column: int) -> bool:
    return bool(table.titles and AXIS_TITLE.search(table.titles[column]))


def _are_whole(values: Array) -> bool:
    return bool((values == np.floor(values.real)).all())


def _are_distinct(values: Array) -> bool:
    return len(np.unique(values)) == len(values)
