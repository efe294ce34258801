"""Phase transitions: success over two swept fields, and where each solver crosses 50%."""

import textwrap
from collections.abc import Iterator
from math import ceil, nan

import numpy as np
import pandas as pd

from mmvbench.report.figures.layout import grid, legend_below, new_figure, panel_figure, plain
from mmvbench.report.figures.request import Drawing, Request, numbered
from mmvbench.report.folder import describe, select


def draw_phase(request: Request) -> Iterator[Drawing]:
    x, y = str(request.options.x), str(request.options.y)
    settings, title = request.panels(x, y)
    cells = request.cells[(request.cells[x] != "") & (request.cells[y] != "")]
    cells = cells.dropna(subset="success_rate").astype({x: float, y: float})
    if cells.empty:
        return
    maps = [
        {
            solver: rows.pivot_table(index=y, columns=x, values="success_rate")
            for solver, rows in select(cells, setting).groupby("solver", sort=False)
        }
        for setting in settings
    ]
    for i, (setting, by_solver) in enumerate(zip(settings, maps, strict=True), 1):
        if by_solver:
            heading = ", ".join(filter(None, [title, describe(setting)]))
            yield _heat_maps(request, numbered(request.name, i, len(maps)), heading, by_solver)

    medium = request.medium
    labels = request.labels(x, y)
    figure, axes = panel_figure(
        f"{title}: where success falls to 50%", settings, *labels, medium=medium
    )
    for ax, by_solver in zip(axes, maps, strict=True):
        for solver, rates in by_solver.items():
            ax.plot(rates.columns, rates.apply(half_success), **request.styles[solver])
    note = "a curve at the top of the grid succeeded throughout; a gap means it failed throughout"
    legend_below(figure, ((s, request.styles[s]) for s in cells["solver"].unique()), note, medium)
    yield Drawing(f"{request.name}-50", f"{title}: 50% curves", figure, note)


def _heat_maps(
    request: Request, name: str, title: str, by_solver: dict[str, pd.DataFrame]
) -> Drawing:
    """A panel for each solver's table of success rates."""
    medium = request.medium
    count = len(by_solver)
    if medium.is_print:
        columns, height = min(count, 2), 1.3
    else:
        columns, height = min(count, 4 if count in (7, 8) else 3), 2.0
    figure = new_figure(title, height * (0.4 + ceil(count / columns)), medium)
    labels = request.labels(str(request.options.x), str(request.options.y))
    axes = list(grid(figure, count, columns, *labels))
    for ax, (solver, rates) in zip(axes, by_solver.items(), strict=True):
        mesh = ax.pcolormesh(rates.columns, rates.index, rates, vmin=0, vmax=1, cmap="cividis")
        ax.set_title(plain(textwrap.fill(solver, medium.characters // columns, max_lines=2)))
        ax.set_xticks(rates.columns[:: ceil(len(rates.columns) / 4)])
        ax.set_yticks(rates.index[:: ceil(len(rates.index) / 6)])
        ax.grid(False)
    share = request.note("success_rate", "")
    figure.colorbar(mesh, ax=axes, label="success rate" if medium.is_print else share)
    return Drawing(name, title, figure, share)


def half_success(rates: pd.Series) -> float:
    """Where the rate first falls below one half, by linear interpolation."""
    rates = rates.dropna()
    below = np.flatnonzero(rates < 0.5)
    if rates.empty or rates.iloc[0] < 0.5:
        return nan
    if not len(below):
        return float(rates.index[-1])
    around = [below[0], below[0] - 1]
    return float(np.interp(0.5, rates.iloc[around], rates.index[around]))
