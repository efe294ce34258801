"""Parses the cells of a text table, and tells numbers from labels and missing values.

A number may have a decimal point or comma, and Fortran's exponent D. A complex one may be written
1+2i, 1 + 2i, (1+2j) or (1,2). An empty cell is missing, as are NaN, NA, N/A, null, none, a lone
`-`, `?` or `.`, and a spreadsheet's errors such as #N/A.
"""

import csv
import re
from itertools import pairwise
from math import isclose

from mmvbench.errors import InputError
from mmvbench.files.selectors import TextFile

_MISSING = re.compile(r"na|n/a|null|none|#+[^\w\s]?[a-z/0]*[!?]?|[-?.]", re.IGNORECASE)
# A mistyped number, several in one cell, or one with a unit.
_NUMBER_LIKE = re.compile(r"[^\w\s]{0,2}\d[-+.,\de\s]*[^\d\s]{0,3}", re.IGNORECASE)
_LETTERS = str.maketrans({"\u2212": "-", "J": "j", "d": "e", "D": "e", "_": "?"})
_LONGEST_NUMBER = 1000
_PAIR = re.compile(r"\(\s*([-+.\deE]+)\s*,\s*\+?([-.\d][-+.\deE]*)\s*\)")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def without_pairs(text: str) -> str:
    """Rewrite (re,im), the complex numbers of C++, Fortran and Octave, as re+imj."""
    if not _PAIR.match(text, text.find("(")):
        return text
    return _PAIR.sub(r"\1+\2j", text).replace("+-", "-")


def one_cell(text: str, delimiter: str, column: int) -> str:
    """The cell in that column, without splitting the whole line. Empty if the line is too short."""
    mark = delimiter.strip() or None
    if '"' in text:
        cells = split(text, delimiter)
    else:
        cells = text.rsplit(mark, -column) if column < 0 else text.split(mark, column + 1)
    return cells[column].strip() if -len(cells) <= column < len(cells) else ""


def split(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        # MATLAB displays a complex number as "1.0 + 2.0i".
        text = re.sub(r" ([-+]) (?=\S+[ij]( |$))", r"\1", " ".join(text.split()))
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', text)]
    cells = text.split(delimiter)
    if '"' in text and text.count('"') % 2 == 0:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def parse_number(cell: str) -> float | complex | None:
    """Python's, MATLAB's and Fortran's spellings, with a point or a comma."""
    if len(cell) > _LONGEST_NUMBER:
        return None
    if "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    cell = re.sub(r"\s*([-+])\s*", r"\1", cell.translate(_LETTERS).replace(",", "."))
    cell = re.sub(r"(?<=[\d.])\*?(?:im?|I)(?=\)?$)", "j", cell).replace("+-", "-")
    if not re.search(r"\d", cell):  # a column called "j" is not the imaginary unit
        return None
    try:
        return complex(cell) if "j" in cell else float(cell)
    except ValueError:
        return None


def is_label(cell: str) -> bool:
    """Text that cannot be a damaged or a missing number."""
    damaged = _MISSING.fullmatch(cell) or _NUMBER_LIKE.fullmatch(cell)
    return bool(cell) and not damaged and parse_number(cell) is None


def is_missing(cell: str) -> bool:
    """Empty, or NaN as some program spells it."""
    return not cell or bool(_MISSING.fullmatch(cell)) or cell.lower().lstrip("+-") == "nan"


def is_remark(cell: str) -> bool:
    """What a column of notes may hold."""
    return not cell or bool(_MISSING.fullmatch(cell)) or is_label(cell)


def counts_from(start: int, cells: list[str]) -> bool:
    return cells == [str(start + i) for i in range(len(cells))]


def could_be_an_axis(cells: list[str], beside: list[str]) -> bool:
    """Whether a first row or column may be an index, ids or times. `beside` is a sample of data."""
    if counts_from(0, cells):
        return True
    numbers = [n for n in map(parse_number, cells) if isinstance(n, float)]
    steps = [later - earlier for earlier, later in pairwise(numbers)]
    if len(numbers) < len(cells) or not steps or min(steps) <= 0:
        return False
    if len(cells) >= 5 and isclose(min(steps), max(steps), rel_tol=0.02):
        return True
    among_fractions = not all(cell.lstrip("-").isdigit() for cell in beside)
    whole = all(cell.isdigit() for cell in cells)
    return whole and among_fractions and (len(cells) >= 3 or counts_from(1, cells))


class DecimalMarks:
    """Checks that a table has one decimal mark, and that it cannot be a thousands separator.

    Outside a comma-separated file, 1,234 and 1.234 may each mean either of two numbers.
    """

    def __init__(self, file: TextFile, delimiter: str) -> None:
        self.file, self.delimiter = file, delimiter
        self.first: dict[str, tuple[int, str]] = {}
        self.is_decimal: set[str] = set()

    def see(self, line: int, numbers: str) -> None:
        """Take note of a line's numbers, which tabs or the delimiter set apart."""
        for mark in {",", "."} - self.is_decimal:
            if mark in numbers and (mark != self.delimiter or "\t" in numbers):
                apart = "\t" if "\t" in numbers else self.delimiter.strip() or None
                cells = [cell.strip() for cell in numbers.split(apart) if mark in cell]
                self.first.setdefault(mark, (line, cells[0]))
                if not all(map(_GROUPED.fullmatch, cells)):
                    self.is_decimal.add(mark)

    def checked(self) -> list[str]:
        """Refuse mixed or ambiguous marks, and return a note if commas were read as decimal."""
        path, expected = self.file.path, self.file.decimal_mark or next(iter(self.first), "")
        for line, cell in (seen for mark, seen in self.first.items() if mark != expected):
            raise InputError(
                f"{path}, line {line}: {cell!r:.40} does not use the same decimal mark "
                "as the rest; save the numbers with one mark and no thousands separators"
            )
        name, unusual = ("point", ".") if self.delimiter == ";" else ("comma", ",")
        if unusual in self.first.keys() - self.is_decimal and not self.file.decimal_mark:
            line, cell = self.first[unusual]
            raise InputError(
                f"{path}, line {line}: is the {name} in {cell} a decimal mark? If so, "
                f"write {self.file.hinted(f'decimal-{name}')}; if not, save without it"
            )
        return ["read commas as decimal marks"] * ("," in self.first)
