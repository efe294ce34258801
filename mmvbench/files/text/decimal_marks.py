"""Checks that a table has one decimal mark, and that it cannot be a thousands separator.

Outside a comma-separated file, 1,234 and 1.234 may each mean either of two numbers. One cell such
as 1,5 or 0,234 anywhere in the table shows that its mark is a decimal one.
"""

import re

from mmvbench.errors import InputError
from mmvbench.files.selectors import TextFile
from mmvbench.files.text.cells import NumberedText, separator

_MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class DecimalMarks:
    """The points and commas in a table's numbers. `record` each line, and then `check`."""

    def __init__(self, file: TextFile, delimiter: str) -> None:
        self.file = file
        self.delimiter = delimiter
        self.first_seen: dict[str, NumberedText] = {}
        """For each mark, the line and the cell in which it first stands."""
        self.surely_decimal: set[str] = set()

    def record(self, line: int, numbers: str) -> None:
        """Take note of a line's numbers, which tabs or the delimiter set apart."""
        for mark in {",", "."} - self.surely_decimal:
            if mark not in numbers:
                continue
            has_tabs = "\t" in numbers
            if mark == self.delimiter and not has_tabs:
                continue
            apart = "\t" if has_tabs else separator(self.delimiter)
            cells = [cell.strip() for cell in numbers.split(apart) if mark in cell]
            self.first_seen.setdefault(mark, (line, cells[0]))
            if not all(map(_MAY_BE_THOUSANDS.fullmatch, cells)):
                self.surely_decimal.add(mark)

    def check(self) -> list[str]:
        """Refuse mixed or ambiguous marks, and return a note if commas were read as decimal."""
        self._refuse_mixed_marks()
        if not self.file.decimal_mark:
            self._refuse_possible_thousands()
        return ["read commas as decimal marks"] if "," in self.first_seen else []

    def _refuse_mixed_marks(self) -> None:
        """As in `1,5;1.000`. Without a hint, the mark that comes first is the right one."""
        expected = self.file.decimal_mark or next(iter(self.first_seen), "")
        for mark, (line, cell) in self.first_seen.items():
            if mark != expected:
                raise InputError(
                    f"{self.file.path}, line {line}: {cell!r:.40} does not use the same decimal "
                    "mark as the rest; save the numbers with one mark and no thousands separators"
                )

    def _refuse_possible_thousands(self) -> None:
        """As in `1.234;2.345`. Semicolons usually go with decimal commas, and all else with points.

        Only the other mark is doubted.
        """
        name, unusual = ("point", ".") if self.delimiter == ";" else ("comma", ",")
        if unusual in self.first_seen and unusual not in self.surely_decimal:
            line, cell = self.first_seen[unusual]
            raise InputError(
                f"{self.file.path}, line {line}: is the {name} in {cell} a decimal mark? If so, "
                f"write {self.file.hinted(f'decimal-{name}')}; if not, save without it"
            )
