"""Records in the ledger which files, variables and libraries a plugin's code uses.

Compiled code and other processes report nothing, so their use is recorded as `UNSEEN`.
"""

import dis
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, suppress
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from traceback import walk_stack
from types import CodeType, FrameType
from typing import Any

from mmvbench.runner.owners import (
    KNOWN_LIBRARIES,
    callers,
    is_installed,
    package_of,
    without_stdlib,
)
from mmvbench.runner.reuse.dependencies import OWN, DependencyKind, version
from mmvbench.runner.reuse.events import reported_to
from mmvbench.runner.reuse.ledger import Ledger

_OPENS_ITS_OWN_FILES = "_fast_matrix_market"  # the only such module in KNOWN_LIBRARIES
_LOOKUPS = ("os.stat", "os.getenv")


def watching(ledger: Ledger) -> AbstractContextManager[None]:
    def enter(event: str, arguments: tuple[Any, ...]) -> None:
        if event in _LOOKUPS and arguments and (event, str(arguments[0])) in ledger.lookups:
            return
        if event in _HANDLERS:
            with suppress(OSError, TypeError, ValueError):  # a descriptor, or no possible path
                _HANDLERS[event](ledger, *arguments)

    return reported_to(enter)


def _origin() -> FrameType:
    """The frame that caused the event."""
    frame = sys._getframe()
    while frame.f_back and frame.f_globals.get("__package__") == __package__:
        frame = frame.f_back
    return frame


def _calling_packages() -> list[str]:
    """The packages between the event and our call of the plugin, whose own code is ""."""
    return [package for package in without_stdlib(callers(_origin())) if package != "mmvbench"]


def _is_by_the_plugin() -> bool:
    """Whether the plugin caused the event, and not a known library for its own purposes."""
    return bool(packages := _calling_packages()) and KNOWN_LIBRARIES.isdisjoint(packages)


def _is_imported_by_a_known_library() -> bool:
    """pandas loads pyarrow whether it needs it or not, but PyTables only to read a file."""
    modules = (frame for frame, _ in walk_stack(None) if frame.f_code.co_name == "<module>")
    return any(
        str(frame.f_globals.get("__name__")).split(".")[0] in KNOWN_LIBRARIES for frame in modules
    )


def _path(name: Any) -> Path:
    return Path(os.fsdecode(name))


def _opened(ledger: Ledger, name: Any, _: Any, flags: int) -> None:
    if flags & (os.O_TRUNC | os.O_EXCL) or (flags & os.O_CREAT and not _path(name).exists()):
        ledger.made(_path(name))
    elif flags & os.O_WRONLY:
        ledger.appended(_path(name))
    else:
        ledger.read(DependencyKind.FILE, _path(name))


def _made_folder(ledger: Ledger, name: Any, *_: Any) -> None:
    if not _path(name).exists():
        ledger.made(_path(name))


def _renamed(ledger: Ledger, old: Any, new: Any, *_: Any) -> None:
    ledger.read(DependencyKind.FILE, _path(old))
    ledger.made(_path(new))


def _removed(ledger: Ledger, name: Any, within: int | None = None) -> None:
    if within in (None, -1):  # else its name is not counted from the working folder
        ledger.removed(_path(name))


def _listed(ledger: Ledger, folder: Any) -> None:
    if _is_by_the_plugin() and "importlib" not in _origin().f_code.co_filename:
        ledger.read(DependencyKind.LISTING, _path(folder or "."))


def _looked_for(ledger: Ledger, name: Any) -> None:
    ledger.lookups.add(("os.stat", str(name)))
    ledger.read(DependencyKind.PRESENCE, _path(name))


def _looked_up(ledger: Ledger, variable: str) -> None:
    if _is_by_the_plugin():
        ledger.lookups.add(("os.getenv", str(variable)))
        ledger.note(DependencyKind.VARIABLE, os.fsdecode(variable))


