"""`mmvbench theory`."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mmvbench.errors import InputError, require_memory

if TYPE_CHECKING:
    from mmvbench.problems.base import Instance
    from mmvbench.theory import Bound, Constants

_PLOTTED_RUNS, _PLOTTED_ITERATIONS = 50, 20


def theory(
    matrix: Annotated[
        str | None,
        typer.Argument(metavar="A_FILE", help="Your matrix, in place of a Gaussian one."),
    ] = None,
    m: Annotated[int, typer.Option("-m", "--m", min=1, help="Rows of the Gaussian A.")] = 100,
    n: Annotated[int, typer.Option("-n", "--n", min=1, help="Columns of the Gaussian A.")] = 200,
    k: Annotated[int, typer.Option("-k", "--k", min=1, help="Nonzero rows of X.")] = 10,
    signals: Annotated[int, typer.Option("-L", "--L", min=1, help="Columns of X.")] = 40,
    batch_size: Annotated[
        int, typer.Option("-b", "--batch-size", min=1, help="Rows in a batch.")
    ] = 20,
    gamma: Annotated[
        float | None, typer.Option(help="Step on the mean gradient. [default: the best, 1/alpha]")
    ] = None,
    eta: Annotated[float, typer.Option(min=1, help="Slack of the approximations.")] = 1.0,
    probabilities: Annotated[
        str | None, typer.Option(metavar="P1,P2,...", help="Of the batches. [default: uniform]")
    ] = None,
    noise: Annotated[float, typer.Option(min=0, help="Standard deviation added to Y.")] = 0.0,
    supports: Annotated[
        int, typer.Option(min=1, help="Enumerate up to this many supports, else sample as many.")
    ] = 2000,
    seed: Annotated[int, typer.Option(min=0, help="For A, X, the noise and the samples.")] = 0,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Plot the bounds beside measured errors.")
    ] = None,
) -> None:
    """Evaluate the paper's convergence bounds for a matrix.

    The defaults are the problem of Table 1. Columns are scaled to unit norm, as in `solve`.
    """
    from mmvbench import theory as bounds

    if plot:
        from mmvbench.report.figures.single import check_plot_path

        check_plot_path(plot)
    try:
        p = None if probabilities is None else [float(text) for text in probabilities.split(",")]
    except ValueError:
        raise InputError("--probabilities takes numbers with commas between, as 0.7,0.3") from None
    data = _planted(matrix, m, n, signals, k, noise, seed)
    assert data.X is not None
    m, n = data.A.shape
    iht, gradmp = (
        bounds.restricted_constants(data.A, order, batch_size, p, supports, seed)
        for order in (3 * k, 4 * k)
    )
    gamma = 1 / iht.alpha if gamma is None else gamma
    gradients = bounds.gradients_at(data.A, data.Y, data.X, batch_size) if noise else None
    found = {
        "MStoIHT": bounds.mstoiht_bound(iht, gamma, eta, gradients),
        "CStoIHT": bounds.cstoiht_bound(iht, gamma, eta, gradients),
        "MStoGradMP": bounds.mstogradmp_bound(gradmp, eta, eta, gradients),
        "CStoGradMP": bounds.cstogradmp_bound(gradmp, eta, eta, gradients),
    }
    setting = f"m = {m}, n = {n}, k = {k}, b = {batch_size}, gamma = {gamma:.4g}, eta = {eta:g}"
    _print(setting, iht, gradmp, found)
    if plot:
        options: dict[str, object] = {"batch_size": batch_size, "gamma": gamma, "probabilities": p}
        _plot(data, k, options, found, f"{setting}; {_PLOTTED_RUNS} runs", plot)
        typer.echo(f"The plot is {plot}")


def _planted(
    matrix: str | None, m: int, n: int, L: int, k: int, noise: float, seed: int
) -> "Instance":
    import numpy as np

    from mmvbench.files.arrays import read_array
    from mmvbench.problems.base import Instance, Shape
    from mmvbench.solvers.inputs import as_numbers, checked_k, require_finite

    rng = np.random.default_rng(seed)
    require_memory(Shape(m, n, L, k).working_bytes(), f"a matrix of {m} x {n}")
    A = as_numbers(read_array(matrix).array, "A") if matrix else rng.standard_normal((m, n))
    require_finite(A, "A")
    if A.ndim != 2 or not A.any(axis=0).all():
        raise InputError(f"{matrix} must hold a matrix with no zero column")
    A = A / np.linalg.norm(A, axis=0)
    X = np.zeros((A.shape[1], L))
    rows = rng.choice(len(X), checked_k(k, len(X)), replace=False)
    X[rows] = rng.standard_normal((k, L))
    return Instance(A, A @ X + noise * rng.standard_normal((len(A), L)), X)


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


def _plot(
    data: "Instance",
    k: int,
    options: dict[str, object],
    found: "dict[str, Bound]",
    title: str,
    path: Path,
) -> None:
    import numpy as np

    from mmvbench.report.figures.single import plot_bounds
    from mmvbench.solvers.api import linear_model, run_solver
    from mmvbench.solvers.driver import align
    from mmvbench.solvers.linalg import energy

    truth, model, curves = data.X, linear_model(data.A, data.Y, None, normalize=True), {}
    assert truth is not None
    size = energy(truth) ** 0.5
    options = options | {"max_iter": _PLOTTED_ITERATIONS, "tol": 0, "stop": "change"}
    for name in ("MStoIHT", "MStoGradMP"):
        runs = [
            run_solver(model, k, f"B{name}", options, seed, lambda X, _: energy(X - truth))
            for seed in range(_PLOTTED_RUNS)
        ]
        iterations, _, squared = align([trace for _, trace in runs if trace is not None])
        bound = found[name].at(iterations, size) / size if found[name].contracts else None
        curves[f"B{name}"] = (np.sqrt(squared).mean(axis=0) / size, bound)
    plot_bounds(curves, title, path)
