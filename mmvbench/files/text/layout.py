"""Finds the layout of a text table from its first lines.

The delimiter is a semicolon, a tab, `|`, a comma or spaces. Titles, a header, a row of units,
columns of row labels and columns of notes are set apart from the numbers, each with a note.

What can be read in two ways is refused until a hint (references.py) settles it: a first row such
as 0, 1, 2, ... or evenly spaced times, and lines such as `3,5`. A header of irregular numbers
looks like data and raises no question, so the user must give the hint `header` unasked.
"""

import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from mmvbench.errors import InputError
from mmvbench.files.selectors import TextFile
from mmvbench.files.text.cells import (
    could_be_an_axis,
    counts_from,
    is_label,
    is_remark,
    parse_number,
    split,
)

Text = tuple[int, str]
"""A line's number and its text."""

_SAMPLED_LINES = 20
_INDEX_TITLE = re.compile(r"|unnamed: ?0(\.\d+)?|index", re.IGNORECASE)
_NOTES_TITLE = re.compile(r"(note|comment|remark)s?", re.IGNORECASE)


class Line(NamedTuple):
    number: int
    cells: list[str]

    @property
    def length(self) -> int:
        """Up to the last cell that is not empty."""
        return next((i + 1 for i in reversed(range(len(self.cells))) if self.cells[i]), 1)


class TableLayout(NamedTuple):
    delimiter: str
    titles: list[str]
    first: Line
    """The first line of data."""
    label_columns: int
    """How many columns at the left hold row labels."""
    columns: list[int]
    """Those that hold the numbers."""
    remarks: list[int]
    """The columns of notes."""


def sniff(file: TextFile, texts: list[Text], note: Callable[[str], None]) -> TableLayout:
    delimiter = _delimiter(file, texts)
    lines = [Line(number, split(text, delimiter)) for number, text in texts]
    header = _drop_titles(file, lines, note)
    if _starts_with_header(file, lines, header, delimiter):
        header = lines.pop(0)
        note(f"skipped line {header.number} (header)")
    if not lines:
        raise InputError(f"{file.path} holds no numbers")
    width = max(line.length for line in lines)
    titles = header.cells if header and len(header.cells) >= width else []
    width = max(width, header.length if header and len(lines[0].cells) >= header.length else 0)
    if header and header.length > width and not _is_notes(header.cells[width]):
        note(f"found nothing under the title {header.cells[width]!r:.40}, and skipped that column")
    elif any(len(line.cells) > width for line in lines):
        note(f"skipped the empty cells after column {width}")
    skip = _label_columns(file, lines, titles, width)
    if skip:
        note(f"skipped the first {'column' if skip == 1 else f'{skip} columns'} (row labels)")
    remarks = [i for i in range(max(skip, 1), width) if _holds_remarks(lines, titles, i)]
    for column in remarks:
        note(f"skipped column {column + 1} (notes)")
    if not (columns := sorted({*range(skip, width)} - {*remarks})):
        raise InputError(f"{file.path} holds no numbers")
    return TableLayout(delimiter, titles, lines[0], skip, columns, remarks)


def _delimiter(file: TextFile, texts: list[Text]) -> str:
    """Judged by the last lines, which are data."""
    sample = [text for _, text in texts[-_SAMPLED_LINES:]]
    present = [d for d in ";\t|," if 2 * sum(d in text for text in sample) >= len(sample)]
    if present[:1] != [","]:
        return next(iter(present), " ")
    if file.decimal_mark:
        return " " if file.decimal_mark == "," else ","

    data = [(n, text.strip()) for n, text in texts if re.match(r"\s*[-+.\d]", text)]
    pairs = [(n, text) for n, text in data if re.fullmatch(r"-?\d+,\d+([eE][-+]?\d+)?", text)]
    if pairs and all(parse_number(text) is not None for _, text in data):
        question = f"line {pairs[0][0]}: is {pairs[0][1]} one number, or two columns?"
        raise file.ambiguous(question, "decimal-comma", "decimal-point")

    def share_of_numbers(delimiter: str) -> float:
        rows = [[cell for cell in split(text[:4000], delimiter) if cell][:100] for text in sample]
        numbers = [[parse_number(cell) is not None for cell in row] for row in rows]
        return sum(sum(row) / len(row) for row in numbers if row)

    return max(", ", key=share_of_numbers)


