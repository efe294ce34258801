"""The file that says to which group each column of A belongs. It may hold words."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mmvbench.errors import InputError
from mmvbench.files.arrays import explaining_read_errors, read_table
from mmvbench.files.formats import WORKBOOKS, reader_of
from mmvbench.files.selectors import (
    TextFile,
    apply_steps,
    split_at_commas,
    split_reference,
    split_steps,
)
from mmvbench.files.text.cells import split
from mmvbench.files.text.encoding import read_text, require_file
from mmvbench.files.text.workbook import sheet_lines
from mmvbench.labels.alignment import one_label_each
from mmvbench.labels.table import Table

_DELIMITERS = "\t;, "


def read_groups(reference: str, matrix: Table, folder: Path = Path()) -> Table:
    """A label to a line, with or without its column's name, or all labels on one line.

    `matrix` is A, whose number of columns says how many labels to expect.
    """
    expected = matrix.array.shape[-1] if matrix.array.ndim else 1
    path, typed, selector = split_reference(reference, folder)
    require_file(path)
    before_steps, steps = split_steps(selector)
    file = TextFile(path, typed, split_at_commas(before_steps))
    notes: list[str] = []
    with explaining_read_errors(path):
        if reader_of(path):
            return read_table(reference, folder)
        if path.suffix.lower() in WORKBOOKS:
            lines = sheet_lines(file, notes.append)
        else:
            lines = read_text(path).strip().split("\n")
    # With exactly one line for each column, a blank line or a `#` is a label like any other.
    if len(lines) != expected:
        lines = [line for line in lines if line.strip(" \t,;") and line[0] not in "#%"]
    if not lines:
        raise InputError(f"{path} holds no labels; give one for each column of A")

    words = _split_lines(lines)
    runs_across = len(words) < expected and words.shape[1] in (expected, expected + 1)
    if runs_across:
        words = words.T
    guesses_header = (
        _seems_to_have_header(words, expected) and not steps and "no-header" not in file.hints
    )
    if "header" in file.hints or guesses_header:
        notes.append(f"skipped the header, {' '.join(words[0]):.40}")
        words = words[1:]

    table = Table(words, notes=tuple(f"{path}: {note}" for note in notes))
    if steps != [".T"]:  # labels that run across have been turned already
        table = apply_steps(steps, table, path)
    table = _as_numbers_if_possible(one_label_each(table))
    return replace(table, takes_any_labels="any-labels" in file.hints)


def _split_lines(lines: list[str]) -> NDArray[np.str_]:
    """The table of labels. If lines repeat, each is one label, even with commas or spaces in it."""
    if len(set(lines)) == len(lines):
        for delimiter in _DELIMITERS:
            rows = [split(line, delimiter) for line in lines]
            widths = {len(row) for row in rows}
            if len(widths) > 1 or max(widths) <= 1:
                continue
            words = np.array([column for column in zip(*rows, strict=True) if any(column)]).T
            if delimiter != " " or _spaces_part_cells(words, len(lines)):
                return words
    return np.array([[line.strip(' "\t')] for line in lines])


def _spaces_part_cells(words: NDArray[np.str_], lines: int) -> bool:
    """Whether the lines are a name and a group, as `c0 left` is, and not one label, as `at 0` is.

    They are if just one column repeats, and has several values. One or two lines run across.
    """
    repeating = [set(column) for column in words.T if len(set(column)) < lines]
    return lines <= 2 or (len(repeating) == 1 and len(repeating[0]) > 1)


def _seems_to_have_header(words: NDArray[np.str_], expected: int) -> bool:
    """There is one row too many, and the first begins with an empty cell or repeats nowhere."""
    is_one_too_many = len(words) == expected + 1
    is_unlike_the_rest = not words[0, 0] or not (words[0] == words[1:]).any()
    return is_one_too_many and is_unlike_the_rest


def _as_numbers_if_possible(table: Table) -> Table:
    """Labels stay words if numbers would merge two of them, such as 1.1 and 1.10."""
    try:
        numbers = table.array.astype(float)
    except ValueError:
        return table
    if len(np.unique(numbers)) < len(np.unique(table.array)):
        return table
    return replace(table, array=numbers)
