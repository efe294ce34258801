"""Shows what a long solve is doing, from the log that the solvers keep."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.live import Live
from rich.text import Text

from mmvbench.solvers.clock import LOG

_SECONDS_BETWEEN_LINES = 5
"""Off a terminal every line stays, so fewer are printed."""


class _Display(logging.Handler):
    """One line that is rewritten on a terminal, and a line now and then in a log."""

    def __init__(self, live: Live) -> None:
        super().__init__()
        self._live = live
        self._next_line_at = 0.0

    def emit(self, record: logging.LogRecord) -> None:
        if self._live.console.is_terminal:
            self._live.update(Text(record.getMessage()), refresh=True)
        elif record.created >= self._next_line_at:
            self._live.console.print(Text(record.getMessage()))
            self._next_line_at = record.created + _SECONDS_BETWEEN_LINES


@contextmanager
def showing_activity() -> Iterator[None]:
    """Within this context, the solvers' log goes to standard error."""
    with Live(
        Text(),
        console=Console(stderr=True),
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
    ) as live:
        display = _Display(live)
        level_before = LOG.level
        LOG.addHandler(display)
        LOG.setLevel(logging.INFO)
        try:
            yield
        finally:
            LOG.removeHandler(display)
            LOG.setLevel(level_before)
