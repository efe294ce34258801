"""`mmvbench solve`."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mmvbench.cli.run import PluginFiles, load_plugins
from mmvbench.errors import InputError, RunError

if TYPE_CHECKING:
    from mmvbench.solvers.result import Result


def solve(
    a_file: Annotated[str, typer.Argument(metavar="A_FILE", help="The m x n matrix.")],
    y_file: Annotated[
        str, typer.Argument(metavar="Y_FILE", help="The m x L measurements, a signal to a column.")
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
    solver: Annotated[str, typer.Option(metavar="NAME", help="See `mmvbench list`.")] = "auto",
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="OPTION=VALUE", help="An option of the solver; repeatable."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="For stochastic solvers.")] = 0,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Plot the row energies: .png or .pdf.")
    ] = None,
    plugin: PluginFiles = None,
) -> None:
    """Recover X from your own A and Y.

    Reads .npy, .npz, .mat, CSV, TSV and plain text. Write FILE:variable to pick an array from a
    file that holds several.
    """
    import mmvbench
    from mmvbench.files.arrays import (
        as_signals,
        check_writable,
        read_array,
        split_reference,
        write_array,
    )
    from mmvbench.runner.plugins import describe
    from mmvbench.solvers.registry import find_solver

    check_writable(out)
    for source in (split_reference(reference)[0] for reference in (a_file, y_file)):
        if out.exists() and source.exists() and out.samefile(source):
            raise InputError(f"--out would overwrite the input {source}; name another file")
    if plot:
        from mmvbench.report.figures.single import check_plot_path, plot_row_energies

        check_plot_path(plot)
    load_plugins(plugin)
    options = dict(map(_option, settings or []))
    chosen = find_solver(solver)
    chosen.configure(options)
    if a_file == y_file:
        read_array(a_file)  # a file with several arrays lists them
        raise InputError(f"A and Y are both {a_file}; pick each with {a_file}:variable")
    A = read_array(a_file)
    Y = as_signals(read_array(y_file), A.array)
    for note in A.notes + Y.notes:
        typer.echo(note)

    try:
        result = mmvbench.solve(A.array, Y.array, k, solver, seed=seed, **options)
    except Exception as error:
        if isinstance(error, InputError) or chosen.origin is None:
            raise
        raise InputError(f"{solver} failed: {describe(error)}") from None
    if result.status == "diverged":
        raise RunError(
            f"{result.method} diverged, so nothing is written; try a smaller step, or auto"
        )
    write_array(out, result.X)
    _print(result, chosen.name, k, len(Y.array))
    typer.echo(f"X {result.X.shape} is in {out}")
    if plot:
        plot_row_energies(result, plot)
        typer.echo(f"The plot is {plot}")


def _print(result: "Result", solver: str, k: int | None, m: int) -> None:
    rows, advice = len(result.support), ""
    if result.status == "max_iter":
        advice = " (it ran out of iterations; try --set max_iter=N, or auto)"
    elif result.status == "stalled" and rows >= m - 1:
        advice = " (this many rows fit anything, noise included; ask for fewer)"
    elif result.status == "stalled":
        advice = " (not shown to explain Y: k or the rows may be wrong, or the noise not white)"
    method = solver if solver == result.method else f"{solver}, which chose {result.method}"
    for name, text in {
        "solver": f"{method}; {result.iterations} iterations, {result.seconds:.3g} s",
        "rows": f"{rows} of {len(result.X)}{' (estimated)' * (k is None)}",
        "support": f"{' '.join(map(str, result.support)) or 'empty'} (counted from 0)",
        "residual": f"{result.residual:#.4g}",
        "status": f"{result.status}{advice}",
    }.items():
        typer.echo(textwrap.fill(f"{name + ':':10}{text}", 80, subsequent_indent=" " * 10))


def _option(setting: str) -> tuple[str, Any]:
    import json

    name, equals, text = setting.partition("=")
    if not equals:
        raise InputError(f"--set takes OPTION=VALUE, as in max_iter=500, not {setting!r}")
    try:
        return name.strip(), json.loads(text)
    except ValueError:
        return name.strip(), text
