"""HDF5 files, among them those of MATLAB v7.3."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from mmvbench.errors import InputError, import_extra
from mmvbench.files.variables import NOT_NUMBERS, Variable, unreadable

_DEEPEST_STRUCT = 16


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
        elif kind in NOT_NUMBERS or {"MATLAB_empty", "MATLAB_object_decode"} & set(node.attrs):
            yield unreadable(name, kind if kind in NOT_NUMBERS else "non-numeric or empty value")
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
