"""The file that says to which group each column of A belongs. It may hold words."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from mmvbench.errors import InputError
from mmvbench.files.arrays import explaining_read_errors, read_table
from mmvbench.files.formats import WORKBOOKS, reader_of
from mmvbench.files.selectors import TextFile, apply_steps, split_reference, split_steps
from mmvbench.files.text.cells import split
from mmvbench.files.text.encoding import read_text, require_file
from mmvbench.files.text.workbook import sheet_lines
from mmvbench.labels.alignment import one_label_each
from mmvbench.labels.table import Table


def read_groups(reference: str, matrix: Table, folder: Path = Path()) -> Table:
    """A label to a line, with or without its column's name, or all labels on one line."""
    columns = matrix.array.shape[-1] if matrix.array.ndim else 1
    path, typed, selector = split_reference(reference, folder)
    notes: list[str] = []
    require_file(path)
    hinted, steps = split_steps(selector)
    file = TextFile(path, typed, list(filter(None, hinted.split(","))))
    with explaining_read_errors(path):
        if reader_of(path):
            return read_table(reference, folder)
        is_sheet = path.suffix.lower() in WORKBOOKS
        lines = sheet_lines(file, notes.append) if is_sheet else read_text(path).strip().split("\n")
    if len(lines) != columns:  # else a blank line is a label like any other
        lines = [line for line in lines if line.strip(" \t,;") and line[0] not in "#%"]
    words = _words(lines, path)
    words = words.T if words.shape[1] in (columns, columns + 1) and len(words) < columns else words
    is_one_too_many = len(words) == columns + 1 and not steps and "no-header" not in file.hints
    is_unlike = not words[0, 0] or not (words[0] == words[1:]).any()
    if "header" in file.hints or (is_one_too_many and is_unlike):
        words, notes = words[1:], [*notes, f"skipped the header, {' '.join(words[0]):.40}"]
    table = Table(words, notes=tuple(f"{path}: {note}" for note in notes))
    table = one_label_each(apply_steps(steps, table, path) if steps != [".T"] else table)
    with suppress(ValueError):
        numbers = table.array.astype(float)
        if len(np.unique(numbers)) == len(np.unique(table.array)):  # 1.1 is not 1.10
            table = replace(table, array=numbers)
    return replace(table, takes_any_labels="any-labels" in file.hints)


def _words(lines: list[str], path: Path) -> np.ndarray:
    """The table of labels. If lines repeat, each is one label, even with commas or spaces in it."""
    if not lines:
        raise InputError(f"{path} holds no labels; give one for each column of A")
    for delimiter in "\t;, " if len(set(lines)) == len(lines) else "":
        rows = [split(line, delimiter) for line in lines]
        if min(map(len, rows)) != max(map(len, rows)):
            continue
        words = np.array([column for column in zip(*rows, strict=True) if any(column)]).T
        # A label may hold a space, so split at spaces only if one column then holds the groups.
        repeating = [set(column) for column in words.T if len(set(column)) < len(lines)]
        is_plain = len(lines) <= 2 or (len(repeating) == 1 and len(repeating[0]) > 1)
        if len(rows[0]) > 1 and (delimiter != " " or is_plain):
            return words
    return np.array([[line.strip(' "\t')] for line in lines])
