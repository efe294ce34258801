"""One job: make the trial's data, run the solver on it, and measure the answer."""

import random
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import replace
from math import inf, isfinite, sqrt
from typing import Any

import numpy as np

from mmvbench.algorithms.options import Options
from mmvbench.errors import InputError
from mmvbench.files.results import FAILED
from mmvbench.model.data_options import DataOptions
from mmvbench.model.features import Feature
from mmvbench.model.inputs import as_numbers, sensed
from mmvbench.model.loss import Structure
from mmvbench.model.problem import Model, objective_model
from mmvbench.numerics.linalg import Array, energies, energy
from mmvbench.problems.base import LEAST_SQUARES, Assets, Gaps, Instance, Problem
from mmvbench.problems.scoring import support_scores, true_rows
from mmvbench.problems.video import Video
from mmvbench.runner import first_calls, provenance
from mmvbench.runner.conditions import limit_threads
from mmvbench.runner.jobs import Call, Job, Outcome
from mmvbench.runner.plugins import Plugin, describe, ledger
from mmvbench.runner.reuse.watch import watching
from mmvbench.solvers.api import Measure, run_solver
from mmvbench.solvers.registry import find_objective, find_solver
from mmvbench.solvers.result import Result
from mmvbench.solvers.solver import Solver

Alarm = Callable[[float | None], None]
"""Cuts the process off after so many seconds from now, or with None, not at all."""

_DATA, _DRAWS = 0, 1

_LARGEST_TRACED = 1e200
"""Caps the squared errors of a trace, so that the averages of a curve stay finite."""

_warmed_up: set[str] = set()
_latest_data: dict[tuple[int, int, int, str], Instance] = {}


def run_job(job: Job, assets: Assets, plugins: list[Plugin], alarm: Alarm) -> Outcome:
    """A solver's error is an outcome too."""
    call = job.call
    if call.code != code_behind(job.problem, call.solver, plugins):
        raise InputError(
            f"a worker runs {call.solver} with other code than this process; give the workers "
            "the same mmvbench, NumPy, SciPy and solver packages, and restart them"
        )
    data = _data(job, assets)
    try:
        with watching(ledger()) if call.runs_plugins else nullcontext():
            outcome = _run_trial(job, assets, data, alarm)
    except (Exception, SystemExit) as error:
        outcome = Outcome(call.key, job.trial, {"status": FAILED, "failure": describe(error)})
    return outcome._replace(dependencies=ledger().dependencies()) if call.runs_plugins else outcome


def seed_globals(seed: int) -> None:
    """For the solvers that draw from them in place of `rng`."""
    np.random.seed(seed)  # noqa: NPY002
    random.seed(seed)


def code_behind(problem: Problem, solver: str, plugins: list[Plugin]) -> list[str]:
    theirs = [f"{name} {version}" for name, version in find_solver(solver).versions.items()]
    return provenance.fingerprint(origins(problem, solver), plugins) + theirs


def origins(problem: Problem, solver: str) -> list[str | None]:
    origins = [find_solver(solver).origin]
    if problem.objective != LEAST_SQUARES:
        origins.append(find_objective(problem.objective).origin)
    return origins


def _stream(job: Job, purpose: int) -> np.random.SeedSequence:
    """One for the data and one for the solvers, whatever else the run holds."""
    return np.random.SeedSequence([job.seed, job.identity, job.trial], spawn_key=(purpose,))


def _data(job: Job, assets: Assets) -> Instance:
    """The solvers of one trial mostly come one after another."""
    key = (job.seed, job.identity, job.trial, job.assets)
    if key not in _latest_data:
        _latest_data.clear()
        _latest_data[key] = job.problem.make(assets, np.random.default_rng(_stream(job, _DATA)))
    return _latest_data[key]


def build_model(
    problem: Problem, assets: Assets, data: Instance, call: Call | None = None
) -> Model:
    if call and problem.objective == LEAST_SQUARES:
        solver = find_solver(call.solver)
        options = solver.configure(call.options)
        grid = assets.arrays.get("positions")
        model = data.model(
            DataOptions(
                positions=grid if call.has_positions else None, nonnegative=call.nonnegative
            ),
            normalize=call.normalize,
            takes=solver.features(options),
            joint=solver.is_joint,
            gaps=_gaps_for(solver, options),
        )
        if solver.sees_truth:
            return replace(model, true_rows=true_rows(data, model.rows, grid))
        return model
    objective = find_objective(problem.objective).make(
        as_numbers(data.A, "A").copy(), data.Y.copy()
    )
    return objective_model(objective, data.dictionary)


