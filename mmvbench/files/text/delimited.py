"""Reads a matrix and its labels from the lines of a text table, or of a workbook's sheet.

The layout (layout.py) is judged from the first 200,000 characters. Empty lines and comments
(`#`, `%`) are skipped, and all that is skipped gets a note. An empty or non-numeric cell among
the numbers is refused with its line and column. With `allow_nan` a missing cell becomes NaN, and
a line of empty cells is a row without readings, unless it ends the file.

The header labels the columns. A first column of text labels the rows, and so does any other
column of words that tells all rows apart. `labels/ids.py` finds the columns of numbers
that are labels, unless the hint `no-index` keeps those as data.
"""

import re
from cmath import isfinite, nan
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from mmvbench.errors import InputError
from mmvbench.files.selectors import TextFile
from mmvbench.files.text.cells import (
    DecimalMarks,
    is_missing,
    is_remark,
    one_cell,
    parse_number,
    split,
    without_pairs,
)
from mmvbench.files.text.index_column import check_first_column
from mmvbench.files.text.layout import TableLayout, Text, sniff
from mmvbench.labels.table import LabelKind, Labels, Table, labelled_by

_CHUNK_CHARACTERS = 200_000
# A spreadsheet's #N/A or #### begins a row, not a comment.
_COMMENT = re.compile(r'\s*(%|"?sep=."?$|#(?!#{2,}[,;\t]|[^\w\s]?[A-Z/0]+[!?]?([,;\t]|$| +[-\d])))')
_NUMBER_STARTS = frozenset("-0123456789")
_FILLED = re.compile(r'[^\s,;|"]|^""$')  # pandas writes a missing value in a single column as ""


def read_delimited(file: TextFile, lines: Iterable[str], notes: list[str]) -> Table:
    """`notes` holds any that were made while the lines were extracted, and is added to."""
    chunks = _chunks(lines, notes, bool(file.allow_nan))
    if not (sample := next(chunks)):
        raise InputError(f"{file.path} holds no numbers")
    layout = sniff(file, sample, notes.append)
    sample = [text for text in sample if text[0] >= layout.first.number]
    marks, blocks = DecimalMarks(file, layout.delimiter), []
    words = {column: list[str]() for column in (*range(layout.label_columns or 1), *layout.remarks)}
    for chunk in filter(None, chain([sample], chunks)):
        block = _with_numpy(chunk, layout, marks)
        blocks.append(_cell_by_cell(file, chunk, layout, marks, notes) if block is None else block)
        for column, cells in words.items():
            # The lines of a plain block are equally long, so a late cell is found from the end.
            is_late = block is not None and column > layout.columns[-1]
            place = column - len(layout.first.cells) if is_late else column
            cells += [one_cell(text, layout.delimiter, place) for _, text in chunk]
    matrix = np.concatenate(blocks)
    notes += marks.checked()
    first_cells = words.pop(max(layout.label_columns - 1, 0))
    if not layout.label_columns:
        notes += check_first_column(file, first_cells, matrix, layout)
    labels = Labels(first_cells, LabelKind.FIRST_COLUMN) if layout.label_columns else None
    titles = [Labels([layout.titles[column] for column in layout.columns])] if layout.titles else []
    return Table(
        matrix,
        (labelled_by(labels, list(words.values())), tuple(titles)),
        tuple(f"{file.path}: {note}" for note in dict.fromkeys(notes)),
        may_hold_labels="no-index" not in file.hints,
        takes_any_labels="any-labels" in file.hints,
    )


