"""What the trials add to a verdict, so that it is taken for no more and no less than it is."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from mmvbench.files.metrics import METRICS
from mmvbench.report.claims.samples import Case
from mmvbench.report.claims.wording import listed, measured, named_cases, span
from mmvbench.report.folder import combinations, describe, is_noisy, select
from mmvbench.spec.model import Claim, Study

_OFTEN = 0.5
"""From this share of exact supports, "does not recover X" alone would mislead."""


def among_single_runs(claim: Claim, by_case: Iterable[pd.Series]) -> str:
    """A value from one run is fairly set beside single runs, not beside their median."""
    runs = np.array([value for sample in by_case for value in sample.dropna()])
    if not (claim.single_run and len(runs)):
        return ""
    reach = runs >= claim.value if METRICS[claim.metric].higher_is_better else runs <= claim.value
    return f"{reach.sum()} of {len(runs)} runs reach the paper's value."


def among_reported_ratios(claim: Claim, holds: Mapping[Case, bool]) -> str:
    """A table's ratios make one claim, which fails if one does. This names those that hold."""
    if not claim.reported:
        return ""
    missed = {case.rival for case, is_within in holds.items() if not is_within}
    within = [rival for rival in claim.versus if rival not in missed]
    if not (missed and within):
        return ""
    return f"It is within a factor of {claim.factor:g} of the paper's for {listed(within)}."


def on_failures(claim: Claim, study: Study, trials: pd.DataFrame) -> str:
    """For a claim that one solver is faster or more accurate, where neither of two recovers X."""
    is_a_duel = claim.expect and len(claim.versus) == 1 and not claim.between
    if not is_a_duel or claim.metric not in ("seconds", "rel_error"):
        return ""
    solvers = [claim.solver, *claim.versus]
    trials = select(trials, claim.where)
    ratios = {}  # of their errors, where both fail
    exact: dict[str, list[float]] = {solver: [] for solver in solvers}
    others = []  # the other settings
    for setting in combinations(trials, [f for f in study.sweep if f not in claim.where]):
        cell = select(trials, setting)
        runs = [cell[cell["solver"] == solver] for solver in solvers]
        own, rival = (rows["rel_error"].dropna().median() for rows in runs)
        if min(own, rival) > study.success_below and not is_noisy(study, cell.get("noise", [""])):
            ratios[Case(claim.versus[0], describe(setting))] = own / rival
            for solver, rows in zip(solvers, runs, strict=True):
                exact[solver].append(float(np.mean(rows.get("exact_support", 0) == 1)))
        else:
            others.append(describe(setting))
    if not ratios:
        return ""

    where = f" {named_cases([case.setting for case in ratios], others)}" if others else ""
    text = f"Neither solver recovers X{where}."
    if claim.metric == "seconds":
        as_errors = claim.model_copy(update={"metric": "rel_error", "expect": None})
        lead = "Where both fail, " if others else ""
        text += f" {lead}{claim.solver} is {measured(as_errors, ratios, 0)}."
    return " ".join(filter(None, [text, _on_exact_rows(exact)]))


def _on_exact_rows(shares: Mapping[str, list[float]]) -> str:
    """A solver may find the right rows, and still have a large error on them."""
    (solver, own), (rival, theirs) = shares.items()
    if max(*own, *theirs) < _OFTEN:
        return ""
    percent = "{:.0%}".format
    return (
        f"The strongest rows are the right ones in {span(own, percent)} of the trials for "
        f"{solver}, and in {span(theirs, percent)} for {rival}."
    )
