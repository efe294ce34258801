"""Tables, verdicts and progress in the terminal. Users' text is never read as markup."""

from collections.abc import Iterator
from contextlib import contextmanager
from textwrap import TextWrapper
from typing import TYPE_CHECKING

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
_LONG = 5  # seconds
_COLOURS = {"reproduced": "green", "not reproduced": "red", "inconclusive": "yellow"}
_COLOURS |= {"better": "green", "worse": "red"}
_COLOURS |= {"holds": "green", "does not hold": "red", "holds in part": "yellow"}
_MOST_RANKED_TABLES = 3


def _console(stderr: bool = False) -> Console:
    return Console(markup=False, highlight=False, emoji=False, stderr=stderr)


def print_table(
    caption: str, header: list[str], rows: list[list[str]], numeric: list[bool]
) -> None:
    table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, padding=0)
    for name, right in zip(header, numeric, strict=True):
        table.add_column(Text(name), justify="right" if right else "left", overflow="fold")
    for row in rows[:_MOST_ROWS]:
        table.add_row(*map(Text, row))
    console = _console()
    console.print(Text(f"\n{caption}", style="bold"))
    console.print(table)
    if len(rows) > _MOST_ROWS:
        console.print(f"... and {len(rows) - _MOST_ROWS} more rows, in summary.csv")


def print_list(heading: str, entries: dict[str, str], note: str = "") -> None:
    console, margin = _console(), 4 + max(map(len, entries), default=0)
    console.print(Text(f"\n{heading}", style="bold"))
    for name, text in entries.items():
        console.print(_hanging(f"  {name}", text, margin), soft_wrap=True)
    if note:
        console.print(_hanging("", note, 2), soft_wrap=True)


def _hanging(label: str, text: str, margin: int) -> str:
    width, first, indent = max(40, _console().width), label.ljust(margin), " " * margin
    return TextWrapper(width, first, indent, break_on_hyphens=False).fill(text) or label


def print_verdicts(verdicts: "list[ClaimVerdict]") -> None:
    """The count, the headlines, and the misses. Those with one cause take one line."""
    from mmvbench.report.claims.topics import by_cause, tally

    _console().print(Text(f"\nClaims: {tally(verdicts)}", style="bold"))
    has_headlines = any(verdict.headline for verdict in verdicts)
    for group in by_cause(verdicts):
        v = next((verdict for verdict in group if verdict.headline), group[0])
        if v.headline or v.outcome == "not reproduced" or not has_headlines:
            line = f"{v.claim}{f' ({v.source})' * bool(v.source)}. "
            line += f"Paper: {v.reported}. Ours: {v.result}."
            line += f" {v.caveat}" * (bool(v.caveat) and v.outcome != "not reproduced")
            line += " Another machine may reverse this." * v.may_reverse
            line += f" {len(group) - 1} more for the same cause." * (len(group) > 1)
            _print_outcome(v.outcome.removeprefix("ours is "), line, margin=16)
    _console().print("verdicts.md has every claim, with its cause and its caveats.")


def print_findings(verdicts: "list[ClaimVerdict]") -> None:
    """A line for each topic, and the count of all the claims."""
    from mmvbench.report.claims.topics import findings, tally

    if found := findings(verdicts):
        _console().print(
            Text("\nFindings, with the number of their claims that hold", style="bold")
        )
    for finding in found:
        line = f"{finding.topic} ({finding.held}/{len(finding.verdicts)})"
        _print_outcome(finding.outcome, line, margin=14)
    _console().print(f"\n{tally(verdicts)}" if found else f"Claims: {tally(verdicts)}")


def _print_outcome(word: str, text: str, margin: int) -> None:
    line = Text(_hanging(word, text, margin))
    line.stylize(f"bold {_COLOURS.get(word, 'blue')}", 0, len(word))
    _console().print(line, soft_wrap=True)


def print_results(analysis: "Analysis", is_brief: bool) -> None:
    """In brief, the tables and the claims are left to the report."""
    from mmvbench.report.caveats import caveats
    from mmvbench.report.tables import study_table

    studies = analysis.folder.studies
    is_long_ranking = analysis.comparisons and len(studies) > _MOST_RANKED_TABLES
    for study in [] if is_long_ranking or is_brief else studies:
        print_table(*study_table(study, analysis.summary, "terminal"))
    if analysis.comparisons:
        _console().print(Text("\nBeside the best other solver, on the same trials", style="bold"))
    for c in analysis.comparisons:
        _print_outcome(c.outcome, f"{c.problem}. {c.sentence}", margin=9)
    if analysis.verdicts and not is_brief:
        print_verdicts(analysis.verdicts)
    for caveat in caveats(analysis.folder):
        _console().print(f"\n{caveat}")


def print_failures(folder: "ResultFolder") -> None:
    from mmvbench.report.folder import describe

    failed, swept = folder.failures, {s.name: s.sweep for s in folder.studies}
    for solver, runs in failed.groupby("solver", sort=False):
        first = runs.iloc[0]
        cell = describe({field: first[field] for field in swept[first["study"]]})
        place = ", ".join(filter(None, [cell, f"trial {first['trial']:.0f}"]))
        message = (
            f"error: {solver} failed in {len(runs)} runs, first at {place}: {first['failure']}"
        )
        if runs["failure"].nunique() > 1:
            message += "; the column `failure` of trials.csv has the other causes"
        _console(stderr=True).print(message, soft_wrap=True)


@contextmanager
def progress_display(total: int, at_first: str = "") -> Iterator["execute.Progress"]:
    """A bar on a terminal. Elsewhere, only a line for each run that is taking long."""
    console, named = _console(stderr=True), set[str]()
    with Progress(
        BarColumn(20),
        MofNCompleteColumn(),
        TimeRemainingColumn(),
        TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True, ratio=1)),
        console=console,
        transient=True,
        expand=True,
        disable=not console.is_terminal,
        refresh_per_second=2,
    ) as bar:
        task = bar.add_task(at_first, total=total)

        def show(done: int, running: "list[tuple[Job, float]]") -> None:
            job, seconds = max(running, key=lambda item: item[1], default=(None, 0))
            text = f"running for {seconds:.0f} s: {job}" * (seconds >= _LONG)
            bar.update(task, advance=done, description=text)
            if text and not console.is_terminal and str(job) not in named:
                named.add(str(job))
                with unless_the_pipe_is_closed():
                    console.print(text, soft_wrap=True)

        yield show
