"""`auto`: an exact shortcut, a pass for white noise and, if need be, one that learns the noise.

The model is Y = A X + noise, where:

- Row i of X is Gaussian with a variance g_i of its own. Those that are not zero are the support.
- The noise at sensor j is Gaussian with a variance d_j. The d_j are drawn towards one level, as far
  as the data allow. A common mode, which is the same at all sensors, may be added.
- That variance may grow with the size of the signal at sensor j, as it does for counts, for
  relative errors, and at peaks that A has slightly wrong.
- The noise may be correlated down the rows, as in a series. Smooth columns then score less.
- The L signals may be correlated in any way, as they are under hum, drift or blinks.
- A few entries of Y may be missing or outliers. They take their expected values.

`auto` chooses g and d to make the marginal likelihood of Y large (`evidence/marginal.py`). A row's
score is what it adds to the logarithm of that. A row is kept if its score passes the detection
threshold (`evidence/thresholds.py`). The steps are:

1. `shortcut.py` runs M-HTP. If that fits Y exactly, and no other rows could, it is the answer.
2. `first_pass.py` takes the noise as the same at all sensors. Most noisy problems end here.
3. `second_pass.py` learns the noise too, if a row is in doubt or the residual shows faults.
4. `positions/` moves the sources between the columns of A, if their positions were given.
5. `answer.py` settles the count, fits X, and works out the probabilities and the status.
   `misfit.py` says where A does not describe Y.

Steps 2 to 4 each give a `Candidate`, and use the moves of `search.py`. `large.py` takes the place
of all five where A is an operator or a sparse matrix that is too large to form. With
`learn_noise=False` the steps are the same, but the noise stays white.
"""

from time import perf_counter

import numpy as np

from mmvbench.algorithms.options import AutoOptions
from mmvbench.evidence.interpolation import spread_over_grid
from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.loss import EVERYTHING
from mmvbench.solvers.auto.answer import Answer, conclude
from mmvbench.solvers.auto.first_pass import run_first_pass
from mmvbench.solvers.auto.large import solve_large
from mmvbench.solvers.auto.positions import refine_positions
from mmvbench.solvers.auto.positions.output import report_positions
from mmvbench.solvers.auto.search import Search
from mmvbench.solvers.auto.second_pass import run_second_pass
from mmvbench.solvers.auto.shortcut import exact_answer, run_htp
from mmvbench.solvers.driver import Run, Task
from mmvbench.solvers.result import Status


def auto(task: Task[LeastSquares, int | None, AutoOptions]) -> Run:
    loss, grid = task.loss, task.model.grid
    search = Search(task)
    answer = _find_answer(search)
    run = Run(
        answer.x,
        Status.TIMEOUT,  # unless it takes the verdict below
        search.iterations,
        seconds=perf_counter() - search.clock.start,
        method=answer.method,
        notes=answer.notes,
        certainty=answer.certainty,
        detection_limit=answer.detection_limit,
        faults=answer.noise.faults,
    )
    if answer.verdict.holds or not search.clock.has_run_out:
        run.take(answer.verdict)

    if grid:
        rows = answer.x.support
        run.positions, notes = report_positions(rows, answer.estimates, loss, grid, answer.verdict)
        run.notes += notes
        if answer.fitted is not None:
            run.spread = spread_over_grid(loss, grid, rows, answer.fitted)

    # The second pass has a guess of its own only if it has undone that scaling.
    if loss.noise.is_guess and not answer.noise.is_guess:
        run.notes += ("the rows of A and Y were scaled to one size, as they differ widely",)

    if task.probe:  # `auto` has no iterates to speak of, so its trace is its start and its end
        first_error = task.probe(loss.unscaled(loss.zero()), EVERYTHING)
        last_error = task.probe(loss.unscaled(run.x), EVERYTHING)
        run.trace = np.array([(0, 0.0, first_error), (run.iterations, run.seconds, last_error)])
    return run


def _find_answer(search: Search) -> Answer:
    if not search.loss.is_small:
        return solve_large(search)

    start = run_htp(search)
    if answer := exact_answer(search, start):
        return answer

    first = run_first_pass(search, start.support)
    candidate = first.candidate
    if not first.is_final and not search.clock.has_run_out:
        candidate = run_second_pass(search, first)
    if search.model.grid:
        candidate = refine_positions(search, candidate, search.model.grid)
    return conclude(search, candidate, first.is_final)
