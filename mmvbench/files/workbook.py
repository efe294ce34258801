"""A sheet of an Excel workbook as lines of text, which are then read as any other table."""

from contextlib import closing

from mmvbench.errors import InputError, import_extra, unknown
from mmvbench.files.references import HINTS, TextFile


def sheet_lines(file: TextFile) -> list[str]:
    """The sheet's name stands among the hints."""
    openpyxl = import_extra("openpyxl", "xlsx", "Reading an Excel workbook")
    with closing(openpyxl.load_workbook(file.path, read_only=True, data_only=True)) as book:
        filled = {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs record the wrong size
            if any(cell is not None for row in sheet.values for cell in row):
                filled[sheet.title] = sheet
        rows = [list(map(_text, row)) for row in filled[_chosen(file, list(filled))].values]
    margin = min(next(i for i, cell in enumerate(row) if cell) for row in rows if any(row))
    width = max(map(len, rows))
    return ["\t".join((row + [""] * width)[margin:width]) for row in rows]


def _chosen(file: TextFile, sheets: list[str]) -> str:
    named = ",".join(hint for hint in file.hints if hint in sheets or hint not in HINTS)
    if not sheets:
        raise InputError(f"{file.path} holds no numbers")
    if named and named not in sheets:
        raise InputError(f"{file.path}: {unknown('sheet', named, sheets)}")
    if not named and len(sheets) > 1:
        raise InputError(
            f"{file.path} holds the sheets {', '.join(sheets)}; "
            f"pick one, as in {file.hinted(sheets[0])}"
        )
    return named or sheets[0]


def _text(value: object) -> str:
    return "" if value is None else " ".join(str(value).replace(";", " ").replace('"', "").split())
