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
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from mmvbench.errors import InputError
from mmvbench.files.selectors import TextFile
from mmvbench.files.text.cells import (
    NumberedText,
    is_missing,
    is_remark,
    one_cell,
    parse_number,
    separator,
    split,
    without_pairs,
)
from mmvbench.files.text.decimal_marks import DecimalMarks
from mmvbench.files.text.index_column import check_first_column
from mmvbench.files.text.layout import DELIMITERS, TableLayout, find_layout
from mmvbench.labels.table import Axis, LabelKind, Labels, Table, labelled_by

_CHUNK_CHARACTERS = 200_000
"""The text that is parsed at once. A bad cell slows only its own chunk. Found by trial."""
_FEWEST_CHUNK_LINES = 8
"""However long the lines, the first chunk must reach past the titles to data. Found by trial."""

_COMMENT = re.compile(
    r"""\s*(
        %
        | "?sep=."?$                                  # Excel's line that names the delimiter
        | \#(?!                                       # unless it is a spreadsheet's error:
            \#{2,}[,;\t]                              # a cell of hashes, or
            | [^\w\s]?[A-Z/0]+[!?]?([,;\t]|$|[ ]+[-\d])  # one such as #N/A or #DIV/0!
        )
    )""",
    re.VERBOSE,
)
_NUMBER_STARTS = frozenset("-0123456789")
_FILLED = re.compile(r'[^\s,;|"]|^""$')  # pandas writes a missing value in a single column as ""


def read_delimited(file: TextFile, lines: Iterable[str], notes: list[str]) -> Table:
    """`notes` holds any that were made while the lines were extracted, and is added to."""
    chunks = _chunks(lines, notes, bool(file.allow_nan))
    sample = next(chunks)
    if not sample:
        raise InputError(f"{file.path} holds no numbers")
    layout = find_layout(file, sample, notes.append)
    first_chunk = [(number, text) for number, text in sample if number >= layout.first.number]
    matrix, words = _parse_chunks(file, chain([first_chunk], chunks), layout, notes)

    if layout.label_columns:
        # Of several columns of labels, the one next to the numbers is the foremost.
        foremost = Labels(words.pop(layout.label_columns - 1), LabelKind.FIRST_COLUMN)
    else:
        foremost = None
        notes += check_first_column(file, words.pop(0), matrix, layout)
    return Table(
        matrix,
        axes=(labelled_by(foremost, list(words.values())), _column_labels(layout)),
        notes=tuple(f"{file.path}: {note}" for note in dict.fromkeys(notes)),
        may_hold_labels="no-index" not in file.hints,
        takes_any_labels="any-labels" in file.hints,
    )


def _column_labels(layout: TableLayout) -> Axis:
    if not layout.titles:
        return ()
    return (Labels([layout.titles[column] for column in layout.columns]),)


def _chunks(
    lines: Iterable[str], notes: list[str], allow_nan: bool
) -> Iterator[list[NumberedText]]:
    """The numbered lines without comments and empty ones, in pieces that are parsed at once."""
    chunk: list[NumberedText] = []
    characters = 0
    empty: list[NumberedText] = []  # the empty lines since the last one that held something
    skipped_empty = 0
    skipped_comments = 0
    for number, text in enumerate(lines, 1):
        # Most lines need none of the checks below, which would outweigh the parsing of a short one.
        looks_plain = text[:1] in _NUMBER_STARTS and text[-1].isdigit() and "(" not in text
        if empty or not looks_plain:
            if not _FILLED.search(text):
                empty.append((number, text))
                continue
            if empty:
                unmeasured = _unmeasured_rows(empty, text) if allow_nan else []
                chunk += unmeasured
                skipped_empty += len(empty) - len(unmeasured)
                empty = []
            if _COMMENT.match(text):
                skipped_comments += 1
                continue
            text = without_pairs(_without_matlab_row_end(text))
        chunk.append((number, text))
        characters += len(text)
        if characters > _CHUNK_CHARACTERS and len(chunk) >= _FEWEST_CHUNK_LINES:
            yield chunk
            chunk = []
            characters = 0
    yield chunk
    # At the end of a file, a row of empty cells is worth a note, and a blank line is not.
    skipped_empty += sum(1 for _, text in empty if text.strip(" "))
    for kind, count in (("empty", skipped_empty), ("comment", skipped_comments)):
        if count:
            notes.append(f"skipped {count} {kind} {'line' if count == 1 else 'lines'}")


def _unmeasured_rows(empty: list[NumberedText], next_text: str) -> list[NumberedText]:
    """The empty lines that have as many cells as the next one, as `,,` has before `1,2,3`."""
    width = _count_cells(next_text)
    return [(number, text) for number, text in empty if _count_cells(text) == width]


def _count_cells(text: str) -> int:
    """By the line alone, since the table's delimiter is not known yet."""
    for delimiter in DELIMITERS:
        if delimiter in text:
            return text.count(delimiter) + 1
    return max(len(text.split()), 1)


def _without_matlab_row_end(text: str) -> str:
    """In `1, 2, 3;` the only semicolon ends the row, and is no delimiter."""
    trimmed = text.rstrip()
    if trimmed.endswith(";") and text.count(";") == 1:
        return trimmed[:-1]
    return text


