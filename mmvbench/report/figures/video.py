"""Figure 7, and a strip of the original and the recovered frames."""

import json
from collections.abc import Iterator
from math import inf
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mmvbench.numerics.linalg import Array
from mmvbench.report.figures.layout import Medium, new_figure, plain
from mmvbench.report.figures.request import Drawing, Request, numbered
from mmvbench.report.folder import describe, engines

_ATOMS_SHOWN = 12
_STRIPS_SHOWN = 24


def draw_video(request: Request) -> Iterator[Drawing]:
    path = request.folder.frames_of(request.study)
    if not path.exists():
        return
    with np.load(path, allow_pickle=False) as archive:
        arrays = dict(archive)
    title = f"{request.options.title or 'Dictionary, supports and atoms'} ({arrays['clip']})"
    yield Drawing(
        request.name, title, _labelled(_dictionary_figure(title, arrays, request.medium), request)
    )
    about = ", ".join(filter(None, [str(arrays["clip"]), engines(request.study)]))
    title = f"Original and recovered frames in the first trial ({about})"
    columns = _recoveries(arrays, request)
    pages = [{key: columns[key]} for key in columns] if request.medium.is_print else [columns]
    for page, shown in enumerate(pages, 1):
        figure = _labelled(_frames_figure(title, arrays, shown, request.medium), request)
        yield Drawing(numbered(f"{request.name}-frames", page, len(pages)), title, figure)


def _labelled(figure: Figure, request: Request) -> Figure:
    if request.options.xlabel:
        figure.supxlabel(plain(request.options.xlabel), size="medium")
    if request.options.ylabel:
        figure.supylabel(plain(request.options.ylabel), size="medium")
    return figure


def _dictionary_figure(title: str, arrays: dict[str, Any], medium: Medium) -> Figure:
    Psi, X = arrays["Psi"], arrays["X"]
    figure = new_figure(title, 5.4, medium)
    if medium.is_print:
        axes = figure.subplot_mosaic("aa;bc;dd", height_ratios=[2, 2, 1])
    else:
        axes = figure.subplot_mosaic("abc;ddd", width_ratios=[2, 1, 1], height_ratios=[2, 1.1])
    # Pixels column by column, as in the paper. Row by row, they would alias into stripes.
    by_column = Psi.reshape(*arrays["size"], -1).swapaxes(0, 1).reshape(Psi.shape)
    axes["a"].imshow(by_column, cmap="gray", aspect="auto", interpolation="nearest")
    axes["a"].set(title="(a) K-SVD dictionary", xlabel="atom", ylabel="pixel")
    for key, what, codes in (("b", "K-SVD", arrays["codes"]), ("c", "joint", arrays["Theta"])):
        error = np.linalg.norm(X - Psi @ codes) / np.linalg.norm(X)
        axes[key].imshow(codes != 0, cmap="gray", aspect="auto", interpolation="nearest")
        axes[key].set(title=f"({key}) {what} support\nerror {error:.3f}", ylabel="atom")
        step = max(1, len(arrays["frames"]) // 5)
        axes[key].set_xticks(range(0, len(arrays["frames"]), step), arrays["frames"][::step])
        axes[key].set_xlabel("frame (white: used)")
    used = np.argsort(-np.linalg.norm(arrays["Theta"], axis=1), kind="stable")[:_ATOMS_SHOWN]
    _strip(axes["d"], Psi[:, used] / np.abs(Psi[:, used]).max(axis=0), arrays["size"], list(used))
    axes["d"].set(title="(d) atoms as images, the most used first", xlabel="atom")
    for ax in axes.values():
        ax.grid(False)
    return figure


def _recoveries(arrays: dict[str, Any], request: Request) -> dict[str, dict[str, Array]]:
    """For each setting, the originals and each solver's frames."""
    columns: dict[str, dict[str, Array]] = {}
    for cell, estimate in zip(arrays["cells"], arrays["estimates"], strict=True):
        settings = json.loads(str(cell))
        if all(
            settings.get(field, value) == value for field, value in request.options.where.items()
        ):
            heading = describe({field: settings.get(field, "") for field in request.open_fields()})
            strips = columns.setdefault(heading, {"original": arrays["X"]})
            strips[settings["solver"]] = arrays["Psi"] @ estimate
    return dict(list(columns.items())[:3]) or {"": {"original": arrays["X"]}}


def _frames_figure(
    title: str, arrays: dict[str, Any], columns: dict[str, dict[str, Array]], medium: Medium
) -> Figure:
    names = dict.fromkeys(name for strips in columns.values() for name in strips)
    rows = list(names)[:_STRIPS_SHOWN]
    height, width = arrays["size"]
    aspect = min(1.0, height / (width * arrays["X"].shape[1]))
    strip = 0.08 + (medium.width - 1.2) / len(columns) * aspect
    figure = new_figure(title, min(0.9 + len(rows) * strip, 8 if medium.is_print else inf), medium)
    if medium.is_print:  # where the height limits the strips, the usual layout cuts their labels
        figure.set_layout_engine("compressed")
    axes = figure.subplots(len(rows), len(columns), squeeze=False)
    for column, (heading, strips) in zip(axes.T, columns.items(), strict=True):
        column[0].set_title(plain(heading))
        column[-1].set_xlabel("frame")
        for ax, name in zip(column, rows, strict=True):
            frames = strips.get(name, np.full_like(arrays["X"], np.nan))
            ticks = list(arrays["frames"]) if name == rows[-1] else []
            _strip(ax, frames, arrays["size"], ticks, vmin=0, vmax=arrays["X"].max())
    for ax, name in zip(axes[:, 0], rows, strict=True):
        ax.set_ylabel(plain(name[:30]), rotation=0, ha="right", va="center")
    return figure


def _strip(ax: Axes, images: Array, size: Array, ticks: list[int], **limits: Any) -> None:
    """The columns of `images`, side by side."""
    height, width = size
    ax.imshow(np.hstack(list(images.T.reshape(-1, height, width))), cmap="gray", **limits)
    ax.set_xticks((np.arange(len(ticks)) + 0.5) * width, [str(tick) for tick in ticks])
    ax.set_yticks([])
    ax.grid(False)
    ax.spines[:].set_visible(False)
