"""The paper's bounds beside measured errors, on a problem for which they give a guarantee."""

import io
from contextlib import redirect_stdout
from pathlib import Path

from mmvbench.cli.stamp import Stamp
from mmvbench.cli.theory import theory
from mmvbench.files.atomic import write_text

FIGURE = "theory.png"
TABLES = "theory.txt"


def draw_theory(folder: Path) -> None:
    """Write the figure, and the tables that `mmvbench theory` prints with it."""
    with redirect_stdout(io.StringIO()) as printed:
        # A kappa is below 1 only if each batch is nearly an isometry, so A is very tall.
        theory(m=40_000, n=12, k=2, signals=5, batch_size=20_000, noise=1e-6, plot=folder / FIGURE)
    write_text(folder / TABLES, printed.getvalue())
    _stamp(folder).write({})


def has_current_theory(folder: Path) -> bool:
    return _stamp(folder).recall() is not None


def forget_theory(folder: Path) -> None:
    _stamp(folder).forget()


def _stamp(folder: Path) -> Stamp:
    return Stamp(folder, "theory", [folder / FIGURE, folder / TABLES])
