"""Finds the columns of numbers that are labels and not data, in a file or a DataFrame:

- distinct whole numbers under a title such as `id`, `channel` or `sensor`;
- ids, times or wavelengths that A and Y both hold;
- a column of Y that is in order, under a title such as `time`.

The hint `no-index` keeps them as data. A slice counts them as columns.
"""

import re
from collections.abc import Iterator

import numpy as np

from mmvbench.labels.table import Table
from mmvbench.numerics.linalg import Array

_THING = r"(ch|chan|channel|sensor|electrode|station|subject|sample)"
_ID_TITLE = re.compile(
    rf"{_THING}([\W_]*(#|id|no|nr|num|number|index))?\.?"
    r"|(.*[\W_]|(?-i:.*[a-z](?=I)))?id|index|unnamed: ?0",
    re.IGNORECASE,
)
_SCALE_TITLE = re.compile(
    r"(time|times|timestamp|wavelength|wavenumber|lambda|freq|frequency|t|nm|hz|ms)([\W_]\D*)?",
    re.IGNORECASE,
)
_SAMPLED_ROWS = 20


def id_columns(table: Table) -> list[int]:
    """Those of whole numbers that all differ, under a title such as `id`."""
    return [column for column in _titled(table, _ID_TITLE) if _are_whole(table.array[:, column])]


def scale_columns(table: Table) -> list[int]:
    """Those that only rise or only fall, under a title such as `time`."""
    steps = {
        column: np.diff(table.array[:, column].real) for column in _titled(table, _SCALE_TITLE)
    }
    return [column for column, step in steps.items() if (step > 0).all() or (step < 0).all()]


def as_labels(table: Table, columns: list[int], owner: str) -> Table:
    for column in reversed(columns):
        table = table.with_column_as_labels(column, owner) if _may_lose_a_column(table) else table
    return table


def without_shared_columns(first: Table, second: Table, name: str) -> tuple[Table, Table]:
    """Of A and another table: each column that holds the other's labels, or a column of it."""
    tables, owners = [first, second], ["A", name]
    for side in (0, 1):
        while shared := next(_shared_columns(tables[side], tables[1 - side]), None):
            for which, columns in zip((side, 1 - side), shared, strict=True):
                tables[which] = as_labels(tables[which], columns, owners[which])
    return tables[0], tables[1]


def _shared_columns(one: Table, other: Table) -> Iterator[tuple[list[int], list[int]]]:
    """Data can be shared too: Y may copy columns of A, and ranks or shifts only reorder a column.

    So the values must stand in just one column of each, and differ in order or in kind.
    """
    for labels in one.along(0):
        if labels.numbers is None or labels.only_count or not labels.are_distinct:
            continue
        if len(matches := _columns_with(labels.numbers, other)) == 1:
            yield [], matches
    if not _may_lose_a_column(one):
        return
    is_whole = np.array(list(map(_are_whole, one.array[:_SAMPLED_ROWS].T)))
    unlike_the_rest = np.flatnonzero(is_whole & ~is_whole.all()).tolist()
    unlike_the_rest += _titled(one, _SCALE_TITLE)
    for column in dict.fromkeys([*unlike_the_rest, 0]):
        values = one.array[:, column]
        matches = _columns_with(values, other) if _are_distinct(values) else []
        if len(matches) != 1 or len(_columns_with(values, one)) != 1:
            continue
        if column in unlike_the_rest or (values != other.array[:, matches[0]]).any():
            yield [column], matches


def _columns_with(values: Array, table: Table) -> list[int]:
    """Those that hold these values, in any order."""
    if not (_may_lose_a_column(table) and len(table.array) == len(values)):
        return []
    likely, values = np.flatnonzero(np.isin(table.array[0], values)).tolist(), np.sort(values)
    return [column for column in likely if np.array_equal(np.sort(table.array[:, column]), values)]


def _titled(table: Table, title: re.Pattern[str]) -> list[int]:
    """The columns with such a title whose values all differ."""
    titles = (table.titles or []) if _may_lose_a_column(table) else []
    named = [column for column, text in enumerate(titles) if title.fullmatch(text)]
    return [column for column in named if _are_distinct(table.array[:, column])]


def _may_lose_a_column(table: Table) -> bool:
    array = table.array
    return table.may_hold_labels and array.ndim == 2 and len(array) > 2 and array.shape[1] > 1


def _are_whole(values: Array) -> bool:
    return bool((values == np.floor(values.real)).all())


def _are_distinct(values: Array) -> bool:
    return len(np.unique(values)) == len(values)
