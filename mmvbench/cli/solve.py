"""`mmvbench solve`."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mmvbench.cli.run import PluginFiles, load_plugins
from mmvbench.errors import InputError, RunError

if TYPE_CHECKING:
    from mmvbench.evidence.worth import Worth
    from mmvbench.model.problem import LinearModel
    from mmvbench.solvers.result import Result

_MOST_LISTED = 200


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
    noise_samples: Annotated[
        str | None, typer.Option(metavar="FILE", help="An m x T recording of the noise alone.")
    ] = None,
    noise_cov: Annotated[
        str | None, typer.Option(metavar="FILE", help="The noise's covariance, or its m variances.")
    ] = None,
    groups: Annotated[
        str | None,
        typer.Option(
            metavar="N|FILE", help="Columns that are on or off together: a size, or labels."
        ),
    ] = None,
    max_seconds: Annotated[
        float | None, typer.Option(metavar="S", help="Then write the best answer so far.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="For stochastic solvers.")] = 0,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Plot the rows, and their worth: .png or .pdf."),
    ] = None,
    plugin: PluginFiles = None,
) -> None:
    """Recover X from your own A and Y.

    Reads .npy, .npz, .mat, HDF5, .xlsx, CSV and plain text. Write FILE:variable to pick an array
    from a file that holds several. A slice or .T may follow, as in FILE:variable.T.
    """
    from mmvbench.cli.activity import showing_activity
    from mmvbench.files.alignment import aligned
    from mmvbench.files.arrays import (
        as_signals,
        check_writable,
        read_labels,
        read_table,
        write_array,
    )
    from mmvbench.files.references import split_reference
    from mmvbench.runner.plugins import describe
    from mmvbench.solvers.api import prepare, run_solver
    from mmvbench.solvers.registry import find_solver

    check_writable(out)
    extras = {"noise_samples": noise_samples, "noise_cov": noise_cov}
    for source in (
        split_reference(ref)[0] for ref in (a_file, y_file, groups, *extras.values()) if ref
    ):
        if out.exists() and source.exists() and out.samefile(source):
            raise InputError(f"--out would overwrite the input {source}; name another file")
    if plot:
        from mmvbench.report.figures.single import check_plot_path, plot_rows

        check_plot_path(plot)
    load_plugins(plugin)
    options = dict(map(_option, settings or []))
    options |= {} if max_seconds is None else {"max_seconds": max_seconds}
    chosen = find_solver(solver)
    chosen.configure(options)
    if a_file == y_file:
        read_table(a_file)  # a file with several arrays lists them
        raise InputError(f"A and Y are both {a_file}; pick each with {a_file}:variable")
    A = read_table(a_file, keep_sparse=True)
    Y = as_signals(aligned(read_table(y_file), "Y", A.labels), A.array)
    known = {
        name: aligned(read_table(reference), name, A.labels, name == "noise_cov")
        for name, reference in extras.items()
        if reference
    }
    for loaded in (A, Y, *known.values()):
        for note in loaded.notes:
            typer.echo(note)

    options |= {name: loaded.array for name, loaded in known.items()}
    if groups:
        options["groups"] = int(groups) if groups.lstrip("-").isdecimal() else read_labels(groups)
    model, options = prepare(A.array, Y.array, solver, options)
    try:
        with showing_activity():
            result = run_solver(model, k, solver, options, seed)[0]
    except Exception as error:
        if isinstance(error, InputError) or chosen.origin is None:
            raise
        raise InputError(f"{solver} failed: {describe(error)}") from None
    if result.status == "diverged":
        raise RunError(
            f"{result.method} diverged, so nothing is written; try a smaller step, or auto"
        )
    write_array(out, result.X)
    _print(result, chosen.name, k)
    typer.echo(f"X {result.X.shape} is in {out}")
    if plot:
        plot_rows(result, *_worth(model, result), plot)
        typer.echo(f"The plot is {plot}")


def _worth(model: "LinearModel", result: "Result") -> "Worth":
    import numpy as np

    from mmvbench.evidence.worth import row_worth
    from mmvbench.model.groups import Grouped

    loss = (model.balanced() or model).loss
    if not isinstance(loss, Grouped):
        return row_worth(loss, result.support)
    labels = loss.groups.labels
    chosen, others, _ = worth = row_worth(loss, labels.searchsorted(np.asarray(result.groups)))
    chosen, others = (
        {labels.item(g): share for g, share in part.items()} for part in (chosen, others)
    )
    return worth._replace(chosen=chosen, others=others)


def _print(result: "Result", solver: str, k: int | None) -> None:
    import numpy as np

    rows, listed = len(result.support), " ".join(map(str, result.support)) or "empty"
    if rows > _MOST_LISTED:
        sizes = abs(result.X[result.support]).reshape(rows, -1).max(axis=1)
        strongest = result.support[np.argsort(-sizes)[:10]]
        listed = f"the ten largest are {' '.join(map(str, strongest))}"
    method = solver if solver == result.method else f"{solver}, which chose {result.method}"
    for name, text in {
        "solver": f"{method}; {result.iterations} iterations, {result.seconds:.3g} s",
        "rows": f"{rows} of {len(result.X)}{' (estimated)' * (k is None)}",
        "support": f"{listed} (counted from 0)",
        **(
            {} if result.groups is None else {"groups": " ".join(map(str, result.groups)) or "none"}
        ),
        "residual": f"{result.residual:#.4g}",
        "status": str(result.status),
        "reason": result.reason,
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
