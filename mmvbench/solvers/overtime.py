"""The option `all_iterations`: a run notes where it would have ended, and goes on."""

from collections.abc import Callable, Iterable, Iterator
from typing import Generic

from mmvbench.evidence.thresholds import ROUNDING
from mmvbench.model.loss import Loss
from mmvbench.numerics.iterate import END, End, Iterate, Step
from mmvbench.solvers.result import Status


class Overtime(Generic[Step]):
    """Stands between a run and its two reasons to end: its stopping rule, and its own `END`."""

    def __init__(self, stop: Callable[[Step], Status | None]) -> None:
        self._stop = stop
        self.early: Step | None = None
        """The iterate at which the run would have ended, once it has come to that."""

    def steps(self, steps: Iterable[Step | End]) -> Iterator[Step]:
        latest = None
        for x in steps:
            if x is not END:
                latest = x
                yield x
            elif self.early is None:
                self.early = latest

    def stop(self, x: Step) -> Status | None:
        """Only a blow-up ends the run. Once met, the rule is left alone, as it can be costly."""
        if self.early is not None:
            return None
        status = self._stop(x)
        if status is not Status.CONVERGED:
            return status
        self.early = x
        return None


def last_unless_worse(loss: Loss, last: Iterate, early: Iterate) -> Iterate:
    """Further steps can lose an exact fit, as when CoSaMP merges more than m columns."""
    return last if loss.misfit(last) <= loss.misfit(early) + ROUNDING else early
