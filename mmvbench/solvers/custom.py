"""Turns a user's function into a solver like any other."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Literal, get_origin

import numpy as np
from pydantic import create_model

from mmvbench.algorithms.options import Options
from mmvbench.errors import InputError
from mmvbench.model.features import Feature
from mmvbench.model.least_squares import SharedMatrix
from mmvbench.model.loss import Structure
from mmvbench.model.problem import LinearModel
from mmvbench.numerics.iterate import Iterate, nonzero_rows
from mmvbench.numerics.linalg import Array
from mmvbench.solvers.clock import Clock
from mmvbench.solvers.deterministic import judged
from mmvbench.solvers.driver import Run, Task, drive
from mmvbench.solvers.result import Status
from mmvbench.solvers.solver import Solver

RESERVED = {"name", "label", "solver", "seed", "normalize", "dictionary", "estimate_k"}


def solver_from_function(
    name: str, function: Callable[..., Any], origin: str, real_only: bool, scaled: bool
) -> Solver:
    """After A and Y, `k` and `rng` are supplied by name, and other parameters become options."""
    parameters = list(inspect.signature(function).parameters.values())
    if len(parameters) < 2:
        raise InputError(f"solver {name} must take (A, Y, k), then any options")
    keywords = {
        p.name: p for p in parameters[2:] if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    }
    if taken := RESERVED & set(keywords):
        raise InputError(
            f"solver {name} cannot have an option called `{taken.pop()}`; rename it "
            "(for random numbers, take a parameter `rng`)"
        )
    first = next(iter(keywords.values()), None)
    # The third parameter is the row count by any name, unless its default shows it to be an option.
    k = keywords.get("k") or (first if first and first.default is first.empty else None)
    k = None if k and k.name == "rng" else k
    fields: dict[str, Any] = {
        key: _field(p) for key, p in keywords.items() if key != "rng" and p is not k
    }
    return Solver(
        name,
        (inspect.getdoc(getattr(function, "func", function)) or "A plugin").splitlines()[0],
        partial(_run, function, list(keywords), k.name if k else "", scaled),
        create_model("PluginOptions", __base__=Options, **fields),
        Structure.SHARED_MATRIX,
        needs_k=k is not None and k.default is not None,
        takes=plugin_features(real_only),
        origin=origin,
    )


def plugin_features(real_only: bool) -> Feature:
    return Feature.DENSE if real_only else Feature.DENSE | Feature.COMPLEX


def _field(parameter: inspect.Parameter) -> tuple[Any, Any]:
    simple = {kind.__name__: kind for kind in (bool, int, float, str)}
    kind: Any = parameter.annotation
    if parameter.name in ("max_iter", "tol"):
        kind = Options.model_fields[parameter.name].annotation
    elif get_origin(kind) is not Literal:
        kind = simple.get(getattr(kind, "__name__", str(kind)), Any)
    return kind, ... if parameter.default is parameter.empty else parameter.default


def _run(
    function: Callable[..., Any],
    keywords: list[str],
    k_name: str,
    scaled: bool,
    task: Task[SharedMatrix, int | None, Options],
) -> Run:
    loss, options = task.loss, task.options
    available = dict(options) | {k_name: task.k, "rng": np.random.default_rng(task.seed)}
    # Copies, made off the clock, so that the function cannot spoil the data for other solvers.
    A, Y, as_iterate = as_given(task, scaled)
    A, Y, is_generator = A.copy(), Y.copy(), False

    def answers() -> Iterator[Any]:
        nonlocal is_generator
        answer = function(A, Y, **{keyword: available[keyword] for keyword in keywords})
        is_generator = inspect.isgenerator(answer)
        if is_generator:
            answer = yield from answer
        if answer is not None or not is_generator:
            yield answer

    def ended(x: Iterate) -> Status | None:
        if not np.isfinite(x.rows).all():
            return Status.DIVERGED
        return None if is_generator else Status.CONVERGED

    steps = map(as_iterate, answers())
    clock = Clock(None if "max_seconds" in keywords else options.max_seconds)
    return judged(drive(steps, ended, loss, options.max_iter, clock, task.probe), task)


def as_given(
    task: Task[SharedMatrix, int | None, Options], scaled: bool
) -> tuple[Array, Array, Callable[[Any], Iterate]]:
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
    X = np.asarray(None if isinstance(answer, tuple) else answer)
    if X.dtype.kind not in "biufc":
        raise InputError(f"the solver returned {type(answer).__name__}; it must give X alone")
    if X.shape != (loss.n, loss.L) and (loss.L > 1 or X.shape != (loss.n,)):
        raise InputError(f"the solver returned shape {X.shape}, but X is {(loss.n, loss.L)}")
    return X.reshape(loss.n, loss.L).astype(np.result_type(X, loss.dtype), copy=False)
