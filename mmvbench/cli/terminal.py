"""Tables, verdicts and progress in the terminal. Users' text is never read as markup."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from textwrap import TextWrapper
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn
from rich.table import Table as RichTable
from rich.text import Text

if TYPE_CHECKING:
    from mmvbench.report.verdicts import Verdict

_MOST_ROWS = 40
_COLOURS = {"reproduced": "green", "not reproduced": "red", "inconclusive": "yellow"}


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


def print_verdicts(verdicts: "list[Verdict]") -> None:
    console, counts = _console(), Counter(v.verdict for v in verdicts)
    tally = ", ".join(f"{counts[verdict]} {verdict}" for verdict in _COLOURS)
    console.print(Text(f"\nClaims: {tally}", style="bold"))
    margin = " " * 16
    wrap = TextWrapper(max(40, console.width), margin, margin).fill
    for v in verdicts:
        claim = wrap(f"{v.claim} ({v.source})" if v.source else v.claim).lstrip()
        verdict = (v.verdict.ljust(len(margin)), f"bold {_COLOURS[v.verdict]}")
        console.print(Text.assemble(verdict, claim), soft_wrap=True)
        for evidence in (v.measure, f"paper: {v.paper}; ours: {v.ours}"):
            console.print(Text(wrap(evidence), style="dim"), soft_wrap=True)


@contextmanager
def progress_bar(total: int) -> Iterator[Callable[[int], None]]:
    """On a terminal only, so that logs stay clean."""
    console = _console(stderr=True)
    with Progress(
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
        refresh_per_second=2,
    ) as progress:
        task = progress.add_task("", total=total)
        yield lambda runs: progress.advance(task, runs)
