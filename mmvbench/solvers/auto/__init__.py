"""`auto`: a quick pass for white noise, and then, if need be, one that learns the noise."""

from time import perf_counter

import numpy as np

from mmvbench.algorithms.options import Options
from mmvbench.model.interpolation import spread
from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.loss import EVERYTHING
from mmvbench.solvers.auto.answer import Answer, conclude
from mmvbench.solvers.auto.large import solve_large
from mmvbench.solvers.auto.learned_noise import second_pass
from mmvbench.solvers.auto.positions import relocated
from mmvbench.solvers.auto.positions.places import places_of
from mmvbench.solvers.auto.search import Search
from mmvbench.solvers.auto.white_noise import exact_answer, first_pass, threshold
from mmvbench.solvers.driver import Run, Task
from mmvbench.solvers.result import Status


def _answer(search: Search) -> Answer:
    if not search.loss.is_small:
        return solve_large(search)
    start = threshold(search)
    if answer := exact_answer(search, start):
        return answer
    found = first_pass(search, start)
    if not (found.is_final or search.clock.has_run_out):
        found = second_pass(search, found)
    if search.loss.positions:
        found = relocated(search, found, search.loss.positions)
    return conclude(search, found)


def auto(task: Task[LeastSquares, int | None, Options]) -> Run:
    loss, k, options, _, probe = task
    search = Search(loss, k, options)
    method, x, verdict, certainty, noise, notes, sites, fitted = _answer(search)
    seconds = perf_counter() - search.clock.start
    run = Run(x, Status.TIMEOUT, search.iterations, seconds, None, method)
    run.certainty, run.faults, run.notes = certainty, noise.faults, notes
    if loss.positions:
        run.places, remarks = places_of(x.support, sites, loss, loss.positions, verdict)
        run.notes += remarks
        run.spread = None if fitted is None else spread(loss, loss.positions, x.support, fitted)
    if loss.noise.is_guess and not noise.is_guess:  # a second guess undoes the first
        run.notes += ("the rows of A and Y were scaled to one size, as they differ widely",)
    if verdict.holds or not search.clock.has_run_out:
        run.take(verdict)
    if probe:
        first, last = (probe(loss.unscaled(x), EVERYTHING) for x in (loss.zero(), run.x))
        run.trace = np.array([(0, 0.0, first), (run.iterations, run.seconds, last)])
    return run
