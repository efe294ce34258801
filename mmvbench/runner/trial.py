"""One job: make the trial's data, run the solver on it, and measure the answer."""

import json
import random
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import lru_cache
from hashlib import sha256
from math import inf, isfinite, sqrt
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from mmvbench.algorithms.options import StochasticOptions
from mmvbench.errors import InputError
from mmvbench.files.results import FAILED
from mmvbench.model.inputs import as_numbers, sensed
from mmvbench.model.linalg import Array, energies, energy
from mmvbench.model.problem import Model, objective_model
from mmvbench.problems.base import LEAST_SQUARES, Assets, Instance, Problem
from mmvbench.problems.scoring import support_scores
from mmvbench.problems.video import Video
from mmvbench.runner import local_files, provenance
from mmvbench.runner.jobs import Call, Job, Outcome
from mmvbench.runner.plugins import Plugin, describe
from mmvbench.solvers.api import run_solver
from mmvbench.solvers.registry import find_objective, find_solver

Deadline = Callable[[float | None], AbstractContextManager[Any]]

_warmed_up: set[tuple[str, bool, bool]] = set()
_latest_data: dict[tuple[int, int, int, str], Instance] = {}


def run_job(job: Job, assets: Assets, plugins: list[Plugin], deadline: Deadline) -> Outcome:
    """A solver's error is an outcome too."""
    call = job.call
    if call.code != code_behind(job.problem, call.solver, plugins):
        raise InputError(
            f"a worker runs {call.solver} with other code than this process; give the workers "
            "the same mmvbench, NumPy, SciPy and solver packages, and restart them"
        )
    data = _data(job, assets)
    try:
        outcome = _measure(job, assets, data, deadline)
    except (Exception, SystemExit) as error:
        outcome = Outcome(call.key, job.trial, {"status": FAILED, "failure": describe(error)})
    return outcome._replace(files=local_files.loaded()) if _runs_plugins(job) else outcome


@contextmanager
def one_thread() -> Iterator[None]:
    with _thread_pools(len(sys.modules)).limit(limits=1), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the plan has said it once already
        yield


def seed_globals(seed: int) -> None:
    """For the solvers that draw from them in place of `rng`."""
    np.random.seed(seed)  # noqa: NPY002
    random.seed(seed)


def code_behind(problem: Problem, solver: str, plugins: list[Plugin]) -> list[str]:
    library = find_solver(solver).library
    theirs = [f"{library.package} {library.version}"] if library else []
    return provenance.fingerprint(_origins(problem, solver), plugins) + theirs


def _origins(problem: Problem, solver: str) -> list[str | None]:
    origins = [find_solver(solver).origin]
    if problem.objective != LEAST_SQUARES:
        origins.append(find_objective(problem.objective).origin)
    return origins


def _runs_plugins(job: Job) -> bool:
    return any(_origins(job.problem, job.call.solver))


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> Any:
    """Looked up again after any import, which may have brought a library with threads."""
    return ThreadpoolController()


def streams(problem: Problem, seed: int, number: int) -> list[np.random.SeedSequence]:
    """One for the data and one for the solvers, whatever else the run holds."""
    entropy = [seed, _identity(problem), number]
    return [np.random.SeedSequence(entropy, spawn_key=(i,)) for i in range(2)]


def _identity(problem: Problem) -> int:
    """Fields at their defaults are left out, so that adding a field moves no stream."""
    fields = problem.model_dump(mode="json", exclude_defaults=True) | {"kind": problem.kind}
    return int.from_bytes(sha256(json.dumps(fields, sort_keys=True).encode()).digest()[:16])


def _data(job: Job, assets: Assets) -> Instance:
    """The solvers of one trial mostly come one after another."""
    key = (job.seed, _identity(job.problem), job.trial, job.assets)
    if key not in _latest_data:
        _latest_data.clear()
        rng = np.random.default_rng(streams(job.problem, job.seed, job.trial)[0])
        _latest_data[key] = job.problem.make(assets, rng)
    return _latest_data[key]


def build_model(
    problem: Problem, assets: Assets, data: Instance, call: Call | None = None
) -> Model:
    if call and problem.objective == LEAST_SQUARES:
        solver = find_solver(call.solver)
        forms = solver.forms(solver.configure(call.options))
        positions = assets.arrays["positions"] if call.has_positions else None
        return data.model(call.normalize, forms, solver.is_joint, positions)
    objective = find_objective(problem.objective).make(
        as_numbers(data.A, "A").copy(), data.Y.copy()
    )
    return objective_model(objective, data.dictionary)


def _warm_up(job: Job, assets: Assets, data: Instance, deadline: Deadline) -> None:
    """Once in each process, so that imports and compiling are on no clock."""
    call = job.call
    solver = find_solver(call.solver)
    options = solver.configure(call.options)
    is_compiled = isinstance(options, StochasticOptions) and options.is_compiled
    if (way := (call.solver, is_compiled, call.has_positions)) in _warmed_up:
        return
    _warmed_up.add(way)
    with suppress(Exception):
        model, draws = build_model(job.problem, assets, data, call), _seeded(job)
        with deadline(None if is_compiled or solver.library else call.timeout):
            run_solver(model, call.k, call.solver, call.options | {"max_iter": 3}, draws)


def _seeded(job: Job) -> np.random.SeedSequence:
    """Made anew for each run, since spawning from a SeedSequence changes it."""
    draws = streams(job.problem, job.seed, job.trial)[1]
    if _runs_plugins(job):
        seed_globals(int(draws.generate_state(1)[0]))
    return draws


def _measure(job: Job, assets: Assets, data: Instance, deadline: Deadline) -> Outcome:
    problem, call = job.problem, job.call
    _warm_up(job, assets, data, deadline)
    model = build_model(problem, assets, data, call)
    target = data.Y if data.X is None else data.X

    def squared_error(X: Array, columns: slice) -> Array:
        if data.X is None:
            X = sensed(data.A, X, columns)
        return energies(X - target[:, columns])

    traced = data.X is not None or problem.objective == LEAST_SQUARES
    measure, draws = squared_error if traced else None, _seeded(job)
    with np.errstate(over="ignore", invalid="ignore"):
        with deadline(call.timeout):
            result, trace = run_solver(model, call.k, call.solver, call.options, draws, measure)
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
        with np.errstate(over="ignore"):
            grid = assets.arrays.get("positions")
            measures |= support_scores(data, result.coefficients, call.k, grid, result.positions)
    if trace is not None:
        trace[:, 2] = np.sqrt(np.nan_to_num(trace[:, 2] / size, nan=1e200, posinf=1e200))
        if data.X is None and result.positions is not None:  # A X is then not the fit
            trace[-1, 2] = result.residual
    shown = isinstance(problem, Video) and job.trial == 0
    return Outcome(call.key, job.trial, measures, trace, result.X if shown else None)
