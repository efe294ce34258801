"""Sets the lines above a table's data apart from it: titles, the header, and a row of units.

    Run 3, second try       a title
    at,left,right           the header, which has a title for each column
    -,V,V                   units
    Fz,1.5,-2.25            data, with a row label
    Cz,4,0.5

Lines of words are skipped with a note. A first row such as 0, 1, 2, ... or evenly spaced times can
be a header or data, and is refused until a hint (files/selectors.py) settles it. A header of
irregular numbers looks like data and raises no question, so the user must give the hint `header`
unasked.
"""

import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from mmvbench.errors import InputError
from mmvbench.files.selectors import TextFile
from mmvbench.files.text.cells import Line, could_be_an_axis, counts_from, is_label, is_number

_INDEX_TITLE = re.compile(r"|unnamed: ?0(\.\d+)?|index", re.IGNORECASE)
_NOTES_TITLE = re.compile(r"(note|comment|remark)s?", re.IGNORECASE)


class _DataRows(NamedTuple):
    """What the rows of data look like. The lines at the top are compared with this."""

    width: int
    """The commonest number of cells in a line. In a tie, the later lines win."""
    example: list[str]
    """The cells of the last line, which is taken to be data."""
    have_labels: bool
    """Whether that line begins with a label."""


def is_index_title(title: str) -> bool:
    """Whether it is what pandas writes above row labels: nothing, `Unnamed: 0` or `index`."""
    return bool(_INDEX_TITLE.fullmatch(title))


def is_notes_title(title: str) -> bool:
    return bool(_NOTES_TITLE.fullmatch(title))


def split_off_header(
    file: TextFile, lines: list[Line], delimiter: str, note: Callable[[str], None]
) -> tuple[Line | None, list[Line]]:
    """The header, if there is one, and the lines of data."""
    header, data = _skip_lines_of_words(file, lines, note)
    if _starts_with_header_of_numbers(file, data, header, delimiter):
        header, *data = data
        note(f"skipped line {header.number} (header)")
    return header, data


def _skip_lines_of_words(
    file: TextFile, lines: list[Line], note: Callable[[str], None]
) -> tuple[Line | None, list[Line]]:
    """The header among the leading lines that are plainly not data, and the lines after those."""
    [(width, _)] = Counter(len(line.cells) for line in reversed(lines)).most_common(1)
    last = lines[-1].cells
    rows = _DataRows(width, example=last, have_labels=is_label(last[0]))
    header = None
    for index, line in enumerate(lines):
        if file.allow_nan and _is_label_without_readings(line, rows):
            return header, lines[index:]
        # Above a line such as 0, 1, 2, which may itself be the header, only a perfect fit counts.
        is_above_data = index + 1 < len(lines) and not could_be_an_axis(
            lines[index + 1].cells, rows.example
        )
        fits = _fits_the_columns(line, rows, is_above_data)
        if header and _is_row_of_units(line, header):
            kind = "units"
        elif is_above_data and _is_header_from_r(line, rows):
            header = Line(line.number, ["", *line.cells])
            kind = "header"
        elif _is_header_from_pandas(line) or (fits and _is_mostly_words(line, rows)):
            header = line
            kind = "header"
        elif not fits and (_is_mostly_words(line, rows) or _begins_as_a_title(line, rows)):
            kind = "title"
        else:
            return header, lines[index:]
        note(f"skipped line {line.number} ({kind})")
    raise InputError(f"{file.path} holds no numbers; its last line is {last[:3]!r:.80}")


def _count_labels(cells: list[str]) -> int:
    return sum(1 for cell in cells if is_label(cell))


def _count_filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")


def _is_label_without_readings(line: Line, rows: _DataRows) -> bool:
    """`Fz,,` above `Cz,4,0.5` is a sensor that was not measured."""
    return rows.have_labels and len(line.cells) == rows.width > 1 and line.length == 1


def _fits_the_columns(line: Line, rows: _DataRows, is_above_data: bool) -> bool:
    """Whether the line has a header's shape. Above three columns, `a,b,c` has and `Run 3,,` not."""
    cells = line.cells
    spans_the_columns = len(cells) >= rows.width and line.length <= rows.width + 1
    is_mostly_filled = _count_filled(cells) > rows.width / 2
    if not (spans_the_columns and is_mostly_filled):
        return False
    if len(cells) == rows.width:
        return True
    # A header may have one title too many, as `a,b,c,d` or `a,b,notes` has above `1,2,3` or `1,2`.
    # Above one or two columns, though, that many words are more likely a title.
    has_a_spare_title = is_above_data and _count_labels(cells) > rows.width > 2
    return has_a_spare_title or is_notes_title(cells[-1])


def _is_row_of_units(line: Line, header: Line) -> bool:
    """As `V,-,1/s,%` is under a header of four cells."""
    if len(line.cells) != len(header.cells) or line.cells == [""]:
        return False
    return all(
        cell in ("", "-", "%") or is_label(cell) or cell.startswith("1/") for cell in line.cells
    )


def _is_header_from_r(line: Line, rows: _DataRows) -> bool:
    """R writes `a b` above `Fz 1.5 2.5`, with no cell above the row labels."""
    are_label_and_numbers = (
        rows.have_labels and len(rows.example) == rows.width and is_number(rows.example[-1])
    )
    is_one_short = len(line.cells) == rows.width - 1
    are_several_words = _count_labels(line.cells) == len(line.cells) > 1
    return are_label_and_numbers and is_one_short and are_several_words


def _is_header_from_pandas(line: Line) -> bool:
    """pandas writes `,0,1,2` above columns that have no names."""
    corner, *titles = line.cells[: line.length]
    titles = [title for title in titles if not is_notes_title(title)]
    return bool(titles) and is_index_title(corner) and counts_from(0, titles)


def _is_mostly_words(line: Line, rows: _DataRows) -> bool:
    """`a,b,c` is, and so is `a,b,400` unless the rows of data hold as many words."""
    labels = _count_labels(line.cells)
    has_only_words = labels == _count_filled(line.cells) > 0
    return has_only_words or labels > max(1, rows.width / 2, _count_labels(rows.example))


def _begins_as_a_title(line: Line, rows: _DataRows) -> bool:
    """`Run,3` does above rows of numbers. Above rows that begin with labels, it may be one too."""
    return is_label(line.cells[0]) and not rows.have_labels


def _starts_with_header_of_numbers(
    file: TextFile, lines: list[Line], header: Line | None, delimiter: str
) -> bool:
    """Whether the first row of numbers is the header. `header` is one of words above it, if any."""
    first = lines[0]
    cells = first.cells[: first.length]
    if is_label(cells[0]) or "index" in file.hints:
        cells = cells[1:]
    may_be_an_axis = (
        not file.is_grid
        and len(lines) > 1
        and bool(cells)
        and could_be_an_axis(cells, beside=lines[-1].cells)
    )
    # Between spaces, the words of a title can pass for a header: `My sensor data` above `0 1 2`.
    header_may_be_a_title = may_be_an_axis and delimiter == " "
    if header and not header_may_be_a_title:
        if "header" in file.hints and header.cells[0]:
            raise InputError(
                f"{file.path}: line {header.number} is skipped as the header already. Leave out "
                f"`header` or, if line {first.number} is the header, remove line {header.number}"
            )
        return False
    if "no-header" in file.hints:
        return False
    if "header" in file.hints:
        return True
    if may_be_an_axis:
        question = f"line {first.number}: is {', '.join(cells[:3])}, ... a header, or data?"
        raise file.ambiguous(question, "header", "no-header")
    return False
