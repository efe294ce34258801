"""Other libraries' solvers, behind thin adapters. They get the same scaled, whitened problem.

A penalty is a share of the least one that gives X = 0. A convex solver's k strongest rows, or
without k those above `threshold` times the strongest, are fitted again by least squares.
"""

import logging
import warnings
from collections.abc import Callable
from functools import partial
from importlib import import_module
from time import perf_counter
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field
from scipy.sparse.linalg import LinearOperator

from mmvbench.algorithms.options import Options
from mmvbench.algorithms.row_choice import RowChoiceOptions, chosen_rows, restricted
from mmvbench.model.features import Feature
from mmvbench.model.groups import Grouped
from mmvbench.model.implicit import Implicit
from mmvbench.model.least_squares import SharedMatrix
from mmvbench.model.loss import Structure
from mmvbench.numerics.iterate import Iterate, nonzero_rows
from mmvbench.numerics.linalg import Array, column_energies, row_energies
from mmvbench.numerics.operators import Operator, dense_operator
from mmvbench.schema import Count, NonNegative, Positive, Share
from mmvbench.solvers.clock import Clock
from mmvbench.solvers.deterministic import judged
from mmvbench.solvers.driver import Run, Task, drive
from mmvbench.solvers.result import Status
from mmvbench.solvers.solver import Library, Purpose, Solver

_ABESS_SIZE = 100  # Y's entries get this size, as abess ignores gains below a fixed amount

Loss = SharedMatrix | Grouped


class ConvexOptions(RowChoiceOptions):
    tol: Share = 1e-4


class PenaltyOptions(ConvexOptions):
    penalty: Annotated[float, Field(gt=0, lt=1)] = 0.1


class Spgl1Options(ConvexOptions):
    sigma: Share = 0.0


class AbessOptions(Options):
    max_iter: Count = 20
    ridge: NonNegative = 0.0
    exchanges: Count = 5
    ic_coef: Positive = 1.0


class LibraryAnswer(NamedTuple):
    X: Array
    has_run_out: Callable[[], bool] = lambda: False
    """Whether it used up its iterations, if no warning says so. It is called off the clock."""


class _OutOfTimeError(Exception):
    pass


def _lasso(
    library: Any, loss: Loss, k: int | None, options: PenaltyOptions, _: Clock
) -> LibraryAnswer:
    alpha = options.penalty * np.sqrt(loss.scores(loss.Y).max()) / loss.m
    # skglm's own tolerance is on the gradient, which is of the order of alpha.
    tol = options.tol * (alpha if library.__name__ == "skglm" else 1)
    model = library.MultiTaskLasso(
        alpha=alpha, fit_intercept=False, tol=tol, max_iter=options.max_iter
    )
    model.fit(_matrix(loss), np.asfortranarray(loss.Y))
    return LibraryAnswer(model.coef_.T, lambda: getattr(model, "stopping_crit", 0) > tol)


