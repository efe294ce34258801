"""Final results: against a swept field, or solver beside solver."""

import textwrap
from collections.abc import Iterator

import pandas as pd
from matplotlib.axes import Axes

from mmvbench.report.figures.layout import (
    LABELS,
    SMALLEST_ERROR,
    legend_below,
    new_figure,
    panel_figure,
    plain,
)
from mmvbench.report.figures.looks import Style
from mmvbench.report.figures.request import Drawing, Request, series
from mmvbench.report.folder import describe, select, values

_SHARES = ("success_rate", "precision", "recall")
_BOUND: Style = {"color": "0.55", "linestyle": "--", "zorder": 3}


def draw_sweep(request: Request) -> Iterator[Drawing]:
    options = request.options
    field, metric = str(options.x), options.y or request.error
    ticks = values(request.cells, field)
    numbers = pd.to_numeric(pd.Series(ticks, index=ticks), errors="coerce")
    is_numeric = numbers.notna().all()
    place = numbers if is_numeric else pd.Series(range(len(ticks)), index=ticks)
    if not ticks or _spread(request.cells, metric)["centre"].isna().all():
        return

    settings, title = request.panels(field, options.lines)
    figure, axes = panel_figure(title, settings, field, metric)
    entries = []
    banded = (
        is_numeric and request.cells["solver"].nunique() <= 4
    )  # more bands would hide each other
    for ax, setting in zip(axes, settings, strict=True):
        ax.set_yscale(_scale(metric))
        if metric in _SHARES:
            ax.set_ylim(-0.04, 1.04)
        elif (
            metric in ("rel_error", "residual")
            and _spread(request.cells, metric)["high"].max() < 1e-13
        ):
            ax.set_ylim(SMALLEST_ERROR, 1e-11)  # or rounding would look like a difference
        if is_numeric:
            _scale_x(ax, numbers, options.log_x)
        if not is_numeric or len(ticks) <= 6:
            ax.set_xticks(place.to_numpy(), [plain(tick) for tick in ticks])
            ax.set_xticks([], minor=True)
        for i, (label, style, cells) in enumerate(series(request, select(request.cells, setting))):
            # A solver that lacks the swept option is drawn level across it.
            cells = pd.concat([select(cells, {field: t}).assign(_x=place[t]) for t in ticks])
            x, y = cells["_x"].sort_values(), _spread(cells.sort_values("_x"), metric)
            if banded:
                ax.fill_between(x, y["low"], y["high"], color=style["color"], alpha=0.13, lw=0)
            else:
                ax.vlines(x, y["low"], y["high"], color=style["color"], alpha=0.4, lw=0.8)
            # Later markers are smaller, so that solvers which tie all show.
            style = style | {"markersize": max(3.0, 7 - 0.6 * i)}
            if not is_numeric:
                style["linestyle"] = "none"
            ax.plot(x, y["centre"], **style)
            entries.append((label, style))
        if (
            metric == "source_rmse"
            and (own := select(request.cells, setting))["source_bound"].any()
        ):
            bounds = [select(own, {field: t})["source_bound"].mean() for t in ticks]
            curve = pd.Series(bounds, place.to_numpy()).sort_index()
            ax.plot(
                curve.index, curve, **_BOUND, marker="" if is_numeric and len(ticks) > 1 else "_"
            )
            entries.append(("Cramér-Rao bound", _BOUND))
    legend_below(figure, entries, _note(request, metric, "bands" if banded else "bars"))
    yield Drawing(request.name, title, figure)


def draw_comparison(request: Request) -> Iterator[Drawing]:
    fields, cells = request.open_fields(), request.cells.head(60)
    metrics = [request.options.y or request.error, "seconds"]
    figure = new_figure(request.title, 1.3 + 0.26 * len(cells))
    axes, crosses = figure.subplots(1, 2, sharey=True), ""
    for ax, metric in zip(axes, metrics, strict=True):
        spread = _spread(cells, metric).itertuples(index=False)
        for row, (solver, (centre, low, high)) in enumerate(
            zip(cells["solver"], spread, strict=True)
        ):
            ax.plot([low, high], [row, row], color=request.styles[solver]["color"])
            ax.plot(centre, row, markersize=6, **request.styles[solver])
        if reported := list(_reported(request, cells, metric)):
            ax.plot(*zip(*reported, strict=True), "x", color="black", markersize=7, zorder=1.5)
            crosses = "\ncrosses are the paper's values; its times are multiples of one solver's"
        ax.set(xscale=_scale(metric), xlabel=LABELS.get(metric, metric))
    labels = [
        ", ".join(
            filter(None, [cell["solver"], describe({field: cell[field] for field in fields})])
        )
        for cell in cells.to_dict("records")
    ]
    axes[0].set_yticks(
        range(len(cells)), [plain(textwrap.fill(t, 45, max_lines=2)) for t in labels]
    )
    axes[0].set_ylim(len(cells) - 0.5, -0.5)
    figure.supxlabel(plain(_note(request, metrics[0], "lines")) + crosses, fontsize=8)
    yield Drawing(request.name, request.title, figure)


def _reported(request: Request, cells: pd.DataFrame, metric: str) -> Iterator[tuple[float, int]]:
    """The values that the claims give, and their rows. A ratio is taken of our median."""
    cells = cells.reset_index(drop=True)
    for claim in request.study.claims:
        if claim.metric != metric or not claim.value or claim.between or len(claim.versus) > 1:
            continue
        covered = select(cells, claim.where)
        for row, cell in covered[covered["solver"] == claim.solver].iterrows():
            beside = select(
                covered, {field: cell[field] for field in request.study.sweep if cell[field]}
            )
            units = beside[f"{metric}_median"][beside["solver"].isin(claim.versus)]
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


def _scale(metric: str) -> str:
    return "linear" if metric in (*_SHARES, "psnr") else "log"


def _spread(cells: pd.DataFrame, metric: str) -> pd.DataFrame:
    columns = [f"{metric}_median", f"{metric}_q25", f"{metric}_q75"]
    if metric in (*_SHARES, "source_rmse"):
        columns = [metric, "success_low", "success_high"] if metric == _SHARES[0] else [metric] * 3
    spread = cells[columns].set_axis(["centre", "low", "high"], axis=1).astype(float)
    return spread.clip(SMALLEST_ERROR, 1e12) if _scale(metric) == "log" else spread


def _note(request: Request, metric: str, marks: str) -> str:
    if metric == "success_rate":
        below = request.study.success_below
        return f"share of {request.trials} with an error below {below:g}; {marks} are 95% intervals"
    if metric in _SHARES:
        return f"mean of {request.trials}"
    if metric == "source_rmse":
        return f"over {request.trials}, without any in which too few sources were found"
    return f"median of {request.trials}; {marks} span the middle half"
