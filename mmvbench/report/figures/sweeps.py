"""Final results: against a swept field, or solver beside solver."""

import re
import textwrap
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mmvbench.files.metrics import METRICS, Scale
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

_BOUND: Style = {"color": "0.55", "linestyle": "--", "zorder": 3}
_MOST_BANDS = 4  # more would hide each other


def draw_sweep(request: Request) -> Iterator[Drawing]:
    options, medium = request.options, request.medium
    field, metric = str(options.x), options.y or error_of(request.cells)
    ticks = values(request.cells, field)
    numbers = pd.to_numeric(pd.Series(ticks, index=ticks), errors="coerce")
    is_numeric = numbers.notna().all()
    place = numbers if is_numeric else pd.Series(range(len(ticks)), index=ticks)
    if not ticks or spread(request.cells, metric, options.average)["centre"].isna().all():
        return

    settings, title = request.panels(field, options.lines)
    figure, axes = panel_figure(title, settings, *request.labels(field, metric), medium=medium)
    banded = is_numeric and request.cells["solver"].nunique() <= _MOST_BANDS
    entries, marks = [], "" if medium.is_print else "bands" if banded else "bars"
    for ax, setting in zip(axes, settings, strict=True):
        _scale_y(ax, request, metric)
        if is_numeric:
            _scale_x(ax, numbers, options.log_x)
        if not is_numeric or len(ticks) <= 6:
            texts = [re.sub("^-", "\N{MINUS SIGN}", t) if is_numeric else plain(t) for t in ticks]
            is_crowded = (
                len(texts) * max(map(len, texts)) * min(len(axes), 3) > 0.8 * medium.characters
            )
            ax.set_xticks(place.to_numpy(), texts, rotation=90 * is_crowded)
            ax.set_xticks([], minor=True)
        own = select(request.cells, setting)
        for i, (label, style, cells) in enumerate(series(request, own)):
            # A solver that lacks the swept option is drawn level across it.
            cells = pd.concat([select(cells, {field: t}).assign(_x=place[t]) for t in ticks])
            x = np.sort(place.to_numpy())  # with a gap where it has no result
            y = _drawable(request, cells.set_index("_x").reindex(x), metric)
            if marks == "bands":
                ax.fill_between(x, y["low"], y["high"], color=style["color"], alpha=0.13, lw=0)
            elif marks:
                ax.vlines(x, y["low"], y["high"], color=style["color"], alpha=0.4, lw=0.8)
            if marks:  # later markers are smaller, so that solvers which tie all show
                style = style | {"markersize": max(3.0, 7 - 0.6 * i)}
            if not is_numeric:
                style = style | {"linestyle": "none"}
            ax.plot(x, y["centre"], **style)
            entries.append((label, style))
        bound = METRICS.get(METRICS[metric].bound)
        if bound and own[bound.centre_column].any():
            bounds = [select(own, {field: t})[bound.centre_column].mean() for t in ticks]
            curve = pd.Series(bounds, place.to_numpy()).sort_index()
            marker = "" if is_numeric and len(ticks) > 1 else "_"
            ax.plot(curve.index, curve, **_BOUND, marker=marker)
            entries.append((bound.label, _BOUND))
    note = request.note(metric, marks)
    legend_below(figure, entries, note, medium)
    yield Drawing(request.name, title, figure, note)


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
    fields, cells, medium = request.open_fields(), request.cells.head(60), request.medium
    height = 0.55 + 0.16 * len(cells) if medium.is_print else 1.3 + 0.26 * len(cells)
    figure = new_figure(request.title, height, medium)
    axes, crosses = figure.subplots(1, len(metrics), sharey=True, squeeze=False)[0], ""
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
    for claim in request.study.claims:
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
