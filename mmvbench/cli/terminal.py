"""Tables, verdicts and progress in the terminal. Users' text is never read as markup."""

from collections.abc import Iterator
from contextlib import contextmanager
from textwrap import TextWrapper
from typing import TYPE_CHECKING, NamedTuple

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Column
from rich.table import Table as RichTable
from rich.text import Text

from mmvbench.cli.exits import unless_the_pipe_is_closed

if TYPE_CHECKING:
    from mmvbench.report.analysis import Analysis
    from mmvbench.report.claims.verdicts import ClaimVerdict
    from mmvbench.report.folder import ResultFolder
    from mmvbench.runner.jobs import Job
    from mmvbench.runner.workers import execute

_MOST_ROWS = 40
"""A longer table is cut short. summary.csv has all of it."""
_MOST_RANKED_TABLES = 3
"""A ranking over more studies than this prints its comparisons without their tables."""
_LONG_RUN_SECONDS = 5
"""The progress display names a solver run that has taken this long."""
_LEAST_WIDTH = 40
"""Text is wrapped to at least this many characters, to leave room beside its margin."""
_BAR_WIDTH = 20
_REFRESHES_PER_SECOND = 2

# Each margin holds the usual outcomes of its kind, and a gap. A longer one widens it.
_CLAIM_MARGIN = 16
_TOPIC_MARGIN = 14
_COMPARISON_MARGIN = 9

_COLOURS = {
    # The outcomes of a claim
    "reproduced": "green",
    "not reproduced": "red",
    "inconclusive": "yellow",
    # The outcomes of a comparison
    "better": "green",
    "worse": "red",
    # The outcomes of a topic
    "holds": "green",
    "does not hold": "red",
    "holds in part": "yellow",
    # Of both a claim and a topic
    "depends on the reading": "magenta",
}


def _console(stderr: bool = False) -> Console:
    return Console(markup=False, highlight=False, emoji=False, stderr=stderr)


def _print_heading(text: str) -> None:
    _console().print(Text(f"\n{text}", style="bold"))


def print_table(
    caption: str, header: list[str], rows: list[list[str]], numeric: list[bool]
) -> None:
    table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, padding=0)
    for name, is_numeric in zip(header, numeric, strict=True):
        table.add_column(Text(name), justify="right" if is_numeric else "left", overflow="fold")
    for row in rows[:_MOST_ROWS]:
        table.add_row(*map(Text, row))
    _print_heading(caption)
    console = _console()
    console.print(table)
    if len(rows) > _MOST_ROWS:
        console.print(f"... and {len(rows) - _MOST_ROWS} more rows, in summary.csv")


def print_list(heading: str, entries: dict[str, str], note: str = "") -> None:
    """Print each name with its text in a second column, and then the note."""
    _print_heading(heading)
    console = _console()
    indent = "  "
    longest = max(map(len, entries), default=0)
    margin = longest + 2 * len(indent)  # the gap after a name is as wide as the indent
    for name, text in entries.items():
        console.print(_hanging(indent + name, text, margin), soft_wrap=True)
    if note:
        console.print(_hanging("", note, len(indent)), soft_wrap=True)


def _hanging(label: str, text: str, margin: int) -> str:
    """The text, wrapped to the terminal behind a margin that holds the label."""
    wrapper = TextWrapper(
        width=max(_LEAST_WIDTH, _console().width),
        initial_indent=label.ljust(margin),
        subsequent_indent=" " * margin,
        break_on_hyphens=False,
    )
    return wrapper.fill(text) or label


def print_verdicts(verdicts: "list[ClaimVerdict]") -> None:
    """Print the count, the headlines and the misses, or every claim if none is a headline.

    Claims that miss for the same cause share one line.
    """
    from mmvbench.report.claims.topics import by_cause, tally
    from mmvbench.report.claims.verdicts import DEPENDS, NOT_REPRODUCED

    _print_heading(f"Claims: {tally(verdicts)}")
    margin = _margin_for([v.outcome.removeprefix("ours is ") for v in verdicts], _CLAIM_MARGIN)
    has_headlines = any(verdict.headline for verdict in verdicts)
    for group in by_cause(verdicts):
        shown = next((verdict for verdict in group if verdict.headline), group[0])
        if shown.headline or shown.outcome in (NOT_REPRODUCED, DEPENDS) or not has_headlines:
            line = _describe_verdict(shown, others=len(group) - 1)
            _print_outcome(shown.outcome.removeprefix("ours is "), line, margin)
    _console().print("verdicts.md has every claim, with its cause and its caveats.")


def _describe_verdict(verdict: "ClaimVerdict", others: int) -> str:
    """`others` counts the further claims with the same cause."""
    from mmvbench.report.claims.readings import under_which

    line = verdict.claim
    if verdict.source:
        line += f" ({verdict.source})"
    line += f". Paper: {verdict.reported}. Ours: {verdict.result}."
    if verdict.caveat and verdict.outcome != "not reproduced":
        line += f" {verdict.caveat}"
    if verdict.by_reading:
        line += f" {under_which(verdict)}"
    if verdict.may_reverse:
        line += " Another machine may reverse this."
    if others:
        line += f" {others} more for the same cause."
    return line


class Briefing(NamedTuple):
    """The findings of some runs, as the terminal gives them in place of their tables."""

    heading: str
    lines: list[tuple[str, str]]
    """Each an outcome, which is empty where a line adds to the one before, and its text."""
    closing: str


