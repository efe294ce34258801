"""The command line. Each command imports what it needs when it runs, so that --help is instant."""

from collections.abc import Callable
from typing import Annotated

import typer

from mmvbench import __version__
from mmvbench.cli import results, run, solve, start, theory
from mmvbench.cli.exits import with_exit_status

app = typer.Typer(
    help="Joint-sparse recovery: solve problems, compare solvers, and reproduce Qin et al.",
    epilog="Exit status: 0 success, 1 a failed check or trial, 2 bad input, 130 Ctrl-C.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_COMMANDS: dict[str, Callable[..., None]] = {
    "run": run.run,
    "plot": results.plot,
    "report": results.report,
    "check": results.check,
    "solve": solve.solve,
    "list": start.list_choices,
    "init": start.init,
    "theory": theory.theory,
}
for _name, _command in _COMMANDS.items():
    app.command(_name)(with_exit_status(_command))


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"mmvbench {__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass
