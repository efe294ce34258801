"""What every solver returns."""

from dataclasses import dataclass, field
from enum import StrEnum

from mmvbench.model.whitening import Faults
from mmvbench.numerics.iterate import Iterate
from mmvbench.numerics.linalg import Array, Indices


class Status(StrEnum):
    """Why a run ended, from best to worst.

    Each member is a string, and equals its name in lower case: `result.status == "converged"`.
    Every least-squares solver is judged by the same test, and a concatenated solver has the
    status of its worst column.

    Attributes:
        CONVERGED: The solver stopped, and the data single out its rows: each has a probability
            of 98%, and no further row has 5%. Without k, a faint row prevents this status too,
            since a fainter one may have been missed. A fit that is exact to rounding needs only
            that no other row could replace one of its own. `auto` also withholds it where most
            of Y was set aside, where two models of the noise disagree on a row, and where A fits
            Y poorly at its peaks. Under the option `stop="residual"`
            or `stop="objective"`, it means that this rule was met. From `minimize`, it means
            that a step on all the data no longer moves X.
        MAX_ITER: It ran out of iterations. Stochastic solvers on noisy data usually end so.
        STALLED: It stopped, but the data do not single out its rows. The answer may still be
            the best there is, and `Result.reason` says what is in doubt.
        TIMEOUT: It reached `max_seconds`, and this is its best answer so far.
        DIVERGED: The residual passed 1000 ||Y||, or X was no longer finite, and the run was
            cut short.
    """

    CONVERGED = "converged"
    MAX_ITER = "max_iter"
    STALLED = "stalled"
    TIMEOUT = "timeout"
    DIVERGED = "diverged"


SEVERITY = {status: rank for rank, status in enumerate(Status)}


@dataclass(slots=True, eq=False)
class Result:
    """What `solve` and `minimize` return: the solver's answer, in the caller's units.

    Rows and columns are counted from 0. The five fields from `inclusion` to `outliers`, and
    `detection_limit`, come from `auto`, and are None for other solvers.

    Attributes:
        X: The estimate, (n, L), or (n,) if Y was a vector. With `positions`, each nonzero row is
            the signal of its source, for the column that A would have at the refined position,
            so A @ X with your A is no longer the fit. For groups, and where the size or phase
            jumps from column to column, that column has the size and phase of the grid point.
        coefficients: The row-sparse (N, L) Theta in X = D Theta. Without a dictionary, X itself.
        support: The indices of the nonzero rows of `coefficients`, sorted. The concatenated
            solvers, M-FOCUSS and SBC may give more than k. With `positions`, it holds the grid
            point nearest to each source; of two sources in one cell, one takes the next nearest.
        status: Why the run ended, as a `Status`.
        residual: ||Y - A X|| / ||Y|| in the Frobenius norm, over the entries that are not
            missing, and with the sources at their refined `positions`. From `minimize`, it is
            F(X) / |F(0)|.
        iterations: The number of iterations that the solver took.
        seconds: The time that the solver took, without the checks of its input.
        method: The name of the solver that gave the answer. For `auto`, it is "M-HTP" if that
            found the rows by itself, "M-HTP" or "M-CGIHT" for a large sparse matrix or
            operator, and otherwise "auto".
        reason: One sentence that says why the run has this status, and what to try. It names
            another k only where a wide gap in the rows' scores shows their number, and then
            only for a k that was a guess.
        groups: The labels of the active groups, sorted, or their numbers if a size was given.
            None without `groups`. `support` still holds the rows.
        inclusion: The probability that each row is active, (n,), or each group in the order of
            their sorted labels. It comes from the supports that differ from the answer in one
            row, and cannot reveal a row that is weaker than the noise. With `positions`, a
            source half way between two grid points gives each about 0.5.
        credible_sets: A list with an array for each source that is surely there. It holds the
            rows, or the labels of the groups, among which that source lies with a probability
            of 95%, likeliest first.
        noisy_sensors: The rows of Y that have at least three times the usual noise, in
            amplitude, and were given little weight. This field and the next two are empty if
            a fit for white noise left no doubt, even where a sensor is somewhat noisy.
        noisy_signals: The columns of Y that have at least three times the usual noise, and
            were given little weight in the choice of rows.
        outliers: (count, 2), the row and column of each entry of Y that was set aside.
        positions: (k, d), where each source lies, in the order of `support` or `groups`. None
            unless `solve` was given `positions`. A source stays within the grid. It stays at
            its grid point if the grid is too coarse there, or if it could not be moved.
            `reason` says so in each case.
        position_errors: (k, d), the standard errors of `positions` that are due to the noise,
            given the number of sources. They do not cover a source that was missed, or an error
            in A that looks like a shift. For a source that stayed at its grid point, the error
            is a step of the grid over sqrt(12), or zero if the grid points fit Y exactly. None
            from root-MUSIC and from a plugin.
        detection_limit: (n,), or for each group as in `inclusion`: the norm of a row of
            `coefficients`, over all the signals, below which it would probably be missed. A
            further row of that norm is found about half the time, and one of twice that norm
            nearly always. For a row that was found, it is the least norm at which it would be.
            It holds for a row with no particular time course, and a group with no particular
            orientation: one that resembles a hum or a drift must be stronger. It is infinite
            for a column that is zero or that the other columns found can mimic, and near zero
            for an exact fit. For a large operator or sparse matrix, the columns are taken as
            nearly orthogonal.
    """

    X: Array = field(repr=False)
    coefficients: Array = field(repr=False)
    support: Indices
    status: Status
    residual: float
    iterations: int
    seconds: float
    method: str
    reason: str = ""
    groups: Array | None = None
    inclusion: Array | None = field(default=None, repr=False)
    credible_sets: list[Array] | None = field(default=None, repr=False)
    noisy_sensors: Indices | None = field(default=None, repr=False)
    noisy_signals: Indices | None = field(default=None, repr=False)
    outliers: Indices | None = field(default=None, repr=False)
    _faults: Faults | None = field(default=None, repr=False)  # with the levels, for the command
    positions: Array | None = None
    position_errors: Array | None = None
    _spread: Iterate | None = field(default=None, repr=False)  # the off-grid fit, on A's columns
    detection_limit: Array | None = field(default=None, repr=False)
