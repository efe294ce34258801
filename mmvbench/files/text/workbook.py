"""A sheet of an Excel workbook as lines of text, which are then read as any other table.

The sheet must be named, as `FILE:sheet`, only if several hold numbers. A formula gives its last
saved value. One that has none is refused in a row with numbers, and skipped elsewhere.
"""

import re
from collections.abc import Callable
from contextlib import closing
from typing import Any
from zipfile import ZipFile

from mmvbench.errors import InputError, import_extra, unknown
from mmvbench.files.selectors import HINTS, TextFile
from mmvbench.files.text.cells import parse_number

Rows = list[list[str]]


def sheet_lines(file: TextFile, note: Callable[[str], None]) -> list[str]:
    """Tab-separated lines. Any name of a sheet is among `file.hints`."""
    with closing(_opened(file, data_only=True)) as book:
        title = _chosen(file, {sheet.title: sheet for sheet in book.worksheets}, note)
        cells = list(book[title].rows)
    is_calculated = _is_calculated(file)
    rows = [[_text(cell.value) for cell in row] for row in cells]
    # A program that writes a formula without working it out leaves nothing there, or a zero.
    doubtful = [
        cell
        for row in cells
        for cell in row
        if hasattr(cell, "row")
        and (
            (cell.value is None and cell.data_type == "n")
            or (cell.value == 0 and not is_calculated)
        )
    ]
    if doubtful:
        _leave_out_formulas(file, title, rows, doubtful, note)
    if not any(map(any, rows)):
        raise InputError(f"{file.path} holds no numbers")
    margin = min(next(i for i, cell in enumerate(row) if cell) for row in rows if any(row))
    if margin:
        note(f"skipped {margin} empty column{'s' * (margin > 1)} at the left")
    width = max(map(len, rows))
    return ["\t".join((row + [""] * width)[margin:width]) for row in rows]


def _opened(file: TextFile, data_only: bool) -> Any:
    openpyxl = import_extra("openpyxl", "xlsx", "Reading an Excel workbook")
    book = openpyxl.load_workbook(file.path, read_only=True, data_only=data_only)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs record the wrong size
    return book


def _is_calculated(file: TextFile) -> bool:
    """Whether formulas were evaluated. openpyxl reports `fullCalcOnLoad` even if it is absent."""
    with ZipFile(file.path) as archive:
        parts = [archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml")]
    return not re.search(rb'fullCalcOnLoad="(1|true)"', b"".join(parts))


def _chosen(file: TextFile, sheets: dict[str, Any], note: Callable[[str], None]) -> str:
    if named := ",".join(hint for hint in file.hints if hint in sheets or hint not in HINTS):
        if named not in sheets:
            raise InputError(f"{file.path}: {unknown('sheet', named, sheets)}")
        return named
    if len(sheets) == 1:
        return next(iter(sheets))
    filled = {
        t: [_text(v) for row in s.values for v in row if v is not None] for t, s in sheets.items()
    }
    counts = {
        t: sum(parse_number(cell) is not None for cell in cells) for t, cells in filled.items()
    }
    fullest = max(sheets, key=lambda title: (counts[title], len(filled[title])))
    if sum(map(bool, counts.values())) > 1:
        raise InputError(
            f"{file.path} holds numbers in the sheets {', '.join(filter(counts.get, sheets))}; "
            f"pick one, as in {file.hinted(fullest)}"
        )
    if sum(map(bool, filled.values())) > 1:
        note(f"read {fullest}, its only sheet with numbers")
    return fullest


def _leave_out_formulas(
    file: TextFile, title: str, rows: Rows, doubtful: list[Any], note: Callable[[str], None]
) -> None:
    """Blank the formulas with no saved value. Among numbers that would lose data, so refuse."""
    with closing(_opened(file, data_only=False)) as book:
        cells = (cell for row in book[title].rows for cell in row)
        formulas = {(cell.row, cell.column) for cell in cells if cell.data_type == "f"}
    # Where other formulas of a column have values, its zeros are values too.
    with_values = {column for _, column in formulas - {(c.row, c.column) for c in doubtful}}
    lacking = [
        cell
        for cell in doubtful
        if (cell.row, cell.column) in formulas
        and (cell.value is None or cell.column not in with_values)
    ]
    for cell in lacking:
        rows[cell.row - 1][cell.column - 1] = ""
    if not lacking:
        return
    has_numbers = [any(parse_number(cell) is not None for cell in row) for row in rows]
    for cell in (cell for cell in lacking if has_numbers[cell.row - 1] or not any(has_numbers)):
        raise InputError(
            f"{file.path}: the formula in {cell.coordinate} has no saved value; open the workbook "
            "in a spreadsheet program, recalculate and save it, or write numbers in its place"
        )
    note(
        f"skipped {len(lacking)} formulas with no saved value, the first in {lacking[0].coordinate}"
    )


def _text(value: object) -> str:
    return "" if value is None else " ".join(str(value).replace(";", " ").replace('"', "").split())
