"""Turns a user's function into a solver like any other."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Iterator
from inspect import Parameter
from typing import Any, Literal, NamedTuple, get_origin

import numpy as np
from pydantic import create_model

from mmvbench.algorithms.options import Options
from mmvbench.errors import InputError
from mmvbench.model.features import Feature
from mmvbench.model.grid import Grid, SourcePositions
from mmvbench.model.inputs import as_numbers
from mmvbench.model.least_squares import SharedMatrix
from mmvbench.model.loss import Structure
from mmvbench.model.problem import LinearModel
from mmvbench.numerics.iterate import Iterate, nonzero_rows
from mmvbench.numerics.linalg import Array, Indices
from mmvbench.solvers.clock import Clock
from mmvbench.solvers.deterministic import judged
from mmvbench.solvers.driver import Run, Task, drive
from mmvbench.solvers.result import Status
from mmvbench.solvers.solver import Solver

RESERVED = {"name", "label", "solver", "seed", "normalize", "dictionary", "estimate_k"}

PluginTask = Task[SharedMatrix, int | None, Options]


def solver_from_function(
    name: str,
    function: Callable[..., Any],
    origin: str,
    *,
    real_only: bool,
    scaled: bool,
    positions: bool,
) -> Solver:
    """After A and Y, k, `rng` and any `positions` are supplied by name. The rest are options."""
    parameters = _parameters_after_the_data(name, function)
    keywords = list(parameters)
    takes, needs_positions = plugin_features(real_only), False
    if positions:
        if "positions" not in parameters:
            raise InputError(f"solver {name} asks for positions; give it a parameter `positions`")
        takes |= Feature.POSITIONS
        needs_positions = parameters.pop("positions").default is not None
    k = _row_count_among(parameters)
    fields: dict[str, Any] = {
        key: _field(parameter)
        for key, parameter in parameters.items()
        if key != "rng" and parameter is not k
    }
    description = inspect.getdoc(getattr(function, "func", function)) or "A plugin"
    return Solver(
        name,
        description.splitlines()[0],
        _UserFunction(function, keywords, k.name if k else None, scaled, positions).run,
        create_model("PluginOptions", __base__=Options, **fields),
        Structure.SHARED_MATRIX,
        needs_k=k is not None and k.default is not None,
        takes=takes,
        needs_positions=needs_positions,
        origin=origin,
    )


def plugin_features(real_only: bool) -> Feature:
    return Feature.DENSE if real_only else Feature.DENSE | Feature.COMPLEX


def _parameters_after_the_data(name: str, function: Callable[..., Any]) -> dict[str, Parameter]:
    parameters = list(inspect.signature(function).parameters.values())
    if len(parameters) < 2:
        raise InputError(f"solver {name} must take (A, Y, k), then any options")
    named = {p.name: p for p in parameters[2:] if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    if taken := RESERVED & set(named):
        raise InputError(
            f"solver {name} cannot have an option called `{taken.pop()}`; rename it "
            "(for random numbers, take a parameter `rng`)"
        )
    return named


def _row_count_among(parameters: dict[str, Parameter]) -> Parameter | None:
    """`k`, or else the first by any name, unless its default shows it to be an option."""
    if "k" in parameters:
        return parameters["k"]
    first = next(iter(parameters.values()), None)
    if first is None or first.name == "rng" or first.default is not first.empty:
        return None
    return first


def _field(parameter: Parameter) -> tuple[Any, Any]:
    """The type and the default of an option, as pydantic takes them."""
    simple = {kind.__name__: kind for kind in (bool, int, float, str)}
    kind: Any = parameter.annotation
    if parameter.name in ("max_iter", "tol"):
        kind = Options.model_fields[parameter.name].annotation
    elif get_origin(kind) is not Literal:
        kind = simple.get(getattr(kind, "__name__", str(kind)), Any)
    is_required = parameter.default is parameter.empty
    return kind, (... if is_required else parameter.default)


class _UserFunction(NamedTuple):
    function: Callable[..., Any]
    keywords: list[str]
    """The names of its parameters after A and Y."""
    k_name: str | None
    scaled: bool
    has_positions: bool
    """Whether it is given the grid, and may return the sources' positions beside X."""

    def run(self, task: PluginTask) -> Run:
        options, grid = task.options, task.model.grid
        # Copies, made off the clock, so that the function cannot spoil the data for other solvers.
        A, Y, as_iterate = as_given(task, self.scaled)
        A, Y, arguments = A.copy(), Y.copy(), self._arguments(task)
        is_generator = False
        latest_positions = None

        def answers() -> Iterator[Any]:
            nonlocal is_generator
            answer = self.function(A, Y, **arguments)
            is_generator = inspect.isgenerator(answer)
            if is_generator:
                answer = yield from answer
            if answer is not None or not is_generator:
                yield answer

        def step(answer: Any) -> Iterate:
            nonlocal latest_positions
            latest_positions = None
            if isinstance(answer, tuple):
                answer, latest_positions = self._as_pair(answer)
            return as_iterate(answer)

        def ended(x: Iterate) -> Status | None:
            if not np.isfinite(x.rows).all():
                return Status.DIVERGED
            return None if is_generator else Status.CONVERGED

        # A function that takes `max_seconds` keeps to it by itself.
        clock = Clock(None if "max_seconds" in self.keywords else options.max_seconds)
        run = drive(map(step, answers()), ended, task.loss, options.max_iter, clock, task.probe)
        if grid and latest_positions is not None and run.status is not Status.DIVERGED:
            run.positions = _checked_positions(latest_positions, run.x.support, grid)
        return judged(run, task)

    def _as_pair(self, answer: tuple[Any, ...]) -> tuple[Any, Any]:
        if not self.has_positions:
            raise InputError(
                "the solver returned tuple; it must give X alone, "
                "unless it is registered with positions=True"
            )
        if len(answer) != 2:
            raise InputError(f"the solver returned {len(answer)} things; give X, or (X, positions)")
        return answer

    def _arguments(self, task: PluginTask) -> dict[str, Any]:
        available = dict(task.options)
        available["rng"] = np.random.default_rng(task.seed)
        if self.has_positions:
            grid = task.model.grid
            available["positions"] = grid.points.copy() if grid else None
        if self.k_name:
            available[self.k_name] = task.k
        return {keyword: available[keyword] for keyword in self.keywords}


