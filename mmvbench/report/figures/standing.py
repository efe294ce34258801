"""Solvers against problems in one picture, and accuracy against time on each problem."""

import textwrap
from collections.abc import Iterator
from math import ceil

import numpy as np
from matplotlib import colormaps

from mmvbench.report.figures.layout import grid, legend_below, new_figure, plain
from mmvbench.report.figures.looks import Style
from mmvbench.report.figures.request import Drawing
from mmvbench.report.ranking.standing import Contest, cell_text, solvers_in, trials_in

_MOST_PROBLEMS = 30  # in one figure, which should hold the whole field suite


def draw_standing(
    contests: list[Contest], subjects: list[str], styles: dict[str, Style]
) -> Iterator[Drawing]:
    for page, first in enumerate(range(0, len(contests), _MOST_PROBLEMS), 1):
        shown = contests[first : first + _MOST_PROBLEMS]
        suffix = f"-{page}" if page > 1 else ""
        yield _overview(f"standing{suffix}", shown, subjects)
        yield _against_time(f"standing-time{suffix}", shown, subjects, styles)


def _overview(name: str, contests: list[Contest], subjects: list[str]) -> Drawing:
    solvers = sorted(solvers_in(contests), key=lambda solver: solver not in subjects)
    title = f"Success in {trials_in(contests)} or median error; below it, median time in ms"
    figure = new_figure(title, 1.7 + 0.36 * len(contests))
    figure.set_figwidth(max(figure.get_figwidth(), 2 + 0.42 * len(solvers)))
    ax = figure.subplots()
    shades = np.array([[_shade(contest, solver) for solver in solvers] for contest in contests])
    colours = colormaps["Blues"].with_extremes(bad="0.93")
    ax.pcolormesh(shades, cmap=colours, vmin=0, vmax=1.2, edgecolors="white")
    for (row, column), shade in np.ndenumerate(shades):
        accuracy, time = cell_text(contests[row], solvers[column])
        ink = _ink(shade, has_run=bool(time))
        for text, down, size in ((accuracy, 0.34 if time else 0.5, 7.5), (time, 0.74, 6.5)):
            ax.text(column + 0.5, row + down, text, ha="center", va="center", c=ink, size=size)
    ax.xaxis.tick_top()
    labels = [
        plain(textwrap.shorten(solver, 30, placeholder="") or solver[:30]) for solver in solvers
    ]
    ax.set_xticks(np.arange(len(solvers)) + 0.5, labels, rotation=90)
    titles = [plain(textwrap.fill(contest.title, 28, max_lines=2)) for contest in contests]
    ax.set_yticks(np.arange(len(contests)) + 0.5, titles, size=8)
    for label, solver in zip(ax.get_xticklabels(), solvers, strict=True):
        label.set_fontweight("bold" if solver in subjects else "normal")
    ax.invert_yaxis()
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    ax.grid(False)
    return Drawing(name, title, figure)


def _ink(shade: float, has_run: bool) -> str:
    if shade > 0.7:
        return "white"
    return "black" if has_run else "0.45"


def _shade(contest: Contest, solver: str) -> float:
    """1 for full success, or for the least error."""
    if solver not in contest.runs:
        return np.nan
    if not contest.is_by_error:
        return contest.accuracy(solver)
    least, own = min(map(contest.accuracy, contest.runs)), contest.accuracy(solver)
    return 1 if own == least else (least / own) ** 2


def _against_time(
    name: str, contests: list[Contest], subjects: list[str], looks: dict[str, Style]
) -> Drawing:
    title = "Accuracy against time: better is up and to the left"
    columns = min(3, len(contests))
    rows = ceil(len(contests) / columns)
    height = 1 + 1.45 * rows
    if rows == 1:
        height += 1
    figure = new_figure(title, height)
    large: Style = {"markersize": 9, "zorder": 3}
    styles: dict[str, Style] = {
        solver: looks[solver] | {"linestyle": ""} | (large if solver in subjects else {})
        for solver in solvers_in(contests)
    }
    panels = grid(figure, len(contests), columns, "running time (ms)", "", sharey=False)
    for ax, contest in zip(list(panels), contests, strict=True):
        for solver, own in contest.runs.items():
            accuracy = contest.accuracy(solver) * (1 if contest.is_by_error else 100)
            ax.plot(1e3 * own["seconds"].dropna().median(), accuracy, **styles[solver])
        ax.set_title(plain(textwrap.fill(contest.title, 100 // columns, max_lines=2)), size=8)
        ax.set(xscale="log", ylabel=contest.error_name if contest.is_by_error else "success (%)")
        if contest.is_by_error:
            ax.set_yscale("log")
            ax.invert_yaxis()
        else:
            ax.set_ylim(-10, 110)
    legend_below(figure, styles.items())
    return Drawing(name, title, figure)
