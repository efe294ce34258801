"""The named arrays in a file, and the choice of one."""

import shlex
from collections.abc import Callable
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

from mmvbench.errors import InputError

NOT_NUMBERS = ("char", "cell", "function_handle", "string")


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


def choose(path: Path, typed: str, found: dict[str, Variable], selector: str) -> Variable:
    variables = {name: variable for name, variable in found.items() if not variable.unreadable}
    meant = found.get(selector.partition("{")[0]) if selector else next(iter(found.values()), None)
    if meant and meant.unreadable and (selector or not variables):
        raise InputError(
            f"{path}: {meant.name} is {meant.unreadable}, not an array of numbers; "
            "save the matrix that you need as a variable of its own"
        )
    if selector in variables:
        return variables[selector]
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