def _drop_titles(file: TextFile, lines: list[Line], note: Callable[[str], None]) -> Line | None:
    """Remove the leading lines that are plainly not data, and return the header among them."""
    width = Counter(len(line.cells) for line in reversed(lines)).most_common(1)[0][0]
    last = lines[-1].cells
    labelled_rows, words = is_label(last[0]), sum(map(is_label, last))
    is_plain = labelled_rows and len(last) == width and parse_number(last[-1]) is not None
    header = None
    while lines:
        first, *_ = cells = lines[0].cells
        rest = [cell for cell in cells[1 : lines[0].length] if not _is_notes(cell)]
        filled, labels = sum(map(bool, cells)), sum(map(is_label, cells))
        fits = len(cells) >= width and lines[0].length <= width + 1 and filled > width / 2
        # A header may be a cell too long or too short, unless the next line could be the header.
        is_last = len(lines) > 1 and not could_be_an_axis(lines[1].cells, last)
        fits &= len(cells) == width or (is_last and labels > width > 2) or _is_notes(cells[-1])
        if is_last and is_plain and len(cells) == width - 1 == labels > 1:  # as R writes it
            lines[0], fits = Line(lines[0].number, ["", *cells]), True
        from_pandas = rest and _INDEX_TITLE.fullmatch(first) and counts_from(0, rest)
        mostly_text = labels == filled > 0 or labels > max(1, width / 2, words)
        short_title = is_label(first) and not fits and (not labelled_rows or labels == filled)
        if file.allow_nan and labelled_rows and len(cells) == width > 1 and lines[0].length == 1:
            return header  # a sensor with a label and no readings
        if header and len(cells) == len(header.cells) and _are_units(cells):
            kind = "units"
        elif from_pandas or mostly_text or short_title:
            header, kind = (lines[0], "header") if fits or from_pandas else (header, "title")
        else:
            return header
        note(f"skipped line {lines.pop(0).number} ({kind})")
    raise InputError(f"{file.path} holds no numbers; its last line is {last[:3]!r:.80}")


def _is_notes(title: str) -> bool:
    return bool(_NOTES_TITLE.fullmatch(title))


def _are_units(cells: list[str]) -> bool:
    units = (cell in ("", "-", "%") or is_label(cell) or cell[:2] == "1/" for cell in cells)
    return all(units) and (len(cells) > 1 or cells != [""])


def _starts_with_header(
    file: TextFile, lines: list[Line], skipped: Line | None, delimiter: str
) -> bool:
    """Whether the first row of numbers is a header as well."""
    (number, cells), last, hints = lines[0], lines[-1].cells, file.hints
    cells = cells[: lines[0].length]
    cells = cells[1:] if is_label(cells[0]) or "index" in hints else cells
    is_axis = len(lines) > 1 and bool(cells) and could_be_an_axis(cells, last)
    is_axis &= not file.is_grid
    # Between spaces, the words of a title can pass for a header.
    settled = skipped is not None and not (is_axis and delimiter == " ")
    if "header" in hints and settled and skipped and skipped.cells[0]:
        raise InputError(
            f"{file.path}: line {skipped.number} is skipped as the header already. Leave out "
            f"`header` or, if line {number} is the header, remove line {skipped.number}"
        )
    if settled or "no-header" in hints:
        return False
    if is_axis and "header" not in hints:
        question = f"line {number}: is {', '.join(cells[:3])}, ... a header, or data?"
        raise file.ambiguous(question, "header", "no-header")
    return "header" in hints


def _label_columns(file: TextFile, lines: list[Line], titles: list[str], width: int) -> int:
    if "no-index" in file.hints or (width == 1 and "index" not in file.hints):
        return 0
    untitled = next((i for i, title in enumerate(titles) if not _INDEX_TITLE.fullmatch(title)), 0)
    return max(untitled, "index" in file.hints or all(is_label(cells[0]) for _, cells in lines))


def _holds_remarks(lines: list[Line], titles: list[str], column: int) -> bool:
    cells = [cells[column] for _, cells in lines if len(cells) > column]
    if titles and _is_notes(titles[column]):
        return any(parse_number(cell) is None for cell in cells)
    if not all(map(is_remark, cells)) or not (titles or len(lines) > 1):
        return False
    return any(map(is_label, cells))
