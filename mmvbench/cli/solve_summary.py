"""What `mmvbench solve` says of a result, with the labels of the user's files."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mmvbench.cli.positions import describe_positions
from mmvbench.evidence.thresholds import CREDIBLE
from mmvbench.evidence.verdicts import counted, named
from mmvbench.model.groups import Groups
from mmvbench.model.whitening import Faults
from mmvbench.numerics.linalg import Array, Indices, row_energies
from mmvbench.solvers.result import Result

_WIDTH = 80
_MARGIN = 10
"""The characters of a line, and those at its start that are kept for the section's title."""

_MOST_LISTED = 200
"""The most rows of the support, or positions, that are printed in full."""
_MOST_SENTENCES = 8
"""The most that any other section gets, so that the summary stays short."""
_MOST_SURE_NAMED = 20
_MOST_CANDIDATES_NAMED = 8
"""The most names in one sentence: of rows that are surely active, and of one credible set."""

_POSSIBLE = 0.2
"""A row outside the credible sets is mentioned above this probability."""
_FAR_ABOVE_USUAL = 2
"""The highest detection limit is mentioned if it is over this times the median."""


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
    """The summary, as paragraphs that are wrapped and indented for the terminal."""
    method = solver if solver == result.method else f"{solver}, which chose {result.method}"
    yield from _section(
        "solver", [f"{method}; {result.iterations} iterations, {result.seconds:.3g} s"]
    )

    rows = f"{len(result.support)} of {len(result.X)} are nonzero"
    if k is None:
        rows += " (k was estimated)"
    yield from _section("rows", [rows])
    yield from _section("support", [f"{_describe_support(result)} (counted from 0)"])
    if result.groups is not None:
        yield from _section("groups", [_spaced(result.groups) or "none"])

    residual = f"{result.residual:#.4g} of the norm of Y"
    if result._faults:
        residual += ", including the noise listed below"
    yield from _section("residual", [residual])
    yield from _section("status", [str(result.status)])
    yield from _section("reason", [result.reason])

    yield from _section("sources", _describe_sources(result, names.columns, groups))
    yield from _section("limit", _describe_limit(result, row_norms(result, groups)))
    if names.axes:
        yield from _section("position", describe_positions(result, names.axes), _MOST_LISTED)
    if result._faults:
        yield from _section("noise", _describe_noise(result._faults, names))


def _section(title: str, sentences: Iterable[str], most: int = _MOST_SENTENCES) -> Iterator[str]:
    """A paragraph for each sentence, with the title beside the first."""
    texts = list(sentences)
    left_out = len(texts) - most
    if left_out > 1:  # "and 1 more" would save no line
        texts = [*texts[:most], f"and {left_out} more"]
    indent = " " * _MARGIN
    for i, text in enumerate(texts):
        first = f"{title}:".ljust(_MARGIN) if i == 0 else indent
        yield textwrap.fill(text, _WIDTH, initial_indent=first, subsequent_indent=indent)


def _spaced(items: Iterable[object]) -> str:
    return " ".join(map(str, items))


def _describe_support(result: Result) -> str:
    support = result.support
    if len(support) <= _MOST_LISTED:
        return _spaced(support) or "empty"
    peaks = abs(result.X[support]).reshape(len(support), -1).max(axis=1)
    ten_largest = support[np.argsort(-peaks)[:10]]
    return f"the ten largest rows are {_spaced(ten_largest)}"


