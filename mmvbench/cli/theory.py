"""`mmvbench theory`."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mmvbench.errors import InputError

if TYPE_CHECKING:
    from mmvbench.theory import Bound, Constants


def theory(
    matrix: Annotated[
        str | None,
        typer.Argument(metavar="A_FILE", help="Your matrix, in place of a Gaussian one."),
    ] = None,
    m: Annotated[
        int, typer.Option("-m", "--m", min=1, metavar="N", help="Rows of the Gaussian A.")
    ] = 100,
    n: Annotated[
        int, typer.Option("-n", "--n", min=1, metavar="N", help="Columns of the Gaussian A.")
    ] = 200,
    k: Annotated[
        int, typer.Option("-k", "--k", min=1, metavar="N", help="Nonzero rows of X.")
    ] = 10,
    signals: Annotated[
        int, typer.Option("-L", "--L", min=1, metavar="N", help="Columns of X.")
    ] = 40,
    batch_size: Annotated[
        int, typer.Option("-b", "--batch-size", min=1, metavar="N", help="Rows in a batch.")
    ] = 20,
    gamma: Annotated[
        float | None,
        typer.Option(metavar="X", help="Step on the mean gradient. [default: the best, 1/alpha]"),
    ] = None,
    eta: Annotated[
        float, typer.Option(min=1, metavar="X", help="Slack of the approximations.")
    ] = 1.0,
    probabilities: Annotated[
        str | None, typer.Option(metavar="P1,P2,...", help="Of the batches. [default: uniform]")
    ] = None,
    noise: Annotated[
        float, typer.Option(min=0, metavar="X", help="Standard deviation added to Y.")
    ] = 0.0,
    supports: Annotated[
        int,
        typer.Option(
            min=1, metavar="N", help="Enumerate up to this many supports, else sample as many."
        ),
    ] = 2000,
    seed: Annotated[
        int, typer.Option(min=0, metavar="N", help="For A, X, the noise and the samples.")
    ] = 0,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Plot the bounds beside measured errors.")
    ] = None,
) -> None:
    """Evaluate the paper's convergence bounds for a matrix.

    The defaults are the problem of Table 1. Columns are scaled to unit norm, as in `solve`.
    """
    from mmvbench import theory as bounds
    from mmvbench.runner.bounds import RUNS, mean_errors, planted

    if plot:
        from mmvbench.report.figures.single import check_plot_path, plot_bounds

        check_plot_path(plot)
    try:
        p = None if probabilities is None else [float(text) for text in probabilities.split(",")]
    except ValueError:
        raise InputError("--probabilities takes numbers with commas between, as 0.7,0.3") from None
    A, Y, X = planted(matrix, m, n, signals, k, noise, seed)
    m, n = A.shape
    iht, gradmp = (
        bounds.restricted_constants(A, order, batch_size, p, supports, seed)
        for order in (3 * k, 4 * k)
    )
    gamma = 1 / iht.alpha if gamma is None else gamma
    gradients = bounds.gradients_at(A, Y, X, batch_size) if noise else None
    found = {
        "MStoIHT": bounds.mstoiht_bound(iht, gamma, eta, gradients),
        "CStoIHT": bounds.cstoiht_bound(iht, gamma, eta, gradients),
        "MStoGradMP": bounds.mstogradmp_bound(gradmp, eta, eta, gradients),
        "CStoGradMP": bounds.cstogradmp_bound(gradmp, eta, eta, gradients),
    }
    setting = f"m = {m}, n = {n}, k = {k}, b = {batch_size}, gamma = {gamma:.4g}, eta = {eta:g}"
    _print(setting, iht, gradmp, found)
    if plot:
        options = {"batch_size": batch_size, "gamma": gamma, "probabilities": p}
        curves = {
            f"B{name}": (mean_errors(A, Y, X, k, f"B{name}", options), found[name])
            for name in ("MStoIHT", "MStoGradMP")
        }
        plot_bounds(curves, f"The bounds beside the mean of {RUNS} runs, for {setting}", plot)
        typer.echo(f"The plot is {plot}")


def _print(setting: str, iht: "Constants", gradmp: "Constants", found: "dict[str, Bound]") -> None:
    from mmvbench.cli.terminal import print_table

    def row(c: "Constants") -> list[str]:
        over, under = ("", "") if c.exact else ("<= ", ">= ")
        rest = [f"{under}{value:.4g}" for value in (max(c.rho_plus), c.alpha, c.delta)]
        return [str(c.order), f"{over}{c.rho_minus:.4g}", *rest, "exact" if c.exact else "sampled"]

    header = ["order", "rho-", "rho+", "alpha", "delta", "supports"]
    print_table(f"Constants for {setting}", header, [row(iht), row(gradmp)], [True] * 5 + [False])
    rows = []
    theorems = zip(
        ("5.3", "5.5", "5.6", "5.9"), (iht, iht, gradmp, gradmp), found.items(), strict=True
    )
    for theorem, c, (solver, bound) in theorems:
        holds = "converges linearly" if c.exact else "may converge; sampling cannot prove it"
        tolerance = f"{bound.tolerance:.3g}" if bound.contracts else "-"
        meaning = holds if bound.contracts else "no guarantee"
        rows.append([theorem, solver, f"{bound.kappa:.4g}", tolerance, meaning])
    header = ["theorem", "solver", "kappa", "tolerance", "meaning"]
    print_table("Bounds", header, rows, [False, False, True, True, False])
    notes = []
    if not any(bound.contracts for bound in found.values()):
        notes.append("Every kappa is at least 1, so the theorems give no guarantee here.")
    if not (iht.exact and gradmp.exact):
        notes.append(
            "Sampled constants are one-sided estimates, more favourable than the true ones."
        )
    if notes:
        typer.echo("\n" + textwrap.fill(" ".join(notes), 80))