def _copied_variables(ledger: Ledger) -> None:
    """Only the plugin's own copy counts. A library's is for its settings or a child process."""
    if _calling_packages() == [""]:
        ledger.note(DependencyKind.UNSEEN, "copies the whole environment")


def _ran(ledger: Ledger, code: Any) -> None:
    if not isinstance(code, CodeType):
        return
    file = Path(code.co_filename)
    if not file.is_file():
        return
    _loaded(ledger, file)
    if not is_installed(file):
        _note_loaded_imports(ledger, code)


def _note_loaded_imports(ledger: Ledger, code: CodeType) -> None:
    """Importing a module that is loaded already raises no event, so the code is searched."""
    packages = {name.split(".")[0] for name in _imports(code)}
    if not packages:
        return
    unknown_packages = packages - KNOWN_LIBRARIES
    for name, module in list(sys.modules.items()):
        if name.split(".")[0] in unknown_packages and getattr(module, "__file__", None):
            _loaded(ledger, Path(str(module.__file__)), by_the_plugin=True)
    for package in packages & sys.modules.keys():
        _imported(ledger, package)


def _imports(code: CodeType) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == "IMPORT_NAME")
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _imports(inner)


def _imported(ledger: Ledger, module: str, file: str | None = None, *_: Any) -> None:
    """Only a compiled module gives its file."""
    if file:
        _loaded(ledger, Path(file), not _is_imported_by_a_known_library())
        return
    package = module.split(".")[0]
    if not (package in sys.stdlib_module_names or ("import", package) in ledger.lookups):
        ledger.lookups.add(("import", package))
        if (installed := version(package)) != OWN:  # whose files are entered as they load
            ledger.note(DependencyKind.LIBRARY, package, installed)


def _loaded(ledger: Ledger, file: Path, by_the_plugin: bool = False) -> None:
    ledger.read(DependencyKind.FILE, file)
    if package := package_of(file):
        _imported(ledger, package)
    elif is_installed(file):
        return
    if file.name.endswith(tuple(EXTENSION_SUFFIXES)) and (
        _OPENS_ITS_OWN_FILES in file.parts or (by_the_plugin and package not in KNOWN_LIBRARIES)
    ):
        ledger.note(DependencyKind.UNSEEN, f"uses the compiled code of {package or file.name}")


def _linked(ledger: Ledger, name: Any) -> None:
    is_own = bool(name) and _path(name).is_file() and not is_installed(_path(name).absolute())
    if is_own:
        ledger.read(DependencyKind.FILE, _path(name))
    if is_own or _is_by_the_plugin():
        ledger.note(
            DependencyKind.UNSEEN,
            f"uses the compiled code of {_path(name or 'the C library').name}",
        )


def _started(ledger: Ledger, *_: Any) -> None:
    if _is_by_the_plugin():
        ledger.note(DependencyKind.UNSEEN, "starts another process")


_HANDLERS: dict[str, Callable[..., object]] = {
    "open": _opened,
    "os.rename": _renamed,
    "os.mkdir": _made_folder,
    "os.listdir": _listed,
    "os.scandir": _listed,
    "os.stat": _looked_for,
    "os.getenv": _looked_up,
    "os.environ": _copied_variables,
    "os.remove": _removed,
    "shutil.rmtree": _removed,
    "exec": _ran,
    "import": _imported,
    "ctypes.dlopen": _linked,
    "sqlite3.connect": lambda ledger, _: ledger.note(DependencyKind.UNSEEN, "uses SQLite"),
    "socket.connect": lambda ledger, *_: ledger.note(
        DependencyKind.UNSEEN, "connects to another program"
    ),
    **dict.fromkeys(["subprocess.Popen", "os.system", "os.fork", "os.forkpty"], _started),
    **dict.fromkeys(["os.spawn", "os.posix_spawn", "_winapi.CreateProcess"], _started),
}
