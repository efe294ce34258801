"""Decides a spec's claims from its trials.

A claim is about a median, of a metric or of a ratio of it taken trial by trial. It is reproduced
if the median's 95% interval lies within what the claim allows, not reproduced if it lies wholly
outside, and inconclusive otherwise. A claim over several settings must hold in each.
"""

from collections.abc import Iterable, Iterator
from math import inf, nan
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtr

from mmvbench.report.folder import ResultFolder, combinations, describe, is_noisy, select
from mmvbench.report.wording import NOUNS, in_words, named_cases
from mmvbench.spec.model import Claim, Study

REPRODUCED, INCONCLUSIVE, NOT_REPRODUCED = "reproduced", "inconclusive", "not reproduced"
MORE_ACCURATE = "ours is more accurate"

# In a ratio, errors below this are all rounding, and count as equal.
_ROUNDING = 1e-13
_ERRORS = ("rel_error", "residual", "frame_error")


class Verdict(NamedTuple):
    study: str
    source: str
    claim: str
    measure: str
    paper: str
    ours: str
    verdict: str
    metric: str
    outcome: str
    """The verdict, with a miss on the good side told apart."""
    result: str
    caveat: str
    cause: str
    hindsight: str
    topic: str
    headline: bool


class Estimate(NamedTuple):
    median: float
    low: float
    high: float


def judge_claims(folder: ResultFolder) -> list[Verdict]:
    return [
        judge(claim, study, folder.trials[folder.trials["study"] == study.name])
        for study in folder.studies
        for claim in study.claims
    ]


def judge(claim: Claim, study: Study, trials: pd.DataFrame) -> Verdict:
    samples = dict(_samples(claim, study, trials))
    estimates = {case: median_interval(sample) for case, sample in samples.items()}
    verdicts = {case: _decide(claim, estimate) for case, estimate in estimates.items()}
    found = set(verdicts.values()) or {INCONCLUSIVE}
    overall = next(v for v in (NOT_REPRODUCED, INCONCLUSIVE, REPRODUCED) if v in found)
    paper = {"lower": "below 1", "higher": "above 1", None: ""}[claim.expect]
    medians = {case: e.median for case, e in estimates.items() if not np.isnan(e.median)}
    is_better = overall == NOT_REPRODUCED and _is_more_accurate(claim, estimates.values())
    caveats = [_among_single_runs(claim, samples.values()), _race_of_failures(claim, study, trials)]
    return Verdict(
        study.name,
        claim.source,
        claim.says,
        _measure(claim),
        paper or f"{claim.value:.3g}, within {claim.factor:g}x",
        _ours(estimates, verdicts, overall),
        overall,
        claim.metric,
        MORE_ACCURATE if is_better else overall,
        in_words(claim, medians, study.success_below),
        " ".join(filter(None, caveats)),
        claim.because
        if overall == NOT_REPRODUCED or (overall == INCONCLUSIVE and _is_bounded(estimates))
        else "",
        claim.hindsight,
        claim.topic,
        claim.headline,
    )


def _is_bounded(estimates: dict[str, Estimate]) -> bool:
    return all(estimate.high < inf for estimate in estimates.values())


def _is_more_accurate(claim: Claim, estimates: Iterable[Estimate]) -> bool:
    if (
        claim.metric not in _ERRORS
        or claim.versus
        or claim.between
        or not (claim.value and claim.factor)
    ):
        return False
    return all(estimate.high <= claim.value * claim.factor for estimate in estimates)


def _among_single_runs(claim: Claim, samples: Iterable[pd.Series]) -> str:
    """A value from one run is fairly set beside single runs, not beside their median."""
    if not (claim.single_run and len(runs := pd.concat([*samples, pd.Series()]).dropna())):
        return ""
    below = int((runs <= claim.value).sum())
    share = "None" if not below else "All" if below == len(runs) else str(below)
    return f"{share} of our {len(runs)} single runs ended at or below the reported value."


def _race_of_failures(claim: Claim, study: Study, trials: pd.DataFrame) -> str:
    """To be faster means little where neither solver gets there."""
    if claim.metric != "seconds" or len(claim.versus) != 1 or claim.between or not claim.expect:
        return ""
    trials, ratios, others = select(trials, claim.where), {}, []
    for setting in combinations(trials, [f for f in study.sweep if f not in claim.where]):
        cell = select(trials, setting)
        own, rival = (
            cell["rel_error"][cell["solver"] == s].median() for s in (claim.solver, *claim.versus)
        )
        if min(own, rival) > study.success_below and not is_noisy(study, cell):
            ratios[describe(setting)] = own / rival
        else:
            others.append(describe(setting))
    if not ratios:
        return ""
    errors = in_words(claim.model_copy(update={"metric": "rel_error"}), ratios, 0)
    where = f" at {named_cases(ratios, others)}" if others else ""
    return f"But neither recovers X{where}. {errors.removesuffix('.')}{' there' * bool(others)}."


