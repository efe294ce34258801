"""The labelled arrays of pandas and xarray, as tables. Neither library is imported for others.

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


def unlabelled(given: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `solve` as plain arrays, in the order of A's labels."""
    if not any(map(is_labelled, given.values())):
        return given
    tables = {name: as_table(value, name) for name, value in given.items() if value is not None}
    return {**given, **{name: table.array for name, table in aligned_with_warnings(tables).items()}}


def aligned_with_warnings(tables: Mapping[str, Table]) -> dict[str, Table]:
    """Align the tables, and give as warnings the notes that the command would print."""
    tables = aligned(tables)
    for table in tables.values():
        for note in table.notes:
            warnings.warn(note, stacklevel=5)
    return tables


def is_labelled(value: Any) -> bool:
    return hasattr(value, "to_numpy") and (hasattr(value, "iloc") or hasattr(value, "coords"))


def as_table(value: Any, name: str, keeps_ids: bool = False) -> Table:
    if not is_labelled(value):
        return Table(value)
    if not hasattr(value, "iloc"):
        return Table(value.to_numpy(), tuple(_coordinates(value, dim) for dim in value.dims))
    axes = tuple(map(axis_labels, value.axes))
    if name == "groups":
        if value.isna().any(axis=None):
            raise InputError("groups has missing entries; give every column a label")
        return Table(np.array(value.to_numpy().tolist()), axes)
    if value.ndim == 1:
        return Table(_numbers(value.to_frame(), name)[:, 0], axes)
    in_words = np.zeros(value.shape[1], bool)
    for column, dtype in enumerate(value.dtypes):
        in_words[column] = dtype.kind not in "biufc" and _is_text(value.iloc[:, column])
    words = [list(map(str, cells)) for _, cells in value.iloc[:, in_words].items()]
    table = Table(
        _numbers(value.iloc[:, ~in_words], name),
        (axes[0] + labelled_by(None, words), tuple(way[~in_words] for way in axes[1])),
        tuple(f"{name}: skipped its column of text, {t!r}" for t in value.columns[in_words]),
        may_hold_labels=True,
    )
    return table if keeps_ids else as_labels(table, id_columns(table), name)


def _coordinates(array: Any, dim: str) -> Axis:
    others = [c for c in array.coords.values() if c.dims == (dim,) and c.dtype.kind in "OUS"]
    words = labelled_by(None, [list(map(str, c.values)) for c in others if c.name != dim])
    return (axis_labels(array.indexes[dim]) if dim in array.indexes else ()) + words


def axis_labels(index: Any) -> Axis:
    levels = [list(map(str, index.get_level_values(i))) for i in range(index.nlevels)]
    if len(levels) > 1:
        return labelled_by(Labels.joined(levels), levels)
    if index.inferred_type in ("string", "categorical"):
        return (Labels(levels[0]),)
    is_in_order = index.is_monotonic_increasing or index.is_monotonic_decreasing
    return (Labels(levels[0], LabelKind.SCALE if is_in_order else LabelKind.VALUES),)


def _is_text(column: Any) -> bool:
    """A column of numbers with one bad cell is not."""
    import pandas as pd

    cells = column.dropna()
    return len(cells) > 0 and pd.to_numeric(cells.astype(str), errors="coerce").isna().all()


def _numbers(frame: Any, name: str) -> Array:
    """pandas' own mark of a missing value becomes NaN."""
    if all(dtype.kind in "biuf" for dtype in frame.dtypes):
        return frame.to_numpy(float, na_value=np.nan)
    if (values := frame.to_numpy()).dtype.kind == "c":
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
