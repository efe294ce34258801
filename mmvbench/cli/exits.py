"""Turns errors into one line and an exit status."""

import io
import os
import signal
import sys
import textwrap
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, NoReturn

import typer

from mmvbench.errors import InputError, RunError

FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130
TERMINATED = 143
"""The last two are 128 plus the number of the signal, SIGINT or SIGTERM, as shells report them."""

_WRONG_PATH = (
    PermissionError,
    FileNotFoundError,
    FileExistsError,
    NotADirectoryError,
    IsADirectoryError,
)
"""The system's errors that count as bad input. Others, such as a full disk, are failures."""

_WARNING_WIDTH = 80


class _Terminated(KeyboardInterrupt):
    """SIGTERM unwinds as Ctrl-C does, so that workers stop and the store closes."""


def with_exit_status(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with its warnings and its expected errors shown without a traceback."""

    @wraps(command)
    def guarded(**arguments: Any) -> None:
        if isinstance(sys.stdout, io.TextIOWrapper):  # a label may not fit the terminal's encoding
            sys.stdout.reconfigure(errors="replace")
        try:
            with warnings.catch_warnings(), _unwinding_on_sigterm():
                warnings.showwarning = lambda message, *_, **__: warn(str(message))
                command(**arguments)
        except InputError as error:
            _stop(BAD_INPUT, f"error: {error}")
        except MemoryError:
            _stop(BAD_INPUT, "error: out of memory; make the problem smaller, or use fewer --jobs")
        except RunError as error:
            _stop(FAILED, f"error: {error}")
        except BrokenPipeError:
            raise  # as after `| head`; Typer then exits quietly
        except OSError as error:
            status = BAD_INPUT if isinstance(error, _WRONG_PATH) else FAILED
            file = f"{error.filename}: " if error.filename else ""
            _stop(status, f"error: {file}{error.strerror or error}; fix that and run it again")
        except KeyboardInterrupt as error:
            _stop(
                TERMINATED if isinstance(error, _Terminated) else INTERRUPTED,
                "Interrupted. To resume a run, give the same command, without --fresh.",
            )

    return guarded


@contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    def unwind(*_: object) -> NoReturn:
        raise _Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    # A closed terminal sends SIGHUP, unless nohup has had it ignored.
    signals = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    handlers_before = {}
    for number in signals:
        if signal.getsignal(number) != signal.SIG_IGN:
            handlers_before[number] = signal.signal(number, unwind)
    try:
        yield
    finally:
        for number, handler in handlers_before.items():
            signal.signal(number, handler)


@contextmanager
def unless_the_pipe_is_closed() -> Iterator[None]:
    """The work goes on when nobody reads what it prints, as after `| head`."""
    try:
        yield
    except (BrokenPipeError, SystemExit):  # Rich turns the first into the second
        for stream in (sys.stdout, sys.stderr):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def warn(message: str) -> None:
    text = textwrap.fill(f"warning: {message}", _WARNING_WIDTH, break_long_words=False)
    typer.echo(text, err=True)


def _stop(status: int, message: str) -> NoReturn:
    typer.echo(message, err=True)
    raise typer.Exit(status) from None
