"""The unit of work, one solver on one trial's data, and what comes back from it."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol

from mmvbench.numerics.linalg import Array
from mmvbench.problems.base import Assets, Problem
from mmvbench.runner.reuse.dependencies import Dependency


class Call(NamedTuple):
    """A solver with its settings."""

    key: str
    """A digest of all that the outcome depends on, but for the trial and its `dependencies`."""
    solver: str
    k: int | None
    options: dict[str, Any]
    normalize: bool
    code: list[str]
    """The fingerprint of the code that the key stands for."""
    timeout: float | None
    cell: str
    """Its name for a reader."""
    has_positions: bool = False
    """Whether the solver is given the problem's."""
    nonnegative: bool = False
    runs_plugins: bool = False
    """Whether the solver or the objective is not built in."""


class Job(NamedTuple):
    problem: Problem
    identity: int
    """The problem's, which is too slow to work out for each job."""
    assets: str
    """Their digest."""
    seed: int
    trial: int
    call: Call
    grace: float
    """The seconds beyond the timeout that a first call may take, to load and to compile."""

    def __str__(self) -> str:
        return f"{self.call.cell}, trial {self.trial}"


class Outcome(NamedTuple):
    key: str
    trial: int
    measures: dict[str, Any]
    trace: Array | None = None
    """Rows of (iteration, seconds, error). The error is the residual where X is not known."""
    estimate: Array | None = None
    """Kept only where a figure shows it."""
    dependencies: tuple[Dependency, ...] = ()


class Report(NamedTuple):
    """On a batch of jobs."""

    outcomes: list[Outcome]
    seconds: list[float]
    """What each took, all told."""
    undone: list[Job]
    machine: dict[str, Any]
    printed: str = ""


class Workers(Protocol):
    """Where batches run."""

    def has_capacity(self) -> bool: ...

    def submit(self, batch: list[Job], assets: dict[str, Assets]) -> None:
        """`assets` holds those of every job, by digest."""

    def reports(self, seconds: float) -> Iterable[Report]:
        """On the batches that have ended, after waiting at most so long for one."""

    def running(self) -> Iterable[tuple[Job, float]]:
        """Each job in hand, and its seconds so far."""

    def close(self) -> None: ...
