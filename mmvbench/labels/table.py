"""An array with the labels of its rows and columns, which stay with them however it is cut."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, Self

import numpy as np

_ROUGH_DIGITS = 7
"""The digits of single precision, in which one of two files may have stored the same labels."""
_EXACT_DIGITS = 15
"""The digits that double precision always keeps."""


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
    """The labels at the left of a file. Two such must agree, unless a hint says otherwise."""


@dataclass(frozen=True)
class Labels:
    """One way to label an axis: a name for each of its indices."""

    names: list[str]
    kind: LabelKind = LabelKind.WORDS

    @cached_property
    def numbers(self) -> np.ndarray | None:
        """The names as numbers, or None unless all are."""
        try:
            return np.array([name.replace(",", ".") for name in self.names], float)
        except ValueError:
            return None

    @cached_property
    def keys(self) -> list[str]:
        """The names as they are compared: 400 is 400.0, and Fz is FZ.

        Letter case and late digits are kept if two labels would merge without them, as CO and Co.
        """
        if self.numbers is None:
            exact = [name.strip() for name in self.names]
            rough = [name.casefold() for name in exact]
        else:
            numbers = self.numbers.tolist()
            exact = [f"{n:.{_EXACT_DIGITS}g}" for n in numbers]
            rough = [f"{n:.0f}" if n % 1 == 0 else f"{n:.{_ROUGH_DIGITS}g}" for n in numbers]
        return rough if len(set(rough)) == len(set(exact)) else exact

    @property
    def are_distinct(self) -> bool:
        return len(set(self.keys)) == len(self.keys)

    @property
    def are_row_numbers(self) -> bool:
        """Whether they are only row numbers, from 0 or 1, which name nothing."""
        return self.numbers is not None and _are_row_numbers(self.numbers)

    @property
    def are_row_numbers_in_any_order(self) -> bool:
        """Whether they are row numbers that may have been shuffled, such as 2, 0, 1."""
        return self.numbers is not None and _are_row_numbers(np.sort(self.numbers))

    @classmethod
    def joined(cls, parts: Sequence[list[str]]) -> Self:
        """Labels from several columns, whose cells are joined by spaces."""
        return cls([" ".join(cells) for cells in zip(*parts, strict=True)])

    def __getitem__(self, index: Any) -> Self:
        return replace(self, names=np.array(self.names, object)[index].tolist())


def _are_row_numbers(numbers: np.ndarray) -> bool:
    return len(numbers) > 0 and numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


Axis = tuple[Labels, ...]
"""The ways in which the indices along one axis are labelled, the foremost first."""


def labelled_by(foremost: Labels | None, others: Sequence[list[str]]) -> Axis:
    """`foremost`, and each of the other columns of text that is full and tells all rows apart.

    If no single column does, such as `left, left, right` beside `x, y, x`, they may do so joined.
    """
    full = [Labels(cells) for cells in others if all(cells)]
    found = [labels for labels in full if labels.are_distinct]
    naming = [foremost] if foremost and not foremost.are_row_numbers else []
    if others and not any(labels.are_distinct for labels in naming + found):
        joined = Labels.joined([*(labels.names for labels in naming), *others])
        if joined.are_distinct:
            found = [joined]
    return (foremost, *found) if foremost else tuple(found)


@dataclass(frozen=True)
class Table:
    array: Any
    axes: tuple[Axis, ...] = ()
    """The labels of each axis of the array. Empty if it has no labels at all."""
    notes: tuple[str, ...] = ()
    """What was skipped or assumed."""
    may_hold_labels: bool = False
    """Whether a column of numbers may be ids, as in a spreadsheet."""
    takes_any_labels: bool = False
    """Whether its rows are to be taken in the order given, whatever their labels."""

    def along(self, axis: int) -> Axis:
        """The labels of that axis, which may count from the end."""
        return self.axes[axis] if -len(self.axes) <= axis < len(self.axes) else ()

    @property
    def labels(self) -> list[str] | None:
        """The names of the rows to show to a user. Row numbers serve only if nothing else does."""
        ways = sorted(self.along(0), key=lambda labels: labels.are_row_numbers)
        return ways[0].names if ways else None

    @property
    def titles(self) -> list[str] | None:
        """The names of the columns."""
        return self.along(1)[0].names if self.along(1) else None

    @property
    def T(self) -> Self:
        return replace(self, array=self.array.T, axes=self.axes[::-1])

    def __getitem__(self, index: tuple[Any, ...]) -> Self:
        """Cut the array and its labels by slices, numbers, an ellipsis, and at most one list."""
        array = self.array[index]
        # An ellipsis, written or implied at the end, stands for all axes that are not named.
        unnamed = [slice(None)] * (len(self.axes) - len(index) + 1)
        parts: list[Any] = []
        for part in (*index, ...):
            parts += unnamed if part is ... else [part]
        axes = [
            tuple(labels[part] for labels in axis)
            for axis, part in zip(self.axes, parts, strict=False)
            if type(part) is not int  # a number drops its axis
        ]
        return replace(self, array=array, axes=tuple(axes))

    def noting(self, *notes: str) -> Self:
        """The table with these notes added."""
        return replace(self, notes=(*self.notes, *notes))

    def with_column_as_labels(self, column: int, owner: str) -> Self:
        """Move a column of numbers to the row labels. `owner` names the table in the note."""
        values = self.array[:, column].real.tolist()
        labels = Labels(
            [f"{value:.0f}" if value % 1 == 0 else repr(value) for value in values],
            LabelKind.VALUES,
        )
        rest = self[:, np.arange(self.array.shape[1]) != column]
        title = f" ({self.titles[column]})" if self.titles else ""
        note = f"{owner}: took column {column + 1}{title} for row labels, and not for data"
        return replace(rest, axes=((*rest.along(0), labels), rest.along(1))).noting(note)