def _chunks(lines: Iterable[str], notes: list[str], allow_nan: bool) -> Iterator[list[Text]]:
    """The numbered lines without comments and empty ones, in pieces that are parsed at once."""
    chunk, size, empty, skipped = list[Text](), 0, list[Text](), Counter[str]()
    for number, text in enumerate(lines, 1):
        # Most lines need none of these checks, which would outweigh the parsing of a short one.
        if empty or not (text[:1] in _NUMBER_STARTS and text[-1].isdigit()) or "(" in text:
            if not _FILLED.search(text):
                empty.append((number, text))
                continue
            # A line of empty cells, as many as the next one has, is a row that was not measured.
            gaps = [
                line for line in empty if allow_nan and _cell_count(line[1]) == _cell_count(text)
            ]
            chunk += gaps
            skipped["empty"], empty = skipped["empty"] + len(empty) - len(gaps), []
            if _COMMENT.match(text):
                skipped["comment"] += 1
                continue
            is_matlab_row = text.rstrip().endswith(";") and text.count(";") == 1
            text = without_pairs(text.rstrip()[:-1] if is_matlab_row else text)
        chunk.append((number, text))
        size += len(text)
        if size > _CHUNK_CHARACTERS and len(chunk) >= 8:
            yield chunk
            chunk, size = [], 0
    yield chunk
    skipped["empty"] += sum(bool(text.strip(" ")) for _, text in empty)  # a last row of empty cells
    notes += [f"skipped {n} {what} line{'s' * (n > 1)}" for what, n in skipped.items() if n]


def _cell_count(text: str) -> int:
    delimiter = next((mark for mark in ";\t|," if mark in text), None)
    return len(text.split(delimiter)) if delimiter else max(len(text.split()), 1)


def _with_numpy(
    chunk: list[Text], layout: TableLayout, marks: DecimalMarks
) -> NDArray[np.number] | None:
    """The fast path. None for a bad cell or a rare spelling, which `_cell_by_cell` then handles."""
    delimiter, skip = layout.delimiter.strip() or None, layout.label_columns
    texts = [text for _, text in chunk]
    with suppress(ValueError, IndexError):
        if skip:
            texts = [text.split(delimiter, skip)[skip] for text in texts]
        if after := len(layout.first.cells) - layout.columns[-1] - 1:
            parts = [text.rsplit(delimiter, after) for text in texts]
            texts = [part[0] for part in parts]
            if not all(map(is_remark, {cell.strip() for part in parts for cell in part[1:]})):
                return None
        is_complex = any("j" in text or "i" in text for text in texts)
        plain = (text.replace(",", ".") if delimiter != "," else text for text in texts)
        plain = (text.replace("i", "j") if is_complex else text for text in plain)
        block = np.loadtxt(plain, complex if is_complex else float, None, delimiter, ndmin=2)
        if block.shape == (len(chunk), len(layout.columns)) and np.isfinite(block).all():
            for (number, _), text in zip(chunk, texts, strict=True):
                marks.see(number, text if delimiter == "\t" else text.replace("\t", " "))
            return block
    return None


def _cell_by_cell(
    file: TextFile, chunk: list[Text], layout: TableLayout, marks: DecimalMarks, notes: list[str]
) -> NDArray[np.number]:
    rows, first, last = [], layout.first, layout.columns[-1]
    for number, text in chunk:
        cells = split(text, layout.delimiter)
        cells = cells if _FILLED.search(text) else [""] * len(first.cells)
        extra = [c for i, c in enumerate(cells) if i > last and i not in layout.remarks]
        if len(cells) <= last or not all(map(is_remark, extra)):
            raise InputError(
                f"{file.path}, line {number}: has {len(cells)} cells, but line "
                f"{first.number} has {len(first.cells)}; make all rows equally long"
            )
        if any(extra):
            notes.append(f"skipped the notes after column {last + 1}")
        rows.append([_number(file, layout, number, i, cells[i]) for i in layout.columns])
        marks.see(
            number, "".join(cells[i] + "\t" for i in layout.columns if not is_missing(cells[i]))
        )
    return np.array(rows)


def _number(
    file: TextFile, layout: TableLayout, line: int, column: int, cell: str
) -> float | complex:
    number = parse_number(cell)
    if number is not None and isfinite(number):
        return number
    if file.allow_nan and is_missing(cell):
        return nan
    fault = f"{cell!r:.40} is not a finite number" if cell else "the cell is empty"
    fix = "put a number there"
    if file.allow_nan is False and is_missing(cell):
        fix += ", or give --allow-nan to take it as missing"
    if column == 0 and len(layout.columns) > 1 and "no-index" not in file.hints:
        fix += f", or skip the first column with {file.hinted('index')}"
    if line == layout.first.number and not layout.titles and "no-header" not in file.hints:
        fix += f", or skip the line with {file.hinted('header')}"
    raise InputError(f"{file.path}, line {line}, column {column + 1}: {fault}; {fix}")
