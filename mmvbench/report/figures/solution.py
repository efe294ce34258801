"""The figure of one solve: the rows, their detection limits and probabilities, the residual."""

from collections.abc import Sequence
from pathlib import Path
from textwrap import fill

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from mmvbench.numerics.linalg import Array
from mmvbench.report.figures.layout import RC, plain, save, tick_at_integers
from mmvbench.report.figures.sources import Scan, draw_sources
from mmvbench.report.measures import counted
from mmvbench.solvers.result import Result

_CHOSEN, _LEFT_OUT, _SET, _FAULT = "#0072B2", "#999999", "#F9E3B0", "#D55E00"
_UNSEEN = "#CCCCCC"
_HEADROOM = 3  # the factor by which a logarithmic axis goes beyond its data
_MOST_BARS = 30
_MOST_NAMED = 12  # of the noisy sensors or signals, on an axis


def plot_solution(
    result: Result,
    rows: Sequence[object],
    norms: Array,
    residual: Array,
    sensors: Sequence[str] | None,
    signals: Sequence[str] | None,
    path: Path,
    scan: Scan | None = None,
) -> None:
    """`rows` names the entries of `inclusion`, and `norms` has their sizes in X.

    `residual` holds magnitudes, or NaN if missing.
    """
    found = counted(len(result.support), "row")
    with rc_context(RC):
        figure = Figure(figsize=(12, 8.2 if scan else 4.2), layout="constrained")
        figure.suptitle(f"{found} by {plain(result.method)}: {result.status}")
        figure.supxlabel(plain(fill(result.reason, 170)), fontsize="small")
        *above, below = figure.subfigures(2 if scan else 1, squeeze=False)[:, 0]
        if scan:
            draw_sources(above[0], scan, np.asarray(result.positions), result.position_errors)
        left, middle, right = below.subplots(1, 3)
        _draw_norms(left, result, norms)
        _draw_probabilities(middle, result, rows)
        _draw_residual(right, result, residual, sensors, signals)
        save(figure, path)


def _draw_norms(ax: Axes, result: Result, norms: Array) -> None:
    """The rows that were found, above the detection limit if the solver gives one."""
    found = np.flatnonzero(norms)
    limits = np.empty(0) if result.detection_limit is None else result.detection_limit
    finite = limits[np.isfinite(limits) & (limits > 0)]
    bottom, top = 0.0, None
    if len(finite):
        # A row that the others nearly mimic has a huge limit, which is left to run off the top.
        bottom = np.append(finite, norms[found]).min() / _HEADROOM
        top = max(norms.max(), np.median(finite)) * _HEADROOM
        heights = np.append(limits, limits[-1]).clip(bottom, top)
        edges = np.arange(len(heights)) - 0.5
        label = "below the detection limit"
        ax.fill_between(edges, bottom, heights, step="post", color=_UNSEEN, lw=0, label=label)
        ax.set_yscale("log")
        ax.legend(loc="lower right", handlelength=1, fontsize="small", frameon=True)
    ax.vlines(found, bottom, norms[found], color=_CHOSEN)
    ax.plot(found, norms[found], "o", color=_CHOSEN, markersize=5 if len(found) < 50 else 2)
    ax.set(xlim=(-0.5 - 0.01 * len(norms), 1.01 * len(norms) - 0.5), ylim=(bottom, top))
    noun = "row" if result.groups is None else "group"
    ax.set(title=f"Nonzero {noun}s of X", xlabel=f"{noun} (from 0)", ylabel="norm, in X's units")


def _draw_probabilities(ax: Axes, result: Result, names: Sequence[object]) -> None:
    """The rows of each credible set side by side, and then the likeliest others."""
    inclusion = np.asarray(result.inclusion)
    indices = {name: i for i, name in enumerate(names)}
    sets = [sorted(indices[name] for name in one.tolist()) for one in result.credible_sets or []]
    sets.sort(key=len)
    likely = np.argsort(-inclusion, kind="stable")[: np.count_nonzero(inclusion > 0.01) + 3]
    every = list(dict.fromkeys([*(row for one in sets for row in one), *likely.tolist()]))
    # If there are too many, show those around the point where the probabilities drop.
    centred = int((inclusion > 0.95).sum()) - _MOST_BARS // 2
    first = max(min(centred, len(every) - _MOST_BARS), 0)
    shown = every[first : first + _MOST_BARS]
    chosen = set((result.support if result.groups is None else result.groups).tolist())
    colours = [_CHOSEN if names[row] in chosen else _LEFT_OUT for row in shown]
    ax.bar(range(len(shown)), inclusion[shown], color=colours, width=0.7)
    keys = {"chosen": _CHOSEN, "left out": _LEFT_OUT}
    for one in sets:
        bars = [shown.index(row) for row in one if row in shown]
        if len(one) > 1 and bars:
            ax.axvspan(min(bars) - 0.45, max(bars) + 0.45, 0, 1 / 1.15, color=_SET, zorder=0)
            keys["95% credible set"] = _SET
    labels = [plain(str(names[row])) for row in shown]
    ax.set_xticks(range(len(shown)), labels, rotation=90, fontsize="x-small")
    ax.grid(False, axis="x")
    noun = "row" if result.groups is None else "group"
    ax.set(title=f"Probability that each {noun} is active", ylabel="probability", ylim=(0, 1.15))
    xlabel = f"{noun} ({first} above 95% are not shown)" if first else noun
    ax.set(yticks=np.linspace(0, 1, 5), xlabel=xlabel)
    handles = [Patch(color=colour, label=label) for label, colour in keys.items()]
    ax.legend(handles=handles, ncols=3, loc="upper center", handlelength=1, fontsize="small")


def _draw_residual(
    ax: Axes,
    result: Result,
    sizes: Array,
    sensors: Sequence[str] | None,
    signals: Sequence[str] | None,
) -> None:
    sizes = sizes / (np.nanmedian(sizes) or np.nanmax(sizes) or 1)
    scale = LogNorm(1, max(np.nanmax(sizes), 10))
    colours = colormaps["Greys"].with_extremes(bad="#CFE8F7")
    image = ax.imshow(sizes.clip(1), colours, scale, aspect="auto")
    ax.figure.colorbar(image, label="magnitude / median magnitude")
    ax.grid(False)
    marks = ["blue: missing"] if np.isnan(sizes).any() else []
    if result.outliers is not None and len(result.outliers):
        ax.plot(*result.outliers.T[::-1], "o", color=_FAULT, mfc="none", markersize=7)
    for axis, noisy, labels in (
        (ax.yaxis, result.noisy_sensors, sensors),
        (ax.xaxis, result.noisy_signals, signals),
    ):
        tick_at_integers(axis, fewest=1)
        if noisy is not None and 0 < len(noisy) <= _MOST_NAMED:
            axis.set_ticks(noisy, [plain(labels[i]) if labels else i for i in noisy], color=_FAULT)
    if result._faults:
        marks.append("orange: given little or no weight")
    title = "Residual Y - A X"
    ax.set(title=f"{title}\n({'; '.join(marks)})" if marks else title)
    ax.set(xlabel="signal (column of Y)", ylabel="channel (row of Y)")
