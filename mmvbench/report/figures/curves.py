"""Error against running time or iteration, as in Figures 1 to 6."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mmvbench.report.figures.layout import legend_below, panel_figure
from mmvbench.report.figures.looks import Style
from mmvbench.report.figures.request import Drawing, Request, series
from mmvbench.report.folder import select
from mmvbench.report.measures import LARGEST_DRAWN, SMALLEST_ERROR, error_of

# Beyond this ratio between the curves' lengths, a linear axis would hide the short ones.
_WIDEST_LINEAR_RANGE = 30


def draw_curves(request: Request) -> Iterator[Drawing]:
    options, curves = request.options, request.folder.curves
    curves = select(curves[curves["study"] == request.study.name], options.where)
    if curves.empty:
        return
    average = options.average or "median"
    x = "iteration" if options.x == "iteration" else f"{average}_seconds"
    ends = curves.groupby(request.folder.settings)[x].max()
    log_x = options.log_x
    if log_x is None:
        log_x = bool(ends.max() > _WIDEST_LINEAR_RANGE * ends.min())

    xlabel = options.x or "seconds"
    if xlabel == "seconds" and ends.max() < 0.1:
        curves = curves.assign(**{x: 1e3 * curves[x]})
        xlabel = "milliseconds"

    settings, title = request.panels(options.lines)
    known = request.cells["rel_error_median"].notna()
    is_mixed = known.any() and not known.all()
    ylabel = "error (residual if X is unknown)" if is_mixed else error_of(request.cells)
    labels = request.labels(xlabel, ylabel)
    medium = request.medium
    figure, axes = panel_figure(title, settings, *labels, sharey=False, medium=medium)
    first_iteration = 1 if log_x else 0  # a log axis has no place for the start
    entries = []
    for ax, setting in zip(axes, settings, strict=True):
        ax.set(yscale="log", xscale="log" if log_x else "linear")
        if not log_x:
            ax.xaxis.set_major_locator(
                MaxNLocator(5, steps=[1, 2, 5], integer=xlabel == "iteration")
            )
        for i, (label, style, curve) in enumerate(series(request, select(curves, setting))):
            _draw(ax, curve[curve["iteration"] >= first_iteration], x, request, style, stagger=i)
            entries.append((label, style))
    along = "iterations" if options.x == "iteration" else "seconds"
    note = request.note(along, "" if medium.is_print else "bands")
    if options.iterations == "common":
        note = note.replace(request.trials, f"{request.trials}, over the iterations that all share")
    legend_below(figure, entries, note, medium)
    yield Drawing(request.name, title, figure, note)


def _draw(
    ax: Axes, curve: pd.DataFrame, x: str, request: Request, style: Style, stagger: int
) -> None:
    average = request.options.average or "median"
    if request.options.iterations == "common":
        curve = curve[curve["running"] == curve["running"].max()]
    errors = curve[[average, "q25", "q75"]].clip(SMALLEST_ERROR, LARGEST_DRAWN)
    if not request.medium.is_print:
        band = errors["q25"], errors["q75"]
        ax.fill_between(curve[x], *band, color=style["color"], alpha=0.15, lw=0)
    markers = None if len(curve) <= 8 else (0.03 * (stagger % 5), 0.15)
    ax.plot(curve[x], errors[average], markevery=markers, **style)
