"""Other libraries' solvers, behind thin adapters. They get the same scaled, whitened problem.

A penalty is a share of the least one that gives X = 0. A convex solver's k strongest rows, or
without k those above `threshold` times the strongest, are fitted again by least squares.
"""

import logging
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from scipy.sparse.linalg import LinearOperator

from mmvbench.algorithms.options import Options
from mmvbench.algorithms.sbl import strongest
from mmvbench.model.groups import Grouped
from mmvbench.model.implicit import Implicit
from mmvbench.model.iterate import Iterate, nonzero_rows
from mmvbench.model.least_squares import SharedMatrix
from mmvbench.model.linalg import Array, row_energies
from mmvbench.model.loss import Form, Structure
from mmvbench.schema import Count, NonNegative, Positive
from mmvbench.solvers.deterministic import run_and_judge
from mmvbench.solvers.solver import Library, Solver

_ABESS_SIZE = 100  # of Y's entries: it refuses a swap that gains less than a fixed amount

Loss = SharedMatrix | Grouped
Share = Annotated[float, Field(ge=0, lt=1)]


class ConvexOptions(Options):
    tol: Share = 1e-4
    peaks: bool = False
    threshold: Share = 0.0


class PenaltyOptions(ConvexOptions):
    penalty: Annotated[float, Field(gt=0, lt=1)] = 0.1


class Spgl1Options(ConvexOptions):
    sigma: Share = 0.0


class AbessOptions(Options):
    max_iter: Count = 20
    ridge: NonNegative = 0.0
    exchanges: Count = 5
    ic_coef: Positive = 1.0


def _lasso(module: str, loss: Loss, k: int | None, options: PenaltyOptions) -> Array:
    alpha = options.penalty * np.sqrt(loss.scores(loss.Y).max()) / loss.m
    # skglm's own tolerance is on the gradient, which is of the order of alpha.
    tol = options.tol * (alpha if module == "skglm" else 1)
    model = import_module(module).MultiTaskLasso(
        alpha=alpha, fit_intercept=False, tol=tol, max_iter=options.max_iter
    )
    return model.fit(_matrix(loss), np.asfortranarray(loss.Y)).coef_.T


def _abess(loss: Loss, k: int | None, options: AbessOptions) -> Array:
    """Without k, it picks a size by its own information criterion."""
    most = min(max(loss.m // (2 * loss.width), 1), loss.n)  # its default would stop far sooner
    model = import_module("abess.linear").MultiTaskRegression(
        support_size=[k] if k else list(range(1, most + 1)),
        group=np.arange(loss.n).repeat(loss.width),
        alpha=[options.ridge],
        fit_intercept=False,
        max_iter=options.max_iter,
        exchange_num=options.exchanges,
        ic_coef=options.ic_coef,
        thread=1,
    )
    size = _ABESS_SIZE * np.sqrt(loss.Y.size / loss.y_energy)
    return model.fit(_matrix(loss), loss.Y * size).coef_ / size


def _spgl1(loss: Loss, k: int | None, options: Spgl1Options) -> Array:
    """min ||X||_2,1 with ||Y - A X|| at most sigma ||Y||."""
    A = _operator(loss) if isinstance(loss, Implicit) else _matrix(loss)
    sigma = options.sigma * np.sqrt(loss.y_energy)
    solve = import_module("spgl1").spg_mmv
    logging.getLogger("spgl1").setLevel(logging.ERROR)
    return solve(A, loss.Y, sigma, iter_lim=options.max_iter, opt_tol=options.tol)[0]


def _irmxne(loss: Loss, k: int | None, options: PenaltyOptions) -> Array:
    """Scaled as MNE's `mixed_norm` does it, so that the largest useful alpha is 100."""
    unit = np.sqrt(loss.scores(loss.Y).max()) / 100
    size = np.sqrt(loss.Y.size / loss.y_energy)  # it expects whitened data, with entries near 1
    rows, is_active, _ = import_module("mne.inverse_sparse.mxne_optim").iterative_mixed_norm_solver(
        loss.Y * size,
        _matrix(loss) / (unit * size),
        100 * options.penalty,
        n_mxne_iter=10,
        maxit=options.max_iter,
        tol=options.tol,
        active_set_size=10,
        n_orient=loss.width,
        verbose="error",
    )
    X = np.zeros((len(is_active), loss.L))
    X[is_active] = rows / (unit * size**2) if is_active.any() else 0
    return X


def _matrix(loss: Loss) -> Array:
    return np.asfortranarray(loss.atoms(np.arange(loss.n)), loss.dtype)


def _operator(loss: Implicit) -> LinearOperator:
    def forward(X: Array) -> Array:
        return loss.operator.forward(loss.weights * X.reshape(loss.n, -1))

    def backward(R: Array) -> Array:
        return loss.correlate(R.reshape(loss.m, -1))

    return LinearOperator((loss.m, loss.n), forward, backward, forward, loss.dtype, backward)


def _steps(
    call: Callable[..., Array], loss: Loss, k: int | None, options: Any
) -> Iterator[Iterate]:
    with warnings.catch_warnings(action="ignore"):  # the status says whether it converged
        x = nonzero_rows(call(loss, k, options).reshape(loss.n, -1))
    if isinstance(options, ConvexOptions) and len(x.support) and (k or options.threshold):
        sizes = row_energies(x.rows)
        count = k or int((sizes >= options.threshold**2 * sizes.max()).sum())
        support = strongest(x.support, sizes, count, options.peaks)
        x = loss.fit(support)[0] if count < loss.m else Iterate(support, x.dense(loss.n)[support])
    yield x


def _adapter(
    name: str,
    summary: str,
    library: Library,
    call: Callable[..., Array],
    options: type[Options],
    takes: Form = Form.DENSE,
) -> Solver:
    run = partial(run_and_judge, partial(_steps, call))
    about: dict[str, Any] = {"takes": takes, "library": library, "real_only": True}
    return Solver(name, summary, run, options, Structure.SHARED_MATRIX, needs_k=False, **about)


_WITH_GROUPS = Form.DENSE | Form.GROUPS

LIBRARIES = [
    _adapter(
        "sklearn-MultiTaskLasso",
        "The l2,1 lasso of scikit-learn",
        Library("scikit-learn", "sklearn"),
        partial(_lasso, "sklearn.linear_model"),
        PenaltyOptions,
    ),
    _adapter(
        "skglm-MultiTaskLasso",
        "The l2,1 lasso of skglm",
        Library("skglm", "skglm"),
        partial(_lasso, "skglm"),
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
        Form.DENSE | Form.SPARSE | Form.OPERATOR,
    ),
    _adapter(
        "MNE-irMxNE",
        "The reweighted mixed norm of MNE-Python",
        Library("mne", "mne"),
        _irmxne,
        PenaltyOptions,
        _WITH_GROUPS,
    ),
]
