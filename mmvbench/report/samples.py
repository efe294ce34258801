"""The quantity that a claim is about, for each trial."""

from collections.abc import Iterator
from math import inf

import numpy as np
import pandas as pd

from mmvbench.files.results import setting_text
from mmvbench.report.folder import combinations, describe, matches, select
from mmvbench.report.measures import ROUNDING_ERROR
from mmvbench.spec.model import Claim, Study

_NOUNS = {
    "rel_error": "error",
    "seconds": "time",
    "seconds_to_success": "time to success",
    "frame_error": "frame error",
    "psnr": "PSNR",
}


def samples(claim: Claim, study: Study, trials: pd.DataFrame) -> Iterator[tuple[str, pd.Series]]:
    """For each rival and each setting that the claim leaves open, a value for each trial."""
    trials = select(trials[["solver", "trial", claim.metric, *study.sweep]], claim.where)
    floor = ROUNDING_ERROR if (claim.is_ratio or claim.slope) and not claim.is_on_time else -inf

    settings = {field: np.asarray(trials[field]) for field in ("solver", *study.sweep)}
    values = pd.Series(trials[claim.metric].to_numpy().clip(floor, 1e300), trials["trial"])

    def metric(solver: str, setting: dict[str, str]) -> pd.Series:
        return values[matches(settings, {"solver": solver} | setting)]

    def against(rival: str | None, setting: dict[str, str]) -> pd.Series:
        own = metric(claim.solver, setting)
        return own if rival is None else own / metric(rival, setting)

    def sample(rival: str | None, setting: dict[str, str]) -> pd.Series:
        for field, (first, second) in claim.between.items():
            before, after = (against(rival, setting | {field: v}) for v in (first, second))
            return after / before
        if field := claim.slope or "":
            sizes = {float(size): setting_text(size) for size in study.sweep[field]}
            return _slopes({x: against(rival, setting | {field: s}) for x, s in sizes.items()})
        return against(rival, setting)

    closed = (*claim.where, *claim.between, claim.slope)
    rivals: list[str | None] = [*claim.versus] or [None]
    for rival in rivals:
        involved = trials[trials["solver"].isin([claim.solver, rival])]
        for setting in combinations(involved, [f for f in study.sweep if f not in closed]):
            case = ", ".join(filter(None, [rival if len(rivals) > 1 else "", describe(setting)]))
            yield case, sample(rival, setting)


def _slopes(by_size: dict[float, pd.Series]) -> pd.Series:
    """For each trial, that of the least-squares line through its values on log-log axes."""
    x = np.log(list(by_size))
    x -= x.mean()
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(pd.DataFrame(by_size)) @ x / (x @ x)


def noun(claim: Claim) -> str:
    return _NOUNS.get(claim.metric, claim.metric)


def quantity(claim: Claim) -> str:
    """The regression knows a claim by this text, so it must not change."""
    text = f"{noun(claim)} of {claim.solver}"
    if claim.versus:
        text += f" / {claim.versus[0] if len(claim.versus) == 1 else 'each other solver named'}"
    for field, (first, second) in claim.between.items():
        text += f", at {describe({field: second})} over {first}"
    if claim.slope:
        text += f", as a power of {claim.slope}"
    return f"{text} ({describe(claim.where)})" if claim.where else text
