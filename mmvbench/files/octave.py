"""The text format in which Octave saves by default, whatever the file is called."""

from collections.abc import Iterator
from contextlib import closing
from functools import partial
from itertools import islice
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mmvbench.files.text import text_lines
from mmvbench.files.variables import Variable, unreadable

_COMPLEX_MARKS = str.maketrans("(,)", "   ")


class _Block(NamedTuple):
    """What stands between one `# name:` and the next."""

    about: dict[str, str]
    lines: list[str]

    @property
    def shape(self) -> tuple[int, ...]:
        if "ndims" in self.about:
            return tuple(map(int, self.lines[0].split()))
        return int(self.about.get("rows", 1)), int(self.about.get("columns", 1))


def is_octave_text(path: Path) -> bool:
    with path.open("rb") as stream:
        head = stream.read(400)
    return head.startswith(b"#") and b"# name: " in head and b"# type: " in head


def octave_variables(path: Path) -> Iterator[Variable]:
    blocks: list[_Block] = []
    with closing(text_lines(path)) as lines:
        for line in filter(str.strip, lines):
            key, _, value = line.removeprefix("# ").partition(": ")
            if line.startswith("# name: "):
                blocks.append(_Block({}, []))
            if blocks and line.startswith("# "):
                blocks[-1].about[key] = value.strip()
            elif blocks:
                blocks[-1].lines.append(line)
    return _variables(iter(blocks), "", len(blocks))


def _variables(blocks: Iterator[_Block], prefix: str, count: int) -> Iterator[Variable]:
    """The members of a struct or a cell array follow it as blocks of their own."""
    for block in islice(blocks, count):
        name, kind = prefix + block.about["name"], block.about["type"]
        if kind.endswith("struct"):
            yield from _variables(blocks, f"{name}.", int(block.about["length"]))
        elif kind.endswith("cell"):
            list(_variables(blocks, "", prod(block.shape)))
            yield unreadable(name, "cell")
        elif kind.endswith(("matrix", "scalar", "bool")) and "permutation" not in kind:
            yield Variable(name, block.shape, partial(_value, block), "sparse" in kind)
        else:
            yield unreadable(name, "char" if "string" in kind else kind)


def _value(block: _Block) -> Any:
    kind, is_by_column = block.about["type"], "ndims" in block.about
    lines = [line.translate(_COMPLEX_MARKS) for line in block.lines[is_by_column:]]
    numbers = np.loadtxt(lines, ndmin=2) if lines else np.zeros((0, 4))
    places, numbers = np.hsplit(numbers, [2 * ("sparse" in kind)])
    values = numbers[:, ::2] + 1j * numbers[:, 1::2] if "complex" in kind else numbers
    if "sparse" in kind:
        return sparse.csc_array((values[:, 0], places.T.astype(int) - 1), shape=block.shape)
    if "diagonal" in kind:
        return sparse.diags_array(values[:, 0], shape=block.shape).toarray()
    return values.reshape(block.shape, order="F" if is_by_column else "C")
