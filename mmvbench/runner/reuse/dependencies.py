"""What a trial depended on besides its key, and the check that this is as it was."""

import os
from contextlib import suppress
from enum import StrEnum
from functools import cache
from hashlib import file_digest, sha256
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from mmvbench.runner.owners import is_installed


class Kind(StrEnum):
    FILE = "file"
    LISTING = "listing"
    PRESENCE = "presence"
    WORKING_FOLDER = "working folder"
    VARIABLE = "variable"
    LIBRARY = "library"
    UNSEEN = "unseen"
    """Something that may have read more. Its name completes "a plugin ..."."""
    NO_ISOLATION = "no isolation"


class Dependency(NamedTuple):
    kind: Kind
    name: str = ""
    """Paths start at the first plugin's folder, so that a project can be moved or sent away."""
    state: str = ""


class Circumstances(NamedTuple):
    """Of the run that would reuse a trial."""

    home: Path = Path()
    """The first plugin's folder."""
    is_isolated: bool = True
    assumes_unchanged: bool = False
    """What cannot be seen, on the user's word."""


_CHANGES = {
    Kind.FILE: "{path} has changed",
    Kind.LISTING: "the folder {path} holds other files",
    Kind.PRESENCE: "{path} has come or gone",
    Kind.WORKING_FOLDER: "a plugin opens files from the working folder, which is another",
    Kind.VARIABLE: "the environment variable {name} has changed",
    Kind.LIBRARY: "another version of {name} is installed",
}


def objection(dependency: Dependency, now: Circumstances) -> str | None:
    """Why a trial with this dependency cannot be reused."""
    kind, name, before = dependency
    if kind == Kind.NO_ISOLATION:
        return "they ran with --jobs 0, which has no timeout" if now.is_isolated else None
    if kind == Kind.UNSEEN:
        advice = "If none of its inputs has changed, give --assume-unchanged"
        return (
            None if now.assumes_unchanged else f"a plugin {name}, which may read any file. {advice}"
        )
    if state(kind, name, now.home) == before:
        return None
    return _CHANGES[kind].format(name=name, path=os.path.normpath(now.home / name))


def state(kind: Kind, name: str, home: Path) -> str:
    """Empty for what is absent."""
    with suppress(OSError, ValueError):
        match kind:
            case Kind.FILE:
                return digest(home / name)
            case Kind.LISTING:
                return text_digest("/".join(sorted(path.name for path in (home / name).iterdir())))
            case Kind.PRESENCE:
                return "present" * (home / name).exists()
            case Kind.WORKING_FOLDER:
                return relative(Path.cwd(), home)
            case Kind.VARIABLE:
                return text_digest(os.environ.get(name))
            case Kind.LIBRARY:
                return _version(name)
    return ""


def relative(path: Path, home: Path) -> str:
    return os.path.relpath(path, home) if path.drive == home.drive else str(path)


def digest(path: Path) -> str:
    with path.open("rb") as stream:
        return file_digest(stream, "sha256").hexdigest()


def text_digest(text: str | None) -> str:
    return "" if text is None else sha256(os.fsencode(text)).hexdigest()


def _version(package: str) -> str:
    """The user's own modules have none: their files are checked."""
    if not ((spec := find_spec(package)) and is_installed(spec.origin or "<namespace>")):
        return ""
    with suppress(metadata.PackageNotFoundError):
        return metadata.version(package)
    return " ".join(map(metadata.version, _distributions().get(package, [])))


_distributions = cache(metadata.packages_distributions)  # which takes a fifth of a second
