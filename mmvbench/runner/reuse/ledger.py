"""The dependencies that the plugins have gathered in this process."""

import json
import os
from contextlib import suppress
from pathlib import Path

from mmvbench.runner.owners import is_installed
from mmvbench.runner.reuse.dependencies import Dependency, Kind, relative, state, text_digest

_DERIVED = (".nbi", ".nbc")  # Numba's cache, which Numba checks against the source
_KERNEL = ("/proc", "/sys")


class Ledger:
    """With a `copy` on disk, it outlives a process that is cut off."""

    def __init__(self, home: Path, copy: Path | None = None) -> None:
        self.home, self._copy = home, copy
        self._environment = dict(os.environ)
        self._working_folder = state(Kind.WORKING_FOLDER, "", home)
        self._found: dict[tuple[Kind, str], Dependency] = {}
        self._scratch: set[Path] = set()
        self.variable("PYTHONPATH")  # which decides what an import finds

    @property
    def dependencies(self) -> tuple[Dependency, ...]:
        return tuple(self._found.values())

    def note(self, kind: Kind, name: str, known_state: str | None = None) -> None:
        """The first state counts, since that is the one that was used."""
        if (kind, name) not in self._found:
            now = state(kind, name, self.home) if known_state is None else known_state
            self._found[kind, name] = Dependency(kind, name, now)
            if self._copy:
                self._copy.write_text(json.dumps(self.dependencies))

    def variable(self, name: str) -> None:
        self.note(Kind.VARIABLE, name, text_digest(self._environment.get(name)))

    def read(self, kind: Kind, given: Path) -> None:
        path = Path(os.path.abspath(given))  # noqa: PTH100 (it keeps links, which may be changed)
        if self.is_scratch(path) or not _may_be_input(path):
            return
        if kind is Kind.FILE and path.exists() and not path.is_file():  # a pipe or a device
            return
        self.note(kind, relative(path, self.home))
        if not given.is_absolute():
            self.note(Kind.WORKING_FOLDER, "", self._working_folder)

    def made(self, given: Path) -> None:
        """What a plugin has written itself is no input to it."""
        self._scratch.add(path := Path(os.path.abspath(given)))  # noqa: PTH100
        self._found.pop((Kind.PRESENCE, name := relative(path, self.home)), None)
        if self._found.get((Kind.FILE, name)) == (Kind.FILE, name, ""):  # it had looked for it
            del self._found[Kind.FILE, name]

    def is_scratch(self, path: Path) -> bool:
        return path in self._scratch


def read_copy(path: Path) -> tuple[Dependency, ...]:
    with suppress(FileNotFoundError):
        try:
            return tuple(Dependency(*entry) for entry in json.loads(path.read_bytes()))
        except ValueError:
            return (Dependency(Kind.UNSEEN, "was cut off while it loaded its inputs"),)
    return ()


def _may_be_input(path: Path) -> bool:
    is_derived = "__pycache__" in path.parts or path.suffix in _DERIVED
    return not (is_derived or is_installed(path) or any(map(path.is_relative_to, _KERNEL)))
