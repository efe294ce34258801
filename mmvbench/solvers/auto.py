"""`auto`: try the methods from the cheapest up, and stop at the first that explains the data."""

from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from mmvbench.algorithms.htp import htp
from mmvbench.algorithms.omp import omp
from mmvbench.algorithms.options import Options
from mmvbench.algorithms.ra_ormp import ra_ormp
from mmvbench.algorithms.sbl import sbl
from mmvbench.evidence.judge import explains, is_conclusive
from mmvbench.evidence.row_count import significant_rows
from mmvbench.model.iterate import Iterate
from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.loss import EVERYTHING, Structure
from mmvbench.solvers.deterministic import Steps, run_steps
from mmvbench.solvers.driver import Run, Task
from mmvbench.solvers.result import Status


class Rung(NamedTuple):
    name: str
    steps: Steps[Any, int, Options]
    needs: Structure
    patience: int | None = None
    """The iterations after which the next rung is the better bet."""


LADDER = (
    Rung("M-HTP", htp, Structure.LEAST_SQUARES, 20),  # easy problems, in about one product A^H Y
    Rung("M-OMP", omp, Structure.LEAST_SQUARES),  # rows of very unequal strength
    Rung("RA-ORMP", ra_ormp, Structure.SHARED_MATRIX),  # many rows, or coherent atoms
    Rung("M-SBL", sbl, Structure.SHARED_MATRIX, 500),  # few signals, or noise on top of the above
)


# The rungs fit this much more closely than `tol`, since wrong rows may come within `tol` too.
_CLOSER = 1e-6


def auto(task: Task[LeastSquares, int | None, Options]) -> Run:
    """If no method is conclusive, the best fit of them all is returned."""
    start = perf_counter()
    loss, k, options, _, probe = task
    # Without k, the methods may take as many rows as the data can tell apart. M-HTP has no use
    # for that: it does not find the strong rows first.
    most_rows = k or max(1, min(loss.m - 2, loss.n))
    runs, conclusive = [], False
    for rung in LADDER if k else LADDER[1:]:
        if conclusive or rung.needs > loss.structure:
            break
        limit = min(options.max_iter, rung.patience or options.max_iter)
        run = run_steps(rung.steps, Task(loss, most_rows, options), limit, _CLOSER * options.tol)
        run.method = rung.name
        runs.append(run)
        if k is None:
            run.x = significant_rows(loss, run.x, _CLOSER * options.tol)
            if loss.misfit(run.x) > 0.5:  # what looks like noise may be many rows not yet found
                continue
        conclusive = is_conclusive(loss, run.x, options.tol)
    if not conclusive:
        run = min(runs, key=lambda run: _prediction_error(loss, run.x))
    run.iterations, run.seconds = sum(r.iterations for r in runs), perf_counter() - start

    good = conclusive or explains(loss, run.x, most_rows, options.tol)
    run.status = Status.CONVERGED if good else Status.STALLED
    if probe:
        first, last = (probe(loss.unscaled(x), EVERYTHING) for x in (loss.zero(), run.x))
        run.trace = np.array([(0, 0.0, first), (run.iterations, run.seconds, last)])
    return run


def _prediction_error(loss: LeastSquares, x: Iterate) -> float:
    """Generalised cross-validation. For a given row count, it ranks fits as the residual does."""
    return loss.misfit(x) / max(loss.m - len(x.support), 1)
