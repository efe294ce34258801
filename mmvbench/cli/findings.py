"""What `mmvbench solve` says of a result, with the labels of the user's files."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mmvbench.cli.places import describe_places
from mmvbench.evidence.verdicts import counted, named
from mmvbench.model.groups import Groups
from mmvbench.model.noise import Faults
from mmvbench.model.thresholds import CREDIBLE
from mmvbench.solvers.result import Result

_MOST_LISTED, _MOST_LINES = 200, 8


class Names(NamedTuple):
    """The labels that the files gave, if any."""

    columns: list[str] | None
    sensors: list[str] | None
    signals: list[str] | None
    axes: list[str]
    """Of the positions."""


def describe_result(
    result: Result, solver: str, k: int | None, names: Names, groups: Groups | None
) -> Iterator[str]:
    method = solver if solver == result.method else f"{solver}, which chose {result.method}"
    has_groups = result.groups is not None
    for title, texts in {
        "solver": [f"{method}; {result.iterations} iterations, {result.seconds:.3g} s"],
        "rows": [f"{len(result.support)} of {len(result.X)}{' (estimated)' * (k is None)}"],
        "support": [f"{_support(result)} (counted from 0)"],
        "groups": [" ".join(map(str, np.asarray(result.groups))) or "none"] if has_groups else [],
        "residual": [f"{result.residual:#.4g}" + ", with the faults below" * bool(result._faults)],
        "status": [str(result.status)],
        "reason": [result.reason],
        "sources": list(_sources(result, names.columns, groups)),
        "position": list(describe_places(result, names.axes)) if names.axes else [],
        "noise": list(_noise(result._faults, names)) if result._faults else [],
    }.items():
        most = _MOST_LISTED if title == "position" else _MOST_LINES
        more = [f"and {len(texts) - most} more"] * (len(texts) > most + 1)
        for i, text in enumerate(texts[:most] + more if more else texts):
            first = f"{title + ':' if i == 0 else '':10}"
            yield textwrap.fill(text, 80, initial_indent=first, subsequent_indent=" " * 10)


def _support(result: Result) -> str:
    if (rows := len(result.support)) <= _MOST_LISTED:
        return " ".join(map(str, result.support)) or "empty"
    sizes = abs(result.X[result.support]).reshape(rows, -1).max(axis=1)
    return f"the ten largest are {' '.join(map(str, result.support[np.argsort(-sizes)[:10]]))}"


def _sources(result: Result, titles: list[str] | None, groups: Groups | None) -> Iterator[str]:
    if result.inclusion is None or result.credible_sets is None:
        return
    noun, sets = "row", result.credible_sets
    if groups is not None:
        noun, sets = "group", [groups.labels.searchsorted(labels) for labels in sets]

    def name(row: int) -> str:
        if groups is not None:
            return str(groups.labels[row])
        return f"{row} ({titles[row]})" if titles and titles[row] != str(row) else str(row)

    if sure := [name(rows[0]) for rows in sets if len(rows) == 1]:
        verb = "is" if len(sure) == 1 else "are each"
        yield f"{named(noun, sure, 20)} {verb} there with {CREDIBLE:.0%} or more"
    for rows in (rows for rows in sets if len(rows) > 1):
        best = f"{name(rows[0])} is the likeliest, with {result.inclusion[rows[0]]:.0%}"
        yield f"one of {named(noun, [name(row) for row in np.sort(rows)], 8)}; {best}"
    others = result.inclusion.copy()
    for rows in sets:
        others[rows] = 0
    if len(possible := np.argsort(-others)[: np.count_nonzero(others > 0.2)]):
        yield f"perhaps {named(noun, [f'{name(row)} with {others[row]:.0%}' for row in possible])}"


def _noise(faults: Faults, names: Names) -> Iterator[str]:
    for noun, levels, labels in (
        ("channel", faults.sensors, names.sensors),
        ("signal", faults.signals, names.signals),
    ):
        for place, level in sorted(levels.items(), key=lambda item: -item[1]):
            yield (
                f"{noun} {_label(labels, place)} has {float(f'{level:.2g}'):g} times the noise of "
                "the others, and was given little weight"
            )
    if count := len(faults.outliers):
        places = [
            f"({_label(names.sensors, row)}, {_label(names.signals, column)})"
            for row, column in faults.outliers
        ]
        verb = "was" if count == 1 else "were"
        yield f"{counted(count, 'outlier')} {verb} set aside, at {named('place', places)}"
    if faults.common_mode:
        yield "a part that is the same at all channels was left out"


def _label(labels: Sequence[str] | None, place: int) -> str:
    return labels[place] if labels else str(place)
