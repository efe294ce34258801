"""The commands that work on result folders: `plot`, `report` and `check`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mmvbench.cli.exits import FAILED, unless_the_pipe_is_closed, warn
from mmvbench.errors import InputError

if TYPE_CHECKING:
    from mmvbench.cli.terminal import Briefing
    from mmvbench.report.analysis import Analysis
    from mmvbench.report.folder import ResultFolder

Folders = Annotated[
    list[Path],
    typer.Argument(metavar="DIR", help="Folders that `mmvbench run` wrote, or their parent."),
]


def plot(
    folders: Folders,
    paper: Annotated[
        bool,
        typer.Option(
            "--paper", help="Write them to DIR/paper instead, for one column of an IEEE paper."
        ),
    ] = False,
) -> None:
    """Make the figures and tables again, from the CSV files."""
    from mmvbench.report.analysis import analyse
    from mmvbench.report.caveats import on_mixtures
    from mmvbench.report.folder import open_folders
    from mmvbench.report.paper import publish_for_paper
    from mmvbench.report.publish import publish

    opened = open_folders(folders)
    _warn_if_stale(opened)
    for folder in opened:
        for caveat in on_mixtures(folder):
            warn(caveat)
        analysis = analyse(folder)
        if paper:
            listed = publish_for_paper(analysis)
        else:
            listed = [file for file in publish(analysis) if file.suffix == ".png"]
        for file in listed:
            typer.echo(file)


def report(
    folders: Folders,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="[default: report.html in the folder, or beside several]"
        ),
    ] = None,
) -> None:
    """Write one HTML page of verdicts, figures and tables."""
    from mmvbench.report.analysis import analyse
    from mmvbench.report.folder import open_folders

    if out is None:
        home = folders[0] if len(folders) == 1 else folders[0].parent
        out = home / "report.html"
    check_report_path(out)
    opened = open_folders(folders)
    _warn_if_stale(opened)
    write_report(out, [analyse(folder) for folder in opened])


def check_report_path(path: Path) -> None:
    if path.suffix.lower() not in (".html", ".htm") or path.is_dir():
        raise InputError(f"cannot write the report to {path}; name a file that ends in .html")


def write_report(path: Path, analyses: "list[Analysis]") -> "Briefing":
    """Write the page, and print its findings, which are also returned."""
    from mmvbench.cli.terminal import brief
    from mmvbench.files.atomic import write_text
    from mmvbench.report.page import render_page

    write_text(path, render_page(analyses))
    briefing = brief(analyses)
    announce_report(path, briefing)
    return briefing


def announce_report(path: Path, briefing: "Briefing") -> None:
    from mmvbench.cli.terminal import print_briefing

    with unless_the_pipe_is_closed():
        print_briefing(briefing)
        typer.echo(f"The report is {path}")


def check(
    folders: Folders,
    reference: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="The reference, or a folder of them by name. [default: results/reference]",
        ),
    ] = None,
    update: Annotated[
        bool, typer.Option("--update", help="Make these results the reference instead.")
    ] = False,
) -> None:
    """Compare results with a reference, and print what drifted.

    Errors, success rates, iterations, statuses and verdicts are compared; times never are.
    """
    from mmvbench.report.check.tables import drifts, find_reference, renew
    from mmvbench.report.folder import ResultFolder, open_folders

    drifted = False
    for run in open_folders(folders):
        target = find_reference(run, reference)
        if update:
            renew(run, target)
            typer.echo(f"{run.path} is now the reference in {target}")
            continue
        if not target.is_dir():
            raise InputError(f"there is no reference in {target}; give --reference, or --update")
        cells, differences = drifts(run, ResultFolder(target))
        for difference in differences:
            typer.echo(f"drift: {difference}")
        if differences:
            typer.echo(f"{run.path}: {len(differences)} differences from {target}")
            drifted = True
        else:
            typer.echo(f"{run.path}: {cells} cells agree with {target}")
    if drifted:
        raise typer.Exit(FAILED)


def _warn_if_stale(folders: "list[ResultFolder]") -> None:
    for folder in folders:
        if folder.is_stale:
            warn(f"the latest run into {folder.path} did not end, so these results are older")
