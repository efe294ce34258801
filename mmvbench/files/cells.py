"""What the cells of a text table are: numbers, labels, or a run of either that numbers its rows."""

import csv
import re
from itertools import pairwise
from math import isclose

_MISSING = re.compile(r"na|n/a|null|none|#+[^\w\s]?[a-z/0]*[!?]?|[-?.]", re.IGNORECASE)
# A mistyped number, several in one cell, or one with a unit.
_NUMBER_LIKE = re.compile(r"[^\w\s]{0,2}\d[-+.,\de\s]*[^\d\s]{0,3}", re.IGNORECASE)
_LETTERS = str.maketrans({"\u2212": "-", "J": "j", "d": "e", "D": "e", "_": "?"})
_LONGEST_NUMBER = 1000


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
