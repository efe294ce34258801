"""Figures of one solve, and of a bound beside the measured error."""

from itertools import cycle
from pathlib import Path
from textwrap import fill

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mmvbench.errors import InputError
from mmvbench.model.linalg import Array
from mmvbench.report.figures.layout import RC, legend_below, panel_figure, plain, save
from mmvbench.report.figures.looks import DASHES, solver_look
from mmvbench.solvers.result import Result
from mmvbench.theory import Bound

_CHOSEN = "#0072B2"


def check_plot_path(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".pdf") or path.is_dir():
        raise InputError(f"cannot write the plot {path}; name a file that ends in .png or .pdf")


def plot_rows(
    result: Result, chosen: dict[int, float], others: dict[int, float], chance: float, path: Path
) -> None:
    """Where the rows of X lie, and the worth of those chosen beside the best of the others."""
    title = f"{len(result.support)} rows by {result.method}: {result.status}"
    with rc_context(RC):  # type: ignore[arg-type]
        figure = Figure(figsize=(9, 4), layout="constrained")
        figure.suptitle(title)
        figure.supxlabel(plain(fill(result.reason, 120)), fontsize="small")
        left, right = figure.subplots(1, 2)
        _draw_energies(left, result)
        _draw_worth(right, chosen, others, chance)
        save(figure, path)


def _draw_energies(ax: Axes, result: Result) -> None:
    rows = np.abs(result.coefficients.reshape(len(result.coefficients), -1))
    energies = ((rows / (rows.max() or 1)) ** 2).sum(axis=1)
    shares = energies[result.support] / (energies.sum() or 1)
    ax.vlines(result.support, 0, shares, color=_CHOSEN)
    ax.plot(result.support, shares, "o", color=_CHOSEN, markersize=5 if len(shares) < 50 else 2)
    ax.set(xlim=(-0.5 - 0.01 * len(rows), 1.01 * len(rows) - 0.5), ylim=(0, None))
    ax.set(xlabel="row (from 0)", ylabel="share of the energy of X")


def _draw_worth(
    ax: Axes, chosen: dict[int, float], others: dict[int, float], chance: float
) -> None:
    ranks = np.arange(1, len(chosen) + len(others) + 1)
    shares = np.maximum([*chosen.values(), *others.values()], 1e-32)
    end = len(chosen)
    ax.semilogy(ranks[:end], shares[:end], "o", color=_CHOSEN, label="chosen")
    if others:
        ax.semilogy(ranks[end:], shares[end:], "o", color="#777777", mfc="none", label="left out")
        ax.axvline(end + 0.5, color="#777777", linewidth=1)
    ax.axhline(max(chance, 1e-32), color="#D55E00", linestyle="--", label="the most from noise")
    if len(ranks) <= 30:
        ax.set_xticks(
            ranks, [plain(str(row)) for row in (*chosen, *others)], rotation=90, fontsize="x-small"
        )
    ax.set_xlabel("row, by worth" if len(ranks) <= 30 else "rank, by worth")
    ax.set_ylabel("share of the energy of Y explained")
    ax.legend()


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
