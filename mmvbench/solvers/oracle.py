"""Least squares on the true rows. It shows the least error to expect, and is never ranked."""

from mmvbench.algorithms.options import Options
from mmvbench.model.features import ALL_FORMS, Feature
from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.loss import Structure
from mmvbench.solvers.clock import Clock
from mmvbench.solvers.driver import Run, Task, drive
from mmvbench.solvers.result import Status
from mmvbench.solvers.solver import NotApplicableError, Purpose, Solver


def _run(task: Task[LeastSquares, int | None, Options]) -> Run:
    loss, true_rows = task.loss, task.model.true_rows
    if true_rows is None:
        raise NotApplicableError("Oracle needs the true rows, which only a spec's problem has")
    steps = map(loss.minimize, [true_rows])
    run = drive(steps, lambda _: Status.CONVERGED, loss, 1, Clock(None), task.probe)
    run.reason = "It was told the rows."
    return run


ORACLE = Solver(
    "Oracle",
    "Least squares on the true rows",
    _run,
    Options,
    Structure.LEAST_SQUARES,
    Purpose.REFERENCE,
    needs_k=False,
    takes=ALL_FORMS | Feature.COMPLEX,
    sees_truth=True,
)
