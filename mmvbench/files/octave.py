"""The text format in which Octave saves by default, whatever the file is called."""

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
from mmvbench.files.variables import Variable, unreadable
from mmvbench.memory import require_memory

_COMPLEX_MARKS = str.maketrans("(,)", "   ")


class _Block(NamedTuple):
    """What stands between one `# name:` and the next."""

    about: dict[str, str]
    lines: list[str]

    @property
    def shape(self) -> tuple[int, ...]:
        if "ndims" in self.about:
            return tuple(map(int, self.lines[0].split()))
        side = self.about.get("size", 1)  # of a permutation
        return int(self.about.get("rows", side)), int(self.about.get("columns", side))


def octave_variables(path: Path) -> Iterator[Variable]:
    with closing(text_lines(path)) as lines:
        blocks = list(_blocks(lines))
    return _variables(iter(blocks), len(blocks))


def expanded_range(first: float, limit: float, step: float) -> NDArray[np.floating]:
    """first:step:limit. If the step is 0, Octave stores the count in place of the limit."""
    count = max(floor((limit - first) / step + 1e-10) + 1 if step else int(limit), 0)
    require_memory(8.0 * count, "a range")
    return first + step * np.arange(count)[None]


def _blocks(lines: Iterator[str]) -> Iterator[_Block]:
    block = _Block({}, [])
    for line in lines:
        key, _, value = line.removeprefix("# ").partition(": ")
        if line.startswith("# name: "):
            yield (block := _Block({}, []))
        if not line.startswith("# "):
            block.lines.extend([line] * bool(line.strip()))
        elif key == "length" and "string" in block.about.get("type", ""):
            left = int(value)  # skip a string by its length, as it may look like a header
            while left > 0:
                left -= len(next(lines).encode()) + 1
        else:
            block.about[key] = value.strip()


def _variables(blocks: Iterator[_Block], count: int, name: str = "{}") -> Iterator[Variable]:
    """What a struct, a cell array or a function holds follows it as blocks of their own."""
    for block in islice(blocks, count):
        own, kind = name.replace("{}", block.about["name"]), block.about["type"]
        members = int(block.about.get("length", 0))
        if kind.endswith("scalar struct"):
            yield from _variables(blocks, members, f"{own}.{{}}")
        elif kind.endswith("struct"):
            for field in islice(blocks, members):  # a cell array, with a value for each element
                for i in range(1, prod(field.shape) + 1):
                    element = f"{own}({i})" if prod(field.shape) > 1 else own
                    yield from _variables(blocks, 1, f"{element}.{field.about['name']}")
        elif kind.endswith("lazy_index"):
            yield from _variables(blocks, 1, own)
        elif kind.endswith("range"):
            row = expanded_range(*map(float, block.lines[0].split()[:3]))
            yield Variable(own, row.shape, row.copy)
        elif kind.endswith(("matrix", "scalar", "bool")):
            yield Variable(own, block.shape, partial(_value, block), "sparse" in kind)
        else:
            kind = kind.removeprefix("global ")
            list(_variables(blocks, prod(block.shape) if kind == "cell" else members))
            yield unreadable(own, "char" if "string" in kind else kind)


def _value(block: _Block) -> Any:
    kind, is_by_column = block.about["type"], "ndims" in block.about
    lines = [line.translate(_COMPLEX_MARKS).replace("NA", "NaN") for line in block.lines]
    if not lines[is_by_column:]:
        return (sparse.csc_array if "sparse" in kind else np.zeros)(block.shape)
    numbers = np.loadtxt(lines[is_by_column:], ndmin=2)
    places, numbers = np.hsplit(numbers, [2 * ("sparse" in kind)])
    values = np.ascontiguousarray(numbers).view(complex) if "complex" in kind else numbers
    if "sparse" in kind:
        return sparse.csc_array((values[:, 0], places.T.astype(int) - 1), shape=block.shape)
    if "permutation" in kind:
        rows = np.eye(len(values))[values[:, 0].astype(int) - 1]
        return rows.T if block.about["orient"] == "c" else rows
    if "diagonal" in kind:
        return sparse.diags_array(values[:, 0], shape=block.shape).toarray()
    return values.reshape(block.shape, order="F" if is_by_column else "C")
