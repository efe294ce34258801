"""What `mmvbench solve` says of a result, with the labels of the user's files."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mmvbench.cli.positions import describe_positions
from mmvbench.evidence.thresholds import CREDIBLE
from mmvbench.evidence.verdicts import counted, named
from mmvbench.model.groups import Groups
from mmvbench.model.whitening import Faults
from mmvbench.solvers.result import Result

_MOST_LISTED, _MOST_LINES = 200, 8
_POSSIBLE = 0.2  # a row outside the credible sets is mentioned above this probability


class Names(NamedTuple):
    """The labels that the files gave, if any."""

    columns: list[str] | None
    sensors: list[str] | None
    signals: list[str] | None
    axes: list[str]
    """The names of the positions' coordinates."""


def describe_result(
    result: Result, solver: str, k: int | None, names: Names, groups: Groups | None
) -> Iterator[str]:
    method = solver if solver == result.method else f"{solver}, which chose {result.method}"
    has_groups = result.groups is not None
    estimated = " (k was estimated)" * (k is None)
    faults = ", including the noise listed below" * bool(result._faults)
    for title, texts in {
        "solver": [f"{method}; {result.iterations} iterations, {result.seconds:.3g} s"],
        "rows": [f"{len(result.support)} of {len(result.X)} are nonzero{estimated}"],
        "support": [f"{_support(result)} (counted from 0)"],
        "groups": [" ".join(map(str, np.asarray(result.groups))) or "none"] if has_groups else [],
        "residual": [f"{result.residual:#.4g} of the norm of Y{faults}"],
        "status": [str(result.status)],
        "reason": [result.reason],
        "sources": list(_sources(result, names.columns, groups)),
        "position": list(describe_positions(result, names.axes)) if names.axes else [],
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
    return f"the ten largest rows are {' '.join(map(str, result.support[np.argsort(-sizes)[:10]]))}"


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
        yield f"{named(noun, sure, 20)} {verb} active with a probability of {CREDIBLE:.0%} or more"
    for rows in (rows for rows in sets if len(rows) > 1):
        candidates = named(noun, [name(row) for row in np.sort(rows)], 8)
        yield (
            f"one of {candidates} is active ({CREDIBLE:.0%} credible set); the most probable is "
            f"{name(rows[0])}, at {result.inclusion[rows[0]]:.0%}"
        )
    others = result.inclusion.copy()
    for rows in sets:
        others[rows] = 0
    if len(possible := np.argsort(-others)[: np.count_nonzero(others > _POSSIBLE)]):
        listed = [f"{name(row)} at {others[row]:.0%}" for row in possible]
        yield f"possibly active, with these probabilities: {named(noun, listed)}"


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
        where = named("(channel, signal) pair", places)
        yield f"{counted(count, 'outlier')} in Y {verb} ignored, at the {where}"
    if faults.common_mode:
        yield "noise that is common to all channels was left out"


def _label(labels: Sequence[str] | None, place: int) -> str:
    return labels[place] if labels else str(place)
