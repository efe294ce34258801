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
from mmvbench.files.text.cells import is_number

Rows = list[list[str]]


def sheet_lines(file: TextFile, note: Callable[[str], None]) -> list[str]:
    """Tab-separated lines. Any name of a sheet is among `file.hints`."""
    with closing(_open_workbook(file, data_only=True)) as book:
        title = _choose_sheet(file, {sheet.title: sheet for sheet in book.worksheets}, note)
        cells = list(book[title].rows)
    is_calculated = _is_calculated(file)
    rows = [[_cell_text(cell.value) for cell in row] for row in cells]
    doubtful = [cell for row in cells for cell in row if _may_lack_a_value(cell, is_calculated)]
    if doubtful:
        _leave_out_formulas(file, rows, _formulas_without_values(file, title, doubtful), note)

    filled_rows = [row for row in rows if any(row)]
    if not filled_rows:
        raise InputError(f"{file.path} holds no numbers")
    margin = min(next(i for i, cell in enumerate(row) if cell) for row in filled_rows)
    if margin:
        note(f"skipped {margin} empty {'column' if margin == 1 else 'columns'} at the left")
    width = max(map(len, rows))
    padded = (row + [""] * (width - len(row)) for row in rows)
    return ["\t".join(row[margin:]) for row in padded]


def _open_workbook(file: TextFile, data_only: bool) -> Any:
    """With `data_only`, a formula's cell holds its saved value, and otherwise the formula."""
    openpyxl = import_extra("openpyxl", "xlsx", "Reading an Excel workbook")
    book = openpyxl.load_workbook(file.path, read_only=True, data_only=data_only)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs record the wrong size
    return book


def _choose_sheet(file: TextFile, sheets: dict[str, Any], note: Callable[[str], None]) -> str:
    """The title of the sheet that is named, or else of the only one with numbers."""
    # The selector was split at its commas, and a title may hold some.
    named = ",".join(hint for hint in file.hints if hint in sheets or hint not in HINTS)
    if named:
        if named not in sheets:
            raise InputError(f"{file.path}: {unknown('sheet', named, sheets)}")
        return named
    if len(sheets) == 1:
        return next(iter(sheets))

    filled: dict[str, int] = {}
    numbers: dict[str, int] = {}
    for title, sheet in sheets.items():
        values = [value for row in sheet.values for value in row if value is not None]
        filled[title] = len(values)
        numbers[title] = sum(1 for value in values if is_number(_cell_text(value)))
    fullest = max(sheets, key=lambda title: (numbers[title], filled[title]))
    with_numbers = [title for title in sheets if numbers[title]]
    if len(with_numbers) > 1:
        raise InputError(
            f"{file.path} holds numbers in the sheets {', '.join(with_numbers)}; "
            f"pick one, as in {file.hinted(fullest)}"
        )
    not_empty = [title for title in sheets if filled[title]]
    if len(not_empty) > 1:
        note(f"read {fullest}, its only sheet with numbers")
    return fullest


def _is_calculated(file: TextFile) -> bool:
    """Whether formulas were evaluated. openpyxl reports `fullCalcOnLoad` even if it is absent."""
    with ZipFile(file.path) as archive:
        parts = [archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml")]
    return not re.search(rb'fullCalcOnLoad="(1|true)"', b"".join(parts))


def _may_lack_a_value(cell: Any, is_calculated: bool) -> bool:
    """A program that writes a formula without working it out leaves nothing there, or a zero."""
    if not hasattr(cell, "row"):  # openpyxl's stand-in for a cell that the file does not hold
        return False
    if cell.value is None:
        return cell.data_type == "n"  # a formula that gave empty text has another type
    return cell.value == 0 and not is_calculated


def _formulas_without_values(file: TextFile, title: str, doubtful: list[Any]) -> list[Any]:
    """Those of the empty and zero cells in `doubtful` whose formula was never worked out."""
    with closing(_open_workbook(file, data_only=False)) as book:
        cells = (cell for row in book[title].rows for cell in row)
        formulas = {(cell.row, cell.column) for cell in cells if cell.data_type == "f"}
    # Where other formulas of a column have values, its zeros are values too.
    with_values = formulas - {(cell.row, cell.column) for cell in doubtful}
    calculated_columns = {column for _, column in with_values}
    return [
        cell
        for cell in doubtful
        if (cell.row, cell.column) in formulas
        and (cell.value is None or cell.column not in calculated_columns)
    ]


def _leave_out_formulas(
    file: TextFile, rows: Rows, formulas: list[Any], note: Callable[[str], None]
) -> None:
    """Blank these cells in `rows`. Among numbers that would lose data, so there it is refused."""
    if not formulas:
        return
    for cell in formulas:
        rows[cell.row - 1][cell.column - 1] = ""
    row_has_numbers = [any(map(is_number, row)) for row in rows]
    sheet_has_numbers = any(row_has_numbers)
    for cell in formulas:
        if row_has_numbers[cell.row - 1] or not sheet_has_numbers:
            raise InputError(
                f"{file.path}: the formula in {cell.coordinate} has no saved value; open the "
                "workbook in a spreadsheet program, recalculate and save it, or write numbers in "
                "its place"
            )
    first = formulas[0].coordinate
    note(f"skipped {len(formulas)} formulas with no saved value, the first in {first}")


def _cell_text(value: object) -> str:
    """Without the tabs, line ends, semicolons and quotes that would split the line elsewhere."""
    if value is None:
        return ""
    return " ".join(str(value).replace(";", " ").replace('"', "").split())
