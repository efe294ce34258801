"""Decides a spec's claims from its trials.

A claim is about a median: of a metric, or of a ratio or a slope of it taken trial by trial. It is
reproduced if the median's 95% interval lies within what the claim allows, not reproduced if it lies
wholly outside, and inconclusive otherwise. A claim over several settings must hold in each.
"""

from collections.abc import Iterable
from math import inf, log, nan
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtr

from mmvbench.files.metrics import METRICS
from mmvbench.report.claims.remarks import among_reported_ratios, among_single_runs, on_failures
from mmvbench.report.claims.samples import Case, quantity, samples
from mmvbench.report.claims.wording import figure, measured, stated
from mmvbench.report.folder import describe
from mmvbench.spec.model import Claim, Study

REPRODUCED, INCONCLUSIVE, NOT_REPRODUCED = "reproduced", "inconclusive", "not reproduced"
MORE_ACCURATE = "ours is more accurate"
DEPENDS = "depends on the reading"

SPREAD_OF_MACHINES = 2.0
"""The factor by which other caches and vector units are assumed to move a ratio of times."""

_MOST_EXCEPTIONS = 4
"""If more cases miss, a verdict counts them and does not name them."""

_NO_INTERVAL = "A verdict needs at least six trials, and a result from each."
_TOO_WIDE = "Over {} trials, the 95% interval is too wide to decide."


class ClaimVerdict(NamedTuple):
    """A row of verdicts.csv. What it says of the measurements holds for the first reading."""

    study: str
    source: str
    claim: str
    measure: str
    """The quantity that was judged."""
    paper: str
    """The range that the claim allows for it."""
    ours: str
    """Its median and interval."""
    verdict: str
    metric: str
    outcome: str
    """The verdict, with a miss on the good side told apart, unless the readings disagree."""
    result: str
    """What was measured, in words."""
    caveat: str
    cause: str
    hindsight: str
    """One choice to a line."""
    topic: str
    headline: bool
    reported: str
    """What the claim states, in the words of `result`."""
    may_reverse: bool
    """Whether another machine may give another verdict."""
    holds_under: str = ""
    fails_under: str = ""
    """Names of readings, one to a line. Both are empty if only the first bears on the claim."""
    by_reading: tuple["ReadingVerdict", ...] = ()
    """Likewise empty, or else the first reading and the others. It is not a column."""

    @property
    def late_choices(self) -> list[str]:
        return self.hindsight.splitlines()

    @property
    def states_a_figure(self) -> bool:
        """Whether `reported` says more than the claim's own words are likely to."""
        return any(character.isdigit() for character in self.reported)


class ReadingVerdict(NamedTuple):
    name: str
    trials: int
    verdict: ClaimVerdict
    """Under this reading alone."""


COLUMNS = tuple(field for field in ClaimVerdict._fields if field != "by_reading")


class Estimate(NamedTuple):
    median: float
    low: float
    high: float


def judge(claim: Claim, study: Study, trials: pd.DataFrame) -> ClaimVerdict:
    """Under the one reading that these trials belong to."""
    by_case = dict(samples(claim, study, trials))
    estimates = {case: median_interval(sample) for case, sample in by_case.items()}
    verdicts = _decide_each(claim, estimates)
    overall = _worst(verdicts.values())
    is_better = overall == NOT_REPRODUCED and _is_more_accurate(claim, estimates.values())
    is_bounded = _is_bounded(estimates)
    misses = overall == NOT_REPRODUCED or (overall == INCONCLUSIVE and is_bounded)
    caveats = [
        among_single_runs(claim, by_case.values()),
        among_reported_ratios(claim, {case: v == REPRODUCED for case, v in verdicts.items()}),
        on_failures(claim, study, trials),
    ]
    if overall == INCONCLUSIVE:
        caveats.append(_TOO_WIDE.format(study.trials) if is_bounded else _NO_INTERVAL)
    return ClaimVerdict(
        study=study.name,
        source=claim.source,
        claim=claim.says,
        measure=quantity(claim),
        paper=_allowed(claim),
        ours=_ours(estimates, verdicts, overall),
        verdict=overall,
        metric=claim.metric,
        outcome=MORE_ACCURATE if is_better else overall,
        result=_result(claim, study, estimates),
        caveat=" ".join(filter(None, caveats)),
        cause=claim.because if misses else "",
        hindsight="\n".join(filter(None, claim.hindsight)),
        topic=claim.topic,
        headline=claim.headline,
        reported=stated(claim),
        may_reverse=_may_reverse(claim, study, estimates, overall),
    )


def _allowed(claim: Claim) -> str:
    if claim.expect:
        return "below 1" if claim.expect == "lower" else "above 1"
    value = "each reported ratio" if claim.reported else f"{claim.value:.3g}"
    return f"{value}, within {claim.factor:g}x"


