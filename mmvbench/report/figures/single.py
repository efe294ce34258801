"""The figure of a bound beside the measured error, and where a single figure may be saved."""

from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib import rc_context

from mmvbench.errors import InputError
from mmvbench.numerics.linalg import Array
from mmvbench.report.figures.layout import RC, legend_below, panel_figure, save, tick_at_integers
from mmvbench.report.figures.looks import DASHES, Style, solver_look
from mmvbench.report.measures import SMALLEST_ERROR
from mmvbench.theory import Bound


def check_plot_path(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".pdf") or path.is_dir():
        raise InputError(f"cannot write the plot {path}; name a file that ends in .png or .pdf")


def plot_bounds(curves: dict[str, tuple[Array, Bound]], title: str, path: Path) -> None:
    """For each solver, the mean error by iteration and the theorem's bound, if it gives one."""
    with rc_context(RC):
        figure, (ax,) = panel_figure(title, [{}], "iteration", "relative error")
        entries = []
        for dashes, (solver, (measured, bound)) in zip(cycle(DASHES[1:]), curves.items()):
            look = solver_look(solver)
            entries.append((f"{solver}, measured mean", look))
            ax.semilogy(np.maximum(measured / measured[0], SMALLEST_ERROR), **look)
            if bound.contracts:
                dashed: Style = {"color": look["color"], "linestyle": dashes}
                entries.append((f"{solver}, bound", dashed))
                ax.semilogy(bound.at(range(len(measured)), measured[0]) / measured[0], **dashed)
        tick_at_integers(ax.xaxis)
        legend_below(figure, entries)
        save(figure, path)
