"""Tables, verdicts and progress in the terminal. Users' text is never read as markup."""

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
    """The count, the headlines, and the misses. Those with one cause take one line."""
    from mmvbench.report.findings import by_cause, tally

    console, margin = _console(), " " * 16
    wrap = TextWrapper(max(40, console.width), margin, margin).fill
    console.print(Text(f"\nClaims: {tally(verdicts)}", style="bold"))
    has_headlines = any(verdict.headline for verdict in verdicts)
    for group in by_cause(verdicts):
        v = next((verdict for verdict in group if verdict.headline), group[0])
        if v.headline or v.outcome == "not reproduced" or not has_headlines:
            more = f" And {len(group) - 1} more, for the same reason." * (len(group) > 1)
            line = wrap(f"{v.claim}{f' ({v.source})' * bool(v.source)}: {v.result}{more}").lstrip()
            word = v.outcome.removeprefix("ours is ")
            label = (word.ljust(len(margin)), f"bold {_COLOURS.get(word, 'blue')}")
            console.print(Text.assemble(label, line), soft_wrap=True)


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
