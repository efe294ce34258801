"""The page that all figures share: panels, legend, plain-text labels, and saving."""

import textwrap
import warnings
from collections.abc import Iterable, Iterator
from math import ceil
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, NamedTuple

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import (
    AutoLocator,
    FixedLocator,
    Locator,
    LogLocator,
    MaxNLocator,
    NullFormatter,
)

from mmvbench.files.atomic import replacing
from mmvbench.report.figures.looks import Style
from mmvbench.report.folder import describe

if TYPE_CHECKING:  # older releases of matplotlib lack it
    from matplotlib.typing import RcKeyType

RC: "dict[RcKeyType, Any]" = {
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
_PRINT_RC: "dict[RcKeyType, Any]" = {
    **RC,
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.spines.top": True,
    "axes.spines.right": True,
    "axes.linewidth": 0.5,
    "xtick.major.width": 0.5,
    "ytick.major.width": 0.5,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "figure.constrained_layout.h_pad": 0.02,
    "figure.constrained_layout.w_pad": 0.06,
    "font.family": ["STIXGeneral", "DejaVu Serif"],  # both come with matplotlib; STIX matches Times
    "mathtext.fontset": "stix",
    "grid.color": "0.85",
    "grid.linewidth": 0.4,
    "lines.linewidth": 0.9,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.7,
    "lines.scale_dashes": False,
    "legend.handlelength": 3.4,
    "legend.handletextpad": 0.4,
    "legend.columnspacing": 1,
    "legend.labelspacing": 0.25,
    "legend.borderpad": 0.3,
}


class Medium(NamedTuple):
    width: float
    """In inches."""
    characters: int
    """In a line of that width."""
    rc: "dict[RcKeyType, Any]"
    is_print: bool
    """Titles and notes are then left to the caption."""


SCREEN = Medium(7.2, 105, RC, is_print=False)
COLUMN = Medium(252 / 72.27, 60, _PRINT_RC, is_print=True)  # IEEEtran's \columnwidth


def plain(text: str) -> str:
    """Users' text, safe from being read as mathematics."""
    return text.replace("$", r"\$")


def new_figure(title: str, height: float, medium: Medium = SCREEN) -> Figure:
    figure = Figure(figsize=(medium.width, height), layout="constrained")
    if not medium.is_print:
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
            ax.set_xlabel(plain(xlabel))
        if i % columns == 0:
            ax.set_ylabel(plain(ylabel))
        yield ax


def panel_figure(
    title: str,
    settings: list[dict[str, str]],
    xlabel: str,
    ylabel: str,
    sharey: bool = True,
    medium: Medium = SCREEN,
) -> tuple[Figure, list[Axes]]:
    count = len(settings)
    columns = 2 if count == 4 else min(count, 3)
    height = 1.2 + ceil(count / columns) * (2.8 if count == 1 else 2.3)
    figure = new_figure(title, 2.3 if medium.is_print else height, medium)
    axes = list(grid(figure, count, columns, xlabel, ylabel, sharey))
    for ax, setting in zip(axes, settings, strict=True):
        ax.set_title(plain(textwrap.fill(describe(setting), 100 // columns, max_lines=3)))
    return figure, axes


def legend_below(
    figure: Figure, entries: Iterable[tuple[str, Style]], note: str = "", medium: Medium = SCREEN
) -> None:
    """Outside the axes, so that it covers no curve."""
    labels, handles = [], []
    for label, style in dict(entries).items():
        labels.append(plain(textwrap.fill(label, medium.characters * 3 // 4, max_lines=2)))
        handles.append(Line2D([], [], **style))
    if not labels:
        return
    most_columns = max(1, medium.characters // (max(map(len, labels)) + 9))
    rows = ceil(len(labels) / most_columns)
    lines = rows + sum(label.count("\n") for label in labels)
    figure.set_figheight(figure.get_figheight() + (0.14 if medium.is_print else 0.17) * lines)
    legend = figure.legend(
        handles,
        ["label"] * len(labels),  # matplotlib would drop one that starts with an underscore
        loc="outside lower center",
        ncols=ceil(len(labels) / rows),
        title=None if medium.is_print else plain(textwrap.fill(note, 110)) or None,
        title_fontsize=8,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)


def tick_at_integers(axis: Axis, fewest: int = 2) -> None:
    """Unless that leaves fewer than so many ticks."""
    locator = AutoLocator()
    locator.set_params(integer=True, min_n_ticks=fewest)
    axis.set_major_locator(locator)


def label_short_log_axes(figure: Figure) -> None:
    """A log axis of under two decades gets plain numbers, at more places than the powers of ten."""
    for ax in figure.axes:
        for axis in (ax.xaxis, ax.yaxis):
            low, high = sorted(axis.get_view_interval())
            if axis.get_scale() != "log" or isinstance(axis.get_major_locator(), FixedLocator):
                continue
            if high < 100 * low and 1e-5 < high < 1e5:
                axis.set_major_locator(_short_log_ticks(low, high, axis is ax.xaxis))
                axis.set_major_formatter("{x:g}")
                axis.set_minor_formatter(NullFormatter())


def _short_log_ticks(low: float, high: float, is_horizontal: bool) -> Locator:
    """Labels that stand side by side need more room, and so get fewer ticks."""
    is_nearly_linear = high < (10 if is_horizontal else 4) * low
    if is_nearly_linear:
        return MaxNLocator(4, steps=[1, 2, 5])
    if is_horizontal:
        return LogLocator(subs=[1, 3])
    return LogLocator(subs=[1, 2, 5] if high > 20 * low else [1, 2, 3, 5, 7])


def write_figure(figure: Figure, stream: IO[bytes], kind: str, medium: Medium = SCREEN) -> None:
    """Without a date or a version in it, so that equal figures are equal files."""
    metadata = {"png": {"Software": None}, "pdf": {"CreationDate": None}}[kind]
    with rc_context(medium.rc), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        dpi = 600 if medium.is_print else 150
        _lay_out(figure, dpi)
        figure.savefig(stream, format=kind, dpi=dpi, metadata=metadata)


def _lay_out(figure: Figure, dpi: float) -> None:
    """Work out the layout once, and freeze it. Otherwise savefig draws twice for each file."""
    if engine := figure.get_layout_engine():
        label_short_log_axes(figure)
        figure.set_dpi(dpi)
        engine.execute(figure)
        with rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
            figure.set_layout_engine(None)


def save(figure: Figure, path: Path, medium: Medium = SCREEN) -> Path:
    with replacing(path) as scratch, scratch.open("wb") as stream:
        write_figure(figure, stream, path.suffix[1:].lower(), medium)
    return path
