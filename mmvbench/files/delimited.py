"""A matrix from CSV, TSV or whitespace text. What could be read in two ways is refused."""

import re
from cmath import isfinite
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmvbench.errors import InputError, unknown
from mmvbench.files.cells import could_be_an_axis, counts_from, is_label, parse_number, split
from mmvbench.files.text import read_text

HINTS = ("header", "no-header", "index", "no-index", "decimal-comma", "decimal-point")

_SAMPLE = 20
# A spreadsheet's #N/A or #### begins a row, not a comment.
_COMMENT = re.compile(r'\s*(%|"?sep=."?$|#(?!#{2,}[,;\t]|[^\w\s]?[A-Z/0]+[!?]?([,;\t]|$| +[-\d])))')
_INDEX_TITLE = re.compile(r"|unnamed: ?0(\.\d+)?|index", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class Line(NamedTuple):
    number: int
    cells: list[str]

    @property
    def length(self) -> int:
        """Up to the last cell that is not empty."""
        return max((i + 1 for i, cell in enumerate(self.cells) if cell), default=1)


def read_delimited(path: Path, hints: list[str]) -> tuple[NDArray[np.number], list[str]]:
    """The matrix, and notes on what was skipped. `hints` settle what is ambiguous."""
    for hint in hints:
        if hint not in HINTS:
            raise InputError(f"{path} is text and has no variables: {unknown('hint', hint, HINTS)}")
    return _Reader(path, hints).read()


class _Reader:
    def __init__(self, path: Path, hints: list[str]) -> None:
        self.path, self.hints = path, hints
        self.notes: list[str] = []
        texts = self._texts()
        self.delimiter = self._delimiter(texts)
        self.lines = [Line(number, split(text, self.delimiter)) for number, text in texts]

    def read(self) -> tuple[NDArray[np.number], list[str]]:
        header = self._skip_titles_and_header()
        self._make_rectangular(header)
        if self._first_row_is_header(header):
            header = self.lines.pop(0)
            self.notes.append(f"skipped line {header.number} (header)")
        skip = self._label_columns(header) if self.lines else 0
        if not self.lines or len(self.lines[0].cells) <= skip:
            raise InputError(f"{self.path} holds no numbers")
        if skip:
            which = "column" if skip == 1 else f"{skip} columns"
            self.notes.append(f"skipped the first {which} (row labels)")
        self._check_decimal_mark(skip)
        matrix = np.array([self._numbers(line, skip) for line in self.lines])
        return matrix, [f"{self.path}: {note}" for note in self.notes]

    def _ambiguous(self, question: str, yes: str, no: str) -> InputError:
        return InputError(f"{self.path}, {question} Write {self.path}:{yes} or {self.path}:{no}")

    def _texts(self) -> list[tuple[int, str]]:
        texts, empty, comments = [], 0, 0
        for number, text in enumerate(read_text(self.path).rstrip().split("\n"), 1):
            # pandas writes a missing value in a single column as "".
            if not text.strip().strip(',;|\t" ') and text != '""':
                empty += 1
            elif _COMMENT.match(text):
                comments += 1
            else:
                texts.append((number, text))
        if not texts:
            raise InputError(f"{self.path} holds no numbers")
        for count, what in ((empty, "empty"), (comments, "comment")):
            if count:
                self.notes.append(f"skipped {count} {what} line{'s' * (count > 1)}")
        ended = [(number, text.rstrip().removesuffix(";")) for number, text in texts]
        return texts if any(";" in text for _, text in ended) else ended  # MATLAB's row ends

    def _delimiter(self, texts: list[tuple[int, str]]) -> str:
        """Judged by the last lines, which are data."""
        sample = [text for _, text in texts[-_SAMPLE:]]
        present = [d for d in ";\t|," if 2 * sum(d in text for text in sample) >= len(sample)]
        if present[:1] != [","]:
            return next(iter(present), " ")
        if "decimal-comma" in self.hints or "decimal-point" in self.hints:
            return " " if "decimal-comma" in self.hints else ","

        data = [(n, text.strip()) for n, text in texts if re.match(r"\s*[-+.\d]", text)]
        pairs = [(n, text) for n, text in data if re.fullmatch(r"-?\d+,\d+([eE][-+]?\d+)?", text)]
        if pairs and all(parse_number(text) is not None for _, text in data):
            question = f"line {pairs[0][0]}: is {pairs[0][1]} one number, or two columns?"
            raise self._ambiguous(question, "decimal-comma", "decimal-point")

        def share_of_numbers(delimiter: str) -> float:
            rows = [[cell for cell in split(text, delimiter) if cell][:100] for text in sample]
            numbers = [[parse_number(cell) is not None for cell in row] for row in rows]
            return sum(sum(row) / len(row) for row in numbers if row)

        return max(", ", key=share_of_numbers)

    def _skip_titles_and_header(self) -> Line | None:
        """Drop the leading lines that are plainly not data, and return the header among them."""
        width = Counter(len(line.cells) for line in reversed(self.lines)).most_common(1)[0][0]
        labelled_rows = is_label(self.lines[-1].cells[0])
        header = None
        for i, line in enumerate(self.lines):
            first, *rest = line.cells
            filled, labels = sum(map(bool, line.cells)), sum(map(is_label, line.cells))
            fits = len(line.cells) == width and filled > width / 2
            from_pandas = rest and _INDEX_TITLE.fullmatch(first) and counts_from(0, rest)
            mostly_text = labels == filled > 0 or labels > max(1, width / 2)
            short_title = is_label(first) and not fits and (not labelled_rows or labels == filled)
            if not (from_pandas or mostly_text or short_title):
                self.lines = self.lines[i:]
                return header
            header = line if fits or from_pandas else header
            self.notes.append(
                f"skipped line {line.number} ({'header' if header is line else 'title'})"
            )
        raise InputError(f"{self.path} holds no numbers; its last line is {line.cells[:3]!r:.80}")

    def _make_rectangular(self, header: Line | None) -> None:
        length = max(line.length for line in self.lines)
        unnamed = header is None or header.length <= length
        if unnamed and all(len(line.cells) > length for line in self.lines):
            self.notes.append(f"skipped the empty cells after column {length}")
            self.lines = [Line(number, cells[:length]) for number, cells in self.lines]
        first = self.lines[0]
        for line in self.lines:
            if len(line.cells) != len(first.cells):
                raise InputError(
                    f"{self.path}, line {line.number}: has {len(line.cells)} cells, but line "
                    f"{first.number} has {len(first.cells)}; make all rows equally long"
                )

    def _first_row_is_header(self, skipped: Line | None) -> bool:
        """Whether the first row of numbers is a header as well."""
        (number, cells), last = self.lines[0], self.lines[-1].cells
        cells = cells[1:] if is_label(cells[0]) or "index" in self.hints else cells
        is_axis = len(self.lines) > 1 and bool(cells) and could_be_an_axis(cells, last)
        # Between spaces, the words of a title can pass for a header.
        settled = skipped is not None and not (is_axis and self.delimiter == " ")
        if "header" in self.hints and settled and skipped and skipped.cells[0]:
            raise InputError(
                f"{self.path}: line {skipped.number} is skipped as the header already. Leave out "
                f"`header` or, if line {number} is the header, remove line {skipped.number}"
            )
        if settled or "no-header" in self.hints:
            return False
        if is_axis and "header" not in self.hints:
            question = f"line {number}: is {', '.join(cells[:3])}, ... a header, or data?"
            raise self._ambiguous(question, "header", "no-header")
        return "header" in self.hints

    def _label_columns(self, header: Line | None) -> int:
        column, width = [line.cells[0] for line in self.lines], len(self.lines[0].cells)
        if "no-index" in self.hints or (width == 1 and "index" not in self.hints):
            return 0
        titles = header.cells if header and len(header.cells) >= width else []
        untitled = next((i for i, t in enumerate(titles) if not _INDEX_TITLE.fullmatch(t)), 0)
        if untitled or "index" in self.hints or all(map(is_label, column)):
            return max(untitled, 1)
        if len(column) > 1 and could_be_an_axis(column, self.lines[-1].cells[1:]):
            question = f"first column: is {', '.join(column[:3])}, ... an index, or data?"
            raise self._ambiguous(question, "index", "no-index")
        return 0

    def _check_decimal_mark(self, skip: int) -> None:
        """Outside a comma-separated file, 1,234 and 1.234 may each mean either of two numbers."""
        commas, points = (
            [(n, cell) for n, cells in self.lines for cell in cells[skip:] if mark in cell]
            for mark in ",."
        )
        hinted = "decimal-comma" in self.hints or "decimal-point" in self.hints
        wrong = points if "decimal-comma" in self.hints else commas
        for number, cell in wrong if hinted else min(commas, points, key=len):
            if not is_label(cell):
                raise InputError(
                    f"{self.path}, line {number}: {cell!r:.40} does not use the same decimal mark "
                    "as the rest; save the numbers with one mark and no thousands separators"
                )
        mark, unusual = ("point", points) if self.delimiter == ";" else ("comma", commas)
        if unusual and not hinted and all(_GROUPED.fullmatch(cell) for _, cell in unusual):
            raise InputError(
                f"{self.path}, line {unusual[0][0]}: is the {mark} in {unusual[0][1]} a decimal "
                f"mark? If so, write {self.path}:decimal-{mark}; if not, save without it"
            )
        if commas:
            self.notes.append("read commas as decimal marks")

    def _numbers(self, line: Line, skip: int) -> list[float | complex]:
        numbers = []
        for column, cell in enumerate(line.cells[skip:], skip + 1):
            number = parse_number(cell)
            if number is None or not isfinite(number):
                fault = f"{cell!r:.40} is not a finite number" if cell else "the cell is empty"
                fix = "put a number there"
                if column == 1 or line is self.lines[0]:
                    fix += f", or skip labels with {self.path}:header, :index or :header,index"
                raise InputError(
                    f"{self.path}, line {line.number}, column {column}: {fault}; {fix}"
                )
            numbers.append(number)
        return numbers