def _parse_chunks(
    file: TextFile, chunks: Iterable[list[NumberedText]], layout: TableLayout, notes: list[str]
) -> tuple[NDArray[np.number], dict[int, list[str]]]:
    """The matrix, and the text of each column that may label its rows.

    Those are the columns of labels, or else the first column, and the columns of notes.
    """
    marks = DecimalMarks(file, layout.delimiter)
    blocks = []
    leading = range(max(layout.label_columns, 1))
    words: dict[int, list[str]] = {column: [] for column in (*leading, *layout.remarks)}
    for chunk in chunks:
        if not chunk:
            continue
        block = _parse_with_numpy(chunk, layout, marks)
        is_regular = block is not None
        if block is None:
            block = _parse_cell_by_cell(file, chunk, layout, marks, notes)
        blocks.append(block)
        for column, cells in words.items():
            # Lines that NumPy could parse are equally long, so a late cell is found from the end.
            counts_from_end = is_regular and column > layout.columns[-1]
            index = column - len(layout.first.cells) if counts_from_end else column
            cells += [one_cell(text, layout.delimiter, index) for _, text in chunk]
    matrix = np.concatenate(blocks)
    notes += marks.check()
    return matrix, words


def _parse_with_numpy(
    chunk: list[NumberedText], layout: TableLayout, marks: DecimalMarks
) -> NDArray[np.number] | None:
    """The fast path. It gives None for a bad cell or a rare spelling."""
    apart = separator(layout.delimiter)
    with suppress(ValueError, IndexError):
        texts = _only_the_numbers([text for _, text in chunk], layout)
        if texts is None:
            return None
        is_complex = any("j" in text or "i" in text for text in texts)
        respelled: Iterator[str] = iter(texts)
        if apart != ",":
            respelled = (text.replace(",", ".") for text in respelled)
        if is_complex:
            respelled = (text.replace("i", "j") for text in respelled)
        dtype = complex if is_complex else float
        block = np.loadtxt(respelled, dtype, comments=None, delimiter=apart, ndmin=2)
        if block.shape == (len(chunk), len(layout.columns)) and np.isfinite(block).all():
            if layout.delimiter != "\t":  # `record` would take a stray tab for the delimiter
                texts = [text.replace("\t", " ") for text in texts]
            for (number, _), text in zip(chunk, texts, strict=True):
                marks.record(number, text)
            return block
    return None


def _only_the_numbers(texts: list[str], layout: TableLayout) -> list[str] | None:
    """The lines without their labels and their last columns of notes.

    None if one of those last cells is not a note. A line of labels alone raises IndexError.
    """
    apart = separator(layout.delimiter)
    before = layout.label_columns
    if before:
        texts = [text.split(apart, before)[before] for text in texts]
    after = len(layout.first.cells) - layout.columns[-1] - 1
    if not after:
        return texts
    parts = [text.rsplit(apart, after) for text in texts]
    last_cells = {cell.strip() for part in parts for cell in part[1:]}
    if not all(map(is_remark, last_cells)):
        return None
    return [part[0] for part in parts]


def _parse_cell_by_cell(
    file: TextFile,
    chunk: list[NumberedText],
    layout: TableLayout,
    marks: DecimalMarks,
    notes: list[str],
) -> NDArray[np.number]:
    """The slow path, which knows every spelling and can say where a bad cell is."""
    first = layout.first
    last_column = layout.columns[-1]
    rows = []
    for number, text in chunk:
        cells = split(text, layout.delimiter)
        if not _FILLED.search(text):  # a row that was not measured
            cells = [""] * len(first.cells)
        extra = [
            cell
            for column, cell in enumerate(cells)
            if column > last_column and column not in layout.remarks
        ]
        if len(cells) <= last_column or not all(map(is_remark, extra)):
            raise InputError(
                f"{file.path}, line {number}: has {len(cells)} cells, but line "
                f"{first.number} has {len(first.cells)}; make all rows equally long"
            )
        if any(extra):
            notes.append(f"skipped the notes after column {last_column + 1}")
        rows.append([_parse_cell(file, layout, number, i, cells[i]) for i in layout.columns])
        present = [cells[i] for i in layout.columns if not is_missing(cells[i])]
        marks.record(number, "\t".join(present) + "\t")
    return np.array(rows)


def _parse_cell(
    file: TextFile, layout: TableLayout, line: int, column: int, cell: str
) -> float | complex:
    number = parse_number(cell)
    if number is not None and isfinite(number):
        return number
    if file.allow_nan and is_missing(cell):
        return nan
    raise _bad_cell(file, layout, line, column, cell)


def _bad_cell(file: TextFile, layout: TableLayout, line: int, column: int, cell: str) -> InputError:
    """The refusal, with every option or hint that could make the cell acceptable."""
    fault = f"{cell!r:.40} is not a finite number" if cell else "the cell is empty"
    fix = "put a number there"
    if file.allow_nan is False and is_missing(cell):
        fix += ", or give --allow-nan to take it as missing"
    may_be_a_row_label = column == 0 and len(layout.columns) > 1
    if may_be_a_row_label and "no-index" not in file.hints:
        fix += f", or skip the first column with {file.hinted('index')}"
    may_be_in_the_header = line == layout.first.number and not layout.titles
    if may_be_in_the_header and "no-header" not in file.hints:
        fix += f", or skip the line with {file.hinted('header')}"
    return InputError(f"{file.path}, line {line}, column {column + 1}: {fault}; {fix}")
