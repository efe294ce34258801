"""The commands for getting started: `list` and `init`."""

from pathlib import Path
from typing import Annotated

import typer

from mmvbench.cli.run import PluginFiles, load_plugins
from mmvbench.errors import InputError


def list_choices(plugin: PluginFiles = None) -> None:
    """List the solvers, problems and bundled specs."""
    from mmvbench.algorithms.options import Options
    from mmvbench.cli.terminal import print_table
    from mmvbench.problems.kinds import KINDS
    from mmvbench.solvers.registry import all_solvers
    from mmvbench.spec.load import bundled_specs, load_spec

    load_plugins(plugin)
    solvers = [
        [s.name, s.summary, " ".join(o for o in s.option_names if o not in Options.model_fields)]
        for s in all_solvers()
    ]
    header = ["name", "what it is", "its own options"]
    print_table("Solvers", header, solvers, [False] * 3)
    specs = [[name, load_spec(path, {}).title] for name, path in bundled_specs().items()]
    print_table("Bundled specs, for `mmvbench run NAME`", ["name", "shows"], specs, [False] * 2)
    typer.echo(f"\nKinds of problem: {', '.join(KINDS)}")


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write.")] = Path(),
    matlab: Annotated[
        bool, typer.Option("--matlab", help="Write the solver in MATLAB, to run in GNU Octave.")
    ] = False,
) -> None:
    """Write a starter spec and solver. Overwrites nothing."""
    starter = Path(__file__).parent / "starter"
    spec, plugin = folder / "my_experiment.yaml", folder / f"my_solver.{'m' if matlab else 'py'}"
    for target in (spec, plugin):
        if target.exists() or target.is_symlink():
            raise InputError(f"{target} already exists; move it, or name another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for target in (spec, plugin):
        text = (starter / target.name).read_text(encoding="utf-8")
        if matlab:  # its solver has the name of its file
            text = text.replace("my_solver.py", plugin.name).replace("MySolver", plugin.stem)
        with target.open("x", encoding="utf-8") as stream:
            stream.write(text)
    quote = '"' * (" " in str(folder))
    command = f"mmvbench run {quote}{spec}{quote} --plugin {quote}{plugin}{quote}"
    typer.echo(f"Wrote {spec} and {plugin}. Try them with:\n\n  {command}")
