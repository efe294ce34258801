"""Finds the layout of a text table from its first lines.

The delimiter is a semicolon, a tab, `|`, a comma or spaces. The lines above the data (header.py),
columns of row labels and columns of notes are set apart from the numbers, each with a note.

Lines such as `3,5` can be read in two ways, and are refused until a hint (files/selectors.py)
settles it.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

from mmvbench.errors import InputError
from mmvbench.files.selectors import TextFile
from mmvbench.files.text.cells import Line, NumberedText, is_label, is_number, is_remark, split
from mmvbench.files.text.header import is_index_title, is_notes_title, split_off_header

DELIMITERS = ";\t|,"
"""In order of precedence. The comma comes last, since it may be a decimal mark beside the rest."""

_SAMPLED_LINES = 20
"""The lines by which the delimiter is judged. Found by trial."""
_SAMPLED_CHARACTERS = 4000
_SAMPLED_CELLS = 100
"""Only so much of each line is parsed for that, which bounds the work on a wide table."""

_STARTS_AS_A_NUMBER = re.compile(r"\s*[-+.\d]")
_ONE_NUMBER_OR_TWO = re.compile(r"-?\d+,\d+([eE][-+]?\d+)?")


class TableLayout(NamedTuple):
    delimiter: str
    titles: list[str]
    """The header's cells, or none if there is no header with a cell for every column."""
    first: Line
    """The first line of data."""
    label_columns: int
    """How many columns at the left hold row labels."""
    columns: list[int]
    """The columns that hold the numbers."""
    remarks: list[int]
    """The columns of notes."""


def find_layout(
    file: TextFile, texts: list[NumberedText], note: Callable[[str], None]
) -> TableLayout:
    """`texts` are the first lines of the file, without comments."""
    delimiter = _find_delimiter(file, texts)
    lines = [Line(number, split(text, delimiter)) for number, text in texts]
    header, data = split_off_header(file, lines, delimiter, note)
    if not data:
        raise InputError(f"{file.path} holds no numbers")

    width = max(line.length for line in data)
    titles = header.cells if header and len(header.cells) >= width else []
    if header and len(data[0].cells) >= header.length:
        # Under `a,b,c`, the rows `1,2,` have a third column, although all its cells are empty.
        width = max(width, header.length)
    if header and header.length > width and not is_notes_title(header.cells[width]):
        note(f"found nothing under the title {header.cells[width]!r:.40}, and skipped that column")
    elif any(len(line.cells) > width for line in data):
        note(f"skipped the empty cells after column {width}")

    label_columns = _count_label_columns(file, data, titles, width)
    if label_columns == 1:
        note("skipped the first column (row labels)")
    elif label_columns > 1:
        note(f"skipped the first {label_columns} columns (row labels)")

    candidates = range(max(label_columns, 1), width)  # the first column never holds notes
    remarks = [column for column in candidates if _holds_remarks(data, titles, column)]
    for column in remarks:
        note(f"skipped column {column + 1} (notes)")

    columns = sorted(set(range(label_columns, width)) - set(remarks))
    if not columns:
        raise InputError(f"{file.path} holds no numbers")
    return TableLayout(delimiter, titles, data[0], label_columns, columns, remarks)


def _find_delimiter(file: TextFile, texts: list[NumberedText]) -> str:
    """The first of `DELIMITERS` that stands in half of the last lines, which are data, or " "."""
    sample = [text for _, text in texts[-_SAMPLED_LINES:]]
    delimiter = next((mark for mark in DELIMITERS if _is_in_half_of(sample, mark)), " ")
    if delimiter != ",":
        return delimiter

    # The commas either part the cells, as in `1.5, 2.5`, or are decimal marks, as in `1,5 2,5`.
    if file.decimal_mark:
        return " " if file.decimal_mark == "," else ","
    _refuse_one_number_or_two(file, texts)
    if _share_of_numbers(sample, " ") > _share_of_numbers(sample, ","):
        return " "
    return ","


def _is_in_half_of(texts: list[str], mark: str) -> bool:
    return sum(1 for text in texts if mark in text) >= len(texts) / 2


def _refuse_one_number_or_two(file: TextFile, texts: list[NumberedText]) -> None:
    """Lines such as `3,5` may be two columns, or one column with a decimal comma."""
    data = [(number, text.strip()) for number, text in texts if _STARTS_AS_A_NUMBER.match(text)]
    ambiguous = [(number, text) for number, text in data if _ONE_NUMBER_OR_TWO.fullmatch(text)]
    if ambiguous and all(is_number(text) for _, text in data):
        number, text = ambiguous[0]
        question = f"line {number}: is {text} one number, or two columns?"
        raise file.ambiguous(question, "decimal-comma", "decimal-point")


def _share_of_numbers(texts: list[str], delimiter: str) -> float:
    """The share of a line's cells that are numbers with this delimiter, summed over the lines."""
    shares = []
    for text in texts:
        filled = [cell for cell in split(text[:_SAMPLED_CHARACTERS], delimiter) if cell]
        cells = filled[:_SAMPLED_CELLS]
        if cells:
            shares.append(sum(1 for cell in cells if is_number(cell)) / len(cells))
    return sum(shares)


def _count_label_columns(file: TextFile, data: list[Line], titles: list[str], width: int) -> int:
    """A first column of words holds row labels, and so do the leading columns without a title.

    A table that pandas has saved twice has two of those, under `,Unnamed: 0,a,b`.
    """
    if "no-index" in file.hints or (width == 1 and "index" not in file.hints):
        return 0
    untitled = next((column for column, text in enumerate(titles) if not is_index_title(text)), 0)
    if "index" in file.hints or all(is_label(line.cells[0]) for line in data):
        return max(untitled, 1)
    return untitled


def _holds_remarks(data: list[Line], titles: list[str], column: int) -> bool:
    """A column holds notes if it has words and no number, such as `ok`, `-` and `moved`.

    Under a title such as `notes`, one cell that is not a number is enough.
    """
    cells = [line.cells[column] for line in data if len(line.cells) > column]
    if titles and is_notes_title(titles[column]):
        return not all(map(is_number, cells))
    is_lone_line = not titles and len(data) == 1  # its word may as well be a damaged number
    return not is_lone_line and all(map(is_remark, cells)) and any(map(is_label, cells))