def _worst(verdicts: Iterable[str]) -> str:
    order = (NOT_REPRODUCED, INCONCLUSIVE, REPRODUCED)
    return min(verdicts, key=order.index, default=INCONCLUSIVE)


def _may_reverse(claim: Claim, study: Study, estimates: dict[Case, Estimate], overall: str) -> bool:
    """Whether another verdict lies within the spread between machines."""
    if not claim.is_on_time:
        return False
    if not (claim.is_ratio or claim.slope):  # seconds do not carry over at all
        return True

    def moved(estimate: Estimate, shift: float) -> Estimate:
        if not claim.slope:
            return Estimate(*(shift * value for value in estimate))
        sizes = study.sweep[claim.slope]  # the time at the largest moves against that at the least
        return Estimate(*(value + log(shift, max(sizes) / min(sizes)) for value in estimate))

    for shift in np.geomspace(1 / SPREAD_OF_MACHINES, SPREAD_OF_MACHINES, 15).tolist():
        elsewhere = {case: moved(estimate, shift) for case, estimate in estimates.items()}
        if _worst(_decide_each(claim, elsewhere).values()) != overall:
            return True
    return False


def _result(claim: Claim, study: Study, estimates: dict[Case, Estimate]) -> str:
    medians = {case: e.median for case, e in estimates.items() if not np.isnan(e.median)}
    text = measured(claim, medians, study.success_below)
    if claim.slope and medians and _is_bounded(estimates):
        low, high = min(e.low for e in estimates.values()), max(e.high for e in estimates.values())
        sizes = study.sweep[claim.slope]
        text += f" (95% interval {low:.2f} to {high:.2f}), "
        text += f"from {describe({claim.slope: f'{min(sizes):g}'})} to {max(sizes):g}"
    return text


def _is_bounded(estimates: dict[Case, Estimate]) -> bool:
    return all(estimate.high < inf for estimate in estimates.values())


def _is_more_accurate(claim: Claim, estimates: Iterable[Estimate]) -> bool:
    is_an_error = METRICS[claim.metric].is_error and not (claim.is_ratio or claim.slope)
    if not (is_an_error and claim.value and claim.factor):
        return False
    return all(estimate.high <= claim.value * claim.factor for estimate in estimates)


def median_interval(sample: pd.Series) -> Estimate:
    """From order statistics, so it assumes no distribution. It is unbounded below six trials."""
    ordered = np.sort(sample.dropna().to_numpy())
    n = len(ordered)
    if n == 0:
        return Estimate(nan, -inf, inf)
    outside = int((bdtr(np.arange(n), n, 0.5) <= 0.025).sum())
    # A failed trial has no value, and might lie on either side of the median.
    if outside == 0 or n < len(sample):
        return Estimate(float(np.median(ordered)), -inf, inf)
    return Estimate(float(np.median(ordered)), ordered[outside - 1], ordered[n - outside])


def _decide_each(claim: Claim, estimates: dict[Case, Estimate]) -> dict[Case, str]:
    return {case: _decide(claim.against(case.rival), e) for case, e in estimates.items()}


def _decide(claim: Claim, estimate: Estimate) -> str:
    _, low, high = estimate
    if claim.value and claim.factor:
        least, most = claim.value / claim.factor, claim.value * claim.factor
        holds = least <= low and high <= most
        fails = high < least or low > most
    elif claim.expect == "lower":
        holds, fails = high < 1, low >= 1
    else:
        holds, fails = low > 1, high <= 1
    if holds:
        return REPRODUCED
    return NOT_REPRODUCED if fails else INCONCLUSIVE


def _ours(estimates: dict[Case, Estimate], verdicts: dict[Case, str], overall: str) -> str:
    medians = [e.median for e in estimates.values() if not np.isnan(e.median)]
    if not medians:
        return "not measured"
    unbounded = not _is_bounded(estimates)
    if len(estimates) == 1:
        ((median, low, high),) = estimates.values()
        interval = "(no interval)" if unbounded else f"[{figure(low)}, {figure(high)}]"
        return f"{figure(median)} {interval}"
    text = f"{figure(min(medians))} to {figure(max(medians))}"
    if overall == INCONCLUSIVE and unbounded:
        return f"{text} (no interval)"
    holding = sum(verdict == REPRODUCED for verdict in verdicts.values())
    text += f"; the 95% interval is within the range in {holding} of {len(verdicts)} cases"
    names_rivals = len({case.rival for case in verdicts}) > 1
    exceptions = [
        ", ".join(filter(None, [case.rival if names_rivals else "", case.setting]))
        for case, verdict in verdicts.items()
        if verdict != REPRODUCED
    ]
    if holding and 0 < len(exceptions) <= _MOST_EXCEPTIONS:
        text += f" (not: {'; '.join(exceptions)})"
    return text
