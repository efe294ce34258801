"""Reports the process's use of files, variables and programs: Python's audit events, and more."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from multiprocessing.process import BaseProcess
from typing import Any

Listener = Callable[[str, tuple[Any, ...]], None]

_listener: Listener | None = None
_busy: set[int] = set()
_listed_variables: deque[str] = deque()


@contextmanager
def reported_to(listener: Listener) -> Iterator[None]:
    global _listener
    replacements = _replacements()
    plain = [(owner, name, getattr(owner, name)) for owner, name, _ in replacements]
    for replacement in replacements:
        setattr(*replacement)
    _listener = listener
    try:
        yield
    finally:
        _listener = None
        for original in plain:
            setattr(*original)


def _report(event: str, arguments: tuple[Any, ...]) -> None:
    # The listener opens files too, which must not be reported to it.
    if _listener and (thread := threading.get_ident()) not in _busy:
        _busy.add(thread)
        try:
            _listener(event, arguments)
        finally:
            _busy.remove(thread)


class _Environ(os._Environ[str]):
    """Reports reads of `os.environ`. A copy of all variables is one event, not one for each."""

    def __iter__(self) -> Iterator[str]:
        _report("os.environ", ())
        _listed_variables.clear()
        _listed_variables.extend(super().__iter__())
        return super().__iter__()

    def __getitem__(self, name: str) -> str:
        if not (_listed_variables and _listed_variables.popleft() == name):
            _listed_variables.clear()
            _report("os.getenv", (name,))
        return super().__getitem__(name)


@cache
def _replacements() -> list[tuple[object, str, object]]:
    sys.addaudithook(_report)  # a hook can never be removed, so there is only one
    stat = _reporting("os.stat", os.stat)
    for supported in (os.supports_dir_fd, os.supports_fd, os.supports_follow_symlinks):
        if os.stat in supported:
            supported.add(stat)
    return [
        (os, "stat", stat),
        (os, "lstat", _reporting("os.stat", os.lstat)),
        (os.environ, "__class__", _Environ),
        (BaseProcess, "start", _reporting("os.spawn", BaseProcess.start)),
    ]


def _reporting(event: str, function: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(function)
    def reported(*arguments: Any, **options: Any) -> Any:
        _report(event, arguments)
        return function(*arguments, **options)

    return reported
