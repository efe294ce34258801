"""The quantity that a claim is about, for each trial."""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

import numpy as np
import pandas as pd

from mmvbench.files.metrics import METRICS
from mmvbench.files.results import setting_text
from mmvbench.report.folder import combinations, describe, matches, select
from mmvbench.report.measures import NEARLY_INFINITE, ROUNDING_ERROR
from mmvbench.spec.model import Claim, Study


class Case(NamedTuple):
    """A rival and a setting that a claim covers. Either may be empty."""

    rival: str
    setting: str


def samples(claim: Claim, study: Study, trials: pd.DataFrame) -> Iterator[tuple[Case, pd.Series]]:
    """For each case, a value for each trial. It is NaN where infinite values leave it open."""
    trials = select(trials[["solver", "trial", claim.metric, *study.sweep]], claim.where)
    settings = {field: np.asarray(trials[field]) for field in ("solver", *study.sweep)}
    ignores_rounding = (claim.is_ratio or claim.slope) and not claim.is_on_time
    values = pd.Series(trials[claim.metric].to_numpy(), trials["trial"])
    values = values.clip(ROUNDING_ERROR if ignores_rounding else -inf, NEARLY_INFINITE)
    if claim.slope or (claim.versus and claim.between):
        values = values.where(values < NEARLY_INFINITE)

    def ratio(first: pd.Series, second: pd.Series) -> pd.Series:
        """Of two infinite values neither is lower, but that does not make them about equal."""
        first, second = first.align(second)
        if claim.expect:
            return first / second
        return (first / second).mask((first >= NEARLY_INFINITE) & (second >= NEARLY_INFINITE))

    def against(rival: str, setting: dict[str, str]) -> pd.Series:
        own = values[matches(settings, {"solver": claim.solver} | setting)]
        return ratio(own, values[matches(settings, {"solver": rival} | setting)]) if rival else own

    def sample(rival: str, setting: dict[str, str]) -> pd.Series:
        if claim.change:
            field, first, second = claim.change
            return ratio(*(against(rival, setting | {field: value}) for value in (second, first)))
        if claim.slope:
            field = claim.slope
            sizes = {float(size): setting_text(size) for size in study.sweep[field]}
            return _slopes({x: against(rival, setting | {field: s}) for x, s in sizes.items()})
        return against(rival, setting)

    closed = (*claim.where, *claim.between, claim.slope)
    for rival in claim.versus or [""]:
        involved = trials[trials["solver"].isin([claim.solver, rival])]
        for setting in combinations(involved, [f for f in study.sweep if f not in closed]):
            yield Case(rival, describe(setting)), sample(rival, setting)


def _slopes(by_size: dict[float, pd.Series]) -> pd.Series:
    """For each trial, that of the least-squares line through its values on log-log axes."""
    x = np.log(list(by_size))
    x -= x.mean()
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(pd.DataFrame(by_size)) @ x / (x @ x)


def noun(claim: Claim) -> str:
    metric = METRICS[claim.metric]
    return metric.noun or metric.label


def quantity(claim: Claim) -> str:
    """What is judged. `mmvbench check` matches claims by this text, so it must not change."""
    text = f"{noun(claim)} of {claim.solver}"
    if claim.versus:
        text += f" / {claim.versus[0] if len(claim.versus) == 1 else 'each other solver named'}"
    if claim.change:
        field, first, second = claim.change
        text += f", at {describe({field: second})} over {first}"
    if claim.slope:
        text += f", as a power of {claim.slope}"
    return f"{text} ({describe(claim.where)})" if claim.where else text
