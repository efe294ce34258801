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
from typing import NamedTuple

import numpy as np

from mmvbench.errors import InputError
from mmvbench.labels.ids import as_labels, scale_columns, without_shared_columns
from mmvbench.labels.table import Axis, LabelKind, Labels, Table

_BY_SENSOR = ("Y", "noise_samples", "noise_cov", "sample_weight")
"""The tables that have a row for each row of A."""
_BY_COLUMN = ("X", "dictionary", "groups", "positions")
"""The tables that have a row for each column of A, or of a dictionary, or for each group."""


class _Leader(NamedTuple):
    """The labels whose order another table is to take, and what messages call their owner."""

    name: str
    labels: Axis

    @property
    def possessive(self) -> str:
        return f"{self.name}'" if self.name.endswith("s") else f"{self.name}'s"


class _LabelPair(NamedTuple):
    """One way in which the leader is labelled, and one in which the table to be ordered is."""

    wanted: Labels
    found: Labels

    @property
    def are_words(self) -> bool:
        return self.wanted.numbers is None and self.found.numbers is None

    @property
    def are_names(self) -> bool:
        """Whether both are words or ids, and not mere row numbers."""
        return not self.wanted.are_row_numbers and not self.found.are_row_numbers

    @property
    def are_in_same_order(self) -> bool:
        return self.wanted.keys == self.found.keys

    @property
    def match_one_to_one(self) -> bool:
        return self.wanted.are_distinct and set(self.wanted.keys) == set(self.found.keys)

    @property
    def show_a_shuffle(self) -> bool:
        """Whether both are row numbers and just one is shuffled, as 1, 2, 3 and 2, 0, 1 are."""
        both_count = (
            self.wanted.are_row_numbers_in_any_order and self.found.are_row_numbers_in_any_order
        )
        return both_count and self.wanted.are_row_numbers != self.found.are_row_numbers


def aligned(given: Mapping[str, Table]) -> dict[str, Table]:
    """The tables have the names of `solve`'s arguments, or X for the truth. A keeps its order."""
    tables = dict(given)
    if "A" not in tables:
        return tables
    if "groups" in tables:
        tables["groups"] = one_label_each(tables["groups"])
    _follow_the_rows_of_a(tables)
    if "noise_cov" in tables:
        tables["noise_cov"] = _columns_like_rows(tables["noise_cov"], given["noise_cov"])
    _follow_the_columns_of_a(tables)
    if "X" in tables:
        signals = _Leader("Y", _labels(tables["Y"], 1))
        tables["X"] = _in_order(tables["X"], "X", signals, axis=1)
    return tables


def _follow_the_rows_of_a(tables: dict[str, Table]) -> None:
    """Replace each table of `_BY_SENSOR` by one whose rows are in order.

    A table that names its rows better than those before it leads the rest. So if A has no labels,
    the noise follows Y.
    """
    leader = "A"
    for name in _BY_SENSOR:
        if name not in tables:
            continue
        table = tables[name]
        if name != "noise_samples":
            table = _row_as_vector(table, tables["A"], name)
        tables["A"], table = without_shared_columns(tables["A"], table, name)
        table = as_labels(table, scale_columns(table), name)
        # The rows of A are its last axis but one, since A may be a stack of matrices.
        sensors = _labels(tables[leader], -2 if leader == "A" else 0)
        tables[name] = _in_order(table, name, _Leader(leader, sensors), axis=0)
        if _naming_rank(_labels(tables[name], 0)) > _naming_rank(sensors):
            leader = name


def _follow_the_columns_of_a(tables: dict[str, Table]) -> None:
    """Replace each table of `_BY_COLUMN` by one whose rows are in order.

    After a dictionary, the tables follow its columns. After groups, they follow the groups' labels.
    """
    leader = _Leader("A", _labels(tables["A"], -1))
    for name in _BY_COLUMN:
        if name not in tables:
            continue
        table = _in_order(tables[name], name, leader, axis=0)
        tables[name] = table
        if name == "dictionary":
            leader = _Leader(name, _labels(table, 1))
        elif name == "groups" and len(_shape(table)) == 1 and table.array.dtype.kind in "Uif":
            groups = Labels(np.unique(table.array).astype(str).tolist())
            leader = _Leader(name, (groups,))


def _shape(table: Table) -> tuple[int, ...]:
    """The array's shape. It is () for a list or a number, which have no labels to follow."""
    return tuple(getattr(table.array, "shape", ()))


def _labels(table: Table, axis: int) -> Axis:
    return () if table.takes_any_labels else table.along(axis)


def _naming_rank(axis: Axis) -> int:
    """0 without labels, 1 with row numbers alone, and 2 with more."""
    if not axis:
        return 0
    return 1 if all(labels.are_row_numbers for labels in axis) else 2


def _row_as_vector(table: Table, A: Table, name: str) -> Table:
    """A single row of m numbers, as savemat writes any vector, can only be one for each sensor."""
    if len(_shape(A)) < 2:
        return table
    sensors = _shape(A)[-2]
    if sensors <= 1 or _shape(table) != (1, sensors):
        return table
    vector = table[0,]
    if name == "Y":
        return vector.noting("Y is a single row, and is taken as one signal")
    return vector


