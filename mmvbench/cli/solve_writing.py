"""The last step of `mmvbench solve`: X, the positions, the summary and the plot.

The figures' modules are imported only for --plot, since Matplotlib is slow to load.
"""

from pathlib import Path

import numpy as np
import typer

from mmvbench.cli.positions import axis_names, coordinate_texts, positions_path, write_positions
from mmvbench.cli.solve_reading import DataArguments, UserData
from mmvbench.cli.solve_solving import Solution
from mmvbench.cli.solve_summary import Names, describe_result, row_norms
from mmvbench.errors import InputError
from mmvbench.files.arrays import check_writable, write_array
from mmvbench.files.selectors import split_reference
from mmvbench.model.inputs import sensed
from mmvbench.model.problem import LinearModel
from mmvbench.numerics.linalg import Array
from mmvbench.solvers.api import with_probabilities
from mmvbench.solvers.result import Result


def check_outputs(out: Path, plot: Path | None, arguments: DataArguments) -> None:
    """Refuse a path that cannot be written, and an --out that would overwrite an input."""
    check_writable(out)
    files = arguments.given_files
    outputs = [out, positions_path(out)] if "positions" in files else [out]
    for reference in filter(None, [arguments.a_file, arguments.y_file, *files.values()]):
        source = split_reference(reference).path
        if source.exists() and any(path.exists() and path.samefile(source) for path in outputs):
            raise InputError(f"--out would overwrite the input {source}; name another file")
    if plot:
        from mmvbench.report.figures.single import check_plot_path

        check_plot_path(plot)


def write_solution(solution: Solution, data: UserData, out: Path, plot: Path | None) -> None:
    """Write the files, and print the summary and where they are."""
    result = solution.result
    names = _names_in(data, result)

    # Only a .mat file holds these two, so the rows are counted from 1, as in MATLAB.
    extras = {"support": result.support + 1.0, "status": str(result.status)}
    write_array(out, result.X, extras)
    if result.positions is not None:
        write_positions(positions_path(out), result, names.axes)

    for line in describe_result(result, solution.solver, solution.k, names, solution.model.groups):
        typer.echo(line)
    typer.echo(f"X {result.X.shape} is in {out}")
    if names.axes:
        typer.echo(f"The positions are in {positions_path(out)}")
    if plot:
        _write_plot(solution, names, plot)
        typer.echo(f"The plot is {plot}")


def _names_in(data: UserData, result: Result) -> Names:
    axes = []
    if result.positions is not None:
        axes = axis_names(data.position_titles, result.positions.shape[1])
    return Names(
        columns=data.A.titles,
        sensors=data.Y.labels or data.A.labels,
        signals=data.Y.titles,
        axes=axes,
    )


def _write_plot(solution: Solution, names: Names, path: Path) -> None:
    from mmvbench.report.figures.solution import plot_solution
    from mmvbench.report.figures.sources import Scan

    model = solution.model
    residual = _residual_magnitudes(solution.result, model)
    row_names = list(range(model.rows)) if model.groups is None else model.groups.labels.tolist()
    scan = None
    if model.grid:
        loss = model.balanced().loss.compressed()
        closeness = loss.closeness(loss.Y)
        scan = Scan(model.grid.points, closeness, names.axes, coordinate_texts(solution.result))
    result = with_probabilities(solution.result, model, solution.k)
    norms = row_norms(result, model.groups)
    plot_solution(result, row_names, norms, residual, names.sensors, names.signals, path, scan)


def _residual_magnitudes(result: Result, model: LinearModel) -> Array:
    """The (m, L) entries of |W (Y - A X)|, with NaN where Y is missing.

    W whitens the noise across the sensors, if that noise was given.
    """
    # A source between the grid points is fitted by several columns of A, and X has only one.
    X = model.estimate(result._spread) if result._spread else result.X.reshape(len(result.X), -1)
    is_missing = model.loss.unmeasured()
    residual = np.where(is_missing, 0, model.Y - sensed(model.A, X))
    return np.where(is_missing, np.nan, abs(model.loss.noise.in_space(residual)))
