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

from mmvbench.files.selectors import TextFile
from mmvbench.files.text.cells import could_be_an_axis, counts_from
from mmvbench.files.text.layout import TableLayout

_AXIS_TITLE = re.compile(r"time|wave|lambda|freq|^(t|f|nm|hz|ms|id)(\b|_)", re.IGNORECASE)
# Seven random numbers come in order, up or down, once in 2,520 files.
_FEWEST_IN_ORDER = 7


def check_first_column(
    file: TextFile, cells: list[str], matrix: NDArray[np.number], layout: TableLayout
) -> list[str]:
    """Refuses a likely axis, and returns a note on a possible one."""
    if "no-index" in file.hints or min(matrix.shape) < 2 or matrix[:, 0].imag.any():
        return []
    question = f"first column: is {', '.join(cells[:3])}, ... an index, or data?"
    if file.is_grid:
        if cells[0].isdecimal() and counts_from(int(cells[0]), cells):
            raise file.ambiguous(question, "index", "no-index")
        return []
    first, levels = matrix[:, 0].real, len(np.unique(matrix[:, 0]))
    if levels < 2 or not _is_in_order(first):
        return []
    beside = [layout.first.cells[column] for column in layout.columns[1:]]
    is_named = bool(layout.titles and _AXIS_TITLE.search(layout.titles[0]))
    # Smooth data, such as decays, are in order in the next column too, and of the same size.
    is_larger = np.abs(first).min() > 3 * np.abs(matrix[:, 1:9]).max()
    stands_out = is_larger or not _is_in_order(matrix[:, 1].real)
    if is_named or could_be_an_axis(cells, beside) or (levels >= _FEWEST_IN_ORDER and stands_out):
        raise file.ambiguous(question, "index", "no-index")
    way = "rises" if first[-1] > first[0] else "falls"
    note = f"the first column only {way}, and is read as data; to skip it, write "
    return [note + file.hinted("index")] * (levels > 2)


def _is_in_order(values: NDArray[np.floating]) -> bool:
    return bool((values[1:] >= values[:-1]).all() or (values[1:] <= values[:-1]).all())
