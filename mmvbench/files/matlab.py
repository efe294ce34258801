"""MATLAB's files up to v7. Those of v7.3 are HDF5."""

from collections.abc import Iterator
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

from scipy import io, sparse

from mmvbench.files.hdf5 import hdf5_variables
from mmvbench.files.variables import NOT_NUMBERS, Variable, unreadable
from mmvbench.memory import require_memory


def mat_variables(path: Path) -> Iterator[Variable]:
    """Fields of structs are named `struct.field`."""
    with path.open("rb") as stream:
        head = stream.read(516)
    if b"\x89HDF" in (head[:4], head[512:]):
        yield from hdf5_variables(path)
        return
    try:
        listing = io.whosmat(path)
    except TypeError:  # it fails on MATLAB's strings, tables and other objects, unlike loadmat
        for name, value in io.loadmat(path).items():
            if hasattr(value, "dtype") and not name.startswith("__") and name != "None":
                yield from _struct_fields(name, value)
        return
    for name, shape, kind in listing:
        load = partial(_mat5_variable, path, name)
        if kind == "struct":
            require_memory(8.0 * prod(shape), f"{path}:{name}")
            yield from _struct_fields(name, load())
        elif kind in (*NOT_NUMBERS, "function", "object", "opaque"):
            yield unreadable(name, kind)
        elif name[:2] != "__":
            yield Variable(name, shape, load, kind == "sparse")


def _mat5_variable(path: Path, name: str) -> Any:
    return io.loadmat(path, variable_names=[name])[name]


def _struct_fields(name: str, value: Any) -> Iterator[Variable]:
    if value.dtype.names:
        for i, element in enumerate(value.ravel(order="F"), 1):
            prefix = name if value.size == 1 else f"{name}({i})"
            for field in value.dtype.names:
                yield from _struct_fields(f"{prefix}.{field}", element[field])
    elif value.dtype.kind in "biufc":
        yield Variable(name, value.shape, lambda: value, sparse.issparse(value))
    else:
        yield unreadable(name, "cell" if value.dtype.kind == "O" else "char")
