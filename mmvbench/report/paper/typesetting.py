"""Sets a table in LaTeX, for `\\input` into one column, without any package.

Settings that do not fit the column's width go on in a block below, and blocks that do not fit the
page in another file.
"""

import re
import textwrap
from collections.abc import Iterator
from functools import cache
from itertools import product

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from mmvbench.report.paper.contents import Column, PaperTable
from mmvbench.report.tables import latex_text

_WIDTH = 246.0  # points. The column has 252, and our font is only close to Times.
_PADDING = 3  # points, on each side of a cell
_WIDEST_CELL = 110.0  # points, beyond which its text is wrapped
_MOST_LINES = 58  # on a page
_MOST_SOLVERS = 30  # in a block
_CAPTION_LINE = 45  # characters
_OPENING = (
    rf"{{\footnotesize\setlength{{\tabcolsep}}{{{_PADDING}pt}}\renewcommand{{\arraystretch}}{{1.1}}%"
    "\n"
)
_FONT = FontProperties(family="STIXGeneral", size=8, weight="bold")
_NUMBER = re.compile(r"-?[\d.]+(e[-+]?\d+)?")


def tabulars(table: PaperTable) -> Iterator[str]:
    """The LaTeX of each file: as many as it takes for each to fit a page."""
    blocks = _blocks(table)
    solvers = [*table.rivals, *table.oracles]
    groups = [solvers[i : i + _MOST_SOLVERS] for i in range(0, len(solvers), _MOST_SOLVERS)]
    pages: list[list[str]] = [[]]
    used = 0
    free_lines = _MOST_LINES - len(latex_text(table.title + table.note)) // _CAPTION_LINE
    for block, group in product(blocks, groups):
        rows = [solver for solver in group if any(solver in column.values for column in block)]
        height = 2 + sum(len(_wrapped(text)) for text in (*table.corner, *rows))
        if used and used + height > free_lines:
            pages.append([])
            used = 0
        pages[-1].append(_tabular(table, block, rows, fills_column=len(blocks) > 1))
        used += height
    for page in pages:
        yield _OPENING + "\\par\\medskip\n".join(page) + "\\par}\n"


def _blocks(table: PaperTable) -> list[list[Column]]:
    """The fewest that fit, with about as many columns in each."""
    solvers, columns = [*table.rivals, *table.oracles], table.columns
    free_width = _WIDTH - _column_width([*table.corner, *solvers])
    widths = [_column_width([*c.header, *map(c.text, solvers)]) for c in columns]

    def split(most: int) -> list[list[Column]]:
        blocks: list[list[Column]] = [[]]
        used = 0.0
        for column, width in zip(columns, widths, strict=True):
            if blocks[-1] and (used + width > free_width or len(blocks[-1]) == most):
                blocks.append([])
                used = 0
            blocks[-1].append(column)
            used += width
        return blocks

    return min(map(split, range(1, len(columns) + 1)), key=len, default=[])


def _tabular(table: PaperTable, block: list[Column], solvers: list[str], fills_column: bool) -> str:
    def line(first: str, cells: list[str]) -> str:
        return " & ".join([_text(first, "l"), *cells]) + r" \\"

    if fills_column:  # so that the blocks line up
        kind = "tabular*"
        width = r"{\linewidth}"
        filler = r"@{\hspace{\tabcolsep}\extracolsep{\fill}}"
    else:
        kind = "tabular"
        width = filler = ""
    lines = [rf"\begin{{{kind}}}{width}{{{filler}l{'r' * len(block)}}}", r"\hline"]
    for i, name in enumerate(table.corner):
        lines.append(line(name, [_cell(column.header[i]) for column in block]))
    best = [column.best(table.rivals) for column in block]
    for solver in solvers:
        if solver in (solvers[0], *table.oracles[:1]):  # a rule above the rivals and the oracles
            lines.append(r"\hline")
        cells = [_cell(c.text(solver), solver in b) for c, b in zip(block, best, strict=True)]
        lines.append(line(solver, cells))
    return "\n".join([*lines, r"\hline", rf"\end{{{kind}}}"])


def _cell(text: str, is_bold: bool = False) -> str:
    if _NUMBER.fullmatch(text):
        text = re.sub(r"e\+?(-?)0*(?=\d)", r"e\1", text).replace("-", "$-$")
    else:
        text = _text(text, "r")
    return f"\\textbf{{{text}}}" if is_bold else text


def _text(text: str, side: str) -> str:
    lines = list(map(latex_text, _wrapped(text)))
    if len(lines) == 1:
        return lines[0]
    return f"\\begin{{tabular}}[t]{{@{{}}{side}@{{}}}}" + r"\\".join(lines) + r"\end{tabular}"


@cache
def _wrapped(text: str) -> list[str]:
    for length in range(min(len(text), 40), 0, -1):
        if all(_width(line) <= _WIDEST_CELL for line in textwrap.wrap(text, length)):
            return textwrap.wrap(text, length) or [""]
    return [""]


def _column_width(texts: list[str]) -> float:
    return 2 * _PADDING + max(_width(line) for text in texts for line in _wrapped(text))


@cache
def _width(text: str) -> float:
    """In points. A character beyond ASCII counts as what LaTeX is given for it, or as an M."""

    def stand_in(character: str) -> str:
        if character.isascii():
            return character
        return "U+0000" if "U+" in latex_text(character) else "M"

    shown = "".join(map(stand_in, text))
    shown = shown.replace("-", "M") if _NUMBER.fullmatch(text) else shown
    return text_to_path.get_text_width_height_descent(shown, _FONT, ismath=False)[0]
