"""Figures of one solve, and of a bound beside the measured error."""

from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib import rc_context

from mmvbench.errors import InputError
from mmvbench.model.linalg import Array
from mmvbench.report.figures.layout import RC, legend_below, panel_figure, save
from mmvbench.report.figures.looks import DASHES, solver_look
from mmvbench.solvers.result import Result
from mmvbench.theory import Bound


def check_plot_path(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".pdf") or path.is_dir():
        raise InputError(f"cannot write the plot {path}; name a file that ends in .png or .pdf")


def plot_row_energies(result: Result, path: Path) -> None:
    rows = np.abs(result.coefficients.reshape(len(result.coefficients), -1))
    energies = ((rows / (rows.max() or 1)) ** 2).sum(axis=1)
    title = f"{len(result.support)} rows by {result.method}: {result.status}"
    with rc_context(RC):  # type: ignore[arg-type]
        figure, (ax,) = panel_figure(title, [{}], "row (from 0)", "share of the energy of X")
        shares = energies[result.support] / (energies.sum() or 1)
        ax.vlines(result.support, 0, shares, color="#0072B2")
        ax.plot(result.support, shares, "o", color="#0072B2")
        ax.set(xlim=(-0.5 - 0.01 * len(rows), 1.01 * len(rows) - 0.5), ylim=(0, None))
        save(figure, path)


def plot_bounds(curves: dict[str, tuple[Array, Bound]], title: str, path: Path) -> None:
    """For each solver, the mean error by iteration and the theorem's bound, if it gives one."""
    with rc_context(RC):  # type: ignore[arg-type]
        figure, (ax,) = panel_figure(title, [{}], "iteration", "rel_error")
        entries = []
        for dashes, (solver, (measured, bound)) in zip(cycle(DASHES[1:]), curves.items()):
            look = solver_look(solver)
            entries.append((f"{solver}, measured mean", look))
            ax.semilogy(np.maximum(measured / measured[0], 1e-17), **look)
            if bound.contracts:
                entries.append((f"{solver}, bound", {"color": look["color"], "linestyle": dashes}))
                ax.semilogy(
                    bound.at(range(len(measured)), measured[0]) / measured[0], **entries[-1][1]
                )
        ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
        legend_below(figure, entries)
        save(figure, path)
