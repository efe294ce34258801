"""`auto`: a quick pass for white noise, and then, if need be, one that learns the noise.

The model is Y = A X + noise, where:

- Row i of X is Gaussian with a variance g_i of its own. Those that are not zero are the support.
- The noise at sensor j is Gaussian with a variance d_j. The d_j are drawn towards one level, as far
  as the data allow. A common mode, which is the same at all sensors, may be added.
- The L signals may be correlated in any way, as they are under hum, drift or blinks.
- A few entries of Y may be missing or outliers. They take their expected values.

`auto` chooses g and d to make the marginal likelihood of Y large (`evidence/marginal.py`). A row's
score is what it adds to the logarithm of that. A row is kept if its score passes the detection
threshold (`evidence/thresholds.py`). The steps are:

1. `white_noise.py` takes the noise as the same at all sensors. Most problems end here.
2. `learned_noise.py` learns the noise too, if a row is in doubt or the residual shows faults.
3. `positions/` moves the sources between the columns of A, if their positions were given.
4. `answer.py` fits X, and works out the probabilities and the status.

Both passes use the moves of `search.py`. `large.py` takes the place of all this where A is an
operator or a sparse matrix that is too large to form.
"""

from time import perf_counter

import numpy as np

from mmvbench.algorithms.options import Options
from mmvbench.evidence.interpolation import spread_over_grid
from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.loss import EVERYTHING
from mmvbench.solvers.auto.answer import Answer, conclude
from mmvbench.solvers.auto.first_pass import exact_answer, first_pass, threshold
from mmvbench.solvers.auto.large import solve_large
from mmvbench.solvers.auto.positions import refine_positions
from mmvbench.solvers.auto.positions.output import report_positions
from mmvbench.solvers.auto.search import Search
from mmvbench.solvers.auto.second_pass import second_pass
from mmvbench.solvers.driver import Run, Task
from mmvbench.solvers.result import Status


def _answer(search: Search) -> Answer:
    if not search.loss.is_small:
        return solve_large(search)
    start = threshold(search)
    if answer := exact_answer(search, start):
        return answer
    first = first_pass(search, start)
    found = first.candidate
    if not (first.is_final or search.clock.has_run_out):
        found = second_pass(search, first)
    if search.model.grid:
        found = refine_positions(search, found, search.model.grid)
    return conclude(search, found, first.is_final)


def auto(task: Task[LeastSquares, int | None, Options]) -> Run:
    loss, grid, probe = task.loss, task.model.grid, task.probe
    search = Search(task)
    method, x, verdict, certainty, noise, notes, estimates, fitted = _answer(search)
    seconds = perf_counter() - search.clock.start
    run = Run(x, Status.TIMEOUT, search.iterations, seconds, None, method)
    run.certainty, run.faults, run.notes = certainty, noise.faults, notes
    if grid:
        run.positions, remarks = report_positions(x.support, estimates, loss, grid, verdict)
        run.notes += remarks
        run.spread = None if fitted is None else spread_over_grid(loss, grid, x.support, fitted)
    if loss.noise.is_guess and not noise.is_guess:  # or else pass 2 has undone that scaling
        run.notes += ("the rows of A and Y were scaled to one size, as they differ widely",)
    if verdict.holds or not search.clock.has_run_out:
        run.take(verdict)
    if probe:
        first, last = (probe(loss.unscaled(x), EVERYTHING) for x in (loss.zero(), run.x))
        run.trace = np.array([(0, 0.0, first), (run.iterations, run.seconds, last)])
    return run
