"""Where solvers stand across problems, and how one compares with the best of the others."""

from collections.abc import Iterator
from math import sqrt
from typing import NamedTuple

import numpy as np
import pandas as pd

from mmvbench.report.folder import ResultFolder, combinations, describe, select
from mmvbench.report.summary import Z
from mmvbench.report.tables import Table, milliseconds
from mmvbench.report.verdicts import median_interval
from mmvbench.report.wording import times
from mmvbench.spec.model import Study

_FEWEST_TRIALS = 6
_NOISY = 1e-3  # a median error above this is a level to compare, not a hit or a miss
_NEGLIGIBLE = 1.01  # as a ratio of errors


class Contest(NamedTuple):
    """One problem, with every solver's trials on it."""

    title: str
    study: Study
    runs: dict[str, pd.DataFrame]
    """By solver, indexed by trial, with the columns `success` and `error` added."""
    absent: dict[str, str]
    """Why the other solvers did not run."""
    error_name: str
    """The residual stands in where the true X is not known."""

    @property
    def is_by_error(self) -> bool:
        """Whether the size of the error tells more than a count of successes."""
        if self.study.score not in (None, "rel_error"):
            return False
        least = min(own["error"].median() for own in self.runs.values())
        return self.error_name == "residual" or bool(least > _NOISY)

    def merit(self, solver: str) -> tuple[float, float]:
        """Lower is better, and time breaks ties."""
        own = self.runs[solver]
        accuracy = own["error"].median() if self.is_by_error else -own["success"].mean()
        return accuracy, own["seconds"].fillna(np.inf).median()


class Comparison(NamedTuple):
    problem: str
    solver: str
    outcome: str
    """better, level, worse or not run."""
    sentence: str


def contests(folder: ResultFolder) -> list[Contest]:
    """For the studies that name a `score`, or for all if a solver was added."""
    return [
        contest
        for study in folder.studies
        if study.score or folder.note("added")
        for contest in _contests(folder, study)
    ]


def _contests(folder: ResultFolder, study: Study) -> Iterator[Contest]:
    trials = folder.trials[folder.trials["study"] == study.name]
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


def subjects(folder: ResultFolder, found: list[Contest]) -> list[str]:
    """The added solvers or, without any, `auto`."""
    return folder.note("added") or [s for s in solvers_in(found) if s == "auto"]


def compare(contest: Contest, solver: str) -> Comparison:
    others = [other for other in contest.runs if other != solver]
    if solver not in contest.runs or not others:
        why = contest.absent.get(solver, "no other solver ran" if not others else "not listed")
        return Comparison(contest.title, solver, "not run", f"Not applicable: {why.split(';')[0]}.")
    rival = min(others, key=contest.merit)
    ours, theirs = contest.runs[solver], contest.runs[rival]
    if ours["residual"].isna().all() and theirs["residual"].notna().any():
        sentence = f"{solver} is worse than {rival}: every run failed or was cut off."
        return Comparison(contest.title, solver, "worse", sentence)
    if contest.is_by_error:
        low, high, figures = _by_error(ours, theirs, contest.error_name)
    else:
        low, high, figures = _by_success(ours, theirs)
    if len(ours) < _FEWEST_TRIALS:
        low, high, figures = (
            0,
            0,
            f"{figures.partition(' (')[0]}, but these are too few trials to tell",
        )
    outcome = "better" if low > 0 else "worse" if high < 0 else "level"
    relation = f"{outcome} {'with' if outcome == 'level' else 'than'}"
    sentence = f"{solver} is {relation} the best other, {rival}: {figures}."
    return Comparison(contest.title, solver, outcome, sentence + _speed(ours, theirs))


def _by_success(ours: pd.DataFrame, theirs: pd.DataFrame) -> tuple[float, float, str]:
    mine, other = ours["success"], theirs["success"]
    low, high = paired_interval((mine & ~other).sum(), (other & ~mine).sum(), len(mine))
    spread = f"95% interval of the lead: {100 * low:+.0f} to {100 * high:+.0f} points"
    return low, high, f"{mine.mean():.0%} success against {other.mean():.0%} ({spread})"


def _by_error(ours: pd.DataFrame, theirs: pd.DataFrame, name: str) -> tuple[float, float, str]:
    mine, other = (own["error"].clip(1e-13, 1e100) for own in (ours, theirs))
    _, low, high = median_interval(mine / other)
    errors = (
        f"a median {name} of {ours['error'].median():.3g} against {theirs['error'].median():.3g}"
    )
    spread = f"95% interval of the ratio: {low:.3g} to {high:.3g}"
    return 1 / _NEGLIGIBLE - high, _NEGLIGIBLE - low, f"{errors} ({spread})"


def paired_interval(wins: int, losses: int, trials: int) -> tuple[float, float]:
    """For the difference of two success rates on the same trials (Bonett and Price 2012)."""
    won, lost = (wins + 1) / (trials + 2), (losses + 1) / (trials + 2)
    half = Z * sqrt((won + lost - (won - lost) ** 2) / (trials + 2))
    return max(won - lost - half, -1), min(won - lost + half, 1)


def _speed(ours: pd.DataFrame, theirs: pd.DataFrame) -> str:
    ratio = (ours["seconds"] / theirs["seconds"]).median()
    if not 0 < ratio < np.inf:
        return ""
    if 0.9 < ratio < 1.1:
        return " It takes about as long."
    return (
        f" It takes {times(ratio)} times as long."
        if ratio > 1
        else f" It is {times(1 / ratio)} times as fast."
    )


def cell_text(contest: Contest, solver: str) -> tuple[str, str]:
    """Accuracy, and the median time in ms."""
    if solver not in contest.runs:
        return "n/a", ""
    own = contest.runs[solver]
    seconds = own["seconds"].median()
    accuracy = (
        f"{own['error'].median():#.2g}" if contest.is_by_error else f"{own['success'].mean():.0%}"
    )
    return ("failed", "") if np.isnan(seconds) else (accuracy, milliseconds(seconds))


def overview_table(found: list[Contest]) -> Table:
    """A row for each solver, and a numbered column for each problem."""
    problems = "; ".join(f"{i}: {contest.title}" for i, contest in enumerate(found, 1))
    rows = [[s, *(cell_text(c, s)[0].removesuffix("%") for c in found)] for s in solvers_in(found)]
    header = ["solver", *map(str, range(1, len(found) + 1))]
    caption = f"Success in percent, or the median error. {problems}"
    return Table(caption, header, rows, [False, *[True] * len(found)])


def sentence_table(comparisons: list[Comparison]) -> Table:
    rows = [[c.problem, c.sentence] for c in comparisons]
    caption = "Beside the best other solver, on the same trials"
    return Table(caption, ["problem", "standing"], rows, [False, False])


def comparisons(folder: ResultFolder, found: list[Contest]) -> list[Comparison]:
    return [compare(contest, solver) for solver in subjects(folder, found) for contest in found]
