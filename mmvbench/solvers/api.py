"""The validating entry points in front of all solvers."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmvbench.errors import InputError
from mmvbench.evidence.verdicts import of_groups
from mmvbench.model import inputs
from mmvbench.model.dictionary import synthesised
from mmvbench.model.groups import Grouped
from mmvbench.model.iterate import Iterate
from mmvbench.model.linalg import Array
from mmvbench.model.loss import Form
from mmvbench.model.objective import Objective
from mmvbench.model.problem import LinearModel, Model, linear_model, objective_model
from mmvbench.model.threads import single_threaded_scipy
from mmvbench.solvers.driver import Run, Seed, Task
from mmvbench.solvers.registry import find_solver
from mmvbench.solvers.repairs import doubt_mixed_units, run_with_repairs
from mmvbench.solvers.result import Result, Status

Measure = Callable[[Array, slice], Array]
"""The squared error of an estimate, or of each in a stack, of the given columns of X."""


_NOT_GIVEN: Any = object()  # differs from None only for a plugin with an option of that name

_ABOUT_THE_DATA = ("noise_samples", "noise_cov", "groups")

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
    seed: Seed = 0,
    **options: Any,
) -> Result:
    """Find the X with at most k nonzero rows that best explains Y = A X + noise.

    Args:
        A: (m, n), real or complex, dense, sparse, or a SciPy or PyLops linear operator; or
            (L, m, n), a matrix for each signal.
        Y: (m, L), or (m,) for one signal.
        k: The number of nonzero rows. `auto` estimates it if it is left out.
        solver: A name from `mmvbench list`, in any letter case, with or without hyphens.
        dictionary: "dct" or an (n, N) matrix or operator D.
            Then X = D Theta, and Theta is row-sparse.
        normalize: Scale the columns of A to unit norm inside, and X back afterwards.
        noise_samples: (m, T), a recording of the noise alone, to whiten in space and time.
        noise_cov: (m, m), or (m,) variances: the noise of one signal, in place of a recording.
        groups: The size of consecutive groups of columns that are on or off together, or a label
            for each column. k then counts groups.
        seed: Seeds the stochastic solvers. None gives new draws on every call.
        **options: `max_iter`, `tol`, `max_seconds`, and the solver's own.

    Raises:
        ValueError: For bad input, naming the cause.
    """
    about = {"noise_samples": noise_samples, "noise_cov": noise_cov, "groups": groups}
    options |= {name: value for name, value in about.items() if value is not _NOT_GIVEN}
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
    return linear_model(
        A, Y, dictionary, normalize, takes=takes, joint=chosen.is_joint, **about
    ), options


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
    solver.check(loss.structure, model.form, loss.m, k, options, loss.dtype.kind == "c")
    if caution := solver.caution(loss.m // loss.width, loss.n, loss.L, k):
        warnings.warn(caution, stacklevel=3)

    def attempt(model: Model, spent: float = 0.0) -> Run:
        def probe(x: Iterate, columns: slice) -> Array:
            assert measure
            return measure(model.estimate(x), columns)

        return solver.run(Task(model.loss, k, options.after(spent), seed, measure and probe))

    with single_threaded_scipy():
        if not isinstance(model, LinearModel):
            run = attempt(model)
        elif not model.loss.y_energy:
            run = Run(loss.zero(), Status.CONVERGED, 0, 0.0, reason="Y is zero, and so is X.")
        elif solver.repairs:
            model, run = run_with_repairs(model, attempt)
        else:
            doubt_mixed_units(model, run := attempt(model))
    if run.status is not Status.DIVERGED:
        return _result(model, run, solver.name), run.trace
    with np.errstate(over="ignore", invalid="ignore"):
        return _result(model, run, solver.name), run.trace


def _result(model: Model, run: Run, solver: str) -> Result:
    loss, D = model.loss, model.D
    residual, x = model.residual(run.x), model.restored(loss.unscaled(run.x))
    X = synthesised(x, model.rows, D)
    coefficients = X if D is None else x.dense(model.rows)
    if model.is_vector:
        X, coefficients = X[:, 0], coefficients[:, 0]
    # Nearly always the first column shows that every row is live, at a fraction of the cost.
    all_live = np.count_nonzero(x.rows[:, 0]) == len(x.rows)
    support = x.support.copy() if all_live else x.support[x.rows.any(axis=1)]
    support.sort()
    method, reason = run.method or solver, run.reason or _UNJUDGED[run.status]
    result = Result(
        X, coefficients, support, run.status, residual, run.iterations, run.seconds, method, reason
    )
    if isinstance(loss, Grouped):
        result.groups = loss.active_labels(run.x)
        result.reason = of_groups(reason, loss.groups.labels.tolist())
    return result


def _check_seed(seed: object) -> None:
    if isinstance(seed, (int, np.integer)) and seed >= 0:
        return
    if not (seed is None or isinstance(seed, (np.random.Generator, np.random.SeedSequence))):
        raise InputError(f"seed must be a whole number from 0, or a Generator, not {seed!r}")
