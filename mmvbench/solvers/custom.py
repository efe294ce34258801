"""Turns a user's function into a solver like any other."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from pydantic import create_model

from mmvbench.errors import InputError
from mmvbench.solvers.deterministic import judged
from mmvbench.solvers.driver import Run, Task, drive
from mmvbench.solvers.iterate import Iterate, nonzero_rows
from mmvbench.solvers.least_squares import SharedMatrix
from mmvbench.solvers.linalg import Array
from mmvbench.solvers.loss import Structure
from mmvbench.solvers.options import Options
from mmvbench.solvers.result import Status
from mmvbench.solvers.solver import Solver

_RESERVED = {"name", "label", "solver", "seed", "normalize", "dictionary", "estimate_k"}


def solver_from_function(name: str, function: Callable[..., Any]) -> Solver:
    """The parameters after (A, Y, k) become the options, and `rng` gets a seeded generator."""
    parameters = list(inspect.signature(function).parameters.values())
    if len(parameters) < 3:
        raise InputError(f"solver {name} must take (A, Y, k), then any options")
    keywords = [p for p in parameters[3:] if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    if taken := _RESERVED & {p.name for p in keywords}:
        raise InputError(
            f"solver {name} cannot have an option called `{taken.pop()}`; rename it "
            "(for random numbers, take a parameter `rng`)"
        )
    fields: dict[str, Any] = {p.name: _field(p) for p in keywords if p.name != "rng"}
    return Solver(
        name,
        (inspect.getdoc(function) or "A plugin").splitlines()[0],
        partial(_run, function, [p.name for p in keywords]),
        create_model("PluginOptions", __base__=Options, **fields),
        Structure.SHARED_MATRIX,
        needs_k=parameters[2].default is not None,
        function=function,
    )


def _field(parameter: inspect.Parameter) -> tuple[Any, Any]:
    simple = {kind.__name__: kind for kind in (bool, int, float, str)}
    annotation = getattr(parameter.annotation, "__name__", str(parameter.annotation))
    kind: Any = simple.get(annotation, Any)
    if parameter.name in Options.model_fields:
        kind = Options.model_fields[parameter.name].annotation
    return kind, ... if parameter.default is parameter.empty else parameter.default


def _run(function: Callable[..., Any], keywords: list[str], task: Task) -> Run:
    loss, k, options, seed, probe = task
    available = dict(options) | {"rng": np.random.default_rng(seed)}
    # Copies, made off the clock, so that the function cannot spoil the data for other solvers.
    A, Y = loss.matrix().copy(), loss.Y.copy()

    def steps() -> Iterator[Iterate]:
        answer = function(A, Y, k, **{keyword: available[keyword] for keyword in keywords})
        for X in answer if inspect.isgenerator(answer) else [answer]:
            yield nonzero_rows(_checked(X, loss))

    def blew_up(x: Iterate) -> Status | None:
        return None if np.isfinite(x.rows).all() else Status.DIVERGED

    limit = options.max_iter if inspect.isgeneratorfunction(function) else 2
    return judged(drive(steps(), blew_up, loss, limit, probe), task)


def _checked(answer: Any, loss: SharedMatrix) -> Array:
    X = np.asarray(answer)
    if X.dtype.kind not in "biufc":
        raise InputError(f"the solver returned {type(answer).__name__}, not an array of numbers")
    if X.shape != (loss.n, loss.L) and (loss.L > 1 or X.shape != (loss.n,)):
        raise InputError(f"the solver returned shape {X.shape}, but X is {(loss.n, loss.L)}")
    return X.reshape(loss.n, loss.L).astype(np.result_type(X, loss.dtype), copy=False)
