"""The option --plugin, which `run`, `solve` and `list` share."""

import os
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from mmvbench.runner.plugins import Plugin

PluginFiles = Annotated[
    list[Path] | None,
    typer.Option(
        "--plugin", metavar="FILE", help="A .py or .m file with a solver of your own; repeatable."
    ),
]


def load_plugins(files: list[Path] | None, quietly: bool = False) -> "list[Plugin]":
    """Load each file once, which registers its solvers.

    `quietly` hides what they print as they load. Workers load them again, and log it.
    """
    from mmvbench.runner.matlab_plugins import check_functions
    from mmvbench.runner.plugins import activate, read_plugin

    plugins = list(dict.fromkeys(read_plugin(file) for file in files or []))
    with (
        Path(os.devnull).open("w", encoding="utf-8") as nowhere,
        redirect_stdout(nowhere if quietly else sys.stdout),
    ):
        activate(plugins)
        check_functions()
    return plugins
