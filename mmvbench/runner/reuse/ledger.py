"""The record of what the plugins have depended on in this process."""

import json
import os
from contextlib import suppress
from pathlib import Path

from mmvbench.runner import first_calls
from mmvbench.runner.owners import is_installed
from mmvbench.runner.reuse.dependencies import (
    Dependency,
    DependencyKind,
    RunEnvironment,
    relative,
    state,
)

_DERIVED = (".nbi", ".nbc")  # Numba's cache, which Numba checks against the source
_KERNEL = ("/proc", "/sys")


class Ledger:
    """With a `copy` on disk, the record survives a process that is killed."""

    def __init__(self, home: Path, copy: Path | None = None) -> None:
        self.start = RunEnvironment(home, dict(os.environ), Path.cwd())
        self._copy = copy
        self.lookups: set[tuple[str, object]] = set()
        """Those that are recorded already, so that repeating one costs the solver no time."""
        self._found: dict[tuple[DependencyKind, str], Dependency] = {}
        self._scratch: set[Path] = set()
        self._caches: set[Path] = set()

    def dependencies(self) -> tuple[Dependency, ...]:
        """Call it between runs, when any files that they wrote are complete."""
        for path in filter(Path.is_file, self._caches):
            self.note(DependencyKind.FILE, self._name(path))
        return tuple(self._found.values())

    def note(self, kind: DependencyKind, name: str = "", known_state: str | None = None) -> None:
        """The first state counts, since that is the one that was used."""
        if (kind, name) not in self._found:
            now = state(kind, name, self.start) if known_state is None else known_state
            self._found[kind, name] = Dependency(kind, name, now)
            if self._copy:
                self._copy.write_text(json.dumps(list(self._found.values())))

    def read(self, kind: DependencyKind, given: Path) -> None:
        path = _absolute(given)
        if path in self._scratch or not _may_be_input(path):
            return
        name = self._name(path)
        reads_contents = kind is DependencyKind.FILE
        if reads_contents and (kind, name) not in self._found and path.exists():
            if not path.is_file():  # a pipe or a device
                return
            first_calls.notice()  # its digest takes time
        self.note(kind, name)
        if not given.is_absolute():
            self.note(DependencyKind.WORKING_FOLDER)
        elif reads_contents and path.suffix != ".py" and path.is_relative_to(self.start.home):
            self.note(DependencyKind.ORIGINAL, str(path), self._found[kind, name].state)

    def made(self, given: Path) -> None:
        """A file that a plugin writes is scratch, or a cache if it was looked for and not found."""
        path = _absolute(given)
        name = self._name(path)
        sought = [
            self._found.get((kind, name)) for kind in (DependencyKind.PRESENCE, DependencyKind.FILE)
        ]
        was_lacking = any(answer and not answer.state for answer in sought)
        self._forget(path, is_file_too=was_lacking or path in self._caches)
        if was_lacking:
            self._caches.add(path)
        self._scratch.add(path)

    def appended(self, given: Path) -> None:
        path = _absolute(given)
        self._forget(path, is_file_too=path in self._caches)

    def removed(self, given: Path) -> None:
        """Forget a file, or a folder with all that is in it."""
        path = _absolute(given)
        folder = self._name(path) + os.sep
        inside = [name for _, name in self._found if name.startswith(folder)]
        for gone in (path, *(_absolute(self.start.home / name) for name in inside)):
            self._forget(gone, is_file_too=True)
        self._scratch.add(path)

    def _forget(self, path: Path, is_file_too: bool) -> None:
        self._caches.discard(path)
        self._found.pop((DependencyKind.PRESENCE, self._name(path)), None)
        if is_file_too:
            self._found.pop((DependencyKind.FILE, self._name(path)), None)
            self._found.pop((DependencyKind.ORIGINAL, str(path)), None)

    def _name(self, path: Path) -> str:
        return relative(path, self.start.home)


def read_copy(path: Path) -> tuple[Dependency, ...]:
    with suppress(FileNotFoundError):
        try:
            return tuple(Dependency(*entry) for entry in json.loads(path.read_bytes()))
        except ValueError:
            return (Dependency(DependencyKind.UNSEEN, "was cut off while it loaded its inputs"),)
    return ()


def _absolute(path: Path) -> Path:
    return Path(os.path.abspath(path))  # noqa: PTH100 (it keeps links, which may be changed)


def _may_be_input(path: Path) -> bool:
    is_derived = "__pycache__" in path.parts or path.suffix in _DERIVED
    return not (is_derived or is_installed(path) or any(map(path.is_relative_to, _KERNEL)))
