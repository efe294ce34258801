"""The commands for getting started: `list` and `init`."""

from collections.abc import Container
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mmvbench.cli.collection import COLLECTIONS
from mmvbench.cli.plugin_option import PluginFiles, load_plugins
from mmvbench.errors import InputError

if TYPE_CHECKING:
    from mmvbench.solvers.solver import Solver


def list_choices(plugin: PluginFiles = None) -> None:
    """List the solvers by purpose, the bundled specs and the problems."""
    from mmvbench.algorithms.options import Options
    from mmvbench.cli.terminal import print_list
    from mmvbench.problems.kinds import KINDS
    from mmvbench.solvers.registry import all_solvers
    from mmvbench.solvers.solver import Purpose
    from mmvbench.spec.load import bundled_specs, load_spec

    load_plugins(plugin)
    for purpose in Purpose:
        solvers = [solver for solver in all_solvers() if solver.purpose is purpose]
        if solvers:
            entries, note = _describe_solvers(solvers, common=Options.model_fields)
            print_list(purpose, entries, note)
    typer.echo(f"\nOptions are in parentheses. All solvers take {', '.join(Options.model_fields)}.")
    specs = {name: load_spec(path, {}).title for name, path in bundled_specs().items()}
    print_list("Bundled specs, for `mmvbench run NAME`", specs)
    collections = {
        name: f"{collection.title} ({', '.join(collection.specs)})"
        for name, collection in COLLECTIONS.items()
    }
    print_list("Collections of those, for `mmvbench run NAME`", collections)
    print_list("Kinds of problem, for a spec", {}, ", ".join(KINDS))


def _describe_solvers(
    solvers: "list[Solver]", common: Container[str]
) -> tuple[dict[str, str], str]:
    """Each solver's summary with its own options, and a note on those that these solvers share.

    The `common` options, which every solver has, are left out.
    """
    options = {
        solver.name: [name for name in solver.option_names if name not in common]
        for solver in solvers
    }
    first, *others = options.values()
    shared = []
    if others:
        shared = [name for name in first if all(name in other for other in others)]

    entries = {}
    for solver in solvers:
        own = ", ".join(name for name in options[solver.name] if name not in shared)
        entries[solver.name] = f"{solver.summary} ({own})" if own else solver.summary
    note = f"All of these take {', '.join(shared)}." if shared else ""
    return entries, note


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write.")] = Path(),
    matlab: Annotated[
        bool, typer.Option("--matlab", help="Write the solver in MATLAB, to run in GNU Octave.")
    ] = False,
) -> None:
    """Write a starter spec and solver. Overwrites nothing."""
    starter = Path(__file__).parent / "starter"
    spec = folder / "my_experiment.yaml"
    plugin = folder / ("my_solver.m" if matlab else "my_solver.py")
    for target in (spec, plugin):
        if target.exists() or target.is_symlink():
            raise InputError(f"{target} already exists; move it, or name another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for target in (spec, plugin):
        text = (starter / target.name).read_text(encoding="utf-8")
        if matlab:  # a MATLAB solver has the name of its file
            text = text.replace("my_solver.py", plugin.name).replace("MySolver", plugin.stem)
        with target.open("x", encoding="utf-8") as stream:
            stream.write(text)
    quote = '"' if " " in str(folder) else ""
    command = f"mmvbench run {quote}{spec}{quote} --plugin {quote}{plugin}{quote}"
    typer.echo(f"Wrote {spec} and {plugin}. Try them with:\n\n  {command}")
