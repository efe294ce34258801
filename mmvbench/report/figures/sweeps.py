"""Final results: against a swept field, or solver beside solver."""

import re
import textwrap
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mmvbench.files.metrics import METRICS, Metric, Scale
from mmvbench.report.figures.layout import legend_below, new_figure, panel_figure, plain
from mmvbench.report.figures.looks import Style
from mmvbench.report.figures.request import Drawing, Request, series
from mmvbench.report.folder import describe, select, values
from mmvbench.report.measures import (
    LARGEST_DRAWN,
    ROUNDING_ERROR,
    SMALLEST_ERROR,
    error_of,
    label_of,
    spread,
)
from mmvbench.spec.model import Claim

_BOUND: Style = {"color": "0.55", "linestyle": "--", "zorder": 3}
_MOST_BANDS = 4  # more would hide each other
_MOST_TICKS = 6  # up to so many swept numbers get a tick each
_MOST_ROWS = 60  # of a comparison


class _SweptAxis(NamedTuple):
    field: str
    positions: pd.Series
    """Where each value lies on the axis, by its text. Words lie at 0, 1, 2, ..."""
    is_numeric: bool


def draw_sweep(request: Request) -> Iterator[Drawing]:
    options, medium = request.options, request.medium
    metric = options.y or error_of(request.cells)
    swept = _swept_axis(request.cells, str(options.x))
    centres = spread(request.cells, metric, options.average)["centre"]
    if swept.positions.empty or centres.isna().all():
        return

    settings, title = request.panels(swept.field, options.lines)
    labels = request.labels(swept.field, metric)
    figure, axes = panel_figure(title, settings, *labels, medium=medium)
    marks = _marks_of_spread(request, swept)
    bound = METRICS.get(METRICS[metric].bound)
    entries = []
    for ax, setting in zip(axes, settings, strict=True):
        _scale_y(ax, request, metric)
        _set_up_x(ax, request, swept, panels=len(axes))
        cells = select(request.cells, setting)
        for i, (label, style, line) in enumerate(series(request, cells)):
            if marks:  # later markers are smaller, so that solvers which tie all show
                style = style | {"markersize": max(3.0, 7 - 0.6 * i)}
            if not swept.is_numeric:
                style = style | {"linestyle": "none"}
            _draw_line(ax, _drawable(request, _along(swept, line), metric), style, marks)
            entries.append((label, style))
        if bound and cells[bound.centre_column].any():
            _draw_bound(ax, swept, cells, bound)
            entries.append((bound.label, _BOUND))
    note = request.note(metric, marks)
    legend_below(figure, entries, note, medium)
    yield Drawing(request.name, title, figure, note)


def _swept_axis(cells: pd.DataFrame, field: str) -> _SweptAxis:
    texts = values(cells, field)
    numbers = pd.to_numeric(pd.Series(texts, index=texts), errors="coerce")
    if numbers.notna().all():
        return _SweptAxis(field, numbers, is_numeric=True)
    return _SweptAxis(field, pd.Series(range(len(texts)), index=texts), is_numeric=False)


def _marks_of_spread(request: Request, swept: _SweptAxis) -> str:
    if request.medium.is_print:
        return ""
    has_few_solvers = request.cells["solver"].nunique() <= _MOST_BANDS
    return "bands" if swept.is_numeric and has_few_solvers else "bars"


def _set_up_x(ax: Axes, request: Request, swept: _SweptAxis, panels: int) -> None:
    if swept.is_numeric:
        _scale_x(ax, swept.positions, request.options.log_x)
        if len(swept.positions) > _MOST_TICKS:
            return
        texts = [re.sub("^-", "\N{MINUS SIGN}", text) for text in swept.positions.index]
    else:
        texts = [plain(text) for text in swept.positions.index]
    characters = len(texts) * max(map(len, texts)) * min(panels, 3)  # across the whole figure
    is_crowded = characters > 0.8 * request.medium.characters
    ax.set_xticks(swept.positions.to_numpy(), texts, rotation=90 if is_crowded else 0)
    ax.set_xticks([], minor=True)


def _along(swept: _SweptAxis, cells: pd.DataFrame) -> pd.DataFrame:
    """The cells of one line, indexed by their position, with a gap where there is no result.

    A solver that lacks the swept option has the same cell everywhere, and so a level line.
    """
    placed = [
        select(cells, {swept.field: text}).assign(_x=x) for text, x in swept.positions.items()
    ]
    return pd.concat(placed).set_index("_x").reindex(np.sort(swept.positions.to_numpy()))


def _draw_line(ax: Axes, y: pd.DataFrame, style: Style, marks: str) -> None:
    x = y.index.to_numpy()
    if marks == "bands":
        ax.fill_between(x, y["low"], y["high"], color=style["color"], alpha=0.13, lw=0)
    elif marks == "bars":
        ax.vlines(x, y["low"], y["high"], color=style["color"], alpha=0.4, lw=0.8)
    ax.plot(x, y["centre"], **style)


def _draw_bound(ax: Axes, swept: _SweptAxis, cells: pd.DataFrame, bound: Metric) -> None:
    means = [
        select(cells, {swept.field: text})[bound.centre_column].mean()
        for text in swept.positions.index
    ]
    curve = pd.Series(means, swept.positions.to_numpy()).sort_index()
    marker = "" if swept.is_numeric and len(curve) > 1 else "_"
    ax.plot(curve.index, curve, **_BOUND, marker=marker)