def _abess(
    library: Any, loss: Loss, k: int | None, options: AbessOptions, _: Clock
) -> LibraryAnswer:
    """Best subsets by splicing. Without k, abess picks the size by its information criterion."""
    A = _matrix(loss)
    is_live = column_energies(A) > 0  # it refuses zero columns, which pad unequal groups
    labels, groups = np.unique(np.flatnonzero(is_live) // loss.width, return_inverse=True)
    most = min(max(loss.m // (2 * loss.width), 1), len(labels))  # its default would stop far sooner
    size = _ABESS_SIZE * np.sqrt(loss.Y.size / loss.y_energy)
    data = A if is_live.all() else A[:, is_live], loss.Y * size

    def fitted(max_iter: int) -> Array:
        model = library.MultiTaskRegression(
            support_size=[min(k, len(labels))] if k else list(range(1, most + 1)),
            group=groups,
            alpha=[options.ridge],
            fit_intercept=False,
            max_iter=max_iter,
            exchange_num=options.exchanges,
            ic_coef=options.ic_coef,
            thread=1,
        )
        X = np.zeros((len(is_live), loss.L))
        X[is_live] = model.fit(*data).coef_.reshape(len(groups), -1) / size
        return X

    # abess does not report running out of iterations. A fit with its ample default shows it.
    X, usual = fitted(options.max_iter), AbessOptions().max_iter
    return LibraryAnswer(X, lambda: options.max_iter < usual and not np.allclose(X, fitted(usual)))


def _spgl1(
    library: Any, loss: Loss, k: int | None, options: Spgl1Options, clock: Clock
) -> LibraryAnswer:
    """min ||X||_2,1 with ||Y - A X|| at most sigma ||Y||."""
    A = _operator(loss) if isinstance(loss, Implicit) else dense_operator(_matrix(loss))
    latest = np.zeros((loss.n, loss.L))

    def forward(X: Array) -> Array:
        nonlocal latest
        latest = X.reshape(loss.n, -1)
        return A.forward(latest)

    def backward(R: Array) -> Array:
        """spgl1 has no time limit, but asks for the gradient at each point that it accepts."""
        if clock.has_run_out:
            raise _OutOfTimeError
        return A.backward(R.reshape(loss.m, -1))

    watched = LinearOperator(A.shape, forward, backward, forward, A.dtype, backward)
    sigma = options.sigma * np.sqrt(loss.y_energy)
    logging.getLogger("spgl1").setLevel(logging.ERROR)
    try:
        X, *_, info = library.spg_mmv(
            watched, loss.Y, sigma, iter_lim=options.max_iter, opt_tol=options.tol
        )
    except _OutOfTimeError:
        return LibraryAnswer(latest)
    return LibraryAnswer(X, lambda: info["stat"] == library.EXIT_ITERATIONS)


def _irmxne(
    library: Any, loss: Loss, k: int | None, options: PenaltyOptions, _: Clock
) -> LibraryAnswer:
    """Scaled as MNE's `mixed_norm` does it, so that the largest useful alpha is 100."""
    unit = np.sqrt(loss.scores(loss.Y).max()) / 100
    size = np.sqrt(loss.Y.size / loss.y_energy)  # it expects whitened data, with entries near 1
    rows, is_active, _objectives = library.iterative_mixed_norm_solver(
        loss.Y * size,
        _matrix(loss) / (unit * size),
        100 * options.penalty,
        n_mxne_iter=10,
        maxit=options.max_iter,
        tol=options.tol,
        active_set_size=10,
        n_orient=loss.width,
        verbose="warning",
    )
    X = np.zeros((len(is_active), loss.L))
    X[is_active] = rows / (unit * size**2) if is_active.any() else 0
    return LibraryAnswer(X)


def _matrix(loss: Loss) -> Array:
    return np.asfortranarray(loss.atoms(np.arange(loss.n)), loss.dtype)


def _operator(loss: Implicit) -> Operator:
    def forward(X: Array) -> Array:
        return loss.operator.forward(loss.weights * X)

    return Operator((loss.m, loss.n), loss.dtype, forward, loss.correlate)


def _refitted(X: Array, loss: Loss, k: int | None, options: Options) -> Iterate:
    x = nonzero_rows(X.reshape(loss.n, -1))
    if not (isinstance(options, ConvexOptions) and len(x.support) and (k or options.threshold)):
        return x
    support = chosen_rows(x.support, row_energies(x.rows), k, options)
    return loss.fit(support)[0] if (k or len(support)) < loss.m else restricted(x, support)


def _run(
    module: str, call: Callable[..., LibraryAnswer], task: Task[Loss, int | None, Options]
) -> Run:
    loss, k, options = task.loss, task.k, task.options
    library = import_module(module)  # before the clock starts
    with warnings.catch_warnings(record=True, action="always") as caught:
        clock = Clock(options.max_seconds)
        answer = call(library, loss, k, options, clock)
        x = _refitted(answer.X, loss, k, options)
        spent, status = perf_counter() - clock.start, Status.CONVERGED
        if clock.has_run_out:
            status = Status.TIMEOUT
        elif answer.has_run_out() or any("not converge" in str(w.message).lower() for w in caught):
            status = Status.MAX_ITER
    return judged(drive([x], lambda _: status, loss, 1, clock, task.probe, spent=spent), task)


def _adapter(
    name: str,
    summary: str,
    library: Library,
    call: Callable[..., LibraryAnswer],
    options: type[Options],
    takes: Feature = Feature.DENSE,
    part: str = "",
) -> Solver:
    """`call` is given the library's module, or this `part` of it."""
    run = partial(_run, library.module + part, call)
    return Solver(
        name,
        summary,
        run,
        options,
        Structure.SHARED_MATRIX,
        Purpose.LIBRARY,
        needs_k=False,
        takes=takes,  # never complex data, for any of them
        library=library,
    )


_WITH_GROUPS = Feature.DENSE | Feature.GROUPS

LIBRARIES = [
    _adapter(
        "sklearn-MultiTaskLasso",
        "The l2,1 lasso of scikit-learn",
        Library("scikit-learn", "sklearn"),
        _lasso,
        PenaltyOptions,
        part=".linear_model",
    ),
    _adapter(
        "skglm-MultiTaskLasso",
        "The l2,1 lasso of skglm",
        Library("skglm", "skglm"),
        _lasso,
        PenaltyOptions,
    ),
    _adapter(
        "abess",
        "Best subsets by splicing",
        Library("abess", "abess"),
        _abess,
        AbessOptions,
        _WITH_GROUPS,
    ),
    _adapter(
        "spgl1",
        "Basis pursuit denoising",
        Library("spgl1", "spgl1"),
        _spgl1,
        Spgl1Options,
        Feature.DENSE | Feature.SPARSE | Feature.OPERATOR,
        part=".spgl1",
    ),
    _adapter(
        "MNE-irMxNE",
        "The reweighted mixed norm of MNE-Python",
        Library("mne", "mne"),
        _irmxne,
        PenaltyOptions,
        _WITH_GROUPS,
        part=".inverse_sparse.mxne_optim",
    ),
]
