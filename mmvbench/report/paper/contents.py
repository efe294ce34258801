"""What the tables for a paper hold: solvers in the rows, and settings in the columns.

Each result that a study draws gets a table, and so does the time. Without a sweep they share one.
A standing over several problems has one table for accuracy and one for time.

The best of each column is in bold, with all that read the same, unless that is every solver. The
oracle is never in bold. Nor is an average that leaves out failed runs, and the caption says so.
"""

from collections.abc import Collection, Iterator
from math import inf, isfinite, nan
from typing import NamedTuple

import pandas as pd

from mmvbench.files.metrics import METRICS
from mmvbench.files.results import Role
from mmvbench.report.analysis import Analysis
from mmvbench.report.caveats import on_octave
from mmvbench.report.folder import combinations, select
from mmvbench.report.measures import (
    ROUNDING_ERROR,
    counted,
    error_of,
    how_taken,
    incomplete,
    spread,
)
from mmvbench.report.ranking.standing import (
    Contest,
    numbered_titles,
    solvers_in,
    subjects,
    trials_in,
)
from mmvbench.spec.model import Study

_SHORT = {"batch_size": "b", "k_over_m": "k/m", "snr_db": "SNR (dB)"}


class Column(NamedTuple):
    header: list[str]
    metric: str
    values: dict[str, float]
    """By solver."""
    incomplete: Collection[str] = ()
    """The solvers that gave no answer in some runs, and so cannot be the best."""

    def text(self, solver: str) -> str:
        value = self.values.get(solver, nan)
        if not isfinite(value):
            return "\N{INFINITY}" if value > 0 else "\N{EN DASH}"
        return METRICS[self.metric].paper_text(value)

    def best(self, rivals: list[str]) -> set[str]:
        """All that read the same as the best one, or none if no other is worse."""
        known = [
            s for s in rivals if isfinite(self.values.get(s, nan)) and s not in self.incomplete
        ]
        metric = METRICS[self.metric]
        choose = max if metric.higher_is_better else min
        first = choose(known, key=self.values.__getitem__, default="")
        floor = ROUNDING_ERROR if metric.vanishes else -inf
        best = {s for s in known if self.text(s) == self.text(first) or self.values[s] < floor}
        return best if len(best) < len(self.values.keys() & set(rivals)) else set()


class PaperTable(NamedTuple):
    name: str
    title: str
    note: str
    corner: list[str]
    """What each line of the header lists."""
    rivals: list[str]
    oracles: list[str]
    columns: list[Column]


def paper_tables(analysis: Analysis) -> Iterator[PaperTable]:
    """A study without a sweep or figures of its own is only a column of the standing."""
    if len(analysis.contests) > 1:
        yield from _standing(analysis)
    ranked = {contest.study.name for contest in analysis.contests if len(analysis.contests) > 1}
    for study in analysis.folder.studies:
        if study.sweep or study.figures != [] or study.name not in ranked:
            yield from _of_study(analysis, study)


def _of_study(analysis: Analysis, study: Study) -> Iterator[PaperTable]:
    """One for each result that it draws, or without a sweep one for them all."""
    cells = analysis.summary[analysis.summary["study"] == study.name]
    solvers = list(cells["solver"].unique())
    oracles = [s for s in solvers if s in analysis.folder.labels(Role.ORACLE)]
    rivals = [s for s in solvers if s not in oracles]
    fields = [field for field, values in study.sweep.items() if len(values) > 1]
    fields.sort(key=lambda field: len(study.sweep[field]))
    title = study.title or study.name
    results = _results(study, cells)
    trials = counted(cells["trials"].max(), "trial")

    def note(columns: list[Column]) -> str:
        ways = (how_taken(study, c.metric, results[c.metric], trials) for c in columns)
        return _note(analysis, "; ".join(dict.fromkeys(ways)), columns)

    def column(header: list[str], metric: str, own: pd.DataFrame) -> Column:
        centres = spread(own, metric, results[metric])["centre"]
        values = dict(zip(own["solver"], centres, strict=True))
        return Column(header, metric, values, incomplete(own, metric, results[metric]))

    if not fields:
        columns = [column([_unit(metric)], metric, cells) for metric in results]
        yield PaperTable(study.name, title, note(columns), [""], rivals, oracles, columns)
        return
    corner = [_SHORT.get(field, field) for field in fields]
    for metric in results:
        columns = [
            column([setting.get(field, "") for field in fields], metric, select(cells, setting))
            for setting in combinations(cells, fields)
        ]
        name = f"{study.name}-{metric}"
        heading = f"{title}: {_unit(metric)}"
        yield PaperTable(name, heading, note(columns), corner, rivals, oracles, columns)


def _results(study: Study, cells: pd.DataFrame) -> dict[str, str | None]:
    """The metrics that get a table, each with the average that its figure asks for."""
    drawn: dict[str, str | None] = {}
    for figure in study.figures or []:
        if figure.kind in ("sweep", "comparison"):
            drawn.setdefault(figure.y or error_of(cells), figure.average)
        elif figure.kind == "phase":
            drawn["success_rate"] = None
    results = drawn or {"success_rate" if study.score else error_of(cells): None}
    return results | {"seconds": results.get("seconds")}


def _standing(analysis: Analysis) -> Iterator[PaperTable]:
    contests = analysis.contests
    own = subjects(analysis.folder, contests)
    solvers = sorted(solvers_in(contests), key=lambda solver: solver not in own)
    problems = numbered_titles(contests)
    how = f"in {trials_in(contests)}, with a dash where a solver did not run. Problem {problems}"
    numbered = [([str(i)], contest) for i, contest in enumerate(contests, 1)]
    accuracy = [_accuracy(header, contest) for header, contest in numbered]
    times = [_times(header, contest) for header, contest in numbered]
    has_errors = any(contest.is_by_error for contest in contests)
    for name, title, columns in (
        ("standing", "Success (%), or the median error" if has_errors else "Success (%)", accuracy),
        ("standing-time", "Median time (ms)", times),
    ):
        note = _note(analysis, how, columns)
        yield PaperTable(name, title, note, ["problem"], solvers, [], columns)


def _accuracy(header: list[str], contest: Contest) -> Column:
    metric = "rel_error" if contest.is_by_error else "success_rate"
    return Column(header, metric, {s: contest.accuracy(s) for s in contest.runs})


def _times(header: list[str], contest: Contest) -> Column:
    seconds = {solver: runs["seconds"].dropna().median() for solver, runs in contest.runs.items()}
    failed = [solver for solver, runs in contest.runs.items() if runs["seconds"].isna().any()]
    return Column(header, "seconds", seconds, failed)


def _unit(metric: str) -> str:
    return METRICS[metric].paper_label or METRICS[metric].label


def _note(analysis: Analysis, how: str, columns: list[Column]) -> str:
    sentences = [f"{how}.", "The best is in bold."]
    if flattered := dict.fromkeys(solver for column in columns for solver in column.incomplete):
        sentences.append(f"The runs of {', '.join(flattered)} that gave no answer are left out.")
    timed = {solver for c in columns if METRICS[c.metric].is_time for solver in c.values}
    return " ".join([*sentences, on_octave(analysis.folder, timed)]).strip()
