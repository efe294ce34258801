"""Bundled specs that run under one name, into one report, as in `mmvbench run paper`."""

from pathlib import Path
from typing import NamedTuple


class SpecCollection(NamedTuple):
    title: str
    specs: tuple[str, ...]
    """Their names, which are also those of their result folders."""
    report: str
    """The name of its page, which lies beside those folders."""
    has_theory: bool = False
    """Whether the figure of the convergence bounds belongs to it."""


COLLECTIONS = {
    "paper": SpecCollection(
        title="All figures and tables of Qin et al., their bounds, and the report",
        specs=(
            "sparsity",
            "signals",
            "noise",
            "engines",
            "baselines",
            "step_size",
            "video",
            "measurements",
        ),
        report="report.html",
        has_theory=True,
    ),
}


def find_specs(arguments: list[str]) -> tuple[list[Path], list[SpecCollection]]:
    """The spec files that the arguments stand for, and the collections among the arguments.

    A spec that a collection holds is listed once, even if it is also named on its own.
    """
    from mmvbench.spec.load import bundled_specs, find_spec

    bundled = bundled_specs()
    paths: list[Path] = []
    collections = []
    for argument in arguments:
        collection = COLLECTIONS.get(argument.casefold())
        if collection is None or Path(argument).is_file():
            paths.append(find_spec(argument, also_suggest=COLLECTIONS))
        else:
            collections.append(collection)
            paths += [bundled[name] for name in collection.specs]

    collected = {bundled[name].resolve() for each in collections for name in each.specs}
    kept: list[Path] = []
    for path in paths:
        is_repeated = any(path.samefile(earlier) for earlier in kept)
        if not (is_repeated and path.resolve() in collected):
            kept.append(path)
    return kept, collections
