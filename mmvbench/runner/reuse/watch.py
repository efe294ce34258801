"""Sees what a plugin's code asks of its surroundings, and enters it in the ledger.

Python's audit events report each file opened and each module loaded. Compiled code and other
processes report nothing, so the use of either is entered as such.
"""

import dis
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import CodeType
from typing import Any

from mmvbench.runner.owners import FAMILIAR, beyond_python, callers, is_installed, package_of
from mmvbench.runner.reuse.dependencies import Kind
from mmvbench.runner.reuse.ledger import Ledger

_OPENS_ITS_OWN_FILES = "_fast_matrix_market"  # the one such part of the familiar libraries

_ledger: Ledger | None = None
_thread = threading.local()


@contextmanager
def watching(ledger: Ledger) -> Iterator[None]:
    global _ledger
    _listen()
    plain = os.stat, os.environ.__class__
    _ledger, os.stat, os.environ.__class__ = ledger, _stat, _Environ
    try:
        yield
    finally:
        _ledger, (os.stat, os.environ.__class__) = None, plain


# Python has no events for these two, so they are wrapped.


def _stat(path: Any, *, _plain: Callable[..., os.stat_result] = os.stat, **options: Any) -> Any:
    _hear("os.stat", (path,))
    return _plain(path, **options)


class _Environ(os._Environ):  # type: ignore[type-arg]
    def __getitem__(self, name: str) -> Any:
        _hear("os.environ", (name,))
        return super().__getitem__(name)


@cache
def _listen() -> None:
    sys.addaudithook(_hear)  # a hook can never be removed, so there is only one
    for supported in (os.supports_dir_fd, os.supports_fd, os.supports_follow_symlinks):
        supported.update([_stat] * (os.stat in supported))


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if _ledger is None or event not in _ENTRIES or getattr(_thread, "is_entering", False):
        return
    _thread.is_entering = True  # the ledger opens files too
    try:
        with suppress(OSError, TypeError, ValueError):  # a descriptor, or no possible path
            _ENTRIES[event](_ledger, *arguments)
    finally:
        _thread.is_entering = False


def _is_the_plugins() -> bool:
    """Whether the event is not just a familiar library, or an import, going about its business."""
    frame = sys._getframe()
    while frame.f_back and frame.f_globals is globals():
        frame = frame.f_back
    packages = beyond_python(callers(frame))
    packages = packages[:-1] if packages[-1:] == ["mmvbench"] else packages
    return bool(packages) and FAMILIAR.isdisjoint(packages)


def _path(name: Any) -> Path:
    return Path(os.fsdecode(name))


def _opened(ledger: Ledger, name: Any, _: Any, flags: int) -> None:
    if flags & (os.O_TRUNC | os.O_EXCL) or (flags & os.O_CREAT and not _path(name).exists()):
        ledger.made(_path(name))
    elif not flags & os.O_WRONLY:
        ledger.read(Kind.FILE, _path(name))


def _renamed(ledger: Ledger, old: Any, new: Any, *_: Any) -> None:
    ledger.read(Kind.FILE, _path(old))
    ledger.made(_path(new))


def _listed(ledger: Ledger, folder: Any) -> None:
    if _is_the_plugins() and "importlib" not in sys._getframe(2).f_code.co_filename:
        ledger.read(Kind.LISTING, _path(folder or "."))


def _looked_for(ledger: Ledger, name: Any) -> None:
    if _is_the_plugins():
        ledger.read(Kind.PRESENCE, _path(name))


def _looked_up(ledger: Ledger, variable: str) -> None:
    if _is_the_plugins():
        ledger.variable(os.fsdecode(variable))


def _ran(ledger: Ledger, code: Any) -> None:
    if not (isinstance(code, CodeType) and (file := Path(code.co_filename)).is_file()):
        return
    _loaded(ledger, file)
    # The import of a module that is loaded already is no event.
    imported = set() if is_installed(file) else {name.split(".")[0] for name in _imports(code)}
    for name, module in list(sys.modules.items()) if imported else ():
        if name.split(".")[0] in imported - FAMILIAR and getattr(module, "__file__", None):
            _loaded(ledger, Path(str(module.__file__)), by_the_plugin=True)
    for package in imported:
        _imported(ledger, package)


def _imports(code: CodeType) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == "IMPORT_NAME")
    for inner in code.co_consts:
        yield from _imports(inner) if isinstance(inner, CodeType) else ()


def _imported(ledger: Ledger, module: str, file: str | None = None, *_: Any) -> None:
    """Only a compiled module gives its file."""
    if file:
        _loaded(ledger, Path(file), _is_the_plugins())
    elif (package := module.split(".")[0]) not in (*sys.stdlib_module_names, "mmvbench", ""):
        ledger.note(Kind.LIBRARY, package)


def _loaded(ledger: Ledger, file: Path, by_the_plugin: bool = False) -> None:
    ledger.read(Kind.FILE, file)
    if package := package_of(file):
        _imported(ledger, package)
    elif is_installed(file):
        return
    if file.name.endswith(tuple(EXTENSION_SUFFIXES)) and (
        _OPENS_ITS_OWN_FILES in file.parts or (by_the_plugin and package not in FAMILIAR)
    ):
        ledger.note(Kind.UNSEEN, f"uses the compiled code of {package or file.name}")


def _linked(ledger: Ledger, name: Any) -> None:
    is_own = bool(name) and _path(name).is_file() and not is_installed(_path(name).absolute())
    if is_own:
        ledger.read(Kind.FILE, _path(name))
    if is_own or _is_the_plugins():
        ledger.note(Kind.UNSEEN, f"uses the compiled code of {_path(name or 'the C library').name}")


def _started(ledger: Ledger, *_: Any) -> None:
    if _is_the_plugins():
        ledger.note(Kind.UNSEEN, "starts another process")


_ENTRIES: dict[str, Callable[..., object]] = {
    "open": _opened,
    "os.rename": _renamed,
    "os.mkdir": lambda ledger, name, *_: _path(name).exists() or ledger.made(_path(name)),
    "os.listdir": _listed,
    "os.scandir": _listed,
    "os.stat": _looked_for,
    "os.environ": _looked_up,
    "exec": _ran,
    "import": _imported,
    "ctypes.dlopen": _linked,
    "sqlite3.connect": lambda ledger, _: ledger.note(Kind.UNSEEN, "uses SQLite"),
    "socket.connect": lambda ledger, *_: ledger.note(Kind.UNSEEN, "connects to another program"),
    **dict.fromkeys(["subprocess.Popen", "os.system", "os.fork", "os.forkpty"], _started),
    **dict.fromkeys(["os.spawn", "os.posix_spawn", "_winapi.CreateProcess"], _started),
}
