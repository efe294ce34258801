"""The validating entry points in front of all solvers."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mmvbench.errors import InputError
from mmvbench.model import inputs
from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.linalg import Array
from mmvbench.model.loss import Loss
from mmvbench.model.objective import Objective, UserLoss, check_protocol
from mmvbench.model.threads import single_threaded_scipy
from mmvbench.solvers.driver import Run, Seed, Task
from mmvbench.solvers.registry import find_solver
from mmvbench.solvers.result import Result, Status

Measure = Callable[[Array, slice], float]
"""The squared error of an estimate of the given columns of X."""


class Model(NamedTuple):
    """A checked problem."""

    loss: Loss
    D: Array | None
    is_vector: bool = False


def solve(
    A: ArrayLike,
    Y: ArrayLike,
    k: int | None = None,
    solver: str = "auto",
    *,
    dictionary: ArrayLike | None = None,
    normalize: bool = True,
    seed: Seed = 0,
    **options: Any,
) -> Result:
    """Find the X with at most k nonzero rows that best explains Y = A X + noise.

    Args:
        A: (m, n), real or complex, dense or sparse; or (L, m, n), a matrix for each signal.
        Y: (m, L), or (m,) for one signal.
        k: The number of nonzero rows. `auto` estimates it if it is left out.
        solver: A name from `mmvbench list`, in any letter case, with or without hyphens.
        dictionary: "dct" or an (n, N) matrix D. Then X = D Theta, and Theta is row-sparse.
        normalize: Scale the columns of A to unit norm inside, and X back afterwards.
        seed: Seeds the stochastic solvers. None gives new draws on every call.
        **options: `max_iter`, `tol`, and the solver's own.

    Raises:
        ValueError: For bad input, naming the cause.
    """
    return run_solver(linear_model(A, Y, dictionary, normalize), k, solver, options, seed)[0]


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


def linear_model(
    A: ArrayLike, Y: ArrayLike, dictionary: ArrayLike | None, normalize: bool
) -> Model:
    A, Y = inputs.as_numbers(A, "A"), inputs.as_numbers(Y, "Y")
    inputs.check_shapes(A.shape, Y.shape)
    D = None
    if dictionary is not None:
        inputs.require_finite(A, "A")
        D = inputs.dictionary_matrix(dictionary, A.shape[-1])
    loss = inputs.least_squares_loss(A if D is None else A @ D, Y, normalize)
    return Model(loss, D, Y.ndim == 1)


def objective_model(objective: Objective, dictionary: ArrayLike | None) -> Model:
    check_protocol(objective)
    D = None if dictionary is None else inputs.dictionary_matrix(dictionary, objective.shape[0])
    return Model(UserLoss(objective, D), D)


def run_solver(
    model: Model,
    k: int | None,
    name: str,
    given: Mapping[str, Any],
    seed: Seed,
    measure: Measure | None = None,
) -> tuple[Result, Array | None]:
    """The result, and the trace of `measure` if there is one."""
    loss, D, is_vector = model
    solver = find_solver(name)
    options = solver.configure(given)
    k = None if k is None else inputs.checked_k(k, loss.n)
    _check_seed(seed)
    solver.check(loss.structure, loss.m, k, options)
    if caution := solver.caution(loss.m, loss.n, k):
        warnings.warn(caution, stacklevel=3)

    if isinstance(loss, LeastSquares) and not loss.y_energy:
        run = Run(loss.zero(), Status.CONVERGED, 0, 0.0)
    else:
        probe = (lambda x, j: measure(x.synthesised(loss.n, D), j)) if measure else None
        with single_threaded_scipy():
            run = solver.run(Task(loss, k, options, seed, probe))

    if run.status is Status.DIVERGED:
        with np.errstate(over="ignore", invalid="ignore"):
            residual, x = loss.misfit(run.x), loss.unscaled(run.x)
    else:
        residual, x = loss.misfit(run.x), loss.unscaled(run.x)
    X = x.synthesised(loss.n, D)
    coefficients = X if D is None else x.dense(loss.n)
    if is_vector:
        X, coefficients = X[:, 0], coefficients[:, 0]
    # Nearly always the first column shows that every row is live, at a fraction of the cost.
    all_live = np.count_nonzero(x.rows[:, 0]) == len(x.rows)
    support = x.support.copy() if all_live else x.support[x.rows.any(axis=1)]
    support.sort()
    method = run.method or solver.name
    result = Result(
        X, coefficients, support, run.status, residual, run.iterations, run.seconds, method
    )
    return result, run.trace


def _check_seed(seed: object) -> None:
    if isinstance(seed, (int, np.integer)) and seed >= 0:
        return
    if not (seed is None or isinstance(seed, (np.random.Generator, np.random.SeedSequence))):
        raise InputError(f"seed must be a whole number from 0, or a Generator, not {seed!r}")
