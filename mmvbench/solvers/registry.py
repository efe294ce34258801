"""Finds solvers and objectives by name: built in, registered, or from an installed package."""

import re
import sys
import warnings
from collections.abc import Callable
from functools import cache, lru_cache
from importlib.metadata import entry_points
from typing import Any, NamedTuple, TypeVar, overload

from mmvbench.errors import InputError, unknown
from mmvbench.model.logistic import MultinomialLogistic
from mmvbench.model.objective import Objective
from mmvbench.numerics.linalg import Array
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
# These names came after the first release, so a plugin that already has one keeps it.
_OVERRIDABLE = {_key(n) for n in ("M-AP", "M-CGIHT", "CovFit", "T-MSBL", "RAP-MUSIC")}
_OVERRIDABLE |= {_key(solver.name) for solver in (*GRIDLESS, ORACLE, *LIBRARIES)}

_solvers = dict(_shipped)
_objectives = {"logistic": NamedObjective(MultinomialLogistic)}


@overload
def register_solver(
    name: str, *, real_only: bool = False, scaled: bool = True, positions: bool = False
) -> Callable[[Function], Function]: ...
@overload
def register_solver(name: Function) -> Function: ...
def register_solver(
    name: Any, *, real_only: bool = False, scaled: bool = True, positions: bool = False
) -> Any:
    """Make a function a solver, which `solve`, the commands and specs can then name.

    Use it as `@register_solver("Mine")`, or as a bare `@register_solver` to keep the function's
    own name. The first line of the function's docstring appears in `mmvbench list`.

    The function is called as `f(A, Y, k, option=value, ...)`:

    - A is a dense (m, n) array that includes any dictionary, and Y is (m, L). Both are copies,
      and are whitened if the noise was given. Entries that are missing in a spec's problem are
      exactly zero; `solve` refuses those for such a solver, as it does operators and groups.
    - k is the number of nonzero rows. Leave it out, or write `k=None`, if the function can do
      without.
    - A parameter `rng` receives a seeded NumPy Generator.
    - Any other named parameter becomes an option, which `solve` can set, and a spec can also
      sweep and tune. Its values are checked if it is annotated as bool, int, float, str or a
      Literal. `max_iter` and `tol` are passed if the function names them.

    It returns X of shape (n, L). Or it yields one X for each iteration, which gives it error
    curves, and is then stopped at `max_iter` or `max_seconds` unless it ends before. Its status
    is judged as that of any other solver.

    Args:
        name: The solver's name, in which letter case, hyphens, underscores and spaces do not
            count. A module may register the same name again, as when a notebook's cell is run
            twice.
        real_only: Whether the function cannot take complex data. `solve` then refuses such
            problems, and a spec leaves the solver out of them.
        scaled: Whether it gets A with unit columns and Y with unit norm, and has its X scaled
            back for it. Code with absolute thresholds can fail on that; False gives it A and Y
            in the problem's own units.
        positions: Whether its parameter `positions` receives those of the columns of A, as an
            (n, d) array. Write `positions=None` if it can do without. In place of X it may then
            give the pair (X, sources), where `sources` is (s, d), or (s,) for d = 1: the position
            of the source of each of the s nonzero rows of X, from the first row to the last. They
            become `Result.positions`, and a spec scores them. The status and the residual are
            still those of X on the columns of A.

    Returns:
        The decorator, which returns the function unchanged.

    Raises:
        ValueError: If another solver has the name, if the function has fewer than two
            parameters or lacks the `positions` that it asks for, or if an option is called name,
            label, solver, seed, normalize, dictionary or estimate_k.
    """
    origin, title = _calling_module(), name if isinstance(name, str) else name.__name__

    def register(function: Function) -> Function:
        solver = solver_from_function(
            title, function, origin, real_only=real_only, scaled=scaled, positions=positions
        )
        add_solver(solver)
        return function

    return register if isinstance(name, str) else register(name)


def add_solver(solver: Solver) -> None:
    """A module may add a name again, as when a notebook's cell is run twice."""
    key = _key(solver.name)
    if (present := _solvers.get(key)) and present.origin != solver.origin:
        may_take_it = key in _OVERRIDABLE and not (present.origin or solver.octave)
        if not may_take_it:
            fix = f"rename {solver.origin}" if solver.octave else "choose another name"
            raise InputError(f"there already is a solver called {present.name}; {fix}")
    _solvers[key] = solver


def register_objective(name: str) -> Callable[[Function], Function]:
    """Make an objective available to specs, as `objective: NAME` in their problem.

    Use it as `@register_objective("log-cosh")` on a class or function. That is called as
    `f(A, Y)` with copies of each trial's data, and must give an `Objective`. `minimize` takes
    an objective directly, and needs no registration.

    Args:
        name: The objective's name, in which letter case, hyphens, underscores and spaces do
            not count. A module may register the same name again.

    Returns:
        The decorator, which returns the class or function unchanged.

    Raises:
        ValueError: If the name is built in (least_squares, logistic) or another module has it.
    """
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
    if key not in _solvers or key in _OVERRIDABLE:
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
