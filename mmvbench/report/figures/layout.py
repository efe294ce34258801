"""The page that all figures share: panels, legend, plain-text labels, and saving."""

import textwrap
import warnings
from collections.abc import Iterable, Iterator
from math import ceil
from pathlib import Path
from typing import IO

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, LogLocator, MaxNLocator, NullFormatter

from mmvbench.files.atomic import replacing
from mmvbench.report.figures.looks import Style
from mmvbench.report.folder import describe

WIDTH = 7.2  # inches: a journal's full text width
SMALLEST_ERROR = 1e-17
RC = {
    "font.size": 9,
    "axes.titlesize": 9,
    "figure.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.92",
    "lines.linewidth": 1.4,
    "lines.markersize": 4.5,
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    "pdf.fonttype": 42,
    "text.usetex": False,
}
LABELS = {
    "rel_error": "relative error",
    "residual": "relative residual",
    "frame_error": "error of the frames",
    "source_distance": "distance of the worst source",
    "source_rmse": "RMS error of the positions",
    "psnr": "PSNR (dB)",
    "seconds": "running time (s)",
    "milliseconds": "running time (ms)",
    "success_rate": "success rate",
    "batch_size": "batch size b",
    "k": "nonzero rows k",
    "m": "measurements m",
    "L": "signals L",
    "k_over_m": "sparsity k/m",
    "snr_db": "SNR (dB)",
}


def plain(text: str) -> str:
    """Users' text, safe from being read as mathematics."""
    return text.replace("$", r"\$")


def new_figure(title: str, height: float) -> Figure:
    figure = Figure(figsize=(WIDTH, height), layout="constrained")
    figure.suptitle(plain(textwrap.fill(title, 82, max_lines=3)))
    return figure


def grid(
    figure: Figure, count: int, columns: int, xlabel: str, ylabel: str, sharey: bool = True
) -> Iterator[Axes]:
    """Panels, labelled along the outer edges."""
    rows = ceil(count / columns)
    axes = figure.subplots(rows, columns, sharey=sharey, squeeze=False).ravel()
    for i, ax in enumerate(axes):
        if i >= count:
            ax.remove()
            continue
        if i + columns >= count:
            ax.set_xlabel(plain(LABELS.get(xlabel, xlabel)))
        if i % columns == 0:
            ax.set_ylabel(plain(LABELS.get(ylabel, ylabel)))
        yield ax


def panel_figure(
    title: str, settings: list[dict[str, str]], xlabel: str, ylabel: str, sharey: bool = True
) -> tuple[Figure, list[Axes]]:
    count = len(settings)
    columns = 2 if count == 4 else min(count, 3)
    figure = new_figure(title, 1.2 + ceil(count / columns) * (2.8 if count == 1 else 2.3))
    axes = list(grid(figure, count, columns, xlabel, ylabel, sharey))
    for ax, setting in zip(axes, settings, strict=True):
        ax.set_title(plain(textwrap.fill(describe(setting), 100 // columns, max_lines=3)))
    return figure, axes


def legend_below(figure: Figure, entries: Iterable[tuple[str, Style]], note: str = "") -> None:
    """Outside the axes, so that it covers no curve."""
    labels, handles = [], []
    for label, style in dict(entries).items():
        labels.append(plain(textwrap.fill(label, 80, max_lines=2)))
        handles.append(Line2D([], [], **style))
    if not labels:
        return
    most_columns = max(1, 105 // (max(map(len, labels)) + 9))
    rows = ceil(len(labels) / most_columns)
    figure.set_figheight(figure.get_figheight() + 0.17 * rows)
    legend = figure.legend(
        handles,
        ["label"] * len(labels),  # matplotlib would drop one that starts with an underscore
        loc="outside lower center",
        ncols=ceil(len(labels) / rows),
        title=plain(textwrap.fill(note, 110)) or None,
        title_fontsize=8,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)


def label_short_log_axes(figure: Figure) -> None:
    """A log axis of under two decades gets plain numbers, at more places than the powers of ten."""
    for ax in figure.axes:
        for axis in (ax.xaxis, ax.yaxis):
            low, high = sorted(axis.get_view_interval())
            if axis.get_scale() != "log" or isinstance(axis.get_major_locator(), FixedLocator):
                continue
            if high < 100 * low and 1e-5 < high < 1e5:
                steps = [1, 2, 5] if high > 20 * low else [1, 2, 3, 5, 7]
                steps = [1, 3] if axis is ax.xaxis else steps
                narrow = high < (10 if axis is ax.xaxis else 4) * low
                axis.set_major_locator(
                    MaxNLocator(4, steps=[1, 2, 5]) if narrow else LogLocator(subs=steps)
                )
                axis.set_major_formatter("{x:g}")
                axis.set_minor_formatter(NullFormatter())


def write_figure(figure: Figure, stream: IO[bytes], kind: str) -> None:
    """Without a date or a version in it, so that equal figures are equal files."""
    metadata = {"png": {"Software": None}, "pdf": {"CreationDate": None}}[kind]
    with rc_context(RC), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        label_short_log_axes(figure)
        figure.savefig(stream, format=kind, dpi=150, metadata=metadata)


def save(figure: Figure, path: Path) -> Path:
    with replacing(path) as scratch, scratch.open("wb") as stream:
        write_figure(figure, stream, path.suffix[1:].lower())
    return path
