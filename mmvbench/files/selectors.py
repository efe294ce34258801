"""What may follow a file's name: a variable, a sheet or hints, and then slices and `.T`.

Examples are `data.mat:Y[:,:6]`, `data.h5:run/Y.T` and `Y.csv:header,index`. Slices count from 0,
as in NumPy. Labels stay with their rows through a slice or a transpose.

header, no-header              whether a first row of numbers is a header
index, no-index                whether the first column holds labels; `no-index` also keeps
                               columns of ids or times as data
decimal-comma, decimal-point   whether `3,5` is one number or two
any-labels                     take the rows in the order given, whatever their labels; it may
                               follow a variable too, as in `d.nc:Y,any-labels`
"""

import re
import shlex
from collections.abc import Container
from os.path import expanduser
from pathlib import Path
from types import EllipsisType
from typing import NamedTuple

import numpy as np

from mmvbench.errors import InputError
from mmvbench.labels.ids import as_labels, id_columns
from mmvbench.labels.table import Table

HINTS = (
    "header",
    "no-header",
    "index",
    "no-index",
    "decimal-comma",
    "decimal-point",
    "any-labels",
)
_LAST_STEP = re.compile(r"(\.T|\[[^][]*\])$")


class TextFile(NamedTuple):
    """A text table or a workbook, and all that the user has said about it."""

    path: Path
    typed: str
    """Its name as the user gave it, which is what advice must repeat."""
    hints: list[str]
    allow_nan: bool | None = None
    """Whether cells may be missing. None where the user has no such choice."""
    is_grid: bool = False
    """Whether it holds positions, which are expected to come in order and in even steps."""

    @property
    def decimal_mark(self) -> str:
        """The one that a hint names, or "" if none does."""
        if "decimal-comma" in self.hints:
            return ","
        if "decimal-point" in self.hints:
            return "."
        return ""

    def hinted(self, hint: str) -> str:
        """The reference with this hint added, quoted for a shell."""
        return shlex.quote(f"{self.typed}:{','.join([*self.hints, hint])}")

    def ambiguous(self, question: str, yes: str, no: str) -> InputError:
        """The refusal that asks this question, and offers the hint for each answer."""
        return InputError(f"{self.path}, {question} Write {self.hinted(yes)} or {self.hinted(no)}")


class Reference(NamedTuple):
    path: Path
    typed: str
    """The path as the user gave it."""
    selector: str
    """All that follows the path, without the colon."""


def split_reference(reference: str, folder: Path = Path()) -> Reference:
    """PATH or PATH:selector, where either may itself hold a colon."""

    def located(name: str) -> Path:
        return folder / expanduser(name)  # noqa: PTH111 (Path's own raises on ~A.csv)

    if located(reference).exists():
        return Reference(located(reference), reference, "")
    stem, steps = split_steps(reference)
    head, colon, variable = stem.rpartition(":")
    is_file = located(head).is_file()
    # The colon may belong to the path, as after a drive letter in C:Y.csv or in runs:3/Y.csv.
    colon_is_in_path = len(head) <= 1 or "/" in variable or "\\" in variable
    if colon and (is_file or not colon_is_in_path):
        return Reference(located(head), head, variable + "".join(steps))
    return Reference(located(stem), stem, "".join(steps))


def split_steps(selector: str, names: Container[str] = ()) -> tuple[str, list[str]]:
    """The name, and the slices and `.T` after it. A struct may have a field T, so `names` win."""
    steps: list[str] = []
    while selector not in names:
        step = _LAST_STEP.search(selector)
        if not step:
            break
        selector = selector[: step.start()]
        steps.insert(0, step.group())
    return selector, steps


def split_at_commas(selector: str) -> list[str]:
    """Hints and a sheet's name, whose letter case and spaces are kept."""
    return [part for part in selector.split(",") if part]


def apply_steps(steps: list[str], table: Table, path: Path) -> Table:
    """Slice and transpose. A slice counts a column of ids, which then becomes row labels."""
    for step in steps:
        table = _apply_step(step, table, path)
    return as_labels(table, id_columns(table), str(path))


def _apply_step(step: str, table: Table, path: Path) -> Table:
    ids = id_columns(table)
    try:
        if step == ".T":
            result = as_labels(table, ids, str(path)).T
        else:
            result = table[tuple(_parse_index(text) for text in step[1:-1].split(","))]
    except (IndexError, ValueError, TypeError):
        raise InputError(
            f"{path}: {step} is not a slice of an array of shape {table.array.shape}; "
            "count from 0, as in [:,:,2] or [:,10:20]"
        ) from None
    if any(np.array_equal(result.array.ravel(), table.array[:, column]) for column in ids):
        raise InputError(f"{path}: {step} leaves only its ids, which a slice counts as a column")
    return result


def _parse_index(text: str) -> slice | EllipsisType | int:
    if ":" in text:
        return slice(*(int(end) if end.strip() else None for end in text.split(":")))
    return ... if text.strip() == "..." else int(text)
