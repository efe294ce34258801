"""Ranks solvers on each problem, and compares one with the best of the others.

All get the same trials, the same whitening and the same k. A run that fails or times out is no
success, and has an infinite error. The oracle is never ranked. problems/scoring.py says how an
answer is scored.

Solvers are ranked by their success rate, and among equals by their median time. The median error
takes the place of the success rate where it tells more: if success is judged by the error and
every solver's median is above 1e-3, or if there is only a residual to judge by.

significance.py decides whether a difference counts. As the best other solver is picked from the
same trials, the comparison is biased a little against the solver that is judged.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import exp
from typing import NamedTuple

import numpy as np
import pandas as pd

from mmvbench.files.metrics import milliseconds
from mmvbench.files.results import Role
from mmvbench.report.claims.wording import times
from mmvbench.report.folder import ResultFolder, combinations, describe, select
from mmvbench.report.measures import counted
from mmvbench.report.ranking.significance import (
    FEWEST_TRIALS,
    Lead,
    lead_in_errors,
    lead_in_successes,
)
from mmvbench.report.tables import TextTable
from mmvbench.spec.model import Study

_NOISY = 1e-3  # if even the best median error is above this, noise sets the errors


@dataclass(frozen=True)
class Contest:
    """One problem, with every solver's trials on it."""

    title: str
    study: Study
    runs: dict[str, pd.DataFrame]
    """By solver, indexed by trial, with the columns `success` and `error` added."""
    absent: dict[str, str]
    """Why the other solvers did not run."""
    error_name: str
    """The residual stands in where the true X is not known."""

    @cached_property
    def is_by_error(self) -> bool:
        """Whether the size of the error tells more than a count of successes."""
        if self.study.score not in (None, "rel_error"):
            return False
        least = min(own["error"].median() for own in self.runs.values())
        return self.error_name == "residual" or bool(least > _NOISY)

    def accuracy(self, solver: str) -> float:
        """The median error if `is_by_error`, and otherwise the success rate."""
        own = self.runs[solver]
        return own["error"].median() if self.is_by_error else own["success"].mean()

    def rival_of(self, solver: str) -> str | None:
        """The most accurate of the other solvers, and among equals the quickest."""
        sign = 1 if self.is_by_error else -1

        def rank(other: str) -> tuple[float, float]:
            return sign * self.accuracy(other), self.runs[other]["seconds"].fillna(np.inf).median()

        return min((other for other in self.runs if other != solver), key=rank, default=None)

    @property
    def has_successes(self) -> bool:
        return bool(self.study.score) or not self.is_by_error


class Comparison(NamedTuple):
    problem: str
    solver: str
    outcome: str
    """better, level, worse, unclear or not run."""
    sentence: str


def contests(folder: ResultFolder) -> list[Contest]:
    """For the studies that name a `score`, or for all if a solver was added."""
    return [
        contest
        for study in folder.studies
        if study.score or folder.added
        for contest in _contests(folder, study)
    ]


def _contests(folder: ResultFolder, study: Study) -> Iterator[Contest]:
    trials = folder.trials[folder.trials["study"] == study.name]
    trials = trials[~trials["solver"].isin(folder.labels(Role.ORACLE))]
    error = "rel_error" if trials["rel_error"].notna().any() else "residual"
    trials = trials.assign(success=study.succeeds(trials), error=trials[error].fillna(np.inf))
    absent = {n["solver"]: n["reason"] for n in folder.note("left_out") if n["study"] == study.name}
    swept = [field for field, values in study.sweep.items() if len(values) > 1]
    for setting in combinations(trials, swept):
        by_solver = select(trials, setting).groupby("solver", sort=False)
        runs = {str(solver): own.set_index("trial") for solver, own in by_solver}
        title = ", ".join(filter(None, [study.title or study.name, describe(setting)]))
        if runs:
            yield Contest(title, study, runs, absent, error.removeprefix("rel_"))


def solvers_in(found: list[Contest]) -> list[str]:
    """In the order of the spec, without those that never ran."""
    listed = (entry["label"] for contest in found for entry in contest.study.solvers)
    return [s for s in dict.fromkeys(listed) if any(s in contest.runs for contest in found)]


def trials_in(found: list[Contest]) -> str:
    counts = sorted({len(own) for contest in found for own in contest.runs.values()})
    most = counted(counts[-1], "trial")
    return f"{counts[0]} to {most}" if len(counts) > 1 else most


def numbered_titles(found: list[Contest]) -> str:
    return "; ".join(f"{i}: {contest.title}" for i, contest in enumerate(found, 1))


