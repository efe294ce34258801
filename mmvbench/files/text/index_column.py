"""Tells whether a table's first column of numbers is an axis (times, wavelengths, ids) or data.

A first column that only rises or only falls needs the hint `index` or `no-index` if

- its title suggests an axis, as `time` and `wavelength` do;
- it counts rows, rises in even steps, or holds rising whole numbers beside fractions; or
- it has seven values or more, and is unlike the data: much larger, or beside an unsorted column.

Otherwise it is read as data, with a note. So are decays, of which every column is in order.
In a file of positions, only a first column that counts up by 1 needs a hint.
"""

import re

import numpy as np
from numpy.typing import NDArray

from mmvbench.errors import InputError
from mmvbench.files.selectors import TextFile
from mmvbench.files.text.cells import could_be_an_axis, counts_from
from mmvbench.files.text.layout import TableLayout

_FEWEST_IN_ORDER = 7
"""Seven random numbers come in order, up or down, once in 7! / 2 = 2,520 files."""
_FEWEST_FOR_A_NOTE = 3
"""Two values are always in order, so that is not worth a note."""
_MUCH_LARGER = 3
"""A column is unlike the data if all its values are this many times as large. Found by trial."""
_COMPARED_COLUMNS = 8
"""The columns after the first that stand for the data in that comparison. Found by trial."""

_AXIS_TITLE = re.compile(r"time|wave|lambda|freq|^(t|f|nm|hz|ms|id)(\b|_)", re.IGNORECASE)


def check_first_column(
    file: TextFile, cells: list[str], matrix: NDArray[np.number], layout: TableLayout
) -> list[str]:
    """Refuse a likely axis, and return a note on a possible one. `cells` are the column's text."""
    if "no-index" in file.hints or min(matrix.shape) < 2 or matrix[:, 0].imag.any():
        return []
    if file.is_grid:
        counts_up = cells[0].isdecimal() and counts_from(int(cells[0]), cells)
        if counts_up:
            raise _index_or_data(file, cells)
        return []

    first = matrix[:, 0].real
    distinct = len(np.unique(matrix[:, 0]))
    if distinct == 1 or not _is_in_order(first):
        return []
    is_named = bool(layout.titles and _AXIS_TITLE.search(layout.titles[0]))
    beside = [layout.first.cells[column] for column in layout.columns[1:]]
    stands_out = distinct >= _FEWEST_IN_ORDER and _is_unlike_the_data(matrix)
    if is_named or could_be_an_axis(cells, beside) or stands_out:
        raise _index_or_data(file, cells)

    if distinct < _FEWEST_FOR_A_NOTE:
        return []
    way = "rises" if first[-1] > first[0] else "falls"
    advice = f"to skip it, write {file.hinted('index')}"
    return [f"the first column only {way}, and is read as data; {advice}"]


def _is_unlike_the_data(matrix: NDArray[np.number]) -> bool:
    """Whether a first column that is in order differs from the rest, as 400, 415, 470 from 0.3 do.

    Smooth data, such as decays, are in order in the next column too, and of the same size.
    """
    data = matrix[:, 1 : 1 + _COMPARED_COLUMNS]
    is_much_larger = np.abs(matrix[:, 0].real).min() > _MUCH_LARGER * np.abs(data).max()
    return is_much_larger or not _is_in_order(matrix[:, 1].real)


def _is_in_order(values: NDArray[np.floating]) -> bool:
    return bool((values[1:] >= values[:-1]).all() or (values[1:] <= values[:-1]).all())


def _index_or_data(file: TextFile, cells: list[str]) -> InputError:
    question = f"first column: is {', '.join(cells[:3])}, ... an index, or data?"
    return file.ambiguous(question, "index", "no-index")
