"""The one reader and writer of users' arrays. Nothing here unpickles."""

import errno
import re
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import io, sparse

from mmvbench.errors import InputError, unknown
from mmvbench.files.atomic import replacing
from mmvbench.files.formats import TEXT, WORKBOOKS, Reader, reader_of
from mmvbench.files.selectors import (
    HINTS,
    TextFile,
    apply_steps,
    split_at_commas,
    split_reference,
    split_steps,
)
from mmvbench.files.text.delimited import read_delimited
from mmvbench.files.text.encoding import require_file, text_lines
from mmvbench.files.text.workbook import sheet_lines
from mmvbench.files.variables import BYTES_PER_ENTRY, Variable, as_complex, choose_variable
from mmvbench.labels.table import Table
from mmvbench.memory import require_memory

_WRITABLE = (".npy", ".mat", ".csv")
_WINDOWS_LOCKS = (32, 33)
"""Windows' codes for a sharing violation and a lock violation."""
_MEMORY_PER_BYTE_OF_TEXT = 2.0
"""A rough estimate of what reading a text table takes. Found by trial."""
_SAVE_AGAIN = "; save it again as plain numbers"


class Loaded(NamedTuple):
    array: NDArray[Any]
    notes: list[str]
    """What the reader skipped or assumed."""


def read_array(reference: str, folder: Path = Path(), keep_sparse: bool = False) -> Loaded:
    """The array at PATH, PATH:variable or, for text, PATH:hint,hint. Slices and .T may follow."""
    table = read_table(reference, folder, keep_sparse)
    return Loaded(table.array, list(table.notes))


def read_table(
    reference: str,
    folder: Path = Path(),
    keep_sparse: bool = False,
    allow_nan: bool | None = None,
    is_grid: bool = False,
) -> Table:
    """Like `read_array`, with the labels of the rows and columns.

    Labels are a table's header and its columns of text or ids (text/delimited.py), or the
    coordinates of a netCDF file. `labels/alignment.py` matches them between files.

    Args:
        keep_sparse: Whether a sparse matrix stays sparse.
        allow_nan: Whether missing entries become NaN. With False, the refusal suggests --allow-nan.
        is_grid: Whether the file holds positions, so that a column in order is likely to be data.
    """
    path, typed, selector = split_reference(reference, folder)
    require_file(path)
    before_steps, steps = split_steps(selector)
    hints = re.findall(r"[^,\s]+", before_steps.lower())
    suffix = path.suffix.lower()
    # A table's comments may look like Octave's, and a hint then says that it is a table.
    is_hinted_table = suffix in TEXT and bool(hints) and set(hints) <= set(HINTS)
    with explaining_read_errors(path):
        reader = None if is_hinted_table else reader_of(path)
        if reader:
            table, steps = _read_variable(path, typed, reader, selector, keep_sparse)
        elif suffix in WORKBOOKS:
            sheet_and_hints = split_at_commas(before_steps)
            table = _read_sheet(TextFile(path, typed, sheet_and_hints, allow_nan, is_grid))
        else:
            table = _read_text(TextFile(path, typed, hints, allow_nan, is_grid))
        table = apply_steps(steps, table, path)
        array = _unmasked(table.array, reference, allow_nan)
        if sparse.issparse(array):
            array = sparse.csc_array(array)
        return replace(table, array=array)


def _read_sheet(file: TextFile) -> Table:
    notes: list[str] = []
    lines = sheet_lines(file, notes.append)
    return read_delimited(file, lines, notes)


def _read_text(file: TextFile) -> Table:
    not_hints = [word for word in file.hints if word not in HINTS]
    if not_hints:
        if file.path.suffix.lower() == ".mat":
            advice = "leave out the name, or save it with save -v7 in place of -ascii"
        else:
            advice = unknown("hint", not_hints[0], HINTS)
        raise InputError(f"{file.path} is plain text and has no variables: {advice}")
    require_memory(_MEMORY_PER_BYTE_OF_TEXT * file.path.stat().st_size, f"reading {file.path}")
    with closing(text_lines(file.path)) as lines:
        return read_delimited(file, lines, [])


