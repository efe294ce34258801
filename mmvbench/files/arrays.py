"""The one reader and writer of users' arrays. Nothing here unpickles."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from math import prod
from os.path import expanduser
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import io, sparse

from mmvbench.errors import InputError
from mmvbench.files.atomic import replacing
from mmvbench.files.containers import Variable, mat_variables, npz_variables
from mmvbench.files.delimited import read_delimited
from mmvbench.files.text import read_text, require_file
from mmvbench.memory import require_memory

_TEXT = (".csv", ".tsv", ".txt", ".dat", ".tab", ".asc", "")
_WRITABLE = (".npy", ".mat", ".csv")


class Loaded(NamedTuple):
    array: NDArray[Any]
    notes: list[str]
    """What the reader skipped or assumed."""


def split_reference(reference: str, folder: Path = Path()) -> tuple[Path, str]:
    """PATH or PATH:variable, where PATH may itself hold a colon, as on Windows."""
    whole = folder / expanduser(reference)  # noqa: PTH111 (Path.expanduser raises on ~A.csv)
    head, colon, selector = reference.rpartition(":")
    if not colon or len(head) < 2 or re.search(r"[/\\]", selector) or whole.exists():
        return whole, ""
    return folder / expanduser(head), selector  # noqa: PTH111


def read_array(reference: str, folder: Path = Path(), keep_sparse: bool = False) -> Loaded:
    """The array at PATH, PATH:variable or, for text, PATH:hint,hint."""
    path, selector = split_reference(reference, folder)
    require_file(path)
    suffix = path.suffix.lower()
    if suffix in _TEXT:
        require_memory(12.0 * path.stat().st_size, f"reading {path}")
        return Loaded(*read_delimited(path, re.findall(r"[^,\s]+", selector.lower())))
    readers = {".npy": _npy_variables, ".npz": npz_variables, ".mat": mat_variables}
    if suffix not in readers:
        raise InputError(f"{path}: cannot read {suffix} files; save it as .npy, .npz, .mat or .csv")
    try:
        variable = _choose(path, readers[suffix](path), selector)
        if not (keep_sparse and variable.is_sparse):
            require_memory(8.0 * prod(map(float, variable.shape)), f"{path} {variable.shape}")
        value = variable.load()
        if sparse.issparse(value):
            value = sparse.csc_array(value)
            value.check_format()
            value = value if keep_sparse else value.toarray()
    except (InputError, MemoryError, PermissionError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        if re.search("pickle|Python objects", str(error)):
            reason = "it is damaged or holds pickled objects, which are never loaded"
        else:
            reason = f"it is damaged or not a {suffix} file ({error})"
        raise InputError(f"cannot read {path}: {reason}; save it again as plain numbers") from None
    if value.dtype.kind not in "biufc":
        raise InputError(f"{path} holds {value.dtype} values; save it as plain numbers")
    chosen = not selector and suffix != ".npy"
    return Loaded(value, [f"{path}: read {variable.name}, its only numeric array"] * chosen)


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


def as_signals(Y: Loaded, A: NDArray[Any]) -> Loaded:
    """A single row of m measurements, as savemat writes any vector, can only be one signal."""
    shape = Y.array.shape
    if len(shape) == 2 and shape[0] == 1 < shape[1] and A.shape[-2:-1] == shape[1:]:
        return Loaded(Y.array[0], [*Y.notes, "Y is a single row, and is taken as one signal"])
    return Y


def _npy_variables(path: Path) -> Iterable[Variable]:
    shape = np.lib.format.open_memmap(path, mode="r").shape
    return [Variable(path.stem, shape, lambda: np.load(path, allow_pickle=False))]


def _choose(path: Path, found: Iterable[Variable], selector: str) -> Variable:
    variables = {variable.name: variable for variable in found}
    if selector in variables:
        return variables[selector]
    if not variables:
        raise InputError(f"{path} holds no numeric arrays; cell arrays and objects are not read")
    if len(variables) == 1 and not selector:
        return next(iter(variables.values()))
    listing = ", ".join(f"{v.name} {tuple(map(int, v.shape))}" for v in variables.values())
    if selector:
        guess = "".join(f"; did you mean {v!r}?" for v in get_close_matches(selector, variables, 1))
        raise InputError(
            f"{path} has no numeric array {selector!r}{guess or ' (cells are not read).'}"
            f" It holds {listing}"
        )
    raise InputError(f"{path} holds {listing}; pick one, as in {path}:{next(iter(variables))}")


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
