"""When a stochastic run ends, and whether it has then converged."""

from math import isfinite

from mmvbench.algorithms.options import StochasticOptions
from mmvbench.algorithms.sto_gradmp import StoGradMP
from mmvbench.algorithms.sto_iht import StoIHT
from mmvbench.evidence.judge import judge
from mmvbench.evidence.thresholds import exact_level
from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.loss import EVERYTHING, Loss
from mmvbench.numerics.iterate import Iterate, barely_moved
from mmvbench.numerics.linalg import norm_function
from mmvbench.solvers.driver import Run, Task
from mmvbench.solvers.result import Status

Algorithm = StoIHT | StoGradMP
StochasticTask = Task[Loss, int, StochasticOptions]

BLOWN_UP = 1e3
"""A run has diverged once it fits this many times worse than X = 0."""


class StoppingRule:
    """Called with each iterate in turn; gives a status once the run should end."""

    def __init__(self, algorithm: Algorithm, options: StochasticOptions) -> None:
        self.algorithm, self.loss = algorithm, algorithm.loss
        self.rule, self.tol = options.stop, options.tol
        self._watches_change = self.rule in ("change", "confirmed")
        self._previous, self._previous_norm = self.loss.zero(), 0.0
        self._norm = norm_function(self.loss.dtype)
        self._norm_to_inspect = 0.0

    def __call__(self, x: Iterate) -> Status | None:
        previous, previous_norm = self._previous, self._previous_norm
        norm = self._norm(x.rows)
        self._previous, self._previous_norm = x, norm
        if not norm <= self._norm_to_inspect and self._blew_up(x, norm):
            return Status.DIVERGED
        # The change of the norm bounds the change of X from below, and is far cheaper.
        if self._watches_change and abs(norm - previous_norm) > self.tol * previous_norm:
            return None
        return Status.CONVERGED if self._is_met(previous, x) else None

    def after(self, previous: Iterate, x: Iterate) -> Status | None:
        """For a run that does not show the rule every iterate."""
        self._previous, self._previous_norm = previous, self._norm(previous.rows)
        return self(x)

    def _blew_up(self, x: Iterate, norm: float) -> bool:
        """A full residual is costly, so it is looked at only when ||X|| has grown tenfold."""
        if not isfinite(norm):
            return True
        self._norm_to_inspect = 10 * norm
        return self.algorithm.can_diverge and not self.loss.misfit(x) < BLOWN_UP

    def _is_met(self, previous: Iterate, x: Iterate) -> bool:
        if self.rule == "residual":
            return self.loss.misfit(x) <= self.tol
        if self.rule == "objective":
            return self.loss.relative_value(x) <= self.tol
        if not x.rows.any():  # the relative change is 0 / 0
            return self._is_settled(x)
        if not barely_moved(previous, x, self.tol, self.loss.n):
            return False
        return self.rule == "change" or self._is_settled(x)

    def conclude(self, run: Run) -> None:
        """Give a run that has ended its final status, and the reason."""
        x, loss = run.x, self.loss
        may_have_diverged = run.status is Status.MAX_ITER and self.algorithm.can_diverge
        if may_have_diverged and not loss.misfit(x) < BLOWN_UP:  # which holds for NaN too
            run.status = Status.DIVERGED
        if run.status is not Status.CONVERGED:
            return
        if not self._watches_change:
            run.reason = f"The {self.rule} fell below tol, as the stopping rule asks."
            return
        fits = isinstance(loss, LeastSquares) and loss.misfit(x) <= exact_level(self.tol)
        if not fits and not self._is_settled(x):
            run.status = Status.STALLED
            run.reason = "X stood still, but a step on all the data moves it: try larger batches."
        elif isinstance(loss, LeastSquares):
            run.take(judge(loss, x, self.algorithm.k, self.tol))
        else:
            run.reason = "A step on all the data no longer moves X."

    def _is_settled(self, x: Iterate) -> bool:
        """The full-gradient check: a step on all the data leaves x where it is."""
        if isinstance(self.loss, LeastSquares):
            self.loss.residual(x)
            if self.loss.misfit(x) <= self.tol:
                return True
        after = self.algorithm.full_step(x)
        if not (x.rows.any() or after.rows.any()):
            return not self.loss.gradient(x, EVERYTHING).any()
        return barely_moved(x, after, self.tol, self.loss.n)