def brief(analyses: "list[Analysis]") -> Briefing:
    """A line for each topic, with the readings that it depends on, and the count of all claims."""
    from mmvbench.report.claims.readings import on_undecided, under_which
    from mmvbench.report.claims.topics import findings, tally
    from mmvbench.report.claims.verdicts import DEPENDS

    verdicts = [verdict for analysis in analyses for verdict in analysis.verdicts]
    if not verdicts:
        return Briefing("", [], "")
    topics = findings(verdicts)
    lines = []
    for finding in topics:
        lines.append((finding.outcome, f"{finding.topic} ({finding.held}/{len(finding.verdicts)})"))
        depending = [verdict for verdict in finding.verdicts if verdict.outcome == DEPENDS]
        for verdict in [v for v in depending if v.headline] or depending[:1]:
            lines.append(("", f"- {verdict.claim}. {under_which(verdict)}"))
    for verdict in verdicts:
        if verdict.outcome == DEPENDS and not verdict.topic:
            lines.append((DEPENDS, f"{verdict.claim}. {under_which(verdict)}"))

    heading = "Findings, with the number of their claims that hold" if topics else ""
    count = f"\n{tally(verdicts)}" if topics else f"Claims: {tally(verdicts)}"
    closing = [count, on_undecided(verdicts), _on_hindsight(analyses)]
    return Briefing(heading, lines, "\n".join(filter(None, closing)))


def print_briefing(briefing: Briefing) -> None:
    if briefing.heading:
        _print_heading(briefing.heading)
    margin = _margin_for([outcome for outcome, _ in briefing.lines], _TOPIC_MARGIN)
    for outcome, text in briefing.lines:
        _print_outcome(outcome, text, margin)
    if briefing.closing:
        _console().print(briefing.closing)


def _on_hindsight(analyses: "list[Analysis]") -> str:
    from mmvbench.report.claims.readings import distinct_readings, on_hindsight

    return on_hindsight(distinct_readings(s for a in analyses for s in a.folder.studies))


def _margin_for(outcomes: list[str], usual: int) -> int:
    return max([usual, *(len(outcome) + 1 for outcome in outcomes)])


def _print_outcome(word: str, text: str, margin: int) -> None:
    line = Text(_hanging(word, text, margin))
    line.stylize(f"bold {_COLOURS.get(word, 'blue')}", 0, len(word))
    _console().print(line, soft_wrap=True)


def print_results(analysis: "Analysis", is_brief: bool) -> None:
    """Print what a run found. With `is_brief`, the tables and claims are left to the report."""
    from mmvbench.report.caveats import caveats
    from mmvbench.report.tables import study_table

    studies = analysis.folder.studies
    is_long_ranking = analysis.comparisons and len(studies) > _MOST_RANKED_TABLES
    if not (is_long_ranking or is_brief):
        for study in studies:
            print_table(*study_table(study, analysis.summary, "terminal"))
    if analysis.comparisons:
        _print_heading("Beside the best other solver, on the same trials")
    for comparison in analysis.comparisons:
        line = f"{comparison.problem}. {comparison.sentence}"
        _print_outcome(comparison.outcome, line, _COMPARISON_MARGIN)
    if analysis.verdicts and not is_brief:
        print_verdicts(analysis.verdicts)
        if note := _on_hindsight([analysis]):
            _console().print(note)
    for caveat in caveats(analysis.folder):
        _console().print(f"\n{caveat}")


def print_failures(folder: "ResultFolder") -> None:
    """Print an error for each solver that failed, with the first of its failures."""
    from mmvbench.files.results import READING
    from mmvbench.report.folder import describe

    swept = {study.name: study.sweep for study in folder.studies}
    for solver, runs in folder.failures.groupby("solver", sort=False):
        first = runs.iloc[0]
        cell = describe({field: first[field] for field in swept[first["study"]]})
        trial = f"trial {first['trial']:.0f}"
        place = f"{cell}, {trial}" if cell else trial
        if folder.readings and isinstance(first[READING], str):  # which is NaN for the first
            place += f' under "{first[READING]}"'
        message = (
            f"error: {solver} failed in {len(runs)} runs, first at {place}: {first['failure']}"
        )
        if runs["failure"].nunique() > 1:
            message += "; the column `failure` of trials.csv has the other causes"
        _console(stderr=True).print(message, soft_wrap=True)


@contextmanager
def progress_display(total: int, at_first: str = "") -> Iterator["execute.Progress"]:
    """Show a bar on a terminal, and elsewhere only a line for each run that is taking long.

    The text `at_first` stands beside the bar until the first report of progress.
    """
    console = _console(stderr=True)
    announced: set[str] = set()
    with Progress(
        BarColumn(_BAR_WIDTH),
        MofNCompleteColumn(),
        TimeRemainingColumn(),
        TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True, ratio=1)),
        console=console,
        transient=True,
        expand=True,
        disable=not console.is_terminal,
        refresh_per_second=_REFRESHES_PER_SECOND,
    ) as bar:
        task = bar.add_task(at_first, total=total)

        def show(done: int, running: "list[tuple[Job, float]]") -> None:
            slowest, seconds = max(running, key=lambda item: item[1], default=(None, 0))
            is_long = seconds >= _LONG_RUN_SECONDS
            text = f"running for {seconds:.0f} s: {slowest}" if is_long else ""
            bar.update(task, advance=done, description=text)
            if is_long and not console.is_terminal and str(slowest) not in announced:
                announced.add(str(slowest))
                with unless_the_pipe_is_closed():
                    console.print(text, soft_wrap=True)

        yield show