def _describe_sources(
    result: Result, titles: list[str] | None, groups: Groups | None
) -> Iterator[str]:
    """Which rows are surely active, which stand in for one another, and which may be active.

    With groups, it speaks of those in place of rows.
    """
    inclusion = result.inclusion
    if inclusion is None or result.credible_sets is None:
        return
    # Each set holds indices into `inclusion`, the most probable first.
    if groups is None:
        noun = "row"
        sets = result.credible_sets
    else:
        noun = "group"
        sets = [groups.labels.searchsorted(labels) for labels in result.credible_sets]

    def name(row: int) -> str:
        if groups is not None:
            return str(groups.labels[row])
        if titles and titles[row] != str(row):
            return f"{row} ({titles[row]})"
        return str(row)

    sure = [name(rows[0]) for rows in sets if len(rows) == 1]
    if sure:
        subject = named(noun, sure, _MOST_SURE_NAMED)
        verb = "is" if len(sure) == 1 else "are each"
        yield f"{subject} {verb} active with a probability of {CREDIBLE:.0%} or more"

    for rows in sets:
        if len(rows) > 1:
            candidates = named(noun, [name(row) for row in np.sort(rows)], _MOST_CANDIDATES_NAMED)
            yield (
                f"one of {candidates} is active ({CREDIBLE:.0%} credible set); "
                f"the most probable is {name(rows[0])}, at {inclusion[rows[0]]:.0%}"
            )

    possible = [f"{name(row)} at {inclusion[row]:.0%}" for row in _possible_rows(inclusion, sets)]
    if possible:
        yield f"possibly active, with these probabilities: {named(noun, possible)}"


def _possible_rows(inclusion: Array, sets: list[Array]) -> Indices:
    """The rows that are in no credible set but worth a mention, the most probable first."""
    outside = inclusion.copy()
    for rows in sets:
        outside[rows] = 0
    count = np.count_nonzero(outside > _POSSIBLE)
    return np.argsort(-outside)[:count]


def row_norms(result: Result, groups: Groups | None) -> Array:
    """The norm of each row of the coefficients, or of each group's rows together."""
    magnitudes = abs(result.coefficients).reshape(len(result.coefficients), -1)
    peak = magnitudes.max() or 1  # dividing by it keeps the squares from overflowing
    energies = row_energies(magnitudes / peak)
    if groups is not None:
        energies = np.append(energies, 0)[groups.members].sum(axis=1)  # the zero is for padding
    return peak * np.sqrt(energies)


def _describe_limit(result: Result, norms: Array) -> Iterator[str]:
    """How strong a further source would have had to be, in a usual row and in the worst."""
    if result.detection_limit is None or norms.all():
        return
    noun = "row" if result.groups is None else "group"
    limits = result.detection_limit[norms == 0]
    finite = limits[np.isfinite(limits)]
    if len(finite):
        usual = np.median(finite)
        text = f"a further {noun} would probably be missed if its norm were below {usual:.2g}"
        if norms.any():
            text += f", or {usual / norms[norms > 0].min():.2g} times that of the weakest one found"
        yield text
        if finite.max() > _FAR_ABOVE_USUAL * usual:
            yield f"that is the median over the {noun}s, and the highest is {finite.max():.2g}"
    if blind := len(limits) - len(finite):
        yield f"in {counted(blind, noun)}, a further source could not be seen at any strength"


def _describe_noise(faults: Faults, names: Names) -> Iterator[str]:
    yield from _describe_noisy("channel", faults.sensors, names.sensors)
    yield from _describe_noisy("signal", faults.signals, names.signals)
    if count := len(faults.outliers):
        pairs = [
            f"({_label(names.sensors, row)}, {_label(names.signals, column)})"
            for row, column in faults.outliers
        ]
        verb = "was" if count == 1 else "were"
        where = named("(channel, signal) pair", pairs)
        yield f"{counted(count, 'outlier')} in Y {verb} ignored, at the {where}"
    if faults.common_mode:
        yield "noise that is common to all channels was left out"


def _describe_noisy(
    noun: str, levels: Mapping[int, float], labels: Sequence[str] | None
) -> Iterator[str]:
    """A sentence for each noisy channel or signal, the noisiest first."""
    for index in sorted(levels, key=lambda index: -levels[index]):
        rounded = float(f"{levels[index]:.2g}")  # so that 123 reads 120, and not 1.2e+02
        yield (
            f"{noun} {_label(labels, index)} has {rounded:g} times the noise of the others, "
            "and was given little weight"
        )


def _label(labels: Sequence[str] | None, index: int) -> str:
    return labels[index] if labels else str(index)
