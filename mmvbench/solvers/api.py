"""The validating entry points in front of all solvers."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmvbench.algorithms.options import AutoOptions
from mmvbench.errors import InputError
from mmvbench.evidence.judge import evidence_for, judge, strongest_rows
from mmvbench.evidence.leakage import Sources
from mmvbench.evidence.probabilities import Certainty, assess_certainty
from mmvbench.evidence.thresholds import exact_level
from mmvbench.evidence.verdicts import Caller, Finding, Verdict
from mmvbench.labels.frames import unlabelled
from mmvbench.model import inputs
from mmvbench.model.data_options import DATA_KEYWORDS, NOTHING_STATED, DataOptions
from mmvbench.model.dictionary import synthesised
from mmvbench.model.grid import SourcePositions
from mmvbench.model.objective import Objective
from mmvbench.model.problem import LinearModel, Model, linear_model, objective_model
from mmvbench.numerics.iterate import Iterate
from mmvbench.numerics.linalg import Array, Indices
from mmvbench.solvers.driver import Run, Seed, Task
from mmvbench.solvers.registry import find_solver
from mmvbench.solvers.result import Result, Status
from mmvbench.solvers.solver import Solver

Measure = Callable[[Array, slice], Array]
"""The squared error of an estimate, or of each in a stack, of the given columns of X."""


_NOT_GIVEN: Any = object()  # differs from None only for a plugin with an option of that name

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

    The default solver, `auto`, finds the rows, counts them if k is left out, learns the noise,
    and says how sure it is. `help("mmvbench.solvers.auto")` describes its method.

    The arrays may be real or complex, and of any numeric type. They are never modified, and the
    work is done in double precision. Y is scaled to unit norm inside, so every tolerance is
    relative. Arrays with labels (pandas or xarray) are put in the order of A's labels, with a
    warning if that moves anything.

    Args:
        A: The sensing matrix, in one of these forms.
            - A dense (m, n) array, which every solver takes.
            - A SciPy sparse matrix. It is made dense for a solver that needs that, and with
              `groups` or `positions`.
            - A SciPy or PyLops linear operator with an adjoint, which a dot test checks first.
              It may be written for single vectors: it is given blocks of them only if a trial
              shows that it treats those alike. One that is linear only for real X, such as an
              FFT of real input, is refused; stack its real and imaginary parts.
            - An (L, m, n) array, with a matrix for each signal: Y[:, j] = A[j] @ X[:, j].
            An operator or sparse matrix of more than about four million entries counts as
            large. `auto` then runs one method, which suits columns that are far from parallel.
            It does not learn the noise, and its status and probabilities are rougher.
        Y: The measurements, (m, L), or (m,) for one signal.
        k: The number of nonzero rows, from 1 to n. None leaves it to the solver, which `auto`
            and a few others allow. For k of m and more, use `auto`, CovFit or M-SBL. They
            need many independent signals then, and X is a posterior mean.
        solver: A name from `mmvbench list`, in any letter case, with or without hyphens.
        dictionary: An (n, N) matrix or operator D, or "dct" for the orthonormal discrete
            cosine basis, which is never formed. Then X = D Theta, and it is the (N, L) Theta
            that has k nonzero rows.
        normalize: Whether to scale the columns of A to unit norm inside. X is in your units
            either way.
        noise_samples: (m, T), a recording of the noise alone, with which A and Y are whitened
            for any solver. T may be less than m. The noise is also whitened in time, which
            takes the columns of Y as consecutive samples at the recording's rate. That step
            mixes the signals, so it is left out for the concatenated solvers, for a matrix for
            each signal, with missing entries, and with `nonnegative`.
        noise_cov: The covariance of the noise in one signal, (m, m), or its variances, (m,),
            in place of `noise_samples`. It may be singular. After a recording or a full
            covariance the entries of Y are mixtures, so `auto` sets no outliers aside.
        groups: Columns of A that are active or inactive together: a label for each of the n
            columns, or one size for consecutive groups. k then counts groups. Only the span of
            a group matters, so groups may differ in size, mix units or repeat a column. X has
            minimum norm within each. It needs one matrix A, and not an operator.
        allow_nan: Whether to take NaN and masked entries of Y as missing. Otherwise they are
            refused. Only `auto` can solve with missing entries.
        positions: Where each column of A lies: (n,), or (n, d) with d up to 3, in any units.
            With `groups`, it has a row for each group, in the order of their sorted labels.
            `auto` then finds the sources between these points, with standard errors; so does
            root-MUSIC for a uniform line array, without the errors, and a plugin that asks for
            them. The points must be distinct. They may be uneven and in any order, and may lie
            on a curve or a surface.
            Each column must resemble its neighbours apart from its sign, phase and size: two
            points to a beam width are enough. It needs one matrix A, and not an operator.
        nonnegative: Whether to keep X at zero or above. X is then the non-negative
            least-squares fit on its rows. A row that comes out as zero is dropped, so fewer
            than k may remain. Only `auto` can do this, and not for complex data, a dictionary,
            or a large operator or sparse matrix.
        seed: Seeds the stochastic solvers: a whole number from 0, or a NumPy Generator or
            SeedSequence. None gives new draws on every call.
        **options: The solver's own options, which docs/solvers.md lists, and three that all
            solvers take. `max_iter` limits the iterations, and `tol` is the relative tolerance.
            `max_seconds` limits the time. It is looked at after each iteration, and does not
            cover checking and whitening the input. A registered solver's own option wins over
            an argument of the same name from `noise_samples` to `nonnegative`. With
            `learn_noise=False`, `auto` trusts all entries alike and rescales no row.

    Returns:
        A `Result`. A run that does not converge raises nothing, so read its `status` and
        `reason`. A long run logs its progress once a second to the logger "mmvbench", at the
        level INFO.

    Raises:
        ValueError: For bad input, such as shapes that do not fit, an infinite entry, a code
            for missing data like -9999, or an unknown option. Also if the solver cannot take
            this kind of problem. The message names the cause and the fix.

    Warns:
        UserWarning: If k is more than the solver can be expected to recover.
    """
    arguments = locals()
    for name in DATA_KEYWORDS:
        if arguments[name] is not _NOT_GIVEN:
            options[name] = arguments[name]
    with find_solver(solver).threads:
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
    """Minimise a smooth objective F(X) over the (n, L) matrices X with at most k nonzero rows.

    Unlike `solve`, it rescales nothing.

    Args:
        objective: Any object with the members that `Objective` describes, such as a
            `MultinomialLogistic`.
        k: The number of nonzero rows, from 1 to n.
        solver: BMStoGradMP, MStoGradMP, BMStoIHT or MStoIHT. If the objective has a method
            `column`, the concatenated solvers, such as BCStoIHT, take it too.
        dictionary: An (n, N) matrix or operator D, or "dct". Then X = D Theta, and it is the
            (N, L) Theta that has k nonzero rows.
        seed: Seeds the draws of the batches: a whole number from 0, or a NumPy Generator or
            SeedSequence. None gives new draws on every call.
        **options: `max_iter`, `tol` and `max_seconds` as in `solve`, and the solver's own,
            such as `batch_size` and the step size `gamma`. docs/solvers.md lists them.

    Returns:
        A `Result` whose `residual` is F(X) / |F(0)|. Its status is `converged` if a step on
        all the data no longer moves X.

    Raises:
        ValueError: If the objective lacks a member, if its gradient has the wrong shape, or if
            it is not finite at X = 0. Also for a bad k or option, and for a solver that needs
            least squares.
    """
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
    arrays = {"A": A, "Y": Y, "dictionary": dictionary}
    for name in DATA_KEYWORDS:
        if name in options and name not in chosen.option_names:
            arrays[name] = options.pop(name)
    takes = chosen.features(chosen.configure(options))

    stated = unlabelled(arrays)
    A, Y, dictionary = stated.pop("A"), stated.pop("Y"), stated.pop("dictionary")
    model = linear_model(
        A,
        Y,
        DataOptions(**stated) if stated else NOTHING_STATED,
        dictionary=dictionary,
        normalize=normalize,
        takes=takes,
        joint=chosen.is_joint,
    )
    return model, options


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
    if k is not None:
        k = inputs.checked_k(k, loss.n, "groups" if model.groups else "rows of X")
    _check_seed(seed)
    solver.check(model.demands(), k, options)
    if caution := solver.caution(loss.m // loss.width, loss.n, loss.L, k, options):
        warnings.warn(caution, stacklevel=3)

    is_auto = isinstance(options, AutoOptions)
    with solver.threads:
        if isinstance(options, AutoOptions) and options.learn_noise:
            model = model.balanced()
        if model.is_zero:
            run = _run_for_zero(model, solver)
        else:
            probe = partial(_measured, measure, model) if measure else None
            run = solver.run(Task(model, model.loss, k, options, seed, probe))
        if run.verdict and not is_auto:
            _doubt_mixed_units(model, run)
    gave_noise = isinstance(model, LinearModel) and model.loss.noise.is_given
    caller = Caller(gave_k=k is not None, used_auto=is_auto, gave_noise=gave_noise)
    if run.status is not Status.DIVERGED:
        return _result(model, run, solver.name, caller), run.trace
    with np.errstate(over="ignore", invalid="ignore"):
        return _result(model, run, solver.name, caller), run.trace


def _measured(measure: Measure, model: Model, x: Iterate, columns: slice) -> Array:
    return measure(model.estimate(x), columns)


def _run_for_zero(model: Model, solver: Solver) -> Run:
    """What the solver would give for Y = 0, with every field that it gives otherwise."""
    run = Run(model.loss.zero(), Status.CONVERGED, 0, 0.0, reason="Y is zero, and so is X.")
    if solver.gives_probabilities:
        run.certainty = Certainty.beyond_doubt(run.x.support, model.loss.n)
        run.detection_limit = np.zeros(model.loss.n)
    if model.grid:
        no_points = model.grid.points[:0]
        run.positions = SourcePositions(no_points, no_points)
    return run


def with_probabilities(result: Result, model: LinearModel, k: int | None) -> Result:
    """For a solver that gives none, those of its rows under the noise as it was given."""
    if result.inclusion is not None:
        return result
    loss, rows = model.balanced().loss, result.support
    if model.groups is not None:
        rows = model.groups.labels.searchsorted(np.asarray(result.groups))
    evidence = evidence_for(loss, strongest_rows(loss, loss.minimize(rows), k), exact_level(0))
    sources = Sources.one_each(evidence.support)
    certainty = assess_certainty(evidence, sources, knows_k=k is not None)
    return replace(result, inclusion=certainty.inclusion)


def _doubt_mixed_units(model: Model, run: Run) -> None:
    """A fit to the few largest rows of A can look perfect, and be wrong in all the others."""
    even = model.balanced()
    if even is model:
        return
    assert isinstance(even, LinearModel)
    verdict = judge(even.loss, even.loss.fit(run.x.support)[0], None, tol=0)
    if not (verdict.has_clear_count or verdict.finding is Finding.TOO_MANY):
        run.take(Verdict(Finding.MIXED_UNITS))


def _result(model: Model, run: Run, solver: str, caller: Caller) -> Result:
    """The run in the caller's units and terms."""
    loss, D = model.loss, model.D
    residual = model.residual(run.spread or run.x)
    x = model.restored(loss.unscaled(run.x))
    X = synthesised(x, model.rows, D)
    coefficients = X if D is None else x.dense(model.rows)
    if model.is_vector:
        X, coefficients = X[:, 0], coefficients[:, 0]

    # Nearly always the first column shows that no row is zero, at a fraction of the cost.
    if np.count_nonzero(x.rows[:, 0]) == len(x.rows):
        support = x.support.copy()
    else:
        support = x.support[x.rows.any(axis=1)]
    support.sort()

    labels = None if model.groups is None else model.groups.labels
    names = None if labels is None else labels.tolist()
    reason = run.sentence(caller, names) or _UNJUDGED[run.status]
    method = run.method or solver
    result = Result(
        X, coefficients, support, run.status, residual, run.iterations, run.seconds, method, reason
    )
    if labels is not None:
        result.groups = labels[run.x.support[_nonzero_in_order(run.x)]]
    if run.positions:
        # Without groups, unscaling keeps the rows in order, but zeroes that of a zero column.
        order = _nonzero_in_order(x if labels is None else run.x)
        result.positions = run.positions.positions[order]
        if run.positions.errors is not None:
            result.position_errors = run.positions.errors[order]
    if run.spread:
        result._spread = loss.unscaled(run.spread)
    if run.certainty:
        result.inclusion, sets = run.certainty
        result.credible_sets = sets if labels is None else [labels[rows] for rows in sets]
        result.noisy_sensors = np.fromiter(run.faults.sensors, np.intp)
        result.noisy_signals = np.fromiter(run.faults.signals, np.intp)
        result.outliers = run.faults.outliers
        result._faults = run.faults
    if run.detection_limit is not None:
        result.detection_limit = model.restored_norms(run.detection_limit)
    return result


def _nonzero_in_order(x: Iterate) -> Indices:
    """The indices into x of its nonzero rows, in the order of the sorted support."""
    nonzero = np.flatnonzero(x.rows.any(axis=1))
    return nonzero[x.support[nonzero].argsort()]


def _check_seed(seed: object) -> None:
    if isinstance(seed, (int, np.integer)) and seed >= 0:
        return
    if not (seed is None or isinstance(seed, (np.random.Generator, np.random.SeedSequence))):
        raise InputError(f"seed must be a whole number from 0, or a Generator, not {seed!r}")
