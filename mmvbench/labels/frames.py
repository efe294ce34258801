"""The labelled arrays of pandas and xarray, as tables. Other input imports neither library.

An index, column names and coordinates are labels, as is a column of words that tells all rows
apart. pandas' NA is missing, like NaN: `allow_nan` admits it in Y, and elsewhere it is refused.
"""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from mmvbench.errors import InputError
from mmvbench.labels.alignment import aligned
from mmvbench.labels.ids import as_labels, id_columns
from mmvbench.labels.table import Axis, LabelKind, Labels, Table, labelled_by
from mmvbench.numerics.linalg import Array

_CALLER_LEVEL = 5
"""The stack level of a warning, chosen to point past this package at the user's own call."""


def unlabelled(given: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `solve` as plain arrays, in the order of A's labels."""
    if not any(map(is_labelled, given.values())):
        return given
    tables = {name: as_table(value, name) for name, value in given.items() if value is not None}
    tables = aligned_with_warnings(tables)
    return given | {name: table.array for name, table in tables.items()}


def aligned_with_warnings(tables: Mapping[str, Table]) -> dict[str, Table]:
    """Align the tables, and give as warnings the notes that the command would print."""
    tables = aligned(tables)
    for table in tables.values():
        for note in table.notes:
            warnings.warn(note, stacklevel=_CALLER_LEVEL)
    return tables


def is_labelled(value: Any) -> bool:
    return hasattr(value, "to_numpy") and (hasattr(value, "iloc") or hasattr(value, "coords"))


def as_table(value: Any, name: str, keeps_ids: bool = False) -> Table:
    """Any argument of `solve`, with its labels if it has some.

    With `keeps_ids`, a column of numbers under a title such as `id` stays among the data.
    """
    if not is_labelled(value):
        return Table(value)
    is_from_xarray = not hasattr(value, "iloc")
    if is_from_xarray:
        return Table(value.to_numpy(), tuple(_coordinates(value, dim) for dim in value.dims))
    axes = tuple(map(axis_labels, value.axes))
    if name == "groups":  # these may be words
        if value.isna().any(axis=None):
            raise InputError("groups has missing entries; give every column a label")
        return Table(np.array(value.to_numpy().tolist()), axes)
    if value.ndim == 1:
        return Table(_numbers(value.to_frame(), name)[:, 0], axes)
    table = _frame_as_table(value, axes, name)
    return table if keeps_ids else as_labels(table, id_columns(table), name)


def _frame_as_table(frame: Any, axes: tuple[Axis, ...], name: str) -> Table:
    """A DataFrame's columns of numbers. Its columns of text are skipped, and may label the rows."""
    is_text = np.zeros(frame.shape[1], bool)
    for column, dtype in enumerate(frame.dtypes):
        is_text[column] = dtype.kind not in "biufc" and _is_text(frame.iloc[:, column])
    words = [list(map(str, cells)) for _, cells in frame.iloc[:, is_text].items()]
    index, titles = axes
    rows = index + labelled_by(None, words)
    columns = tuple(labels[~is_text] for labels in titles)
    notes = [f"{name}: skipped its column of text, {title!r}" for title in frame.columns[is_text]]
    numbers = _numbers(frame.iloc[:, ~is_text], name)
    return Table(numbers, (rows, columns), tuple(notes), may_hold_labels=True)


def _coordinates(array: Any, dim: str) -> Axis:
    """The index of a DataArray's dimension, and its other coordinates that hold words."""
    words = [
        list(map(str, coordinate.values))
        for coordinate in array.coords.values()
        if coordinate.dims == (dim,) and coordinate.name != dim and coordinate.dtype.kind in "OUS"
    ]
    index = axis_labels(array.indexes[dim]) if dim in array.indexes else ()
    return index + labelled_by(None, words)


def axis_labels(index: Any) -> Axis:
    """The labels in an Index of pandas. The levels of a MultiIndex count joined and singly."""
    levels = [list(map(str, index.get_level_values(i))) for i in range(index.nlevels)]
    if len(levels) > 1:
        return labelled_by(Labels.joined(levels), levels)
    if index.inferred_type in ("string", "categorical"):
        return (Labels(levels[0]),)
    is_in_order = index.is_monotonic_increasing or index.is_monotonic_decreasing
    return (Labels(levels[0], LabelKind.SCALE if is_in_order else LabelKind.VALUES),)


def _is_text(column: Any) -> bool:
    """Whether no cell is a number. A column of numbers with one bad cell is not text."""
    import pandas as pd

    cells = column.dropna()
    return len(cells) > 0 and pd.to_numeric(cells.astype(str), errors="coerce").isna().all()


def _numbers(frame: Any, name: str) -> Array:
    """A DataFrame's values as real or complex numbers. pandas' NA becomes NaN."""
    if all(dtype.kind in "biuf" for dtype in frame.dtypes):
        return frame.to_numpy(float, na_value=np.nan)
    values = frame.to_numpy()
    if values.dtype.kind == "c":
        return values
    values = np.where(frame.isna(), np.nan, values.astype(object))
    for (row, column), cell in np.ndenumerate(values):
        try:
            values[row, column] = complex(cell)
        except (TypeError, ValueError):
            raise InputError(
                f"{name} has {cell!r:.40} in its column {frame.columns[column]!r}; "
                "make that column numbers or, if it holds labels, the index"
            ) from None
    values = values.astype(complex)
    return values if values.imag.any() else values.real
