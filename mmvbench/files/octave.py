"""The text format in which Octave saves by default, whatever the file is called.

Each variable is a block of `# key: value` lines, which its numbers follow:

    # name: M
    # type: matrix
    # rows: 2
    # columns: 3
     1.5 -2 3
     4 0.25 6
"""

from collections.abc import Iterator
from contextlib import closing
from functools import partial
from itertools import islice
from math import floor, prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from mmvbench.files.text.encoding import text_lines
from mmvbench.files.variables import BYTES_PER_ENTRY, Variable, unreadable
from mmvbench.memory import require_memory

_RANGE_ROUNDING = 1e-10
"""The share of a step that is put down to rounding: 0:0.1:0.3 has 2.9999999999999996 steps."""

_COMPLEX_MARKS = str.maketrans("(,)", "   ")


class _Block(NamedTuple):
    """What stands between one `# name:` and the next."""

    about: dict[str, str]
    """Its `# key: value` lines."""
    lines: list[str]
    """The other lines, without blank ones. If `ndims` is given, the first holds the shape."""

    @property
    def shape(self) -> tuple[int, ...]:
        if "ndims" in self.about:
            return tuple(map(int, self.lines[0].split()))
        side = self.about.get("size", 1)  # a permutation matrix gives this, and a scalar nothing
        return int(self.about.get("rows", side)), int(self.about.get("columns", side))


def octave_variables(path: Path) -> Iterator[Variable]:
    with closing(text_lines(path)) as lines:
        blocks = _read_blocks(lines)
    return _variables(iter(blocks), len(blocks))


def expanded_range(first: float, limit: float, step: float) -> NDArray[np.floating]:
    """first:step:limit as a row. If the step is 0, Octave stores the count as the limit."""
    count = floor((limit - first) / step + _RANGE_ROUNDING) + 1 if step else int(limit)
    count = max(count, 0)
    require_memory(BYTES_PER_ENTRY * count, "a range")
    return first + step * np.arange(count)[None]


def _read_blocks(lines: Iterator[str]) -> list[_Block]:
    blocks = []
    block = _Block({}, [])  # what precedes the first name is dropped
    for line in lines:
        if not line.startswith("# "):
            if line.strip():
                block.lines.append(line)
            continue
        if line.startswith("# name: "):
            block = _Block({}, [])
            blocks.append(block)
        key, _, value = line.removeprefix("# ").partition(": ")
        if key == "length" and "string" in block.about.get("type", ""):
            _skip_string(lines, int(value))
        else:
            block.about[key] = value.strip()
    return blocks


def _skip_string(lines: Iterator[str], length: int) -> None:
    """Skip it by its length in bytes, since its lines may look like the start of a block."""
    while length > 0:
        length -= len(next(lines).encode()) + 1


def _variables(blocks: Iterator[_Block], count: int, pattern: str = "{}") -> Iterator[Variable]:
    """The next `count` variables. In `pattern`, {} stands for the name that each block gives.

    What a struct, a cell array or a function holds follows it as blocks of their own. Those are
    taken from `blocks` too, and do not count.
    """
    for block in islice(blocks, count):
        name = pattern.replace("{}", block.about["name"])
        kind = block.about["type"]
        members = int(block.about.get("length", 0))
        if kind.endswith("scalar struct"):
            yield from _variables(blocks, members, name + ".{}")
        elif kind.endswith("struct"):
            yield from _struct_array_fields(blocks, members, name)
        elif kind.endswith("lazy_index"):  # what `find` returns: a wrapper around one matrix
            yield from _variables(blocks, 1, name)
        elif kind.endswith("range"):
            row = expanded_range(*map(float, block.lines[0].split()[:3]))
            yield Variable(name, row.shape, row.copy)
        elif kind.endswith(("matrix", "scalar", "bool")):
            yield Variable(name, block.shape, partial(_load, block), is_sparse="sparse" in kind)
        else:
            kind = kind.removeprefix("global ")
            contents = prod(block.shape) if kind == "cell" else members
            list(_variables(blocks, contents))  # pass over what it holds
            yield unreadable(name, "char" if "string" in kind else kind)


def _struct_array_fields(blocks: Iterator[_Block], count: int, name: str) -> Iterator[Variable]:
    """Each field is a cell array, with a value for each element. They are named `s(2).field`."""
    for field in islice(blocks, count):
        elements = prod(field.shape)
        for i in range(1, elements + 1):
            element = f"{name}({i})" if elements > 1 else name
            yield from _variables(blocks, 1, f"{element}.{field.about['name']}")


def _load(block: _Block) -> Any:
    kind = block.about["type"]
    is_sparse = "sparse" in kind
    # An array with `ndims` lists one entry to a line, column by column, after its shape.
    is_by_column = "ndims" in block.about
    lines = block.lines[1:] if is_by_column else block.lines
    if not lines:
        return sparse.csc_array(block.shape) if is_sparse else np.zeros(block.shape)
    plain = [line.translate(_COMPLEX_MARKS).replace("NA", "NaN") for line in lines]
    numbers = np.loadtxt(plain, ndmin=2)

    if is_sparse:  # each line holds a row and a column, counted from 1, and then the entry
        indices = numbers[:, :2].T.astype(int) - 1
        entries = _entries(numbers[:, 2:], kind)[:, 0]
        return sparse.csc_array((entries, indices), shape=block.shape)
    values = _entries(numbers, kind)
    if "permutation" in kind:
        rows = np.eye(len(values))[values[:, 0].astype(int) - 1]
        return rows.T if block.about["orient"] == "c" else rows
    if "diagonal" in kind:
        return sparse.diags_array(values[:, 0], shape=block.shape).toarray()
    return values.reshape(block.shape, order="F" if is_by_column else "C")


def _entries(numbers: NDArray[np.floating], kind: str) -> NDArray[np.number]:
    """In a complex matrix, each two numbers of a line are one entry."""
    return np.ascontiguousarray(numbers).view(complex) if "complex" in kind else numbers
