"""Tells whether the files that a command wrote are still those that it would write now."""

import json
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import mmvbench
from mmvbench.files.atomic import write_text
from mmvbench.files.results import file_digest
from mmvbench.runner.provenance import library_versions


class Stamp:
    """A record, in `folder`, of the code and the settings from which some outputs were made."""

    def __init__(
        self, folder: Path, name: str, outputs: Iterable[Path], settings: object = None
    ) -> None:
        """`outputs` are files or folders. `settings` is all else that they depend on, as JSON."""
        self._path = folder / f"{name}.stamp.json"
        self._outputs = list(outputs)
        self._settings = settings

    def write(self, notes: dict[str, Any]) -> None:
        """`notes` are for the command's own use, when it finds nothing to do."""
        stamp = {"digest": self._digest(notes), "notes": notes}
        write_text(self._path, json.dumps(stamp, indent=1) + "\n")

    def recall(self) -> dict[str, Any] | None:
        """The notes, unless the code, a library, a setting or an output has changed since."""
        with suppress(OSError, ValueError, LookupError, TypeError):
            stamp = json.loads(self._path.read_bytes())
            if stamp["digest"] == self._digest(stamp["notes"]):
                return stamp["notes"]
        return None

    def forget(self) -> None:
        self._path.unlink(missing_ok=True)

    def _digest(self, notes: object) -> str:
        outputs = [_contents(path) for path in self._outputs]
        facts = [_package_contents(), library_versions(), self._settings, outputs, notes]
        return sha256(json.dumps(facts).encode()).hexdigest()


@cache
def _package_contents() -> dict[str, str]:
    """Of the whole package, since the outputs need its solvers, its drawing and its templates."""
    return _contents(Path(mmvbench.__file__).parent)


def _contents(path: Path) -> dict[str, str]:
    """The digest of a file, or of each file in a folder. Python's own caches do not count."""
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    return {
        file.relative_to(path).as_posix(): file_digest(file)
        for file in files
        if file.is_file() and file.parent.name != "__pycache__"
    }
