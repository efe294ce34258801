"""NumPy's .npy and .npz files. Nothing here unpickles."""

import zipfile
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from scipy import sparse

from mmvbench.files.variables import Variable, is_numeric


def npy_variables(path: Path) -> Iterable[Variable]:
    shape = npy.open_memmap(path, mode="r").shape
    return [Variable(path.stem, shape, lambda: np.load(path, allow_pickle=False))]


def npz_variables(path: Path) -> Iterator[Variable]:
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        if {"format.npy", "shape.npy", "data.npy"} <= set(members):  # scipy.sparse.save_npz
            shape = tuple(_npz_member(path, "shape"))
            yield Variable("matrix", shape, partial(sparse.load_npz, path), is_sparse=True)
            return
        for member in members:
            with archive.open(member) as stream:
                is_v1 = npy.read_magic(stream) == (1, 0)
                read_header = npy.read_array_header_1_0 if is_v1 else npy.read_array_header_2_0
                shape, _, dtype = read_header(stream)
            if is_numeric(dtype) or dtype.kind == "O":  # objects get a refusal of their own
                name = member.removesuffix(".npy")
                yield Variable(name, shape, partial(_npz_member, path, name))


def _npz_member(path: Path, name: str) -> Any:
    with np.load(path, allow_pickle=False) as archive:
        return archive[name]
