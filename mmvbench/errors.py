"""The errors that users see, and the refusals that several layers share."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class InputError(ValueError):
    """Bad input. The message names the cause and the fix, and is shown without a traceback."""


class RunError(RuntimeError):
    """A run broke off through no fault of its input. Shown without a traceback."""


def unknown(what: str, name: object, choices: Iterable[str]) -> str:
    """Say that `name` is none of the `choices`, and suggest the nearest."""
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1)
    if nearest:
        return f"unknown {what} {name!r}; did you mean {by_folded[nearest[0]]!r}?"
    return f"unknown {what} {name!r}; choose from: {', '.join(by_folded.values()) or '(none)'}"


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs the '{extra}' extra. "
            f'In the mmvbench source folder, run: pip install ".[{extra}]"'
        ) from None
