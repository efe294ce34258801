"""An array with the labels of its rows and columns, which stay with them however it is cut."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, Self

import numpy as np


class LabelKind(IntEnum):
    """What labels are. The higher the kind, the less two tables' labels may differ."""

    LOOSE = 0
    """They are used if they match, and never refused."""
    SCALE = 1
    """Times or wavelengths in order, which may be shifted on purpose, as in a forecast."""
    VALUES = 2
    """Other numbers or dates. Like words, they are refused if only some agree."""
    WORDS = 3
    FIRST_COLUMN = 4
    """Of a file. Two such must agree, unless a hint says otherwise."""


@dataclass(frozen=True)
class Labels:
    names: list[str]
    kind: LabelKind = LabelKind.WORDS

    @cached_property
    def numbers(self) -> np.ndarray | None:
        try:
            return np.array([name.replace(",", ".") for name in self.names], float)
        except ValueError:
            return None

    @cached_property
    def keys(self) -> list[str]:
        """400 is 400.0 and Fz is FZ, unless that would merge two labels."""
        if self.numbers is None:
            exact = [name.strip() for name in self.names]
            rough = [name.casefold() for name in exact]
        else:
            exact = [f"{number:.15g}" for number in self.numbers.tolist()]
            rough = [f"{n:.0f}" if n % 1 == 0 else f"{n:.7g}" for n in self.numbers.tolist()]
        return rough if len(set(rough)) == len(set(exact)) else exact

    @property
    def are_distinct(self) -> bool:
        return len(set(self.keys)) == len(self.keys)

    @property
    def only_count(self) -> bool:
        """Whether they are only row numbers, from 0 or 1, which name nothing."""
        return self.numbers is not None and _count(self.numbers)

    @property
    def count_in_any_order(self) -> bool:
        return self.numbers is not None and _count(np.sort(self.numbers))

    @classmethod
    def joined(cls, parts: Sequence[list[str]]) -> Self:
        return cls([" ".join(cells) for cells in zip(*parts, strict=True)])

    def __getitem__(self, index: Any) -> Self:
        return replace(self, names=np.array(self.names, object)[index].tolist())


def _count(numbers: np.ndarray) -> bool:
    return len(numbers) > 0 and numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


Axis = tuple[Labels, ...]
"""The ways in which the places along one axis are labelled, the foremost first."""


def labelled_by(foremost: Labels | None, others: Sequence[list[str]]) -> Axis:
    """Other columns of text count if they tell all rows apart, singly or together."""
    found = [labels for labels in map(Labels, filter(all, others)) if labels.are_distinct]
    naming = [foremost] if foremost and not foremost.only_count else []
    if others and not any(labels.are_distinct for labels in (*naming, *found)):
        joined = Labels.joined([*(labels.names for labels in naming), *others])
        found = [joined] * joined.are_distinct
    return (foremost, *found) if foremost else tuple(found)


@dataclass(frozen=True)
class Table:
    array: Any
    axes: tuple[Axis, ...] = ()
    """One for each of the array's, or none."""
    notes: tuple[str, ...] = ()
    """What was skipped or assumed."""
    may_hold_labels: bool = False
    """Whether a column of numbers may be ids, as in a spreadsheet."""
    takes_any_labels: bool = False

    def along(self, axis: int) -> Axis:
        return self.axes[axis] if -len(self.axes) <= axis < len(self.axes) else ()

    @property
    def labels(self) -> list[str] | None:
        """Of the rows, for a reader."""
        ways = sorted(self.along(0), key=lambda labels: labels.only_count)
        return ways[0].names if ways else None

    @property
    def titles(self) -> list[str] | None:
        """Of the columns."""
        return self.along(1)[0].names if self.along(1) else None

    @property
    def T(self) -> Self:
        return replace(self, array=self.array.T, axes=self.axes[::-1])

    def __getitem__(self, index: tuple[Any, ...]) -> Self:
        """By slices, numbers, an ellipsis, and at most one list."""
        array, whole = self.array[index], [slice(None)] * (len(self.axes) - len(index) + 1)
        parts = [p for part in index for p in (whole if part is ... else [part])] + whole
        kept = [(axis, part) for axis, part in zip(self.axes, parts, strict=False)]
        axes = [tuple(way[part] for way in axis) for axis, part in kept if type(part) is not int]
        return replace(self, array=array, axes=tuple(axes))

    def noting(self, *notes: str) -> Self:
        return replace(self, notes=(*self.notes, *notes))

    def with_column_as_labels(self, column: int, owner: str) -> Self:
        values = self.array[:, column].real.tolist()
        labels = Labels(
            [f"{value:.0f}" if value % 1 == 0 else repr(value) for value in values],
            LabelKind.VALUES,
        )
        rest = self[:, np.arange(self.array.shape[1]) != column]
        title = f" ({self.titles[column]})" if self.titles else ""
        note = f"{owner}: took column {column + 1}{title} for row labels, and not for data"
        return replace(rest, axes=((*rest.along(0), labels), rest.along(1))).noting(note)
