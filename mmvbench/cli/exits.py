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

FAILED, BAD_INPUT, INTERRUPTED, TERMINATED = 1, 2, 130, 143


class _Terminated(KeyboardInterrupt):
    """SIGTERM unwinds as Ctrl-C does, so that workers stop and the store closes."""


def with_exit_status(command: Callable[..., None]) -> Callable[..., None]:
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
            place = f"{error.filename}: " if error.filename else ""
            _stop(status, f"error: {place}{error.strerror or error}; fix that and run it again")
        except KeyboardInterrupt as error:
            _stop(
                TERMINATED if isinstance(error, _Terminated) else INTERRUPTED,
                "Interrupted. To resume a run, give the same command, without --fresh.",
            )

    return guarded


_WRONG_PATH = (
    PermissionError,
    FileNotFoundError,
    FileExistsError,
    NotADirectoryError,
    IsADirectoryError,
)


@contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    def unwind(*_: object) -> NoReturn:
        raise _Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    # A closed terminal sends SIGHUP, unless nohup has had it ignored.
    endings = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    heeded = [ending for ending in endings if signal.getsignal(ending) != signal.SIG_IGN]
    before = {ending: signal.signal(ending, unwind) for ending in heeded}
    try:
        yield
    finally:
        for ending, handler in before.items():
            signal.signal(ending, handler)


@contextmanager
def unless_the_pipe_is_closed() -> Iterator[None]:
    """The work goes on when nobody reads what it prints, as after `| head`."""
    try:
        yield
    except (BrokenPipeError, SystemExit):  # Rich turns the first into the second
        for stream in (sys.stdout, sys.stderr):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def warn(message: str) -> None:
    typer.echo(textwrap.fill(f"warning: {message}", 80, break_long_words=False), err=True)


def _stop(status: int, message: str) -> NoReturn:
    typer.echo(message, err=True)
    raise typer.Exit(status) from None
