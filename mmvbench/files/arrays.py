"""The one reader and writer of users' arrays. Nothing here unpickles."""

import errno
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import io, sparse

from mmvbench.errors import InputError, unknown
from mmvbench.files.atomic import replacing
from mmvbench.files.delimited import Table, read_delimited
from mmvbench.files.hdf5 import hdf5_variables
from mmvbench.files.matlab import mat_variables
from mmvbench.files.npy import npy_variables, npz_variables
from mmvbench.files.octave import is_octave_text, octave_variables
from mmvbench.files.references import HINTS, TextFile, follow, peel, split_name, split_reference
from mmvbench.files.text import read_text, require_file, text_lines
from mmvbench.files.variables import Variable, choose
from mmvbench.files.workbook import sheet_lines
from mmvbench.memory import require_memory

_TEXT = (".csv", ".tsv", ".txt", ".dat", ".tab", ".asc", "")
_WORKBOOKS = (".xlsx", ".xlsm")
_WRITABLE = (".npy", ".mat", ".csv")
_WINDOWS_LOCKS = (32, 33)
_SAVE_AGAIN = "; save it again as plain numbers"


class Loaded(NamedTuple):
    array: NDArray[Any]
    notes: list[str]
    """What the reader skipped or assumed."""


def read_array(reference: str, folder: Path = Path(), keep_sparse: bool = False) -> Loaded:
    """The array at PATH, PATH:variable or, for text, PATH:hint,hint. Slices and .T may follow."""
    return Loaded(*read_table(reference, folder, keep_sparse)[:2])


def read_table(
    reference: str,
    folder: Path = Path(),
    keep_sparse: bool = False,
    allow_nan: bool | None = None,
    is_grid: bool = False,
) -> Table:
    """The same, with the labels of its rows and columns."""
    (path, selector), typed = split_reference(reference, folder), split_name(reference, folder)[0]
    require_file(path)
    suffix, (hinted, steps) = path.suffix.lower(), peel(selector)
    hints = re.findall(r"[^,\s]+", hinted.lower())
    with _naming_the_fault(path):
        if is_octave_text(path) and not (hints and set(hints) <= set(HINTS)):
            return _read_variable(path, typed, octave_variables, selector, keep_sparse)
        if suffix in _CONTAINERS:
            return _read_variable(path, typed, _CONTAINERS[suffix], selector, keep_sparse)
        if suffix in _WORKBOOKS:
            file = TextFile(path, typed, list(filter(None, hinted.split(","))), allow_nan, is_grid)
            table = read_delimited(file, sheet_lines(file))
        elif suffix in _TEXT:
            table = _read_text(TextFile(path, typed, hints, allow_nan, is_grid))
        else:
            raise InputError(
                f"{path}: cannot read {suffix} files; save it as .npy, .npz, .mat, .h5 or .csv"
            )
    labels = table.labels
    for step in steps:  # they stay with their rows
        rows = "[" + step[1:-1].split(",")[0] + "]"
        is_kept = labels and ":" in rows and step != ".T"
        labels = list(follow([rows], np.array(labels, object), path)) if is_kept else None
    return Table(
        follow(steps, table.array, path), table.notes, labels, None if steps else table.titles
    )


def _read_text(file: TextFile) -> Table:
    for hint in (hint for hint in file.hints if hint not in HINTS):
        fault = unknown("hint", hint, HINTS)
        raise InputError(f"{file.path} is text and has no variables: {fault}")
    require_memory(2.0 * file.path.stat().st_size, f"reading {file.path}")
    with closing(text_lines(file.path)) as lines:
        return read_delimited(file, lines)


def _read_variable(
    path: Path,
    typed: str,
    list_variables: Callable[[Path], Iterable[Variable]],
    selector: str,
    keep_sparse: bool,
) -> Table:
    variables = {variable.name: variable for variable in list_variables(path)}
    name, steps = peel(selector.strip("/").replace("/", "."), variables)
    variable = choose(path, typed, variables, name)
    if not (keep_sparse and variable.is_sparse):
        require_memory(8.0 * prod(map(float, variable.shape)), f"{path} {variable.shape}")
    value = variable.load()
    if sparse.issparse(value):
        value = sparse.csc_array(value)
        value.check_format()
        value = value if keep_sparse else value.toarray()
    if value.dtype.kind not in "biufc":
        raise InputError(f"{path} holds {value.dtype} values; save it as plain numbers")
    value = follow(steps, value, path)
    chosen = not name and path.suffix.lower() != ".npy"
    notes = [f"{path}: read {variable.name}, its only numeric array"] * chosen
    return Table(sparse.csc_array(value) if sparse.issparse(value) else value, notes)


@contextmanager
def _naming_the_fault(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        code, on_windows = getattr(error, "errno", None), getattr(error, "winerror", None)
        if code == errno.EAGAIN or on_windows in _WINDOWS_LOCKS or "unable to lock" in str(error):
            fault = "it is locked by another program; close it there, or read a copy"
        elif isinstance(error, PermissionError):
            fault = "permission denied; allow reading it, or close any program that has locked it"
        elif re.search("pickle|Python objects", str(error)):
            fault = "it is damaged or holds pickled objects, which are never loaded" + _SAVE_AGAIN
        else:
            fault = f"it is damaged or not a {path.suffix} file ({error})" + _SAVE_AGAIN
        raise InputError(f"cannot read {path}: {fault}") from None


def read_labels(reference: str, folder: Path = Path()) -> NDArray[Any]:
    """Numbers in any format, or words in a text file: one to a line, or all on one."""
    path, _ = split_reference(reference, folder)
    if path.suffix.lower() not in _TEXT:
        return read_array(reference, folder).array
    text = read_text(path).strip()
    separator = next((mark for mark in "\n,;\t" if mark in text), None)
    words = [word.strip(' "') for word in text.split(separator)]
    try:
        return np.array(words, float)
    except ValueError:
        return np.array(words)


def as_signals(Y: Table, A: NDArray[Any]) -> Table:
    """A single row of m measurements, as savemat writes any vector, can only be one signal."""
    shape = Y.array.shape
    if len(shape) == 2 and shape[0] == 1 < shape[1] and A.shape[-2:-1] == shape[1:]:
        return Table(Y.array[0], [*Y.notes, "Y is a single row, and is taken as one signal"])
    return Y


_CONTAINERS: dict[str, Callable[[Path], Iterable[Variable]]] = {
    ".npy": npy_variables,
    ".npz": npz_variables,
    ".mat": mat_variables,
    **dict.fromkeys((".h5", ".hdf5", ".hdf"), hdf5_variables),
}


def check_writable(path: Path) -> None:
    if path.suffix.lower() not in _WRITABLE or path.is_dir():
        raise InputError(f"cannot write {path}; name a file that ends in {', '.join(_WRITABLE)}")


def write_array(path: Path, X: NDArray[Any]) -> None:
    """As .npy, as the variable X of a .mat file, or as CSV with every digit."""
    check_writable(path)
    with replacing(path) as scratch, scratch.open("wb") as stream:
        if path.suffix.lower() == ".npy":
            np.save(stream, X)
        elif path.suffix.lower() == ".mat":
            io.savemat(stream, {"X": X}, oned_as="column")
        else:
            for row in X.reshape(len(X), -1).tolist():
                stream.write((",".join(map(_cell, row)) + "\n").encode())


def _cell(value: float | complex) -> str:
    return f"{value.real}{value.imag:+}j" if isinstance(value, complex) else repr(value)
