"""Puts the arrays of a problem in one order, as far as their labels tell it.

The rows of Y and of the noise follow A's rows, which `noisy_sensors` and `outliers` then count.
Groups, positions, a dictionary and a true X follow A's columns. Each such step gets a note.

Labels that agree only in part are refused, and so are any that differ in the first columns of two
files. The hint `any-labels`, or `frame.to_numpy()`, takes the rows as they stand. Other labels with
nothing in common are left unused with a note, as are times that are in order in both DataFrames
but shifted. Row numbers never cause a refusal, but they do put shuffled rows back in order.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product

import numpy as np

from mmvbench.errors import InputError
from mmvbench.labels.ids import as_labels, scale_columns, without_shared_columns
from mmvbench.labels.table import Axis, LabelKind, Labels, Table

_BY_SENSOR = ("Y", "noise_samples", "noise_cov", "sample_weight")


def aligned(given: Mapping[str, Table]) -> dict[str, Table]:
    """The tables have the names of `solve`'s arguments, or X for the truth. A keeps its order."""
    tables = dict(given)
    if "A" not in tables:
        return tables
    if "groups" in tables:
        tables["groups"] = one_label_each(tables["groups"])
    leader = "A"
    for name in (name for name in _BY_SENSOR if name in tables):
        if name != "noise_samples":
            tables[name] = _as_column(tables[name], _shape(tables["A"])[-2:-1], name)
        tables["A"], table = without_shared_columns(tables["A"], tables[name], name)
        tables[name] = as_labels(table, scale_columns(table), name)
        sensors = _labels(tables[leader], -2 if leader == "A" else 0)
        tables[name] = _in_order(tables[name], 0, sensors, name, leader)
        if _naming(_labels(tables[name], 0)) > _naming(sensors):
            leader = name
    if "noise_cov" in tables:
        tables["noise_cov"] = _symmetric(tables["noise_cov"], given["noise_cov"])

    leader, columns = "A", _labels(tables["A"], -1)
    for name in (name for name in ("X", "dictionary", "groups", "positions") if name in tables):
        tables[name] = table = _in_order(tables[name], 0, columns, name, leader)
        if name == "dictionary":
            leader, columns = name, _labels(table, 1)
        elif name == "groups" and len(_shape(table)) == 1 and table.array.dtype.kind in "Uif":
            leader, columns = name, (Labels(np.unique(table.array).astype(str).tolist()),)
    if "X" in tables:
        tables["X"] = _in_order(tables["X"], 1, _labels(tables["Y"], 1), "X", "Y")
    return tables


def _shape(table: Table) -> tuple[int, ...]:
    """Nothing for a list or a number, which have no labels to follow."""
    return tuple(getattr(table.array, "shape", ()))


def _labels(table: Table, axis: int) -> Axis:
    return () if table.takes_any_labels else table.along(axis)


def _naming(axis: Axis) -> int:
    """0 without labels, 1 with row numbers alone, and 2 with more."""
    return max((2 - labels.only_count for labels in axis), default=0)


def _as_column(table: Table, rows: tuple[int, ...], name: str) -> Table:
    """A single row of m numbers, as savemat writes any vector, can only be one for each sensor."""
    shape = _shape(table)
    if len(shape) == 2 and shape[0] == 1 < shape[1] and shape[1:] == rows:
        return table[0,].noting(*["Y is a single row, and is taken as one signal"] * (name == "Y"))
    return table


def _symmetric(covariance: Table, before: Table) -> Table:
    """Its columns follow its rows: by their own labels, or else as they did before."""
    rows, shape = covariance.along(0), _shape(covariance)
    if len(shape) != 2 or shape[0] != shape[1] or not rows:
        return covariance
    titles = tuple(way for way in covariance.along(1) if not way.only_count)
    if not any(set(a.keys) & set(b.keys) for a, b in product(rows, titles)):
        titles = before.along(0)
    covariance = replace(covariance, axes=(rows, titles))
    return _in_order(covariance, 1, rows, "noise_cov", "its rows")


