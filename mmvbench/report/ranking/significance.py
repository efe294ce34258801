"""Two solvers on the same trials: which is better, or how many trials it would take to tell.

The verdict rests on a 95% confidence interval, of the paired difference in success rates or of the
median ratio of errors. With six trials or more, a solver is

- better or worse, if the interval excludes zero. For errors it must exclude a difference of 1%;
- otherwise level, if the interval lies within 10 percentage points of success, or 5% of the error.

Anything else is unclear.
"""

from collections.abc import Callable
from itertools import count
from math import inf, log, sqrt
from typing import NamedTuple

import numpy as np
import pandas as pd

from mmvbench.report.claims.verdicts import median_interval
from mmvbench.report.measures import ROUNDING_ERROR
from mmvbench.report.summary import Z

FEWEST_TRIALS = 6
_LEVEL_RATES = 0.1
_NEGLIGIBLE, _LEVEL_ERRORS = log(1.01), log(1.05)
_MOST_TRIALS = 10**7


class Lead(NamedTuple):
    """The advantage of one solver over another. Positive is better."""

    interval: Callable[[int], tuple[float, float]]
    """The 95% interval that so many trials would give, if they had the outcomes seen so far."""
    trials: int
    negligible: float
    """A solver is better or worse only if the interval lies beyond this."""
    level: float
    """Two solvers are level if the interval lies within this of zero."""

    def outcome(self, trials: int) -> str:
        if trials < FEWEST_TRIALS:
            return "unclear"
        low, high = self.interval(trials)
        if low > self.negligible or high < -self.negligible:
            return "better" if low > 0 else "worse"
        return "level" if -self.level <= low and high <= self.level else "unclear"

    def trials_needed(self) -> int | None:
        """The first round number of trials at which the outcome would no longer be unclear."""
        rounds = (int(step * 10**power) for power in count() for step in (1, 1.5, 2, 3, 4, 6, 8))
        for trials in (trials for trials in rounds if trials > self.trials):
            if trials > _MOST_TRIALS or self.outcome(trials) != "unclear":
                break
        return trials if trials <= _MOST_TRIALS else None


def lead_in_successes(ours: pd.Series, theirs: pd.Series) -> Lead:
    won, lost = (ours & ~theirs).mean(), (theirs & ~ours).mean()
    return Lead(lambda n: paired_interval(won * n, lost * n, n), len(ours), 0, _LEVEL_RATES)


def lead_in_errors(ours: pd.Series, theirs: pd.Series) -> Lead:
    """The median logarithm of their ratio. Its interval narrows as 1 / sqrt(trials)."""
    logs = np.log(theirs.clip(ROUNDING_ERROR, 1e100) / ours.clip(ROUNDING_ERROR, 1e100))
    middle, low, high = median_interval(logs)
    if high == inf:
        low, high = logs.min(), logs.max()

    def interval(trials: int) -> tuple[float, float]:
        narrowing = sqrt(len(logs) / trials)
        return middle + (low - middle) * narrowing, middle + (high - middle) * narrowing

    return Lead(interval, len(logs), _NEGLIGIBLE, _LEVEL_ERRORS)


def paired_interval(wins: float, losses: float, trials: int) -> tuple[float, float]:
    """For the difference of two success rates on the same trials (Bonett and Price 2012)."""
    won, lost = (wins + 1) / (trials + 2), (losses + 1) / (trials + 2)
    half = Z * sqrt((won + lost - (won - lost) ** 2) / (trials + 2))
    return max(won - lost - half, -1), min(won - lost + half, 1)