def median_interval(sample: pd.Series) -> Estimate:
    """From order statistics, so it assumes no distribution. It is unbounded below six trials."""
    ordered = np.sort(sample.dropna().to_numpy())
    n = len(ordered)
    if n == 0:
        return Estimate(nan, -inf, inf)
    outside = int((bdtr(np.arange(n), n, 0.5) <= 0.025).sum())
    # Failed trials have no value, and any could have been theirs.
    if outside == 0 or n < len(sample):
        return Estimate(float(np.median(ordered)), -inf, inf)
    return Estimate(float(np.median(ordered)), ordered[outside - 1], ordered[n - outside])


def _decide(claim: Claim, estimate: Estimate) -> str:
    _, low, high = estimate
    if claim.value and claim.factor:
        least, most = claim.value / claim.factor, claim.value * claim.factor
        holds, fails = least <= low and high <= most, high < least or low > most
    elif claim.expect == "lower":
        holds, fails = high < 1, low >= 1
    else:
        holds, fails = low > 1, high <= 1
    return REPRODUCED if holds else NOT_REPRODUCED if fails else INCONCLUSIVE


def _samples(claim: Claim, study: Study, trials: pd.DataFrame) -> Iterator[tuple[str, pd.Series]]:
    """For each rival and each setting that the claim leaves open, a value for each trial."""
    trials = select(trials, claim.where)
    is_ratio = bool(claim.versus or claim.between)
    floor = _ROUNDING if is_ratio and not claim.metric.startswith("seconds") else -inf

    def metric(solver: str, setting: dict[str, str]) -> pd.Series:
        rows = select(trials[trials["solver"] == solver], setting)
        return rows.set_index("trial")[claim.metric].clip(floor, 1e300)

    def against(rival: str | None, setting: dict[str, str]) -> pd.Series:
        own = metric(claim.solver, setting)
        return own if rival is None else own / metric(rival, setting)

    open_fields = [field for field in study.sweep if field not in (*claim.where, *claim.between)]
    rivals: list[str | None] = [*claim.versus] or [None]
    for rival in rivals:
        involved = trials[trials["solver"].isin([claim.solver, rival])]
        for setting in combinations(involved, open_fields):
            case = ", ".join(filter(None, [rival if len(rivals) > 1 else "", describe(setting)]))
            if not claim.between:
                yield case, against(rival, setting)
            for field, (first, second) in claim.between.items():
                before, after = (against(rival, setting | {field: v}) for v in (first, second))
                yield case, after / before


def _measure(claim: Claim) -> str:
    text = f"{NOUNS.get(claim.metric, claim.metric)} of {claim.solver}"
    if claim.versus:
        text += f" / {claim.versus[0] if len(claim.versus) == 1 else 'each other solver named'}"
    for field, (first, second) in claim.between.items():
        text += f", at {describe({field: second})} over {first}"
    return f"{text} ({describe(claim.where)})" if claim.where else text


def _ours(estimates: dict[str, Estimate], verdicts: dict[str, str], overall: str) -> str:
    medians = [e.median for e in estimates.values() if not np.isnan(e.median)]
    if not medians:
        return "not measured"
    unbounded = not _is_bounded(estimates)
    if len(estimates) == 1:
        ((median, low, high),) = estimates.values()
        return f"{median:.3g} " + (
            "(needs six trials, none failed)" if unbounded else f"[{low:.3g}, {high:.3g}]"
        )
    text = f"{min(medians):.3g} to {max(medians):.3g}"
    if overall == INCONCLUSIVE and unbounded:
        return f"{text} (needs six trials, none failed)"
    holding = sum(verdict == REPRODUCED for verdict in verdicts.values())
    text += f"; holds in {holding} of {len(verdicts)}"
    exceptions = [case for case, verdict in verdicts.items() if verdict != REPRODUCED]
    return (
        f"{text} (not: {'; '.join(exceptions)})" if holding and 0 < len(exceptions) <= 4 else text
    )
