"""A matrix from CSV, TSV or whitespace text. What could be read in two ways is refused."""

import csv
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmvbench.errors import InputError, unknown
from mmvbench.files.text import read_text

HINTS = ("header", "no-header", "index", "no-index", "decimal-comma", "decimal-point")

_SAMPLE = 20
_MISSING = re.compile(r"na|n/a|null|none|#[a-z/0]+[!?]?|[-?.]", re.IGNORECASE)
_NUMBER_LIKE = re.compile(r"[-+]?[.,]?\d[-+.,\de]*", re.IGNORECASE)
_INDEX_TITLE = re.compile(r"|unnamed: ?0|index", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_LETTERS = str.maketrans({"\u2212": "-", "J": "j", "d": "e", "D": "e", "_": "?"})


class Line(NamedTuple):
    number: int
    cells: list[str]


def read_delimited(path: Path, hints: list[str]) -> tuple[NDArray[np.number], list[str]]:
    """The matrix, and notes on what was skipped. `hints` settle what is ambiguous."""
    for hint in hints:
        if hint not in HINTS:
            raise InputError(f"{path} is text and has no variables: {unknown('hint', hint, HINTS)}")
    return _Reader(path, hints).read()


def parse_number(cell: str) -> float | complex | None:
    """Python's, MATLAB's and Fortran's spellings, with a point or a comma."""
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


def _is_label(cell: str) -> bool:
    """Text that cannot be a damaged or a missing number."""
    damaged = _MISSING.fullmatch(cell) or _NUMBER_LIKE.fullmatch(cell)
    return bool(cell) and not damaged and parse_number(cell) is None


def _counts(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..., as labels of rows or columns would be."""
    starts = (0, 1) if len(cells) > 1 else (0,)
    return any(cells == [str(start + i) for i in range(len(cells))] for start in starts)


def _split(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        # MATLAB displays a complex number as "1.0 + 2.0i".
        text = re.sub(r"\s+([-+])\s+(?=\S+[ij](\s|$))", r"\1", text)
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', text)]
    if '"' in text:
        return [
            c.strip() for c in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        ]
    return [cell.strip() for cell in text.split(delimiter)]


class _Reader:
    def __init__(self, path: Path, hints: list[str]) -> None:
        self.path, self.hints = path, hints
        self.notes: list[str] = []

    def read(self) -> tuple[NDArray[np.number], list[str]]:
        lines = self._lines()
        header, lines = self._without_preamble(lines)
        lines = self._rectangular(header, lines)
        indexed = self._has_index(header, lines)
        if header is None and self._first_row_is_header(lines, indexed):
            self.notes.append(f"skipped line {lines[0].number} (header)")
            lines = lines[1:]
        if not lines or len(lines[0].cells) == indexed:
            raise InputError(f"{self.path} holds no numbers")
        self._check_decimal_mark(lines, int(indexed))
        if indexed:
            self.notes.append("skipped the first column (row labels)")
        matrix = np.array([self._numbers(line, int(indexed)) for line in lines])
        return matrix, [f"{self.path}: {note}" for note in self.notes]

    def _ambiguous(self, question: str, yes: str, no: str) -> InputError:
        return InputError(f"{self.path}, {question} Write {self.path}:{yes} or {self.path}:{no}")

    def _lines(self) -> list[Line]:
        texts, empty, comments = [], 0, 0
        for number, text in enumerate(read_text(self.path).rstrip().split("\n"), 1):
            if not text.strip().strip(',;\t" '):
                empty += 1
            elif re.match(r"\s*(%|#(?![A-Z/0]+[!?]?([,;\t]|$))|\"?sep=.\"?$)", text):
                comments += 1
            else:
                texts.append((number, text))
        if not texts:
            raise InputError(f"{self.path} holds no numbers")
        for count, what in ((empty, "empty"), (comments, "comment")):
            if count:
                self.notes.append(f"skipped {count} {what} line{'s' * (count > 1)}")
        self.delimiter = self._delimiter(texts)
        return [Line(number, _split(text, self.delimiter)) for number, text in texts]

    def _delimiter(self, texts: list[tuple[int, str]]) -> str:
        """The one that turns most of the last lines, which are data, into numbers."""
        sample = [text for _, text in texts[-_SAMPLE:]]

        def share_of_numbers(delimiter: str) -> float:
            rows = [[cell for cell in _split(text, delimiter) if cell][:100] for text in sample]
            numbers = [[parse_number(cell) is not None for cell in row] for row in rows]
            return sum(sum(row) / len(row) for row in numbers if row)

        allowed = ";\t|, ".replace(",", "" if "decimal-comma" in self.hints else ",")
        present = [d for d in allowed if d == " " or 2 * sum(d in t for t in sample) >= len(sample)]
        if "," in present and not any(d in present for d in ";\t|"):
            # "1,5" on a line of its own: one number, or two?
            data = [(n, t.strip()) for n, t in texts if re.match(r"\s*[-+.\d]", t)]
            pairs = [(n, t) for n, t in data if re.fullmatch(r"-?\d+,\d+([eE][-+]?\d+)?", t)]
            alone = all(parse_number(t) is not None for _, t in data)
            if pairs and alone and "decimal-point" not in self.hints:
                question = f"line {pairs[0][0]}: is {pairs[0][1]} one number, or two columns?"
                raise self._ambiguous(question, "decimal-comma", "decimal-point")
            if share_of_numbers(",") >= share_of_numbers(" ") or "decimal-point" in self.hints:
                return ","
            return " "
        return present[0]

    def _without_preamble(self, lines: list[Line]) -> tuple[Line | None, list[Line]]:
        """The header, if it is plainly one, and the lines after it and any titles."""
        width = Counter(len(line.cells) for line in reversed(lines)).most_common(1)[0][0]
        labelled_rows = _is_label(lines[-1].cells[0])
        header = None
        for i, line in enumerate(lines):
            first, *rest = line.cells
            filled = [cell for cell in line.cells if cell]
            all_text = all(map(_is_label, filled)) or sum(map(_is_label, filled)) > max(
                1, width / 2
            )
            fits = len(line.cells) >= width and len(filled) > width / 2
            from_pandas = bool(rest) and _INDEX_TITLE.fullmatch(first) and _counts(rest)
            is_title = _is_label(first) and not (fits or labelled_rows)
            if self.delimiter == " ":  # a title's words split like cells
                is_title |= _is_label(first) and len(line.cells) != width
            if not (all_text or from_pandas or is_title):
                return header, lines[i:]
            if fits or from_pandas:
                header = line
            self.notes.append(f"skipped line {line.number} ({'header' if fits else 'title'})")
        raise InputError(f"{self.path} holds no numbers; its last line is {lines[-1].cells[:3]}")

    def _rectangular(self, header: Line | None, lines: list[Line]) -> list[Line]:
        named = len("\0".join(header.cells).rstrip("\0").split("\0")) if header else 0
        filled = max(max(i for i, cell in enumerate(line.cells) if cell) + 1 for line in lines)
        if all(len(line.cells) > filled >= named for line in lines):
            self.notes.append(f"skipped the empty cells after column {filled}")
            lines = [Line(line.number, line.cells[:filled]) for line in lines]
        first = lines[0]
        for line in lines:
            if len(line.cells) != len(first.cells):
                raise InputError(
                    f"{self.path}, line {line.number}: has {len(line.cells)} cells, but line "
                    f"{first.number} has {len(first.cells)}; make all rows equally long"
                )
        return lines

    def _has_index(self, header: Line | None, lines: list[Line]) -> bool:
        if "index" in self.hints or "no-index" in self.hints:
            return "index" in self.hints
        column, width = [line.cells[0] for line in lines], len(lines[0].cells)
        if width == 1:
            return False
        if header and len(header.cells) == width and _INDEX_TITLE.fullmatch(header.cells[0]):
            return True
        if all(map(_is_label, column)):
            return True
        if len(column) > 1 and (_counts(column) or (len(column) > 3 and _counts(column[1:]))):
            question = f"first column: is {', '.join(column[:3])}, ... an index, or data?"
            raise self._ambiguous(question, "index", "no-index")
        return False

    def _first_row_is_header(self, lines: list[Line], indexed: bool) -> bool:
        if "header" in self.hints or "no-header" in self.hints:
            return "header" in self.hints
        cells = lines[0].cells[indexed:]
        if len(lines) > 1 and _counts(cells):
            question = f"line {lines[0].number}: is {', '.join(cells[:3])}, ... a header, or data?"
            raise self._ambiguous(question, "header", "no-header")
        return False

    def _check_decimal_mark(self, lines: list[Line], skip: int) -> None:
        """Outside a comma-separated file, 1,234 and 1.234 may each mean either of two numbers."""
        marked = {
            mark: [(n, cell) for n, cells in lines for cell in cells[skip:] if mark in cell]
            for mark in ",."
        }
        if "decimal-comma" in self.hints or "decimal-point" in self.hints:
            wrong = marked["." if "decimal-comma" in self.hints else ","]
        else:
            wrong = min(marked.values(), key=len)
        if wrong := [(n, cell) for n, cell in wrong if re.search(r"\d", cell)]:
            raise InputError(
                f"{self.path}, line {wrong[0][0]}: {wrong[0][1]!r} does not use the same decimal "
                "mark as the rest; save the numbers with one mark and no thousands separators"
            )
        commas = marked[","]
        if commas and "decimal-comma" not in self.hints:
            if self.delimiter != ";" and all(_GROUPED.fullmatch(cell) for _, cell in commas):
                raise InputError(
                    f"{self.path}, line {commas[0][0]}: is the comma in {commas[0][1]} a decimal "
                    f"mark? If so, write {self.path}:decimal-comma; if not, save without it"
                )
            self.notes.append("read commas as decimal marks")

    def _numbers(self, line: Line, skip: int) -> list[float | complex]:
        numbers = []
        for column, cell in enumerate(line.cells[skip:], skip + 1):
            number = parse_number(cell)
            if number is None or number - number != 0:  # the latter for NaN and infinity
                fault = f"{cell!r:.40} is not a finite number" if cell else "the cell is empty"
                fix = "put a number there"
                if column == 1:
                    fix += f", or skip labels with {self.path}:header, :index or :header,index"
                raise InputError(
                    f"{self.path}, line {line.number}, column {column}: {fault}; {fix}"
                )
            numbers.append(number)
        return numbers