def _read_variable(
    path: Path, typed: str, reader: Reader, selector: str, keep_sparse: bool
) -> tuple[Table, list[str]]:
    """The variable that the selector names, and the slices and transposes after its name."""
    variables = {variable.name: variable for variable in reader(path)}
    name, steps = split_steps(selector.strip("/").replace("/", "."), variables)
    before_hint, _, hint = name.rpartition(",")
    takes_any_labels = hint == "any-labels"
    if takes_any_labels:
        name = before_hint
    variable = choose_variable(path, typed, variables, name)
    table = _load(path, variable, keep_sparse)
    if not name and path.suffix.lower() != ".npy":
        table = table.noting(f"{path}: read {variable.name}, its only numeric array")
    return replace(table, takes_any_labels=takes_any_labels), steps


def _load(path: Path, variable: Variable, keep_sparse: bool) -> Table:
    """The variable as plain numbers, if the memory can hold it."""
    stays_sparse = keep_sparse and variable.is_sparse
    if not stays_sparse:
        entries = prod(map(float, variable.shape))
        require_memory(BYTES_PER_ENTRY * entries, f"{path} {variable.shape}")
    loaded = variable.load()
    table = loaded if isinstance(loaded, Table) else Table(loaded)
    array = as_complex(table.array)
    if sparse.issparse(array):
        array = sparse.csc_array(array)
        array.check_format()
        if not keep_sparse:
            array = array.toarray()
    if array.dtype.kind not in "biufc":
        raise InputError(f"{path} holds {array.dtype} values; save it as plain numbers")
    return replace(table, array=array)


def _unmasked(array: Any, reference: str, allow_nan: bool | None) -> Any:
    """Masked entries count as empty cells: they become NaN if that is allowed, or are refused."""
    if not np.ma.is_masked(array):
        return array.data if np.ma.isMaskedArray(array) else array
    if allow_nan:
        return np.where(array.mask, np.nan, array.data)
    fix = "give --allow-nan to take such entries as missing" if allow_nan is False else "fill it in"
    raise InputError(
        f"{reference}: the entry {np.argwhere(array.mask)[0].tolist()} is missing, as it holds the "
        f"fill value or lies outside the valid range; {fix}"
    )


@contextmanager
def explaining_read_errors(path: Path) -> Iterator[None]:
    """Turn any library's error on this file into an InputError with the likely cause."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(f"cannot read {path}: {_likely_cause(error, path)}") from None


def _likely_cause(error: Exception, path: Path) -> str:
    is_locked = (
        getattr(error, "errno", None) == errno.EAGAIN
        or getattr(error, "winerror", None) in _WINDOWS_LOCKS
        or "unable to lock" in str(error)
    )
    if is_locked:
        return "it is locked by another program; close it there, or read a copy"
    if isinstance(error, PermissionError):
        return "permission denied; allow reading it, or close any program that has locked it"
    if re.search("pickle|Python objects", str(error)):
        return "it is damaged or holds pickled objects, which are never loaded" + _SAVE_AGAIN
    return f"it is damaged or not a {path.suffix} file ({error})" + _SAVE_AGAIN


def check_writable(path: Path) -> None:
    if path.suffix.lower() not in _WRITABLE or path.is_dir():
        raise InputError(f"cannot write {path}; name a file that ends in {', '.join(_WRITABLE)}")


def write_array(path: Path, X: NDArray[Any], beside: Mapping[str, Any] = {}) -> None:
    """As .npy, as CSV with every digit, or as .mat, which also gets the variables in `beside`."""
    check_writable(path)
    with replacing(path) as scratch, scratch.open("wb") as stream:
        if path.suffix.lower() == ".npy":
            np.save(stream, X)
        elif path.suffix.lower() == ".mat":
            io.savemat(stream, {"X": X, **beside}, oned_as="column")
        else:
            for row in X.reshape(len(X), -1).tolist():
                stream.write((",".join(map(_cell_text, row)) + "\n").encode())


def _cell_text(value: float | complex) -> str:
    return f"{value.real}{value.imag:+}j" if isinstance(value, complex) else repr(value)
