"""What every solver returns."""

from dataclasses import dataclass, field
from enum import StrEnum

from mmvbench.model.iterate import Iterate
from mmvbench.model.linalg import Array, Indices
from mmvbench.model.noise import Faults


class Status(StrEnum):
    """Why a run ended, from best to worst. Each compares equal to its name in lower case."""

    CONVERGED = "converged"
    """Stopped on rows that the data single out."""
    MAX_ITER = "max_iter"
    """Ran out of iterations."""
    STALLED = "stalled"
    """Stopped on rows that the data do not single out."""
    TIMEOUT = "timeout"
    """Ran out of time."""
    DIVERGED = "diverged"
    """Blew up, and was cut short."""


SEVERITY = {status: rank for rank, status in enumerate(Status)}


@dataclass(slots=True, eq=False)
class Result:
    """A solver's answer, in the caller's units."""

    X: Array = field(repr=False)
    """(n, L), or (n,) if Y was a vector."""
    coefficients: Array = field(repr=False)
    """The row-sparse Theta in X = D Theta. Without a dictionary, X itself."""
    support: Indices
    """The nonzero rows of `coefficients`, sorted, from 0."""
    status: Status
    residual: float
    """||Y - A X||_F / ||Y||_F, with A at any `positions`. From `minimize`, F(X) / |F(0)|."""
    iterations: int
    seconds: float
    """The solver's own work, without the checks of its input."""
    method: str
    """The solver that gave the answer: for `auto`, the one it settled on."""
    reason: str = ""
    """One sentence: why this status, and what to try."""
    groups: Array | None = None
    """The active groups' numbers or labels, sorted, if groups were given."""
    inclusion: Array | None = field(default=None, repr=False)
    """(n,), or one for each group in the order of their labels: the probability that it is active.

    This and the fields below come from `auto`, and are None for other solvers.
    """
    credible_sets: list[Array] | None = field(default=None, repr=False)
    """For each source that is surely there, the rows (or groups) among which it lies with 95%."""
    noisy_sensors: Indices | None = field(default=None, repr=False)
    """The rows of Y that were given little weight."""
    noisy_signals: Indices | None = field(default=None, repr=False)
    """The columns of Y that were given little weight in the choice of rows."""
    outliers: Indices | None = field(default=None, repr=False)
    """(count, 2): the row and column of each entry of Y that was set aside."""
    _faults: Faults | None = field(default=None, repr=False)
    positions: Array | None = None
    """(k, d): where each source lies, in the order of `support` or `groups`, if the columns'
    positions were given. Its row of X then belongs to a column that was interpolated there."""
    position_errors: Array | None = None
    """(k, d): the standard errors of `positions`."""
    _spread: Iterate | None = field(default=None, repr=False)
