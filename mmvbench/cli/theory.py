"""`mmvbench theory`."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from mmvbench.errors import InputError

if TYPE_CHECKING:
    from mmvbench.numerics.linalg import Array
    from mmvbench.theory import Bound, Constants

_NOTE_WIDTH = 80


class _Theorem(NamedTuple):
    """One of the paper's theorems, evaluated for a matrix."""

    number: str
    constants: "Constants"
    bound: "Bound"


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
    from mmvbench.runner.bounds import RUNS, mean_errors, planted
    from mmvbench.theory import gradients_at, restricted_constants

    if plot:
        from mmvbench.report.figures.single import check_plot_path, plot_bounds

        check_plot_path(plot)
    p = _parse_probabilities(probabilities)
    A, Y, X = planted(matrix, m, n, signals, k, noise, seed)
    m, n = A.shape  # a file decides them

    # The theorems on IHT need the constants of order 3k, and those on GradMP of order 4k.
    iht = restricted_constants(A, 3 * k, batch_size, p, supports, seed)
    gradmp = restricted_constants(A, 4 * k, batch_size, p, supports, seed)
    if gamma is None:
        gamma = 1 / iht.alpha
    gradients = gradients_at(A, Y, X, batch_size) if noise else None
    theorems = _evaluate_theorems(iht, gradmp, gamma, eta, gradients)

    setting = f"m = {m}, n = {n}, k = {k}, b = {batch_size}, gamma = {gamma:.4g}, eta = {eta:g}"
    _print_constants(setting, [iht, gradmp])
    _print_bounds(theorems)
    _print_notes(list(theorems.values()))
    if plot:
        options = {"batch_size": batch_size, "gamma": gamma, "probabilities": p}
        curves = {}
        for solver in ("MStoIHT", "MStoGradMP"):
            batched = f"B{solver}"
            errors = mean_errors(A, Y, X, k, batched, options)
            curves[batched] = (errors, theorems[solver].bound)
        plot_bounds(curves, f"The bounds beside the mean of {RUNS} runs, for {setting}", plot)
        typer.echo(f"The plot is {plot}")


def _parse_probabilities(text: str | None) -> list[float] | None:
    if text is None:
        return None
    try:
        return [float(number) for number in text.split(",")]
    except ValueError:
        raise InputError("--probabilities takes numbers with commas between, as 0.7,0.3") from None


def _evaluate_theorems(
    iht: "Constants", gradmp: "Constants", gamma: float, eta: float, gradients: "Array | None"
) -> dict[str, _Theorem]:
    """The theorem on each of the paper's four solvers, by the solver's name."""
    from mmvbench.theory import cstogradmp_bound, cstoiht_bound, mstogradmp_bound, mstoiht_bound

    return {
        "MStoIHT": _Theorem("5.3", iht, mstoiht_bound(iht, gamma, eta, gradients)),
        "CStoIHT": _Theorem("5.5", iht, cstoiht_bound(iht, gamma, eta, gradients)),
        "MStoGradMP": _Theorem("5.6", gradmp, mstogradmp_bound(gradmp, eta, eta, gradients)),
        "CStoGradMP": _Theorem("5.9", gradmp, cstogradmp_bound(gradmp, eta, eta, gradients)),
    }


def _print_constants(setting: str, of_each_order: "list[Constants]") -> None:
    rows = []
    for constants in of_each_order:
        # A sample of the supports can miss the worst one, so it bounds each constant on one side.
        at_most = "" if constants.exact else "<= "
        at_least = "" if constants.exact else ">= "
        rows.append(
            {
                "order": str(constants.order),
                "rho-": f"{at_most}{constants.rho_minus:.4g}",
                "rho+": f"{at_least}{max(constants.rho_plus):.4g}",
                "alpha": f"{at_least}{constants.alpha:.4g}",
                "delta": f"{at_least}{constants.delta:.4g}",
                "supports": "exact" if constants.exact else "sampled",
            }
        )
    _print_rows(f"Constants for {setting}", rows, text_columns={"supports"})


def _print_bounds(theorems: dict[str, _Theorem]) -> None:
    rows = [
        {
            "theorem": theorem.number,
            "solver": solver,
            "kappa": f"{theorem.bound.kappa:.4g}",
            "tolerance": f"{theorem.bound.tolerance:.3g}" if theorem.bound.contracts else "-",
            "meaning": _meaning(theorem),
        }
        for solver, theorem in theorems.items()
    ]
    _print_rows("Bounds", rows, text_columns={"theorem", "solver", "meaning"})


def _meaning(theorem: _Theorem) -> str:
    if not theorem.bound.contracts:
        return "no guarantee"
    if theorem.constants.exact:
        return "converges linearly"
    return "may converge; sampling cannot prove it"


def _print_rows(caption: str, rows: list[dict[str, str]], text_columns: set[str]) -> None:
    from mmvbench.cli.terminal import print_table

    header = list(rows[0])
    numeric = [column not in text_columns for column in header]
    print_table(caption, header, [list(row.values()) for row in rows], numeric)


def _print_notes(theorems: list[_Theorem]) -> None:
    notes = []
    if not any(theorem.bound.contracts for theorem in theorems):
        notes.append("Every kappa is at least 1, so the theorems give no guarantee here.")
    if not all(theorem.constants.exact for theorem in theorems):
        notes.append(
            "Sampled constants are one-sided estimates, more favourable than the true ones."
        )
    if notes:
        typer.echo("\n" + textwrap.fill(" ".join(notes), _NOTE_WIDTH))
