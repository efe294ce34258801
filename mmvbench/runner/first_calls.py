"""Notices the work that a process does only once, such as an import or a compilation by Numba."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_sought: set[str] = set()


class _Listener:
    """To Python it is a finder of modules that finds none."""

    def __init__(self, notify: Callable[[], object]) -> None:
        self._notify, self.has_heard = notify, False

    def find_spec(self, name: str, *_: Any) -> None:
        if name not in _sought:  # an import that fails is tried again on every call
            _sought.add(name)
            self.hear()

    def hear(self) -> None:
        if not self.has_heard:
            self.has_heard = True
            self._notify()


@contextmanager
def listening(notify: Callable[[], object]) -> Iterator[_Listener]:
    """`notify` is called once, as the first such work begins."""
    listener = _Listener(notify)
    if "numba" in sys.modules:
        _listen_to_numba()
    sys.meta_path.insert(0, listener)
    try:
        yield listener
    finally:
        sys.meta_path.remove(listener)


def notice() -> None:
    """Such work begins now."""
    for finder in sys.meta_path:
        if isinstance(finder, _Listener):
            finder.hear()


@cache
def _listen_to_numba() -> None:
    from numba.core import event

    class Compiling(event.Listener):
        def on_start(self, _: object) -> None:
            notice()

        def on_end(self, _: object) -> None:
            pass

    # Numba says that it is typed, but this function has no annotations.
    event.register("numba:compile", Compiling())
