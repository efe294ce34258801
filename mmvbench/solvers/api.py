"""The validating entry points in front of all solvers."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmvbench.errors import InputError
from mmvbench.evidence.judge import evidence_for, judge, strongest_rows
from mmvbench.evidence.leakage import Sources
from mmvbench.evidence.probabilities import Certainty, certainty
from mmvbench.evidence.verdicts import Finding, Verdict
from mmvbench.model import inputs
from mmvbench.model.dictionary import synthesised
from mmvbench.model.grid import Places
from mmvbench.model.iterate import Iterate
from mmvbench.model.linalg import Array
from mmvbench.model.loss import Form
from mmvbench.model.objective import Objective
from mmvbench.model.problem import LinearModel, Model, linear_model, objective_model
from mmvbench.model.tables.frames import unlabelled
from mmvbench.model.threads import SCIPY_ON_ONE_THREAD, THREADS_FOR_LARGE_PRODUCTS, OneThread
from mmvbench.model.thresholds import exact_level
from mmvbench.solvers.driver import Run, Seed, Task
from mmvbench.solvers.registry import find_solver
from mmvbench.solvers.result import Result, Status
from mmvbench.solvers.solver import NotApplicableError, Solver

Measure = Callable[[Array, slice], Array]
"""The squared error of an estimate, or of each in a stack, of the given columns of X."""


_NOT_GIVEN: Any = object()  # differs from None only for a plugin with an option of that name

_ABOUT_THE_DATA = ("noise_samples", "noise_cov", "groups", "allow_nan", "positions", "nonnegative")

_UNJUDGED = {
    Status.MAX_ITER: "It ran out of iterations: raise max_iter, or try `auto`.",
    Status.TIMEOUT: "It ran out of time, and this is its best answer so far: raise max_seconds.",
    Status.DIVERGED: "It blew up: try a smaller step, or `auto`.",
}


def solve(
    A: Any,
    Y: ArrayLike,
    k: int | None = None,
    solver: str = "auto",
    *,
    dictionary: ArrayLike | None = None,
    normalize: bool = True,
    noise_samples: ArrayLike | None = _NOT_GIVEN,
    noise_cov: ArrayLike | None = _NOT_GIVEN,
    groups: ArrayLike | None = _NOT_GIVEN,
    allow_nan: bool = _NOT_GIVEN,
    positions: ArrayLike | None = _NOT_GIVEN,
    nonnegative: bool = _NOT_GIVEN,
    seed: Seed = 0,
    **options: Any,
) -> Result:
    """Find the X with at most k nonzero rows that best explains Y = A X + noise.

    Args:
        A: (m, n), real or complex, dense, sparse, or a SciPy or PyLops linear operator; or
            (L, m, n), a matrix for each signal.
        Y: (m, L), or (m,) for one signal. Where this and the other arrays are DataFrames,
            their labels put them in the order of A.
        k: The number of nonzero rows. `auto` estimates it if it is left out.
        solver: A name from `mmvbench list`, in any letter case, with or without hyphens.
        dictionary: "dct" or an (n, N) matrix or operator D.
            Then X = D Theta, and Theta is row-sparse.
        normalize: Scale the columns of A to unit norm inside, and X back afterwards.
        noise_samples: (m, T), a recording of the noise alone, to whiten in space and time.
        noise_cov: (m, m), or (m,) variances: the noise of one signal, in place of a recording.
        groups: The size of consecutive groups of columns that are on or off together, or a label
            for each column. k then counts groups.
        allow_nan: Take NaN and masked entries of Y as missing. Only `auto` can have such.
        positions: (n,) or (n, d) with d up to 3: where each column, or each group, lies. `auto`
            then finds the sources between these points, with their standard errors.
        nonnegative: Keep X at zero or above, for real data. Only `auto` can.
        seed: Seeds the stochastic solvers. None gives new draws on every call.
        **options: `max_iter`, `tol`, `max_seconds`, and the solver's own.

    Raises:
        ValueError: For bad input, naming the cause.
    """
    given = (noise_samples, noise_cov, groups, allow_nan, positions, nonnegative)
    about = zip(_ABOUT_THE_DATA, given, strict=True)
    options |= {name: value for name, value in about if value is not _NOT_GIVEN}
    with _threads(find_solver(solver)):
        model, options = prepare(A, Y, solver, options, dictionary, normalize)
        return run_solver(model, k, solver, options, seed)[0]


def minimize(
    objective: Objective,
    k: int,
    solver: str = "BMStoGradMP",
    *,
    dictionary: ArrayLike | None = None,
    seed: Seed = 0,
    **options: Any,
) -> Result:
    """Minimise an Objective over the X with at most k nonzero rows. The rest is as in `solve`."""
    return run_solver(objective_model(objective, dictionary), k, solver, options, seed)[0]


def prepare(
    A: Any,
    Y: ArrayLike,
    solver: str,
    keywords: Mapping[str, Any],
    dictionary: ArrayLike | None = None,
    normalize: bool = True,
) -> tuple[LinearModel, dict[str, Any]]:
    """The model, and the keywords that are left for the solver. A plugin's own option wins."""
    chosen, options = find_solver(solver), dict(keywords)
    about = {
        name: options.pop(name)
        for name in _ABOUT_THE_DATA
        if name in options and name not in chosen.option_names
    }
    takes = chosen.forms(chosen.configure(options))
    data = unlabelled({"A": A, "Y": Y, "dictionary": dictionary, **about})
    return linear_model(normalize=normalize, takes=takes, joint=chosen.is_joint, **data), options


