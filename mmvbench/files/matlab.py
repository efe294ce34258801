"""MATLAB's files from v4 to v7. Those of v7.3 are HDF5.

Full and sparse matrices are read, also as `s.field` or `s(2).field`. Cell arrays and objects are
not. In a result of `mmvbench solve`, X is taken without being named.
"""

import re
import zlib
from collections.abc import Iterator
from functools import partial
from io import BytesIO
from math import prod
from pathlib import Path
from typing import Any

from scipy import io, sparse

from mmvbench.files.variables import BYTES_PER_ENTRY, NOT_NUMBERS, Variable, unreadable
from mmvbench.memory import require_memory

_RESULT_VARIABLES = ("X", "support", "status")

# The format of v5 to v7: a header, and then an element for each variable, which begins with a tag.
_HEADER_BYTES = 128
_TAG_BYTES = 8
_COMPRESSED_TYPE = 15
_SPARSE_CLASS = b"\x05"
_SPARSE_AS_FULL = re.compile(
    rb"(\x06\0\0\0\x08\0\0\0)\x09(?=[\x02\x06].{6}"  # the class uint8, flagged as logical
    rb"\x05\0\0\0\x08\0\0\0.{8}"  # two dimensions
    rb"(?:\x01\0[\x01-\x04]\0.{4}|\x01\0\0\0.\0\0\0(?:\w[\w\0]{7})*)"  # a short or a long name
    rb"\x05\0)",  # and then 32-bit row numbers, where a full matrix has bytes
    re.DOTALL,
)


def mat_variables(path: Path) -> Iterator[Variable]:
    """Fields of structs are named `struct.field`."""
    try:
        listing = io.whosmat(path)
    except TypeError:  # it fails on MATLAB's strings, tables and other objects, unlike loadmat
        for name, value in io.loadmat(path).items():
            if hasattr(value, "dtype") and not name.startswith("__") and name != "None":
                yield from _struct_fields(name, value)
        return
    is_our_result = [name for name, *_ in listing] == list(_RESULT_VARIABLES)
    for name, shape, kind in listing:
        load = partial(_load, path, name)
        if kind == "struct":
            require_memory(BYTES_PER_ENTRY * prod(shape), f"{path}:{name}")
            yield from _struct_fields(name, load())
        elif kind in (*NOT_NUMBERS, "function", "object", "opaque"):
            yield unreadable(name, kind)
        elif not name.startswith("__"):
            may_be_sparse = kind in ("sparse", "logical")
            is_listed = name == "X" or not is_our_result
            yield Variable(name, shape, load, is_sparse=may_be_sparse, is_listed=is_listed)


def _load(path: Path, name: str) -> Any:
    with path.open("rb") as stream:
        header = stream.read(_HEADER_BYTES)
        # IM marks a little-endian file, which is what `_SPARSE_AS_FULL` can mend.
        if re.search(rb"written by Octave.*IM$", header, re.DOTALL):
            one_variable = dict(io.matlab.varmats_from_mat(stream))[name]
            return io.loadmat(_with_sparse_class(one_variable))[name]
    return io.loadmat(path, variable_names=[name])[name]


def _with_sparse_class(one_variable: BytesIO) -> BytesIO:
    """Octave saves a sparse logical matrix with the class of a full one, which misleads SciPy."""
    data = one_variable.getvalue()
    header = data[:_HEADER_BYTES]
    element = data[_HEADER_BYTES:]
    if element[0] == _COMPRESSED_TYPE:
        element = zlib.decompress(element[_TAG_BYTES:])
    return BytesIO(header + _SPARSE_AS_FULL.sub(rb"\1" + _SPARSE_CLASS, element))


def _struct_fields(name: str, value: Any) -> Iterator[Variable]:
    """The arrays in a loaded struct, at any depth. Any other value gives one variable."""
    if value.dtype.names:
        for i, element in enumerate(value.ravel(order="F"), 1):
            prefix = name if value.size == 1 else f"{name}({i})"
            for field in value.dtype.names:
                yield from _struct_fields(f"{prefix}.{field}", element[field])
    elif value.dtype.kind in "biufc":
        yield Variable(name, value.shape, lambda: value, is_sparse=sparse.issparse(value))
    else:
        yield unreadable(name, "cell" if value.dtype.kind == "O" else "char")