def _gaps_for(solver: Solver, options: Options) -> Gaps:
    if Feature.GAPS in solver.takes:
        return Gaps.AS_NAN
    return Gaps.AS_ZEROS if solver.structure(options) is Structure.SHARED_MATRIX else Gaps.LEFT_OUT


def _timed(
    job: Job, assets: Assets, data: Instance, alarm: Alarm, measure: Measure | None
) -> tuple[Result, Array | None]:
    """What only a first call costs counts neither as time nor towards the timeout."""
    call = job.call
    solver = find_solver(call.solver)
    patience = call.timeout + job.grace if call.timeout else None

    def run(seconds: float | None, **changes: int) -> tuple[Result, Array | None]:
        model = build_model(job.problem, assets, data, call)
        draws = _seeded(job)
        if call.runs_plugins:  # which may have loaded a library, or changed its limit
            limit_threads()
        alarm(seconds)
        try:
            return run_solver(model, call.k, call.solver, call.options | changes, draws, measure)
        finally:
            alarm(None)

    if call.key not in _warmed_up:
        # These compile for as long as they need, and three iterations are sure to end.
        compiles = solver.library or solver.configure(call.options).is_compiled
        # Other code may compile again for each shape and each setting, and ours does not.
        if compiles or call.runs_plugins or call.solver not in _warmed_up:
            with suppress(Exception):
                run(None if compiles else patience, max_iter=3)
        _warmed_up.update([call.key, call.solver])
    with first_calls.listening(lambda: alarm(patience)) as listener:
        answer = run(call.timeout)
    return run(call.timeout) if listener.has_heard else answer


def _seeded(job: Job) -> np.random.SeedSequence:
    """Made anew for each run, since spawning from a SeedSequence changes it."""
    draws = _stream(job, _DRAWS)
    if job.call.runs_plugins:
        seed_globals(int(draws.generate_state(1)[0]))
    return draws


def _run_trial(job: Job, assets: Assets, data: Instance, alarm: Alarm) -> Outcome:
    """A trace has a row for each iteration: its number, the time, and the relative error.

    Where the true X is not known, the error is that of A X from Y.
    """
    target = data.Y if data.X is None else data.X

    def squared_error(X: Array, columns: slice) -> Array:
        if data.X is None:
            X = sensed(data.A, X, columns)
        return energies(X - target[:, columns])

    is_traced = data.X is not None or job.problem.objective == LEAST_SQUARES
    with np.errstate(over="ignore", invalid="ignore"):
        result, trace = _timed(job, assets, data, alarm, squared_error if is_traced else None)
        size = energy(target) or 1.0
    measures = _measure(job, assets, data, result)
    if trace is not None:
        trace[:, 2] = np.sqrt(np.fmin(trace[:, 2] / size, _LARGEST_TRACED))  # NaN too
        if data.X is None and result.positions is not None:  # A X is then not the fit
            trace[-1, 2] = result.residual
    is_shown = isinstance(job.problem, Video) and job.trial == 0
    return Outcome(job.call.key, job.trial, measures, trace, result.X if is_shown else None)


def _measure(job: Job, assets: Assets, data: Instance, result: Result) -> dict[str, Any]:
    """The trial's row of trials.csv. Each metric has its name from files/metrics.py."""
    measures: dict[str, Any] = {"residual": _finite_or_inf(result.residual)}
    if data.X is not None:
        with np.errstate(over="ignore", invalid="ignore"):
            error = sqrt(energies(result.X - data.X) / (energy(data.X) or 1.0))
        measures["rel_error"] = _finite_or_inf(error)
    measures |= {
        "iterations": result.iterations,
        "seconds": result.seconds,
        "status": str(result.status),
        "method": result.method,
    }
    is_finite = np.isfinite(result.X).all()
    if data.support is not None:
        found = len({*result.support.tolist()} & {*data.support.tolist()}) if is_finite else 0
        measures["precision"] = found / max(len(result.support), 1)
        measures["recall"] = found / max(len(data.support), 1)
    if is_finite:
        measures |= job.problem.scores(assets, data, result)
        grid = assets.arrays.get("positions")
        with np.errstate(over="ignore"):
            measures |= support_scores(
                data, result.coefficients, job.call.k, grid, result.positions
            )
    return measures


def _finite_or_inf(error: float) -> float:
    return error if isfinite(error) else inf