def _columns_like_rows(covariance: Table, as_given: Table) -> Table:
    """Put a covariance's columns in the order that its rows have taken.

    Columns without the rows' labels, such as 0, 1, 2 beside the rows Fz, Cz, Pz, are taken to be in
    the order that the rows had in `as_given`.
    """
    rows = covariance.along(0)
    shape = _shape(covariance)
    is_square = len(shape) == 2 and shape[0] == shape[1]
    if not is_square or not rows:
        return covariance
    columns = tuple(labels for labels in covariance.along(1) if not labels.are_row_numbers)
    share_labels = any(set(a.keys) & set(b.keys) for a, b in product(rows, columns))
    if not share_labels:
        columns = as_given.along(0)
    covariance = replace(covariance, axes=(rows, columns))
    return _in_order(covariance, "noise_cov", _Leader("its rows", rows), axis=1)


def one_label_each(groups: Table) -> Table:
    """The groups as a vector, with one label for each column of A.

    In a table such as `c0,left`, `c1,left`, `c2,right`, the one column whose entries repeat holds
    the groups, and the others name the columns of A.
    """
    shape = _shape(groups)
    if len(shape) != 2 or 0 in shape:
        return groups
    if shape[1] == 1:
        return groups[:, 0]
    if shape[0] == 1:
        return groups[0,]

    columns = [Labels(cells) for cells in groups.array.astype(str).T.tolist()]
    repeating = [i for i, column in enumerate(columns) if not column.are_distinct]
    if len(repeating) != 1:
        raise InputError(
            f"groups has shape {groups.array.shape}, and it is not clear which column holds them; "
            "give a label for each column of A, with at most that column's name beside it"
        )
    naming = [column for column in columns if column.are_distinct]
    labels = np.array(groups.array[:, repeating[0]].tolist())
    if labels.dtype.kind == "U" and (labels == "").any():
        first_blank = (labels == "").argmax()
        raise InputError(f"groups has no label for {naming[0].names[first_blank]!r:.40}")
    groups = replace(groups, array=labels, axes=((*naming, *groups.along(0)),))

    # Names such as 2, 0, 1 are the indices of A's columns, and so give the order themselves.
    for column in naming:
        if column.numbers is not None and column.are_row_numbers_in_any_order:
            return groups[np.argsort(column.numbers),]
    return groups


def _in_order(table: Table, name: str, leader: _Leader, axis: int) -> Table:
    """The table with that axis in the order of the leader's labels, as far as they tell it.

    Either side may be labelled in several ways. Words count before ids, and ids before row numbers.
    At each of these levels, a pair that matches decides; failing that, one in conflict is refused.
    """
    ways = product(leader.labels, _labels(table, axis))
    # Different lengths are refused later, when the shapes are checked.
    pairs = [_LabelPair(a, b) for a, b in ways if len(a.names) == len(b.names)]
    names = [pair for pair in pairs if pair.are_names]
    words = [pair for pair in names if pair.are_words]
    noun = "column" if axis else "row"
    for level in (words, names, pairs):
        for pair in level:
            if not pair.match_one_to_one:
                continue
            if pair.are_in_same_order:
                return table
            note = f"{name}: put its {noun}s in the order of {leader.possessive} labels"
            return _reordered(table, pair, axis).noting(note)
        for pair in level:
            if pair.are_names and _are_in_conflict(pair):
                raise _conflict(pair, name, leader, noun)

    # Counts from 0 and from 1 never match, but one of them may show a shuffle.
    telling = names + [pair for pair in pairs if pair.show_a_shuffle]
    if telling and not any(pair.are_in_same_order for pair in telling):
        return table.noting(f"{name}: its labels are not {leader.possessive}, and were not used")
    return table


def _reordered(table: Table, pair: _LabelPair, axis: int) -> Table:
    index_of = {key: index for index, key in enumerate(pair.found.keys)}
    order = [index_of[key] for key in pair.wanted.keys]
    return table[:, order] if axis else table[order,]


def _are_in_conflict(pair: _LabelPair) -> bool:
    """Whether labels that cannot be matched one to one must be refused, not just left unused."""
    kinds = {pair.wanted.kind, pair.found.kind}
    if pair.are_in_same_order or LabelKind.LOOSE in kinds:
        return False
    shared = set(pair.wanted.keys) & set(pair.found.keys)

    def shared_in_order(labels: Labels) -> list[str]:
        return [key for key in labels.keys if key in shared]

    # The days 1, 2, 3 against 2, 3, 4 are a forecast. Against 4, 3, 2 they are a mistake.
    run_alike = shared_in_order(pair.wanted) == shared_in_order(pair.found)
    if kinds == {LabelKind.SCALE} and run_alike:
        return False
    # Fz, Cz against Fz, Pz agree in part. Against a, b they are unrelated, which only the first
    # columns of two files may not be.
    return bool(shared) or kinds == {LabelKind.FIRST_COLUMN}


def _conflict(pair: _LabelPair, name: str, leader: _Leader, noun: str) -> InputError:
    found = set(pair.found.keys)
    wanted = zip(pair.wanted.names, pair.wanted.keys, strict=True)
    lacking = [label for label, key in wanted if key not in found]
    fault = f"{name} has no row {lacking[0]!r:.40}" if lacking else "some repeat, in another order"
    return InputError(
        f"the {noun} labels of {leader.name} and {name} differ: {fault}. "
        "Label the same rows in both or, to take them in the order given, "
        "add any-labels to the hints after a file's name, or .to_numpy() after a DataFrame"
    )
