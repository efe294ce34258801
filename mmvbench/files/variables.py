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
_PAIRS = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"))


class Variable(NamedTuple):
    name: str
    shape: tuple[int, ...]
    load: Callable[[], Any]
    is_sparse: bool = False
    unreadable: str = ""
    """What it is, if not an array of numbers."""
    is_listed: bool = True
    """If not, it is read only when named: it is an alias, or auxiliary like a coordinate."""


def unreadable(name: str, matlab_class: str) -> Variable:
    kinds = {"cell": "a cell array", "char": "text", "string": "text"}
    return Variable(name, (), tuple, unreadable=kinds.get(matlab_class, f"a {matlab_class}"))


def is_numeric(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "biufc" or _parts(dtype) is not None


def as_complex(values: Any) -> Any:
    """Pairs of a real and an imaginary part become numbers. Anything else stays as it is."""
    parts = _parts(values.dtype)
    return values[parts[0]] + 1j * values[parts[1]] if parts else values


def _parts(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    fields = {name.casefold(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    pair = next((pair for pair in _PAIRS if set(pair) == set(fields)), None)
    return (fields[pair[0]], fields[pair[1]]) if pair and len(dtype.names or ()) == 2 else None


def choose(path: Path, typed: str, found: dict[str, Variable], selector: str) -> Variable:
    variables = {name: v for name, v in found.items() if v.is_listed and not v.unreadable}
    meant = (
        (found.get(selector) or found.get(re.split("[{(]", selector)[0]))
        if selector
        else next(iter(found.values()), None)
    )
    if meant and meant.unreadable and (selector or not variables):
        raise InputError(
            f"{path}: {meant.name} is {meant.unreadable}, not an array of numbers; "
            "save the matrix that you need as a variable of its own"
        )
    if selector in found:
        return found[selector]
    if not variables:
        raise InputError(f"{path} holds no numeric arrays")
    if len(variables) == 1 and not selector:
        return next(iter(variables.values()))
    listing = ", ".join(f"{v.name} {tuple(map(int, v.shape))}" for v in variables.values())
    if selector:
        guess = "".join(f"; did you mean {v!r}?" for v in get_close_matches(selector, variables, 1))
        raise InputError(
            f"{path} has no numeric array {selector!r}{guess or '.'} It holds {listing}"
        )
    example = shlex.quote(f"{typed}:{next(iter(variables))}")
    raise InputError(f"{path} holds {listing}; pick one, as in {example}")
