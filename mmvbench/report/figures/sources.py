"""The spectrum or the map of the grid, with the sources that were found and their error bars."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from mmvbench.numerics.linalg import Array
from mmvbench.report.figures.layout import plain

_SOURCE, _SPECTRUM = "#D55E00", "#0072B2"
_POWER = "beamformer power (dB)"
_MOST_LABELLED = 12  # sources
_LOWEST = -40  # dB below the peak


class Scan(NamedTuple):
    points: Array
    powers: Array
    """What each column, or group, would explain of Y by itself."""
    axes: Sequence[str]
    """Their names."""
    labels: Sequence[Sequence[str]]
    """For each source, each coordinate with its error."""


def draw_sources(figure: SubFigure, scan: Scan, positions: Array, errors: Array | None) -> None:
    decibels = 10 * np.log10((scan.powers / (scan.powers.max() or 1)).clip(10 ** (_LOWEST / 10)))
    live = np.flatnonzero(np.ptp(scan.points, axis=0) > 1e-14 * abs(scan.points).max()).tolist()
    if errors is None:
        figure.suptitle("Source positions")
        errors = np.zeros_like(positions)
    else:
        figure.suptitle("Source positions, with one standard error")
    if len(live) < 2:
        axis = live[0] if live else 0
        _draw_spectrum(figure.subplots(), scan, axis, decibels, positions[:, axis], errors[:, axis])
        return
    pairs = list(combinations(live, 2))
    panels = figure.subplots(1, len(pairs), squeeze=False)[0]
    if 0 < len(positions) <= _MOST_LABELLED:
        figure.supxlabel(plain(_key(scan, live)), fontsize="small")
    for ax, pair in zip(panels, pairs, strict=True):
        cells = _brightest(scan.points[:, pair], decibels, len(live))
        mesh = ax.pcolormesh(*cells, cmap="Blues", vmin=decibels.min(), vmax=0, rasterized=True)
        (x, y), (dx, dy) = positions[:, pair].T, errors[:, pair].T
        ax.errorbar(x, y, dy, dx, "o", color=_SOURCE, markersize=4, mec="white", mew=0.6, capsize=3)
        _label(ax, x, y, [str(number) for number in range(1, len(x) + 1)])
        ax.set(xlabel=plain(scan.axes[pair[0]]), ylabel=plain(scan.axes[pair[1]]))
        ax.set_box_aspect(0.8)
        ax.grid(False)
    label = f"{_POWER},\nmaximum over the third axis" if len(pairs) > 1 else _POWER
    figure.colorbar(mesh, panels[-1].inset_axes((1.04, 0, 0.04, 1)), label=label)


def _key(scan: Scan, axes: list[int]) -> str:
    """The sources by their numbers on the map, three to a line."""
    entries = [
        f"{number}: ({', '.join(label[axis] for axis in axes)})"
        for number, label in enumerate(scan.labels, 1)
    ]
    return "\n".join("      ".join(entries[i : i + 3]) for i in range(0, len(entries), 3))


def _draw_spectrum(ax: Axes, scan: Scan, axis: int, decibels: Array, x: Array, dx: Array) -> None:
    order = scan.points[:, axis].argsort()
    grid, decibels = scan.points[order, axis], decibels[order]
    heights, depth = np.interp(x, grid, decibels), max(-decibels.min(), 1)
    ax.plot(grid, decibels, color=_SPECTRUM)
    ax.vlines(x, -depth, heights, color=_SOURCE, linewidth=0.8)
    ax.errorbar(x, heights, xerr=dx, fmt="o", color=_SOURCE, markersize=4, capsize=4)
    _label(ax, x, heights, [label[axis] for label in scan.labels])
    ax.set(xlabel=plain(scan.axes[axis]), ylabel=_POWER, ylim=(-depth, 0.15 * depth))


def _brightest(points: Array, values: Array, dimensions: int) -> tuple[Array, Array, Array]:
    """The edges of cells along x and y, and the largest value in each."""
    edges = []
    even = max(round(len(points) ** (1 / dimensions)), 2)
    levels = [np.unique(axis) for axis in points.T]
    is_lattice = len(levels[0]) * len(levels[1]) <= 4 * len(points)
    for own in levels:
        own = own if is_lattice else np.linspace(own[0], own[-1], even)
        padded = np.pad(own, 1, "reflect", reflect_type="odd")
        edges.append((padded[1:] + padded[:-1]) / 2)
    image = np.full((len(edges[1]) - 1, len(edges[0]) - 1), np.nan)
    columns, rows = (e.searchsorted(axis) - 1 for e, axis in zip(edges, points.T, strict=True))
    np.fmax.at(image, (rows, columns), values)
    return edges[0], edges[1], image


def _label(ax: Axes, x: Array, y: Array, texts: Sequence[str]) -> None:
    if len(texts) > _MOST_LABELLED:
        return
    box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "alpha": 0.8, "linewidth": 0}
    for *place, text in zip(x, y, texts, strict=True):
        ax.annotate(
            text, tuple(place), (0, 7), textcoords="offset points", ha="center", size=7, bbox=box
        )
