"""Finds solvers and objectives by name: built in, registered, or from an installed package."""

import re
import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache
from importlib.metadata import entry_points
from typing import Any, NamedTuple, TypeVar, overload

from mmvbench.errors import InputError, unknown
from mmvbench.model.linalg import Array
from mmvbench.model.logistic import MultinomialLogistic
from mmvbench.model.objective import Objective
from mmvbench.solvers.builtin import BUILT_IN, GRIDLESS
from mmvbench.solvers.custom import solver_from_function
from mmvbench.solvers.libraries import LIBRARIES
from mmvbench.solvers.oracle import ORACLE
from mmvbench.solvers.solver import Solver

Function = TypeVar("Function", bound=Callable[..., Any])


@lru_cache(maxsize=256)
def _key(name: str) -> str:
    return re.sub(r"[-_\s\u2010-\u2015]", "", name).casefold()


class NamedObjective(NamedTuple):
    make: Callable[[Array, Array], Objective]
    origin: str | None = None
    """The module that registered it, for one that is not built in."""


_shipped = {_key(solver.name): solver for solver in (*BUILT_IN, *GRIDLESS, ORACLE, *LIBRARIES)}
# A plugin may have had one of these names before we did, and keeps it.
_YIELDING = {_key(n) for n in ("M-AP", "M-CGIHT", "CovFit", "T-MSBL", "RAP-MUSIC")}
_YIELDING |= {_key(solver.name) for solver in (*GRIDLESS, ORACLE, *LIBRARIES)}

_solvers = dict(_shipped)
_objectives = {"logistic": NamedObjective(MultinomialLogistic)}


@overload
def register_solver(
    name: str, *, real_only: bool = False, scaled: bool = True
) -> Callable[[Function], Function]: ...
@overload
def register_solver(name: Function) -> Function: ...
def register_solver(name: Any, *, real_only: bool = False, scaled: bool = True) -> Any:
    """Decorate `f(A, Y, k, option=default, ...)` to make it a solver, under a name or its own.

    The function returns X of shape (n, L), or yields one X for each iteration. It sees A with
    unit columns and Y of unit norm or, with `scaled=False`, both in the problem's own units. A
    parameter `rng` receives a seeded NumPy generator. With `real_only`, it is not applicable to
    complex problems.
    """
    origin, title = _calling_module(), name if isinstance(name, str) else name.__name__

    def register(function: Function) -> Function:
        solver = solver_from_function(title, function, origin, scaled)
        add_solver(replace(solver, real_only=real_only))
        return function

    return register if isinstance(name, str) else register(name)


def add_solver(solver: Solver) -> None:
    """A module may add a name again, as when a notebook's cell is run twice."""
    key = _key(solver.name)
    if (present := _solvers.get(key)) and present.origin != solver.origin:
        may_take_it = key in _YIELDING and not (present.origin or solver.octave)
        if not may_take_it:
            fix = f"rename {solver.origin}" if solver.octave else "choose another name"
            raise InputError(f"there already is a solver called {present.name}; {fix}")
    _solvers[key] = solver


def register_objective(name: str) -> Callable[[Function], Function]:
    """Decorate a class or function `f(A, Y) -> Objective`, so that specs can name it."""
    origin = _calling_module()

    def register(make: Function) -> Function:
        present = _objectives.get(_key(name))
        if _key(name) == _key("least_squares") or (present and present.origin != origin):
            raise InputError(f"there already is an objective called {name}; choose another name")
        _objectives[_key(name)] = NamedObjective(make, origin)
        return make

    return register


def _calling_module() -> str:
    """A function's own `__module__` would miss the user's code for a partial or a library's."""
    return sys._getframe(2).f_globals.get("__name__", "__main__")


def forget_module(module: str) -> None:
    """Drop what a module has registered, before another version of it is loaded."""
    for table in (_solvers, _objectives):
        for key in [key for key, entry in table.items() if entry.origin == module]:
            del table[key]
    _solvers.update(_shipped | _solvers)


def find_solver(name: str) -> Solver:
    key = _key(str(name))
    if key not in _solvers or key in _YIELDING:
        load_installed()
    if key not in _solvers:
        message = unknown("solver", name, (solver.name for solver in _solvers.values()))
        raise InputError(f"{message} (for one of your own, give --plugin FILE.py or FILE.m)")
    return _solvers[key]


def find_objective(name: str) -> NamedObjective:
    if _key(name) not in _objectives:
        load_installed()
    if _key(name) not in _objectives:
        raise InputError(unknown("objective", name, ["least_squares", *_objectives]))
    return _objectives[_key(name)]


def all_solvers() -> list[Solver]:
    load_installed()
    return list(_solvers.values())


@cache
def load_installed() -> None:
    for entry in entry_points(group="mmvbench.plugins"):
        try:
            entry.load()
        except Exception as error:  # one broken package must not take the others down
            warnings.warn(f"plugin {entry.name} did not load: {error!r}", stacklevel=1)
