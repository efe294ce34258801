"""The second step of `mmvbench solve`: the solver, its options, and its run on the data."""

import json
from typing import Any, NamedTuple

import typer

from mmvbench.cli.exits import warn
from mmvbench.cli.solve_progress import showing_activity
from mmvbench.cli.solve_reading import UserData
from mmvbench.errors import InputError, RunError
from mmvbench.model.problem import LinearModel
from mmvbench.runner.plugins import describe
from mmvbench.runner.processes import ending_children_on_interrupt
from mmvbench.solvers.api import prepare, run_solver
from mmvbench.solvers.registry import find_solver
from mmvbench.solvers.result import Result, Status


class Solution(NamedTuple):
    """A result, with what was asked."""

    result: Result
    model: LinearModel
    solver: str
    """Its name as `mmvbench list` spells it."""
    k: int | None


def parse_options(settings: list[str] | None, max_seconds: float | None) -> dict[str, Any]:
    """The solver's options, from each --set and from --max-seconds."""
    options = dict(_parse_setting(setting) for setting in settings or [])
    if max_seconds is not None:
        options["max_seconds"] = max_seconds
    return options


def _parse_setting(setting: str) -> tuple[str, Any]:
    """The name and the value in OPTION=VALUE. A value that is not JSON is taken as text."""
    name, equals, text = setting.partition("=")
    if not equals:
        raise InputError(f"--set takes OPTION=VALUE, as in max_iter=500, not {setting!r}")
    try:
        return name.strip(), json.loads(text)
    except ValueError:
        return name.strip(), text


def check_solver(name: str, options: dict[str, Any], has_plugins: bool) -> None:
    """Refuse an unknown solver or a bad option, and warn of a likely slip."""
    solver = find_solver(name)
    solver.configure(options)
    for doubt in solver.doubts(options):
        warn(doubt)
    if has_plugins and not solver.origin:
        warn(f"the plugin is not used; name its solver with --solver, in place of {solver.name}")


def find_solution(
    data: UserData, k: int | None, name: str, options: dict[str, Any], seed: int
) -> Solution:
    """Run the solver of this name, and show its progress. A run that diverges is an error."""
    solver = find_solver(name)
    model, options = prepare(data.A.array, data.Y.array, name, options | data.keywords)
    if model.has_gaps:
        typer.echo(f"Y: {model.loss.unmeasured().sum()} of {model.Y.size} entries are missing")
    try:
        with showing_activity(), ending_children_on_interrupt():
            result, _ = run_solver(model, k, name, options, seed)
    except InputError:
        raise
    except Exception as error:
        if solver.origin or solver.library:
            raise InputError(f"{name} failed: {describe(error)}") from None
        raise  # The fault is in mmvbench, so its traceback is wanted.
    if result.status == Status.DIVERGED:
        raise RunError(
            f"{result.method} diverged, so nothing is written; try a smaller step, or --solver auto"
        )
    return Solution(result, model, solver.name, k)
