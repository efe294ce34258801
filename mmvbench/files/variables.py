"""The named arrays in a file, and the choice of one. A file with one array needs no name.

Records of two fields named `real` and `imag` (or `imaginary`), `re` and `im`, or `r` and `i`, in
any letter case, are complex numbers.
"""

import re
import shlex
from collections.abc import Callable
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mmvbench.errors import InputError

NOT_NUMBERS = ("char", "cell", "function_handle", "string")
"""MATLAB's classes that are not read."""
BYTES_PER_ENTRY = 8.0
"""Of a double, by which the memory for a variable is estimated before it is loaded."""

_COMPLEX_FIELDS = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"))


class Variable(NamedTuple):
    """An entry in the listing of a file. `load` gives its array or its `Table`."""

    name: str
    shape: tuple[int, ...]
    load: Callable[[], Any]
    is_sparse: bool = False
    unreadable: str = ""
    """What it is, if not an array of numbers."""
    is_listed: bool = True
    """If not, it is read only when named: it is an alias, or auxiliary like a coordinate."""


def unreadable(name: str, matlab_class: str) -> Variable:
    """A variable that is listed only so that a refusal can say what it is."""
    kinds = {"cell": "a cell array", "char": "text", "string": "text"}
    kind = kinds.get(matlab_class, f"a {matlab_class}")
    return Variable(name, shape=(), load=tuple, unreadable=kind)


def is_numeric(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "biufc" or _complex_fields(dtype) is not None


def as_complex(values: Any) -> Any:
    """Pairs of a real and an imaginary part become numbers. Anything else stays as it is."""
    fields = _complex_fields(values.dtype)
    if fields is None:
        return values
    real, imaginary = fields
    return values[real] + 1j * values[imaginary]


def _complex_fields(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """The names of the real and the imaginary part, if the type is such a record."""
    if dtype.names is None or len(dtype.names) != 2:
        return None
    fields = {name.casefold(): name for name in dtype.names if dtype[name].kind in "iuf"}
    for real, imaginary in _COMPLEX_FIELDS:
        if real in fields and imaginary in fields:
            return fields[real], fields[imaginary]
    return None


def choose_variable(path: Path, typed: str, found: dict[str, Variable], name: str) -> Variable:
    """The variable of that name or, if the name is empty, the only numeric one."""
    numeric = {key: v for key, v in found.items() if v.is_listed and not v.unreadable}
    if name:
        container = re.split("[{(]", name)[0]  # the c of c{1}
        _refuse_if_unreadable(path, found.get(name) or found.get(container))
    elif not numeric:
        _refuse_if_unreadable(path, next(iter(found.values()), None))
    if name in found:
        return found[name]
    if not numeric:
        raise InputError(f"{path} holds no numeric arrays")
    if len(numeric) == 1 and not name:
        return next(iter(numeric.values()))

    listing = ", ".join(f"{v.name} {tuple(map(int, v.shape))}" for v in numeric.values())
    if name:
        nearest = get_close_matches(name, numeric, n=1)
        ending = f"; did you mean {nearest[0]!r}?" if nearest else "."
        raise InputError(f"{path} has no numeric array {name!r}{ending} It holds {listing}")
    example = shlex.quote(f"{typed}:{next(iter(numeric))}")
    raise InputError(f"{path} holds {listing}; pick one, as in {example}")


def _refuse_if_unreadable(path: Path, variable: Variable | None) -> None:
    if variable and variable.unreadable:
        raise InputError(
            f"{path}: {variable.name} is {variable.unreadable}, not an array of numbers; "
            "save the matrix that you need as a variable of its own"
        )
