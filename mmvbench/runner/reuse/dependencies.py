"""What a trial depended on besides its key, and the check that this is as it was."""

import os
from collections.abc import Mapping
from contextlib import suppress
from enum import StrEnum
from functools import cache
from hashlib import sha256
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from mmvbench.files.results import file_digest
from mmvbench.runner.owners import is_installed
from mmvbench.solvers.matlab.source import code_in


class DependencyKind(StrEnum):
    FILE = "file"
    ORIGINAL = "original"
    """A file by its full path, which a copy of the project may still be reading."""
    LISTING = "listing"
    MATLAB_CODE = "MATLAB code"
    """All of it, in a folder and below."""
    PRESENCE = "presence"
    """Whether a path exists, and where it points if it is a link."""
    WORKING_FOLDER = "working folder"
    VARIABLE = "variable"
    LIBRARY = "library"
    UNSEEN = "unseen"
    """Something whose reads cannot be observed. Its name completes "a plugin ..."."""
    NO_ISOLATION = "no isolation"
    """The trial ran with --jobs 0."""


class Dependency(NamedTuple):
    kind: DependencyKind
    name: str = ""
    """Paths start at the first plugin's folder, so that a project can be moved or sent away."""
    state: str = ""


class RunEnvironment(NamedTuple):
    """The environment and the settings of a run, from before its plugins were loaded."""

    home: Path = Path()
    """The first plugin's folder."""
    environment: Mapping[str, str] = {}
    working_folder: Path = Path()
    is_isolated: bool = True
    assumes_unchanged: bool = False
    """Whether --assume-unchanged was given."""


OWN = "own"
"""The version of a module that is not installed."""

_CHANGES = {
    DependencyKind.FILE: "{path} has changed",
    DependencyKind.ORIGINAL: "{path} has changed",
    DependencyKind.LISTING: "the folder {path} holds other files",
    DependencyKind.MATLAB_CODE: "the MATLAB code in {path} has changed",
    DependencyKind.PRESENCE: "{path} has come or gone, or links to another file",
    DependencyKind.WORKING_FOLDER: (
        "a plugin opens files from the working folder, which has changed"
    ),
    DependencyKind.VARIABLE: "the environment variable {name} has changed",
    DependencyKind.LIBRARY: "another version of {name} is found",
}


def refusal(dependency: Dependency, current: RunEnvironment) -> str | None:
    """Why a trial with this dependency cannot be reused, or None if it can."""
    kind, name, before = dependency
    if kind == DependencyKind.NO_ISOLATION:
        return "they ran with --jobs 0, which has no timeout" if current.is_isolated else None
    if kind == DependencyKind.UNSEEN:
        if current.assumes_unchanged:
            return None
        return (
            f"a plugin {name}, and what that reads cannot be seen. "
            "If none of its inputs has changed, give --assume-unchanged"
        )
    if kind == DependencyKind.ORIGINAL:
        # A file in the project is checked as a FILE, and one that is gone is not being read.
        original = Path(name)
        if original.is_relative_to(current.home) or not original.exists():
            return None
    if state(kind, name, current) == before:
        return None
    return _CHANGES[kind].format(name=name, path=os.path.normpath(current.home / name))


def state(kind: DependencyKind, name: str, current: RunEnvironment) -> str:
    """What is compared between runs, such as a digest or a version. Empty for what is absent."""
    path = current.home / name
    with suppress(OSError, ValueError):
        match kind:
            case DependencyKind.FILE | DependencyKind.ORIGINAL:
                return file_digest(path)
            case DependencyKind.LISTING:
                return _text_digest("/".join(sorted(entry.name for entry in path.iterdir())))
            case DependencyKind.MATLAB_CODE:
                files = (f"{relative(file, path)} {file_digest(file)}" for file in code_in(path))
                return _text_digest("\n".join(files))
            case DependencyKind.PRESENCE:
                if path.is_symlink():
                    return str(path.readlink())
                return "present" if path.exists() else ""
            case DependencyKind.WORKING_FOLDER:
                return relative(current.working_folder, current.home)
            case DependencyKind.VARIABLE if name in current.environment:
                return _text_digest(current.environment[name])
            case DependencyKind.LIBRARY:
                return version(name)
    return ""


def relative(path: Path, home: Path) -> str:
    return os.path.relpath(path, home) if path.drive == home.drive else str(path)


def _text_digest(text: str) -> str:
    return sha256(os.fsencode(text)).hexdigest()


def version(package: str) -> str:
    if not (spec := find_spec(package)):
        return ""
    if not all(map(is_installed, spec.submodule_search_locations or [str(spec.origin)])):
        return OWN
    with suppress(metadata.PackageNotFoundError):
        return metadata.version(package)
    return " ".join(map(metadata.version, _distributions().get(package, []))) or "unknown"


_distributions = cache(metadata.packages_distributions)  # which takes a fifth of a second
