"""What all figures share: a look for each solver, the panels, the legend, and plain-text labels."""

import textwrap
import warnings
from collections.abc import Iterable, Iterator
from itertools import cycle
from math import ceil
from pathlib import Path
from typing import IO, Any, NamedTuple

import pandas as pd
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, LogLocator, MaxNLocator, NullFormatter

from mmvbench.files.atomic import replacing
from mmvbench.report.folder import ResultFolder, combinations, describe, values
from mmvbench.spec import model

WIDTH = 7.2  # inches: a journal's full text width
MOST_PANELS = 12
SMALLEST_ERROR = 1e-17
DASHES = ("-", "--", ":", "-.")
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

# Solvers that are often drawn together differ in both colour and marker.
_LOOKS = {
    "BMStoIHT": ("#0072B2", "o"),
    "BCStoIHT": ("#E69F00", "s"),
    "BMStoGradMP": ("#D55E00", "D"),
    "BCStoGradMP": ("#009E73", "^"),
    "MStoIHT": ("#6699CC", "8"),
    "CStoIHT": ("#B8860B", "p"),
    "StoIHT": ("#7A6A00", "1"),
    "MStoGradMP": ("#EE8866", "d"),
    "CStoGradMP": ("#225555", "2"),
    "StoGradMP": ("#77AA77", "3"),
    "M-OMP": ("#56B4E9", "v"),
    "M-SP": ("#CC79A7", "<"),
    "M-CoSaMP": ("#999933", ">"),
    "M-HTP": ("#332288", "P"),
    "M-NIHT": ("#8877CC", "+"),
    "M-FOCUSS": ("#8C564B", "X"),
    "SBC": ("#777777", "h"),
    "SA-MUSIC": ("#44AA99", "p"),
    "RA-ORMP": ("#882255", "s"),
    "M-SBL": ("#117733", "^"),
    "auto": ("#000000", "*"),
}
_SPARE_COLOURS = ("#EE3377", "#33A02C", "#6A3D9A", "#FF7F00", "#00A3AD", "#A6761D", "#555555")
_MARKERS = "Xv^sDPo<>ph*"

Style = dict[str, Any]


class Drawing(NamedTuple):
    name: str
    title: str
    figure: Figure


class Request(NamedTuple):
    """A figure of the spec, and the data to draw it from."""

    name: str
    options: model.Figure
    study: model.Study
    folder: ResultFolder
    cells: pd.DataFrame
    styles: dict[str, Style]

    @property
    def title(self) -> str:
        return self.options.title or self.study.title or self.study.name

    @property
    def error(self) -> str:
        """The residual stands in where the true X is not known."""
        return "rel_error" if self.cells["rel_error_median"].notna().all() else "residual"

    @property
    def trials(self) -> str:
        count = int(self.cells["trials"].max())
        return f"{count} trial{'s' * (count != 1)}"

    def open_fields(self, *used: str | None) -> list[str]:
        closed = (*used, *self.options.where)
        return [f for f, swept in self.study.sweep.items() if len(swept) > 1 and f not in closed]

    def panels(self, *used: str | None) -> tuple[list[dict[str, str]], str]:
        """The settings of each panel, and the title, which says if some were left out."""
        settings = combinations(self.cells, self.open_fields(*used))
        if len(settings) <= MOST_PANELS:
            return settings, self.title
        note = f"the first {MOST_PANELS} of {len(settings)} settings; pick others with `where`"
        return settings[:MOST_PANELS], f"{self.title} ({note})"


def solver_styles(study: model.Study, labels: list[str], all_labels: list[str]) -> dict[str, Style]:
    """A built-in solver always looks the same. Its variants and plugins take the spare colours."""
    names = {entry["label"]: entry["name"] for entry in study.solvers}
    used = [names.get(label, label) for label in labels]
    looks = {}
    for label, name in zip(labels, used, strict=True):
        if label in _LOOKS or (name in _LOOKS and used.count(name) == 1):
            looks[label] = _LOOKS[label if label in _LOOKS else name]
    free = [marker for marker in _MARKERS if marker not in {m for _, m in looks.values()}]
    others = [label for label in all_labels if label not in _LOOKS]
    spare = dict(zip(others, zip(cycle(_SPARE_COLOURS), cycle(free or _MARKERS)), strict=False))
    return {
        label: dict(zip(("color", "marker"), looks.get(label) or spare[label], strict=True))
        for label in labels
    }


def solver_look(name: str) -> Style:
    return dict(zip(("color", "marker"), _LOOKS[name], strict=True))


def series(request: Request, rows: pd.DataFrame) -> Iterator[tuple[str, Style, pd.DataFrame]]:
    """The label, look and rows of each line: one for each solver and each value of `lines`."""
    field = request.options.lines
    variants = values(request.cells, field) if field else []
    for solver, own in rows.groupby("solver", sort=False):
        if not field or not values(own, field):
            yield solver, request.styles[solver], own
            continue
        for i, value in enumerate(variants):
            dashes = {
                "linestyle": DASHES[i % len(DASHES)],
                "fillstyle": "none" if i % 2 else "full",
            }
            if len(line := own[own[field] == value]):
                yield f"{solver}, {describe({field: value})}", request.styles[solver] | dashes, line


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
        title=note or None,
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