def one_label_each(groups: Table) -> Table:
    """From a table that also names each column of A, the one column whose entries repeat."""
    if len(_shape(groups)) != 2 or 0 in _shape(groups):
        return groups
    if 1 in groups.array.shape:
        return groups[:, 0] if groups.array.shape[1] == 1 else groups[0,]
    columns = [Labels(cells) for cells in groups.array.astype(str).T.tolist()]
    repeating = [i for i, column in enumerate(columns) if not column.are_distinct]
    if len(repeating) != 1:
        raise InputError(
            f"groups has shape {groups.array.shape}, and it is not clear which column holds them; "
            "give a label for each column of A, with at most that column's name beside it"
        )
    names = [column for column in columns if column.are_distinct]
    labels = np.array(groups.array[:, repeating[0]].tolist())
    if labels.dtype.kind == "U" and (labels == "").any():
        raise InputError(f"groups has no label for {names[0].names[(labels == '').argmax()]!r:.40}")
    groups = replace(groups, array=labels, axes=((*names, *groups.along(0)),))
    places = (name.numbers for name in names if name.count_in_any_order)
    return next((groups[np.argsort(place),] for place in places if place is not None), groups)


def _in_order(table: Table, axis: int, wanted: Axis, name: str, leader: str) -> Table:
    """Names count before ids, and ids before row numbers. Other lengths are refused later."""
    pairs = [
        (a, b) for a, b in product(wanted, _labels(table, axis)) if len(a.names) == len(b.names)
    ]
    naming = [(a, b) for a, b in pairs if not (a.only_count or b.only_count)]
    in_words = [(a, b) for a, b in naming if a.numbers is None and b.numbers is None]
    noun = "column" if axis else "row"
    for candidates in (in_words, naming, pairs):
        for a, b in candidates:
            if a.are_distinct and set(a.keys) == set(b.keys):
                if a.keys == b.keys:
                    return table
                places = {key: i for i, key in enumerate(b.keys)}
                order = (*[slice(None)] * axis, [places[key] for key in a.keys])
                return table[order].noting(
                    f"{name}: put its {noun}s in the order of {_whose(leader)} labels"
                )
        for a, b in (pair for pair in candidates if pair in naming):
            _refuse_a_conflict(a, b, f"the {noun} labels of {leader} and {name} differ", name)
    # Counts from 0 and from 1 never match, but one of them may show a shuffle.
    counts = [(a, b) for a, b in pairs if a.count_in_any_order and b.count_in_any_order]
    naming += [(a, b) for a, b in counts if a.only_count != b.only_count]
    if naming and all(a.keys != b.keys for a, b in naming):
        return table.noting(f"{name}: its labels are not {_whose(leader)}, and were not used")
    return table


def _whose(leader: str) -> str:
    return f"{leader}'" if leader.endswith("s") else f"{leader}'s"


def _refuse_a_conflict(wanted: Labels, found: Labels, what: str, name: str) -> None:
    kinds, shared = (wanted.kind, found.kind), set(wanted.keys) & set(found.keys)
    in_both = [[key for key in labels.keys if key in shared] for labels in (wanted, found)]
    is_a_shift = max(kinds) is LabelKind.SCALE and in_both[0] == in_both[1]
    if wanted.keys == found.keys or is_a_shift or LabelKind.LOOSE in kinds:
        return
    if shared or min(kinds) is LabelKind.FIRST_COLUMN:
        lacking = [n for n, key in zip(wanted.names, wanted.keys, strict=True) if key not in shared]
        fault = (
            f"{name} has no row {lacking[0]!r:.40}" if lacking else "some repeat, in another order"
        )
        raise InputError(
            f"{what}: {fault}. Label the same rows in both or, to take them in the order given, "
            "add any-labels to the hints after a file's name, or .to_numpy() after a DataFrame"
        )
