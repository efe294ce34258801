"""Runs a solver on arrays with mixed units or silent columns.

`auto` repairs them, and says so. Other solvers get them as they are, and are judged as if repaired.
"""

from collections.abc import Callable

import numpy as np

from mmvbench.evidence.group_fit import fit_on
from mmvbench.evidence.judge import judge
from mmvbench.evidence.row_count import pruned
from mmvbench.evidence.verdicts import Finding, mixed_units
from mmvbench.model.condensed import compressed
from mmvbench.model.linalg import Indices
from mmvbench.model.problem import LinearModel
from mmvbench.solvers.driver import Run
from mmvbench.solvers.result import Status

_MOST_WEIGHED = 1000

Attempt = Callable[[LinearModel, float], Run]
"""Runs the solver on a model, with so many seconds already spent."""


def run_with_repairs(model: LinearModel, attempt: Attempt) -> tuple[LinearModel, Run]:
    """The run, and the model that it belongs to."""
    notes, balanced = [], model.balanced()
    run = attempt(balanced or model, 0.0)
    if balanced:
        # The noise may be the same in every row after all, and then the faint rows are the worst.
        if run.status is Status.STALLED:
            plain = attempt(model, run.seconds)
            if plain.status is Status.CONVERGED and not _is_refuted(balanced, plain):
                return model, _after(run, plain)
            run = _after(plain, run)
        model = balanced
        notes.append("the rows of A and Y were scaled to one size, as they differ widely")
    if run.status is Status.STALLED and len(silent := _silent(model, run)):
        model = model.without(silent)
        run = _after(run, attempt(model, run.seconds))
        notes.append(f"{len(silent)} columns of A were left out as zero but for rounding")
    if notes and run.reason:
        run.reason = f"{run.reason.removesuffix('.')} ({'; '.join(notes)})."
    return model, run


def doubt_mixed_units(model: LinearModel, run: Run) -> None:
    """A fit to the few largest rows of A can look perfect, and be wrong in all the others."""
    balanced = model.balanced() if run.status in (Status.CONVERGED, Status.STALLED) else None
    if balanced and _is_refuted(balanced, run):
        run.take(mixed_units())


def _silent(model: LinearModel, run: Run) -> Indices:
    """The columns to leave out, if the run used any. A tiny one that stands out is real."""
    silent, support = model.silent_columns(), run.x.support
    if np.isin(support, silent).any() and len(support) < min(model.loss.m - 1, _MOST_WEIGHED):
        silent = np.setdiff1d(silent, pruned(fit_on(compressed(model.loss), support)).support)
    return silent if np.isin(support, silent).any() else silent[:0]


def _is_refuted(balanced: LinearModel, run: Run) -> bool:
    loss = balanced.loss
    verdict = judge(loss, loss.fit(run.x.support)[0], None, tol=0)
    return verdict.finding in (Finding.POOR, Finding.TOO_FEW, Finding.NO_CLEAR_END)


def _after(earlier: Run, run: Run) -> Run:
    run.seconds += earlier.seconds
    run.iterations += earlier.iterations
    if run.trace is not None:
        run.trace[-1, :2] = run.iterations, run.seconds
    return run
