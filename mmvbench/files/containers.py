"""Lists the numeric arrays in .npz, .mat and HDF5 files, without loading them if possible."""

import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib import format as npy
from scipy import io, sparse

from mmvbench.errors import InputError, import_extra
from mmvbench.memory import require_memory

_NOT_NUMBERS = ("char", "cell", "function_handle", "string")
_DEEPEST_STRUCT = 16


class Variable(NamedTuple):
    name: str
    shape: tuple[int, ...]
    load: Callable[[], Any]
    is_sparse: bool = False
    unreadable: str = ""
    """What it is, if not an array of numbers."""


def unreadable(name: str, matlab_class: str) -> Variable:
    kinds = {"cell": "a cell array", "char": "text", "string": "text"}
    return Variable(name, (), tuple, unreadable=kinds.get(matlab_class, f"a {matlab_class}"))


def npz_variables(path: Path) -> Iterator[Variable]:
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        if {"format.npy", "shape.npy", "data.npy"} <= set(members):  # scipy.sparse.save_npz
            yield Variable(
                "matrix", tuple(_npz_member(path, "shape")), partial(sparse.load_npz, path), True
            )
            return
        for member in members:
            with archive.open(member) as stream:
                first = npy.read_magic(stream) == (1, 0)
                read_header = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
                shape, _, dtype = read_header(stream)
            if dtype.kind in "biufcO":  # objects are listed, so that they get their own refusal
                name = member.removesuffix(".npy")
                yield Variable(name, shape, partial(_npz_member, path, name))


def _npz_member(path: Path, name: str) -> Any:
    with np.load(path, allow_pickle=False) as archive:
        return archive[name]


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
        elif kind in (*_NOT_NUMBERS, "function", "object", "opaque"):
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


def hdf5_variables(path: Path) -> Iterator[Variable]:
    """Members of groups are named `group.member`."""
    h5py = import_extra("h5py", "mat", "Reading an HDF5 or MATLAB v7.3 file")
    with path.open("rb") as stream:
        is_matlab = stream.read(6) == b"MATLAB"
    with h5py.File(path, "r") as file:
        yield from _hdf5_variables(path, file, "", is_matlab)


def _hdf5_variables(path: Path, group: Any, prefix: str, is_matlab: bool) -> Iterator[Variable]:
    if prefix.count(".") > _DEEPEST_STRUCT:
        raise InputError(f"{path} nests structs more than {_DEEPEST_STRUCT} deep")
    for key in group:
        if key.startswith("#") or type(group.get(key, getlink=True)).__name__ != "HardLink":
            continue
        node, name = group[key], prefix + key
        kind = np.asarray(node.attrs.get("MATLAB_class", "")).astype(str).item()
        is_reversed = is_matlab or bool(kind) or "OCTAVE_NEW_FORMAT" in group.attrs
        load = partial(_hdf5_variable, path, node.name, is_reversed)
        if "MATLAB_sparse" in node.attrs:
            yield Variable(
                name, (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1), load, True
            )
        elif not hasattr(node, "dtype"):
            yield from _hdf5_variables(path, node, f"{name}.", is_matlab)
        elif kind in _NOT_NUMBERS or {"MATLAB_empty", "MATLAB_object_decode"} & set(node.attrs):
            yield unreadable(name, kind if kind in _NOT_NUMBERS else "non-numeric or empty value")
        elif node.dtype.kind in "biufc" or node.dtype.names == ("real", "imag"):
            yield Variable(name, node.shape[::-1] if is_reversed else node.shape, load)


def _hdf5_variable(path: Path, name: str, is_reversed: bool) -> Any:
    """MATLAB reverses the axes, and stores complex numbers as pairs and sparse data by column."""
    import h5py

    def numbers(dataset: Any) -> Any:
        values = dataset[()]
        return values["real"] + 1j * values["imag"] if values.dtype.names else values

    with h5py.File(path, "r") as file:
        node = file[name]
        if "MATLAB_sparse" not in node.attrs:
            return numbers(node).T if is_reversed else numbers(node)
        shape = (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1)
        if "data" not in node:
            return sparse.csc_array(shape)
        rows, starts = (node[part][()].astype(np.intp) for part in ("ir", "jc"))
        return sparse.csc_array((numbers(node["data"]), rows, starts), shape=shape)