def run_solver(
    model: Model,
    k: int | None,
    name: str,
    given: Mapping[str, Any],
    seed: Seed,
    measure: Measure | None = None,
) -> tuple[Result, Array | None]:
    """The result, and the trace of `measure` if there is one."""
    loss, solver = model.loss, find_solver(name)
    options = solver.configure(given)
    k = (
        None
        if k is None
        else inputs.checked_k(k, loss.n, "groups" if model.form is Form.GROUPS else "rows of X")
    )
    _check_seed(seed)
    axes = model.grid.points.shape[1] if model.grid else 0
    solver.check(loss.structure, model.form, loss.m, k, options, loss.dtype.kind == "c", axes)
    if model.is_nonnegative and not solver.keeps_sign:
        raise NotApplicableError(f"{solver.name} cannot keep X non-negative; `auto` can")
    if caution := solver.caution(loss.m // loss.width, loss.n, loss.L, k):
        warnings.warn(caution, stacklevel=3)

    def probe(x: Iterate, columns: slice) -> Array:
        assert measure
        return measure(model.estimate(x), columns)

    with _threads(solver):
        if solver.learns_noise:
            model = model.balanced()
        elif model.has_gaps:
            raise NotApplicableError(f"{solver.name} cannot take missing entries; `auto` can")
        if model.is_zero:
            run = Run(loss.zero(), Status.CONVERGED, 0, 0.0, reason="Y is zero, and so is X.")
            run.certainty = Certainty.of(run.x.support, loss.n) if solver.learns_noise else None
            run.places = Places(*[model.grid.points[:0]] * 2) if model.grid else None
        else:
            run = solver.run(Task(model.loss, k, options, seed, measure and probe))
        if run.verdict and not solver.learns_noise:
            _doubt_mixed_units(model, run)
    if run.status is not Status.DIVERGED:
        return _result(model, run, solver.name), run.trace
    with np.errstate(over="ignore", invalid="ignore"):
        return _result(model, run, solver.name), run.trace


def with_probabilities(result: Result, model: LinearModel, k: int | None) -> Result:
    """For a solver that gives none, those of its rows under the noise as it was given."""
    if result.inclusion is not None:
        return result
    loss, groups = model.balanced().loss, model.groups
    rows = (
        result.support if groups is None else groups.labels.searchsorted(np.asarray(result.groups))
    )
    evidence = evidence_for(loss, strongest_rows(loss, loss.minimize(rows), k), exact_level(0))
    sure = certainty(evidence, Sources.one_each(evidence.support), k is not None)
    return replace(result, inclusion=sure.inclusion)


def _threads(solver: Solver) -> OneThread:
    """Other solvers keep NumPy's threads, as their authors would expect."""
    return THREADS_FOR_LARGE_PRODUCTS if solver.learns_noise else SCIPY_ON_ONE_THREAD


def _doubt_mixed_units(model: Model, run: Run) -> None:
    """A fit to the few largest rows of A can look perfect, and be wrong in all the others."""
    if (even := model.balanced()) is not model:
        assert isinstance(even, LinearModel)
        verdict = judge(even.loss, even.loss.fit(run.x.support)[0], None, tol=0)
        if not (verdict.has_clear_count or verdict.finding is Finding.TOO_MANY):
            run.take(Verdict(Finding.MIXED_UNITS))


def _result(model: Model, run: Run, solver: str) -> Result:
    loss, D = model.loss, model.D
    residual, x = model.residual(run.spread or run.x), model.restored(loss.unscaled(run.x))
    X = synthesised(x, model.rows, D)
    coefficients = X if D is None else x.dense(model.rows)
    if model.is_vector:
        X, coefficients = X[:, 0], coefficients[:, 0]
    # Nearly always the first column shows that every row is live, at a fraction of the cost.
    all_live = np.count_nonzero(x.rows[:, 0]) == len(x.rows)
    support = x.support.copy() if all_live else x.support[x.rows.any(axis=1)]
    support.sort()
    labels = None if model.groups is None else model.groups.labels
    reason = run.sentence(None if labels is None else labels.tolist()) or _UNJUDGED[run.status]
    method = run.method or solver
    result = Result(
        X, coefficients, support, run.status, residual, run.iterations, run.seconds, method, reason
    )
    if labels is not None or run.places:
        live = np.flatnonzero(run.x.rows.any(axis=1))
        live = live[run.x.support[live].argsort()]
        result.groups = None if labels is None else labels[run.x.support[live]]
        result.positions, result.position_errors = (
            None if values is None else values[live] for values in run.places or (None, None)
        )
    if run.spread:
        result._spread = loss.unscaled(run.spread)
    if run.certainty:
        (result.inclusion, sets), faults = run.certainty, run.faults
        result.credible_sets = sets if labels is None else [labels[rows] for rows in sets]
        result.noisy_sensors = np.fromiter(faults.sensors, np.intp)
        result.noisy_signals = np.fromiter(faults.signals, np.intp)
        result.outliers, result._faults = faults.outliers, faults
    return result


def _check_seed(seed: object) -> None:
    if isinstance(seed, (int, np.integer)) and seed >= 0:
        return
    if not (seed is None or isinstance(seed, (np.random.Generator, np.random.SeedSequence))):
        raise InputError(f"seed must be a whole number from 0, or a Generator, not {seed!r}")
