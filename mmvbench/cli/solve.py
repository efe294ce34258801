"""`mmvbench solve`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mmvbench.cli.exits import warn
from mmvbench.cli.run import PluginFiles, load_plugins
from mmvbench.errors import InputError, RunError

if TYPE_CHECKING:
    from mmvbench.cli.solve_summary import Names
    from mmvbench.model.problem import LinearModel
    from mmvbench.solvers.result import Result


def solve(
    a_file: Annotated[str, typer.Argument(metavar="A_FILE", help="The m x n matrix.")],
    y_file: Annotated[
        str, typer.Argument(metavar="Y_FILE", help="The m x L measurements, one signal per column.")
    ],
    out: Annotated[
        Path, typer.Option(metavar="X_FILE", help="Where to write X: .npy, .mat or .csv.")
    ],
    k: Annotated[
        int | None,
        typer.Option(
            "-k", "--k", metavar="K", help="The number of nonzero rows. [default: estimated]"
        ),
    ] = None,
    solver: Annotated[
        str, typer.Option(metavar="NAME", help="One of those in `mmvbench list`.")
    ] = "auto",
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="OPTION=VALUE", help="An option of the solver; repeatable."),
    ] = None,
    noise_samples: Annotated[
        str | None, typer.Option(metavar="FILE", help="An m x T recording of the noise alone.")
    ] = None,
    noise_cov: Annotated[
        str | None, typer.Option(metavar="FILE", help="The noise's covariance, or its m variances.")
    ] = None,
    groups: Annotated[
        str | None,
        typer.Option(
            metavar="N|FILE",
            help="Columns of A that are active together: the size of each group, or a file "
            "with a label for each column.",
        ),
    ] = None,
    allow_nan: Annotated[
        bool, typer.Option("--allow-nan", help="Take NaN and empty cells of Y as missing.")
    ] = False,
    positions: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="The coordinates of each column of A or group, to locate sources between the "
            "grid points.",
        ),
    ] = None,
    nonnegative: Annotated[
        bool, typer.Option("--nonnegative", help="Constrain X to be nonnegative.")
    ] = False,
    max_seconds: Annotated[
        float | None,
        typer.Option(metavar="S", help="Stop after S seconds, and write the best answer so far."),
    ] = None,
    seed: Annotated[
        int, typer.Option(min=0, metavar="N", help="The random seed of a stochastic solver.")
    ] = 0,
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Plot the support, the probability of each row and the residual: .png or .pdf.",
        ),
    ] = None,
    plugin: PluginFiles = None,
) -> None:
    """Recover a row-sparse X from your own A and Y = A X + noise.

    Reads .npy, .npz, .mat, HDF5, netCDF, .xlsx, CSV and plain text. Write FILE:variable to pick
    one of a file's arrays. A slice or .T may follow, as in FILE:variable.T.
    """
    from mmvbench.cli.positions import axis_names, positions_path, write_positions
    from mmvbench.cli.solve_progress import showing_activity
    from mmvbench.cli.solve_summary import Names, describe_result
    from mmvbench.files.arrays import check_writable, read_table, write_array
    from mmvbench.files.groups import read_groups
    from mmvbench.files.selectors import split_reference
    from mmvbench.labels.alignment import aligned
    from mmvbench.runner.plugins import describe
    from mmvbench.runner.processes import ending_children_on_interrupt
    from mmvbench.solvers.api import prepare, run_solver
    from mmvbench.solvers.registry import find_solver

    check_writable(out)
    extras = {"noise_samples": noise_samples, "noise_cov": noise_cov}
    outputs = [out, *[positions_path(out)] * bool(positions)]
    for reference in filter(None, (a_file, y_file, groups, positions, *extras.values())):
        source = split_reference(reference).path
        if source.exists() and any(path.exists() and path.samefile(source) for path in outputs):
            raise InputError(f"--out would overwrite the input {source}; name another file")
    if plot:
        from mmvbench.report.figures.single import check_plot_path

        check_plot_path(plot)
    load_plugins(plugin)
    options = dict(map(_option, settings or []))
    options |= {} if max_seconds is None else {"max_seconds": max_seconds}
    chosen = find_solver(solver)
    chosen.configure(options)
    for doubt in chosen.doubts(options):
        warn(doubt)
    if plugin and not chosen.origin:
        warn(f"the plugin is not used; name its solver with --solver, in place of {chosen.name}")
    if a_file == y_file:
        read_table(a_file)  # a file with several arrays lists them
        raise InputError(f"A and Y are both {a_file}; pick each with {a_file}:variable")
    tables = {
        "A": read_table(a_file, keep_sparse=True),
        "Y": read_table(y_file, allow_nan=allow_nan),
        **{name: read_table(reference) for name, reference in extras.items() if reference},
    }
    if positions:
        tables["positions"] = read_table(positions, is_grid=True)
    if groups and groups.lstrip("-").isdecimal():
        options["groups"] = int(groups)
    elif groups:
        tables["groups"] = read_groups(groups, tables["A"])
    known = aligned(tables)
    for table in known.values():
        for note in table.notes:
            typer.echo(note)

    A, Y = known.pop("A"), known.pop("Y")
    options |= {name: table.array for name, table in known.items()}
    options |= {"allow_nan": True} if allow_nan else {}
    options |= {"nonnegative": True} if nonnegative else {}
    model, options = prepare(A.array, Y.array, solver, options)
    if model.has_gaps:
        typer.echo(f"Y: {model.loss.unmeasured().sum()} of {model.Y.size} entries are missing")
    try:
        with showing_activity(), ending_children_on_interrupt():
            result = run_solver(model, k, solver, options, seed)[0]
    except Exception as error:
        if isinstance(error, InputError) or not (chosen.origin or chosen.library):
            raise
        raise InputError(f"{solver} failed: {describe(error)}") from None
    if result.status == "diverged":
        raise RunError(
            f"{result.method} diverged, so nothing is written; try a smaller step, or --solver auto"
        )
    write_array(out, result.X, {"support": result.support + 1.0, "status": str(result.status)})
    axes = []
    if result.positions is not None:
        axes = axis_names(
            known["positions"].titles if positions else None, result.positions.shape[1]
        )
        write_positions(positions_path(out), result, axes)
    names = Names(A.titles, Y.labels or A.labels, Y.titles, axes)
    for line in describe_result(result, chosen.name, k, names, model.groups):
        typer.echo(line)
    typer.echo(f"X {result.X.shape} is in {out}")
    if axes:
        typer.echo(f"The positions are in {positions_path(out)}")
    if plot:
        _plot(result, model, k, names, plot)
        typer.echo(f"The plot is {plot}")


def _plot(
    result: "Result", model: "LinearModel", k: int | None, names: "Names", path: Path
) -> None:
    import numpy as np

    from mmvbench.cli.positions import coordinates
    from mmvbench.model.inputs import sensed
    from mmvbench.report.figures.solution import plot_solution
    from mmvbench.report.figures.sources import Scan
    from mmvbench.solvers.api import with_probabilities

    X = model.estimate(result._spread) if result._spread else result.X.reshape(len(result.X), -1)
    R, is_missing = model.Y - sensed(model.A, X), model.loss.unmeasured()
    R = np.where(is_missing, np.nan, abs(model.loss.noise.in_space(R * ~is_missing)))
    rows = range(model.rows) if model.groups is None else model.groups.labels.tolist()
    scan = None
    if model.grid:
        loss = model.balanced().loss.compressed()
        scan = Scan(model.grid.points, loss.closeness(loss.Y), names.axes, coordinates(result))
    result = with_probabilities(result, model, k)
    plot_solution(result, list(rows), R, names.sensors, names.signals, path, scan)


def _option(setting: str) -> tuple[str, Any]:
    import json

    name, equals, text = setting.partition("=")
    if not equals:
        raise InputError(f"--set takes OPTION=VALUE, as in max_iter=500, not {setting!r}")
    try:
        return name.strip(), json.loads(text)
    except ValueError:
        return name.strip(), text
