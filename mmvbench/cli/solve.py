"""`mmvbench solve`: its flags, and the order of its steps.

A new field of `DataOptions` needs a flag here, and an entry under `files` or `values`.
"""

from pathlib import Path
from typing import Annotated

import typer

from mmvbench.cli.plugin_option import PluginFiles, load_plugins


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
    from mmvbench.cli.solve_reading import DataArguments, read_data
    from mmvbench.cli.solve_solving import check_solver, find_solution, parse_options
    from mmvbench.cli.solve_writing import check_outputs, write_solution

    arguments = DataArguments(
        a_file,
        y_file,
        files={
            "groups": groups,
            "positions": positions,
            "noise_samples": noise_samples,
            "noise_cov": noise_cov,
        },
        values={"allow_nan": allow_nan, "nonnegative": nonnegative},
    )

    # Reading and solving can take long, so all that can be checked without the data comes first.
    check_outputs(out, plot, arguments)
    load_plugins(plugin)
    options = parse_options(settings, max_seconds)
    check_solver(solver, options, has_plugins=bool(plugin))

    data = read_data(arguments)
    solution = find_solution(data, k, solver, options, seed)
    write_solution(solution, data, out, plot)