def subjects(folder: ResultFolder, found: list[Contest]) -> list[str]:
    """The solvers that are compared with the rest: those of --add or, without any, `auto`."""
    return folder.added or [s for s in solvers_in(found) if s == "auto"]


def compare(contest: Contest, solver: str) -> Comparison:
    rival = contest.rival_of(solver)
    if solver not in contest.runs or not rival:
        why = contest.absent.get(
            solver, f"{solver} was not run here" if rival else "no other solver ran"
        )
        return Comparison(contest.title, solver, "not run", f"Not applicable: {why.split(';')[0]}.")
    ours, theirs = contest.runs[solver], contest.runs[rival]
    if ours["residual"].isna().all() and theirs["residual"].notna().any():
        sentence = f"{solver} is worse than {rival}: every run failed or timed out."
        return Comparison(contest.title, solver, "worse", sentence)
    if contest.is_by_error:
        lead, figures, interval = _by_error(ours, theirs, contest.error_name)
    else:
        lead, figures, interval = _by_success(ours, theirs)
    if lead.trials >= FEWEST_TRIALS:
        figures += f" (95% confidence interval of {interval})"
    outcome = lead.outcome(lead.trials)
    if outcome == "unclear":
        sentence = f"There are too few trials to tell {solver} from the best other, {rival}"
        if needed := lead.trials_needed():
            figures += f". It would take about {needed:,} trials to decide"
    else:
        relation = f"{outcome} {'with' if outcome == 'level' else 'than'}"
        sentence = f"{solver} is {relation} the best other, {rival}"
    speed = _speed(solver if outcome == "unclear" else "It", ours, theirs)
    return Comparison(contest.title, solver, outcome, f"{sentence}: {figures}.{speed}")


def _by_success(ours: pd.DataFrame, theirs: pd.DataFrame) -> tuple[Lead, str, str]:
    mine, other = ours["success"], theirs["success"]
    lead = lead_in_successes(mine, other)
    low, high = lead.interval(lead.trials)
    interval = f"the difference: {100 * low:+.0f} to {100 * high:+.0f} percentage points"
    return lead, f"{mine.mean():.0%} success against {other.mean():.0%}", interval


def _by_error(ours: pd.DataFrame, theirs: pd.DataFrame, name: str) -> tuple[Lead, str, str]:
    mine, other = ours["error"], theirs["error"]
    lead = lead_in_errors(mine, other)
    low, high = lead.interval(lead.trials)
    interval = f"the ratio: {exp(-high):.3g} to {exp(-low):.3g}"
    return lead, f"a median {name} of {mine.median():.3g} against {other.median():.3g}", interval


def _speed(subject: str, ours: pd.DataFrame, theirs: pd.DataFrame) -> str:
    ratio = (ours["seconds"] / theirs["seconds"]).dropna().median()
    if not 0 < ratio < np.inf:
        return ""
    if 0.9 < ratio < 1.1:
        return f" {subject} takes about as long."
    if ratio > 1:
        return f" {subject} takes {times(ratio)} times as long."
    return f" {subject} is {times(1 / ratio)} times as fast."


def cell_text(contest: Contest, solver: str) -> tuple[str, str]:
    """Accuracy, and the median time in ms."""
    if solver not in contest.runs:
        return "n/a", ""
    seconds = contest.runs[solver]["seconds"].dropna().median()
    accuracy = format(contest.accuracy(solver), "#.2g" if contest.is_by_error else ".0%")
    return ("failed", "") if np.isnan(seconds) else (accuracy, milliseconds(seconds))


def overview_table(found: list[Contest]) -> TextTable:
    """A row for each solver, and a numbered column for each problem."""
    rows = [[s, *(cell_text(c, s)[0].removesuffix("%") for c in found)] for s in solvers_in(found)]
    header = ["solver", *map(str, range(1, len(found) + 1))]
    caption = f"Success in percent, or the median error. {numbered_titles(found)}"
    return TextTable(caption, header, rows, [False, *[True] * len(found)])


def sentence_table(comparisons: list[Comparison], caveats: list[str]) -> TextTable:
    rows = [[c.problem, c.sentence] for c in comparisons]
    caption = " ".join(["Beside the best other solver, on the same trials.", *caveats])
    return TextTable(caption, ["problem", "standing"], rows, [False, False])


def comparisons(folder: ResultFolder, found: list[Contest]) -> list[Comparison]:
    return [compare(contest, solver) for solver in subjects(folder, found) for contest in found]