def as_given(task: PluginTask, scaled: bool) -> tuple[Array, Array, Callable[[Any], Iterate]]:
    """A and Y for a user's solver, and a function that turns its X into an iterate of the loss."""
    loss = task.loss
    if scaled:
        return loss.matrix(), loss.Y, lambda X: nonzero_rows(_checked(X, loss))
    assert isinstance(task.model, LinearModel)
    A, Y = task.model.in_own_units()
    assert isinstance(A, np.ndarray)  # as a plugin takes no other form
    units = loss.unscaled(Iterate(np.arange(loss.n), np.ones((loss.n, 1)))).rows
    units[units == 0] = np.inf  # of a zero column, whose row is then zero

    def as_iterate(X: Any) -> Iterate:
        x = nonzero_rows(_checked(X, loss))
        return Iterate(x.support, x.rows / units[x.support])

    return A, Y.astype(loss.dtype, copy=False), as_iterate


def _checked(answer: Any, loss: SharedMatrix) -> Array:
    try:
        X = np.asarray(answer)
    except ValueError:  # a list of arrays of different shapes
        X = np.asarray(None)
    if X.dtype.kind not in "biufc":
        raise InputError(f"the solver returned {type(answer).__name__}; it must give X alone")
    is_one_signal = loss.L == 1 and X.shape == (loss.n,)
    if X.shape != (loss.n, loss.L) and not is_one_signal:
        raise InputError(f"the solver returned shape {X.shape}, but X is {(loss.n, loss.L)}")
    return X.reshape(loss.n, loss.L).astype(np.result_type(X, loss.dtype), copy=False)


def _checked_positions(returned: Any, rows: Indices, grid: Grid) -> SourcePositions:
    """One for each nonzero row of X, from the first row to the last."""
    sources = len(rows)
    shape = (sources, grid.points.shape[1])
    if not sources:
        return SourcePositions(np.empty(shape), None)
    positions = as_numbers(returned, "the solver's array of positions")
    is_one_axis = shape[1] == 1 and positions.shape == (sources,)
    if positions.shape != shape and not is_one_axis:
        raise InputError(
            f"the solver returned positions of shape {positions.shape}; they must be {shape}, "
            "with a row for each nonzero row of its X"
        )
    if positions.dtype.kind == "c" or not np.isfinite(positions).all():
        raise InputError("the solver returned positions that are not all real and finite")
    positions = positions.reshape(shape)
    if _seem_out_of_order(positions, grid.points[rows]):
        warnings.warn(
            "the solver's positions would match its rows better in another order; "
            "give them from the first nonzero row of X to the last",
            stacklevel=1,
        )
    return SourcePositions(positions, None)


def _seem_out_of_order(positions: Array, grid_points: Array) -> bool:
    """Whether exchanging two of the positions would bring them nearer to their rows' points."""
    squares = ((positions[:, None] - grid_points) ** 2).sum(axis=2)
    own = squares.diagonal()
    return bool((squares + squares.T < own + own[:, None]).any())
