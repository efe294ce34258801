"""The users' own files that this process has loaded, however and whenever it did.

Python's audit events report every module run, library opened and file read. A stored result is
reused only while all of these are unchanged.
"""

import json
import os
import site
import sys
import sysconfig
from contextlib import suppress
from functools import cache
from hashlib import file_digest
from pathlib import Path
from typing import Any

Digests = dict[str, str]
"""By path from the first plugin's folder, so that a project can be moved or sent to a cluster."""

_CODE = (".py", ".pyc", ".so", ".pyd", ".dll", ".dylib")


class _Watch:
    def __init__(self) -> None:
        self.folders: list[Path] = []
        self.digests: Digests = {}
        self.seen: set[object] = set()
        self.ledger: Path | None = None
        sys.addaudithook(self._hear)  # a hook can never be removed, so there is only one

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if not self.folders:
            return
        if event == "exec":
            self._note(getattr(arguments[0], "co_filename", None), is_code=True)
        elif event in ("import", "ctypes.dlopen"):  # a compiled module gives its file as it loads
            self._note(arguments[event == "import"], is_code=True)
        elif event == "open":
            path, _, flags = arguments
            if flags & (os.O_WRONLY | os.O_RDWR):
                self.seen.add(path)  # what it writes for itself is no input
            else:
                self._note(path, is_code=False)

    def _note(self, name: object, is_code: bool) -> None:
        if not isinstance(name, str | os.PathLike) or name in self.seen:
            return
        path = Path(name).absolute()
        self.seen |= {name, path, str(path)}
        if (
            "__pycache__" in path.parts
            or self._is_the_runners(path)
            or not path.is_file()
            or is_installed(path)
        ):
            return
        if is_code or path.suffix in _CODE or any(map(path.is_relative_to, self._own_folders())):
            with suppress(OSError, ValueError):
                self.digests[os.path.relpath(path, self.folders[0])] = digest(path)
                if self.ledger:
                    self.ledger.write_text(json.dumps(self.digests))

    def _is_the_runners(self, path: Path) -> bool:
        return self.ledger is not None and path.is_relative_to(self.ledger.parents[1])

    def _own_folders(self) -> list[Path]:
        return [folder for folder in (*self.folders, Path.cwd()) if folder != folder.parent]


@cache
def _watch() -> _Watch:
    return _Watch()


def watch(folders: list[Path], ledger: Path | None) -> None:
    """Start afresh for plugins in these folders, or with none, stop.

    The digests are also kept in the file `ledger`, which outlives a process that is cut off.
    """
    if folders or _watch.cache_info().currsize:
        watcher = _watch()
        watcher.folders, watcher.digests, watcher.seen, watcher.ledger = folders, {}, set(), ledger


def loaded() -> Digests:
    return dict(_watch().digests) if _watch.cache_info().currsize else {}


def are_unchanged(digests: Digests, folder: Path) -> bool:
    try:
        return all(digest(folder / name) == before for name, before in digests.items())
    except OSError:
        return False


def is_installed(path: Path) -> bool:
    """Whether it belongs to Python, to a library or to mmvbench, and so is not the user's own."""
    return any(map(path.is_relative_to, _library_folders()))


@cache
def _library_folders() -> list[Path]:
    paths = sysconfig.get_paths()
    folders = [paths[key] for key in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages(), "/usr/lib", "/lib", "/lib64"]
    return [*map(Path, folders), Path(__file__).parents[1]]


def digest(path: Path) -> str:
    with path.open("rb") as stream:
        return file_digest(stream, "sha256").hexdigest()