def draw_comparison(request: Request) -> Iterator[Drawing]:
    """A column of print has room for one result, so there the time has a figure of its own."""
    metric = request.options.y or error_of(request.cells)
    if not request.medium.is_print:
        yield _comparison(request, [metric, "seconds"])
        return
    yield _comparison(request, [metric])
    if metric != "seconds":
        options = request.options.model_copy(update={"xlabel": None})
        yield _comparison(
            request._replace(name=f"{request.name}-time", options=options), ["seconds"]
        )


def _comparison(request: Request, metrics: list[str]) -> Drawing:
    fields = request.open_fields()
    cells = request.cells.head(_MOST_ROWS)
    medium = request.medium
    height = 0.55 + 0.16 * len(cells) if medium.is_print else 1.3 + 0.26 * len(cells)
    figure = new_figure(request.title, height, medium)
    axes = figure.subplots(1, len(metrics), sharey=True, squeeze=False)[0]
    crosses = ""
    for ax, metric in zip(axes, metrics, strict=True):
        drawn = _drawable(request, cells, metric).itertuples(index=False)
        for row, (solver, (centre, low, high)) in enumerate(
            zip(cells["solver"], drawn, strict=True)
        ):
            ax.plot([low, high], [row, row], color=request.styles[solver]["color"])
            ax.plot(centre, row, markersize=6, **request.styles[solver])
        if reported := list(_reported(request, cells, metric)):
            ax.plot(*zip(*reported, strict=True), "x", color="black", markersize=7, zorder=1.5)
            crosses = "\ncrosses are the paper's values"
            if METRICS[metric].is_time:
                crosses += "; its times are multiples of one solver's"
        ax.set(xscale=_scale(request, metric), xlabel=label_of(metric))
    xlabel, ylabel = request.labels(metrics[0], "")
    axes[0].set(xlabel=plain(xlabel), ylabel=plain(ylabel))
    labels = [
        ", ".join(filter(None, [cell["solver"], describe({f: cell[f] for f in fields})]))
        for cell in cells.to_dict("records")
    ]
    texts = [plain(textwrap.fill(label, medium.characters // 2, max_lines=2)) for label in labels]
    axes[0].set_yticks(range(len(cells)), texts)
    axes[0].set_ylim(len(cells) - 0.5, -0.5)
    note = request.note(metrics[0], "lines") + crosses
    if not medium.is_print:
        figure.supxlabel(plain(note), fontsize=8)
    return Drawing(request.name, request.title, figure, note.replace("\n", "; "))


def _reported(request: Request, cells: pd.DataFrame, metric: str) -> Iterator[tuple[float, int]]:
    """The values that the claims give, and their rows. A ratio is taken of our median."""
    cells = cells.reset_index(drop=True)
    for claim in _with_one_value(request.study.claims):
        spans_cells = claim.between or claim.slope or len(claim.versus) > 1
        if claim.metric != metric or not claim.value or spans_cells:
            continue
        covered = select(cells, claim.where)
        for row, cell in covered[covered["solver"] == claim.solver].iterrows():
            beside = select(
                covered, {field: cell[field] for field in request.study.sweep if cell[field]}
            )
            units = beside[METRICS[metric].centre_column][beside["solver"].isin(claim.versus)]
            if len(units) == len(claim.versus):
                yield claim.value * units.prod(), row


def _with_one_value(claims: list[Claim]) -> Iterator[Claim]:
    """A claim on a table of figures becomes one for each rival, as a multiple of its solver's."""
    for claim in claims:
        if not claim.reported:
            yield claim
            continue
        for rival in claim.versus:
            yield claim.model_copy(update={"solver": rival}).against(claim.solver)


def _scale_x(ax: Axes, values: pd.Series, log: bool | None) -> None:
    positive = values[values > 0]
    if log is None:
        log = bool(positive.max() >= 100 * positive.min())
    if log and len(positive) == len(values):
        ax.set_xscale("log")
    elif log and len(positive):
        ax.set_xscale("symlog", linthresh=positive.min())


def _scale_y(ax: Axes, request: Request, metric: str) -> None:
    ax.set_yscale(_scale(request, metric))
    highest = _drawable(request, request.cells, metric).max(axis=None)
    if METRICS[metric].scale is Scale.SHARE:
        ax.set_ylim(-0.04, 1.04)
    elif METRICS[metric].vanishes and highest < ROUNDING_ERROR:
        ax.set_ylim(SMALLEST_ERROR, 1e-11)  # or rounding would look like a difference


def _scale(request: Request, metric: str) -> str:
    """The name of matplotlib's scale for the metric's axis."""
    scale = METRICS[metric].scale
    if scale is Scale.LOG_UNLESS_ZERO:
        has_zero = (spread(request.cells, metric, request.options.average) == 0).any(axis=None)
        return "linear" if has_zero else "log"
    return "log" if scale is Scale.LOG else "linear"


def _drawable(request: Request, cells: pd.DataFrame, metric: str) -> pd.DataFrame:
    """An error that has blown up goes to the top. Other infinite values leave a gap."""
    found = spread(cells, metric, request.options.average)
    if METRICS[metric].scale is Scale.LOG:
        return found.clip(SMALLEST_ERROR, LARGEST_DRAWN)
    return found.where(np.isfinite(found))
