"""Finds solvers and objectives by name: built in, registered, or from an installed package."""

import re
import warnings
from collections.abc import Callable
from functools import cache, lru_cache
from importlib.metadata import entry_points
from typing import Any, TypeVar, overload

from mmvbench.errors import InputError, unknown
from mmvbench.solvers.builtin import BUILT_IN
from mmvbench.solvers.custom import solver_from_function
from mmvbench.solvers.linalg import Array
from mmvbench.solvers.logistic import MultinomialLogistic
from mmvbench.solvers.objective import Objective
from mmvbench.solvers.solver import Solver

Function = TypeVar("Function", bound=Callable[..., Any])
ObjectiveFactory = Callable[[Array, Array], Objective]


@lru_cache(maxsize=256)
def _key(name: str) -> str:
    return re.sub(r"[-_\s\u2010-\u2015]", "", name).casefold()


_solvers = {_key(solver.name): solver for solver in BUILT_IN}
_objectives: dict[str, ObjectiveFactory] = {"logistic": MultinomialLogistic}


@overload
def register_solver(name: str) -> Callable[[Function], Function]: ...
@overload
def register_solver(name: Function) -> Function: ...
def register_solver(name: Any) -> Any:
    """Decorate `f(A, Y, k, option=default, ...)` to make it a solver, under a name or its own.

    The function returns X of shape (n, L), or yields one X for each iteration. It sees A with
    unit columns and Y of unit norm. A parameter `rng` receives a seeded NumPy generator.
    """
    if callable(name):
        return register_solver(name.__name__)(name)

    def register(function: Function) -> Function:
        present = _solvers.get(_key(name))
        if present is not None and _author(present.function) != _author(function):
            raise InputError(
                f"there already is a solver called {present.name}; choose another name"
            )
        _solvers[_key(name)] = solver_from_function(name, function)
        return function

    return register


def register_objective(name: str) -> Callable[[Function], Function]:
    """Decorate a class or function `f(A, Y) -> Objective`, so that specs can name it."""

    def register(factory: Function) -> Function:
        present = _objectives.get(_key(name), factory)
        if _key(name) == _key("least_squares") or _author(present) != _author(factory):
            raise InputError(f"there already is an objective called {name}; choose another name")
        _objectives[_key(name)] = factory
        return factory

    return register


def _author(function: Any) -> tuple[str, str] | None:
    """Equal for a function and its redefinition, as when a notebook cell is run again."""
    return function and (function.__module__, function.__qualname__)


def forget_module(module: str) -> None:
    """Drop what a module has registered, before another version of it is loaded."""
    for key, solver in list(_solvers.items()):
        if solver.function is not None and solver.function.__module__ == module:
            del _solvers[key]
    for key, factory in list(_objectives.items()):
        if factory.__module__ == module:
            del _objectives[key]


def find_solver(name: str) -> Solver:
    key = _key(str(name))
    if key not in _solvers:
        _load_installed()
    if key not in _solvers:
        raise InputError(unknown("solver", name, (solver.name for solver in _solvers.values())))
    return _solvers[key]


def find_objective(name: str) -> ObjectiveFactory:
    if _key(name) not in _objectives:
        _load_installed()
    if _key(name) not in _objectives:
        raise InputError(unknown("objective", name, ["least_squares", *_objectives]))
    return _objectives[_key(name)]


def all_solvers() -> list[Solver]:
    _load_installed()
    return list(_solvers.values())


@cache
def _load_installed() -> None:
    for entry in entry_points(group="mmvbench.plugins"):
        try:
            entry.load()
        except Exception as error:  # one broken package must not take the others down
            warnings.warn(f"plugin {entry.name} did not load: {error!r}", stacklevel=1)
