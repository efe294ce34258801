"""One trial: make its data, run each solver on it, and measure the answers."""

import json
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from hashlib import sha256
from math import inf, isfinite, sqrt
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from mmvbench.errors import InputError
from mmvbench.files.results import FAILED
from mmvbench.model.inputs import as_numbers, sensed
from mmvbench.model.linalg import Array, energies, energy
from mmvbench.model.problem import Model, objective_model
from mmvbench.problems.base import LEAST_SQUARES, Assets, Instance, Problem
from mmvbench.problems.video import Video
from mmvbench.runner import provenance
from mmvbench.runner.plugins import Plugin, activate, describe
from mmvbench.solvers.api import run_solver
from mmvbench.solvers.registry import find_objective, find_solver


class Call(NamedTuple):
    """A solver with its settings."""

    key: str
    """A digest of all that the outcome depends on, but for the trial number."""
    solver: str
    k: int | None
    options: dict[str, Any]
    normalize: bool
    code: list[str]
    """The fingerprint of the code that the key stands for."""


class Trial(NamedTuple):
    problem: Problem
    seed: int
    number: int
    calls: list[Call]


class Outcome(NamedTuple):
    key: str
    trial: int
    measures: dict[str, Any]
    trace: Array | None = None
    """Rows of (iteration, seconds, error). The error is the residual where X is not known."""
    estimate: Array | None = None
    """Kept only where a figure shows it."""


class Finished(NamedTuple):
    outcomes: list[Outcome]
    machine: dict[str, Any]


_warmed_up: set[str] = set()


def run_trial(trial: Trial, assets: Assets, plugins: list[Plugin]) -> Finished:
    activate(plugins)
    for call in trial.calls:
        if call.code != code_behind(trial.problem, call.solver, plugins):
            raise InputError(
                f"a worker runs {call.solver} with other code than this process; give the workers "
                "the same mmvbench, NumPy, SciPy and solver packages, and restart them"
            )
    with _thread_pools(len(plugins)).limit(limits=1), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the plan has said it once already
        return Finished(list(_outcomes(trial, assets)), provenance.describe_machine())


def code_behind(problem: Problem, solver: str, plugins: list[Plugin]) -> list[str]:
    origins = [find_solver(solver).origin]
    if problem.objective != LEAST_SQUARES:
        origins.append(find_objective(problem.objective).origin)
    return provenance.fingerprint(origins, plugins)


@cache
def _thread_pools(plugin_count: int) -> Any:
    """Looked up again once plugins have loaded, as they may bring libraries of their own."""
    return ThreadpoolController()


def streams(problem: Problem, seed: int, number: int) -> list[np.random.SeedSequence]:
    """One for the data and one for the solvers, whatever else the run holds.

    Fields at their defaults are left out, so that adding a field to a problem moves no stream.
    """
    fields = problem.model_dump(mode="json", exclude_defaults=True) | {"kind": problem.kind}
    digest = sha256(json.dumps(fields, sort_keys=True).encode()).digest()
    return np.random.SeedSequence([seed, int.from_bytes(digest[:16]), number]).spawn(2)


def build_model(problem: Problem, data: Instance, call: Call | None = None) -> Model:
    if call and problem.objective == LEAST_SQUARES:
        solver = find_solver(call.solver)
        return data.model(
            call.normalize, solver.forms(solver.configure(call.options)), solver.is_joint
        )
    objective = find_objective(problem.objective).make(
        as_numbers(data.A, "A").copy(), data.Y.copy()
    )
    return objective_model(objective, data.dictionary)


def _outcomes(trial: Trial, assets: Assets) -> Iterator[Outcome]:
    problem, seed, number, calls = trial
    data = problem.make(assets, np.random.default_rng(streams(problem, seed, number)[0]))
    first = number % len(calls)  # so that no solver always finds the caches cold
    for call in calls[first:] + calls[:first]:
        try:
            yield _measure(trial, assets, data, call)
        except (Exception, SystemExit) as error:
            yield Outcome(call.key, number, {"status": FAILED, "failure": describe(error)})


def _measure(trial: Trial, assets: Assets, data: Instance, call: Call) -> Outcome:
    problem = trial.problem
    model = build_model(problem, data, call)
    if call.solver not in _warmed_up:
        _warmed_up.add(call.solver)
        with suppress(Exception):
            run_solver(model, call.k, call.solver, call.options | {"max_iter": 3}, seed=0)
        return _measure(trial, assets, data, call)  # on a new model, which holds nothing yet

    target = data.Y if data.X is None else data.X

    def squared_error(X: Array, columns: slice) -> Array:
        if data.X is None:
            X = sensed(data.A, X, columns)
        return energies(X - target[:, columns])

    traced = data.X is not None or problem.objective == LEAST_SQUARES
    # Made anew for each solver, since spawning from a SeedSequence changes it.
    draws = streams(problem, trial.seed, trial.number)[1]
    with np.errstate(over="ignore", invalid="ignore"):
        result, trace = run_solver(
            model, call.k, call.solver, call.options, draws, squared_error if traced else None
        )
        size = energy(target) or 1.0
        errors = {"residual": result.residual}
        if data.X is not None:
            errors["rel_error"] = sqrt(squared_error(result.X, slice(None)) / size)
    measures: dict[str, Any] = {name: e if isfinite(e) else inf for name, e in errors.items()}
    measures |= {
        "iterations": result.iterations,
        "seconds": result.seconds,
        "status": str(result.status),
        "method": result.method,
    }
    is_finite = np.isfinite(result.X).all()
    if data.support is not None:
        found = len(np.intersect1d(result.support, data.support)) if is_finite else 0
        measures["precision"] = found / max(len(result.support), 1)
        measures["recall"] = found / max(len(data.support), 1)
    if is_finite:
        measures |= problem.scores(assets, result.X)
    if trace is not None:
        trace[:, 2] = np.sqrt(np.nan_to_num(trace[:, 2] / size, nan=1e200, posinf=1e200))
    shown = isinstance(problem, Video) and trial.number == 0
    return Outcome(call.key, trial.number, measures, trace, result.X if shown else None)
