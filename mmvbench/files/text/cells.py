"""Parses the cells of a text table, and tells numbers from labels and missing values.

A number may have a decimal point or comma, and Fortran's exponent D. A complex one may be written
1+2i, 1 + 2i, (1+2j) or (1,2). An empty cell is missing, as are NaN, NA, N/A, null, none, a lone
`-`, `?` or `.`, and a spreadsheet's errors such as #N/A.
"""

import csv
import re
from itertools import pairwise
from math import isclose
from typing import NamedTuple

_LONGEST_NUMBER = 1000
"""A cell with more characters is not parsed. A double needs fewer than 30."""

_FEWEST_EVENLY_SPACED = 5
"""Fewer values in even steps are often data, such as 1, 2, 3. Found by trial."""
_STEP_TOLERANCE = 0.02
"""The share by which even steps may differ, since their values are rounded. Found by trial."""
_FEWEST_IDS = 3
"""Fewer rising whole numbers are often data. Found by trial."""

_MISSING = re.compile(r"na|n/a|null|none|#+[^\w\s]?[a-z/0]*[!?]?|[-?.]", re.IGNORECASE)
# A mistyped number (1.2.3), several in one cell (1.5 2.5), or one with a unit (15%).
_NUMBER_LIKE = re.compile(r"[^\w\s]{0,2}\d[-+.,\de\s]*[^\d\s]{0,3}", re.IGNORECASE)
# Python would read 1_0 as 10, so an underscore becomes a character that no number has.
_AS_PYTHON_SPELLS = str.maketrans({"\u2212": "-", "J": "j", "d": "e", "D": "e", "_": "?"})
_SPACED_SIGN = re.compile(r"\s*([-+])\s*")
# The ends of 1+2i, 1+2im and 1+2*I.
_IMAGINARY_UNIT = re.compile(r"(?<=[\d.])\*?(?:im?|I)(?=\)?$)")
# MATLAB displays a complex number as 1.0 + 2.0i, which is one cell in spite of its spaces.
_SIGN_INSIDE_COMPLEX = re.compile(r" ([-+]) (?=\S+[ij]( |$))")
_QUOTED_OR_WORD = re.compile(r'"[^"]*"|\S+')
_PAIR = re.compile(r"\(\s*([-+.\deE]+)\s*,\s*\+?([-.\d][-+.\deE]*)\s*\)")

NumberedText = tuple[int, str]
"""A line's number and its text. It is a plain tuple, since one is made for every line."""


class Line(NamedTuple):
    """A line that has been split into cells."""

    number: int
    cells: list[str]

    @property
    def length(self) -> int:
        """The number of cells up to the last that is not empty, and at least 1."""
        return next((i + 1 for i in reversed(range(len(self.cells))) if self.cells[i]), 1)


def without_pairs(text: str) -> str:
    """Rewrite (re,im), the complex numbers of C++, Fortran and Octave, as re+imj."""
    if not _PAIR.match(text, text.find("(")):
        return text
    return _PAIR.sub(r"\1+\2j", text).replace("+-", "-")


def separator(delimiter: str) -> str | None:
    """What to give `str.split` and NumPy. For a space or a tab it is None: any white space."""
    return delimiter.strip() or None


def one_cell(text: str, delimiter: str, column: int) -> str:
    """The cell in that column, without splitting the whole line. Empty if the line is too short.

    A negative column counts from the end.
    """
    if '"' in text:
        cells = split(text, delimiter)
    elif column < 0:
        cells = text.rsplit(separator(delimiter), -column)
    else:
        cells = text.split(separator(delimiter), column + 1)
    return cells[column].strip() if -len(cells) <= column < len(cells) else ""


def split(text: str, delimiter: str) -> list[str]:
    """The cells of a line, without their quotes and the white space around them."""
    if delimiter == " ":
        text = _SIGN_INSIDE_COMPLEX.sub(r"\1", " ".join(text.split()))
        return [cell.strip('"') for cell in _QUOTED_OR_WORD.findall(text)]
    has_paired_quotes = '"' in text and text.count('"') % 2 == 0
    if has_paired_quotes:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = text.split(delimiter)
    return [cell.strip() for cell in cells]


def parse_number(cell: str) -> float | complex | None:
    """The number in Python's, MATLAB's or Fortran's spelling, with a point or a comma, or None."""
    if len(cell) > _LONGEST_NUMBER:
        return None
    if "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    cell = cell.translate(_AS_PYTHON_SPELLS).replace(",", ".")
    cell = _SPACED_SIGN.sub(r"\1", cell)
    cell = _IMAGINARY_UNIT.sub("j", cell).replace("+-", "-")
    if not re.search(r"\d", cell):  # a column called "j" is not the imaginary unit
        return None
    try:
        return complex(cell) if "j" in cell else float(cell)
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    return parse_number(cell) is not None


def is_label(cell: str) -> bool:
    """Whether it is text that cannot be a damaged or a missing number."""
    if not cell or _MISSING.fullmatch(cell) or _NUMBER_LIKE.fullmatch(cell):
        return False
    return parse_number(cell) is None


def is_missing(cell: str) -> bool:
    """Whether it is empty, or NaN as some program spells it."""
    return not cell or bool(_MISSING.fullmatch(cell)) or cell.lower().lstrip("+-") == "nan"


def is_remark(cell: str) -> bool:
    """Whether it may stand in a column of notes: a label, nothing, or a mark such as `-`."""
    return not cell or bool(_MISSING.fullmatch(cell)) or is_label(cell)


def counts_from(start: int, cells: list[str]) -> bool:
    return cells == [str(start + i) for i in range(len(cells))]


def could_be_an_axis(cells: list[str], beside: list[str]) -> bool:
    """Whether a first row or column may be an index, ids or times. `beside` is a sample of data.

    It may if it counts (0, 1, 2), rises in even steps (0.1, 0.2, 0.3, 0.4, 0.5), or holds rising
    whole numbers (2, 5, 6) where the data have fractions.
    """
    if counts_from(0, cells):
        return True
    numbers = [number for number in map(parse_number, cells) if isinstance(number, float)]
    steps = [later - earlier for earlier, later in pairwise(numbers)]
    if len(numbers) < len(cells) or not steps or min(steps) <= 0:
        return False

    has_even_steps = isclose(min(steps), max(steps), rel_tol=_STEP_TOLERANCE)
    if has_even_steps and len(cells) >= _FEWEST_EVENLY_SPACED:
        return True

    are_whole = all(cell.isdigit() for cell in cells)
    data_are_whole = all(cell.lstrip("-").isdigit() for cell in beside)
    are_enough = len(cells) >= _FEWEST_IDS or counts_from(1, cells)
    return are_whole and not data_are_whole and are_enough
