"""`mmvbench run`."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from mmvbench.cli.collection import COLLECTIONS, find_specs
from mmvbench.cli.exits import FAILED, unless_the_pipe_is_closed, warn
from mmvbench.cli.plugin_option import PluginFiles, load_plugins
from mmvbench.cli.results import check_report_path, write_report
from mmvbench.errors import InputError, unknown

if TYPE_CHECKING:
    from mmvbench.report.analysis import Analysis
    from mmvbench.runner.planning.cells import Plan
    from mmvbench.runner.reuse.dependencies import RunEnvironment
    from mmvbench.runner.storage.store import Store
    from mmvbench.runner.workers.execute import Executor
    from mmvbench.spec.load import Spec


class _Exported(NamedTuple):
    """A folder whose trials are written, and whose tables and figures are still to come."""

    analysis: "Analysis"
    files: list[Path]
    store: "Store"
    held: ExitStack
    """Keeps the store open, and other runs out, until the folder is complete."""


def run(
    specs: Annotated[
        list[str],
        typer.Argument(
            metavar="SPEC",
            help="YAML files, or names from `mmvbench list`. "
            + " ".join(f"`{name}`: {each.title}." for name, each in COLLECTIONS.items()),
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="The result folder; with several specs, their parent. [default: results/NAME]",
        ),
    ] = None,
    trials: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Override the spec's trial count.")
    ] = None,
    jobs: Annotated[
        int | None,
        typer.Option(
            min=0,
            metavar="N",
            help="Worker processes; 0 runs in this one, for a debugger. [default: all cores]",
        ),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="Override the spec's seed.")
    ] = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Reuse no earlier trials.")] = False,
    assume_unchanged: Annotated[
        bool,
        typer.Option(
            "--assume-unchanged",
            help="Reuse a plugin's trials although its compiled code or its child processes may "
            "have read files that cannot be checked.",
        ),
    ] = False,
    plugin: PluginFiles = None,
    add: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SOLVER",
            help="Also run this solver in every study, and say where it stands; repeatable. "
            "`mine` is every solver of your plugins. With options, write it as in a spec: "
            '"{name: Mine, tune: {step: [0.5, 1]}}".',
        ),
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(
            metavar="STUDY",
            help="Run this study alone, and keep the folder's results of the others; repeatable.",
        ),
    ] = None,
    no_libraries: Annotated[
        bool, typer.Option("--no-libraries", help="Leave out the solvers of other libraries.")
    ] = False,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the trials on this Dask cluster.")
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Write one HTML page for all the specs, and print its findings in place of "
            "their tables. `paper` writes one unasked, beside its folders.",
        ),
    ] = None,
    verbose: Annotated[
        bool, typer.Option("--verbose", help="With a report, print the tables and claims too.")
    ] = False,
) -> None:
    """Run experiments and write their tables and figures.

    Finished trials are kept. The same command resumes an interrupted run, and after a change to
    the spec it computes only what is new.
    """
    from mmvbench.runner.conditions import (
        environment,
        fair_environment,
        loading_libraries,
        set_environment,
    )
    from mmvbench.runner.processes import ending_children_on_interrupt

    if report:
        check_report_path(report)
    overrides = {}
    if trials is not None:
        overrides["trials"] = trials
    if seed is not None:
        overrides["seed"] = seed
    is_isolated = jobs != 0 or bool(scheduler)
    parent = out or Path("results")

    # Libraries read their thread limits as they load, and with --jobs 0 the trials run here.
    with environment(fair_environment()), ending_children_on_interrupt():
        with loading_libraries():
            from mmvbench.cli.finished import FinishedRun
            from mmvbench.runner.planning.entries import read_added
            from mmvbench.runner.planning.plan import make_plan
            from mmvbench.runner.plugins import ledger
            from mmvbench.runner.workers.execute import Executor
            from mmvbench.spec.load import load_spec

        plugins = load_plugins(plugin, quietly=is_isolated)
        run_environment = ledger().start._replace(
            is_isolated=is_isolated, assumes_unchanged=assume_unchanged
        )
        if is_isolated:
            # Undo what the plugins set: the workers start as this process did, and load them too.
            set_environment(run_environment.environment)

        added = read_added(add or [])
        paths, collections = find_specs(specs)
        if collections and not report:
            report = parent / collections[0].report
            check_report_path(report)
        is_brief = bool(report) and not verbose
        has_theory = any(collection.has_theory for collection in collections) and not only
        finished = None
        is_plain = len(specs) == 1 and not (plugin or add or only or verbose)
        if collections and report and is_plain:
            finished = FinishedRun(collections[0], parent, report, overrides)
        if finished and not fresh and finished.repeat():
            if has_theory:
                _print_theory(parent)
            return

        loaded = [load_spec(path, overrides) for path in paths]
        studies = _chosen_studies(loaded, only or [])
        plans = [
            make_plan(spec, plugins, added, libraries=not no_libraries, only=studies)
            for spec in loaded
        ]
        is_single = len(plans) == 1 and not collections
        folders = [out] if out and is_single else _result_folders(plans, parent)
        chosen = [(plan, path) for plan, path in zip(plans, folders, strict=True) if plan.studies]

        with ExitStack() as stores, closing(Executor(plugins, jobs, scheduler)) as executor:
            run_plan = partial(_run_plan, fresh, run_environment, executor, stores)
            if collections:  # their figures wait until no trial needs the cores
                waiting = [run_plan(plan, path) for plan, path in chosen]
                executor.close()
                _draw_together(waiting, parent if has_theory else None, fresh, jobs)
                analyses = [_publish(exported, is_brief) for exported in waiting]
            else:
                analyses = [_publish(run_plan(plan, path), is_brief) for plan, path in chosen]

    has_failures = any(not analysis.folder.failures.empty for analysis in analyses)
    if report:
        shown = _with_earlier(analyses, folders) if collections else analyses
        briefing = write_report(report, shown)
        if finished and not has_failures:  # a failed trial is tried again
            finished.remember(plans, briefing)
    if has_theory:
        _print_theory(parent)
    if has_failures:
        raise typer.Exit(FAILED)


def _chosen_studies(specs: "list[Spec]", names: list[str]) -> set[str]:
    """The names given with --only, spelled as the specs spell them."""
    from mmvbench.schema import spelled

    known = [study.name for spec in specs for study in spec.studies]
    for name in names:
        if spelled(name, known) not in known:
            raise InputError(f"--only: {unknown('study', name, known)}")
    return {spelled(name, known) for name in names}


def _result_folders(plans: "list[Plan]", parent: Path) -> list[Path]:
    """A folder for each plan. No two may differ only in letter case, which some disks ignore."""
    from mmvbench.files.results import file_name

    taken = {"reference"}  # `mmvbench check` keeps its reference there
    folders = []
    for plan in plans:
        name = file_name(plan.spec.name)
        if name.casefold() in taken:
            raise InputError(
                f"{plan.spec.document.path}: the folder {name} is taken; change `name`"
            )
        taken.add(name.casefold())
        folders.append(parent / name)
    return folders


def _run_plan(
    fresh: bool,
    run_environment: "RunEnvironment",
    executor: "Executor",
    stores: ExitStack,
    plan: "Plan",
    path: Path,
) -> _Exported:
    """Tune and run one spec's solvers, and write their trials to the folder at `path`.

    `stores` closes the folder's store, if an error comes before `_publish` does.
    """
    from mmvbench.runner.conditions import loading_libraries
    from mmvbench.runner.storage.export import export, output_patterns
    from mmvbench.runner.storage.other_studies import read_kept
    from mmvbench.runner.storage.store import open_store
    from mmvbench.runner.tuning import choose, tuning_plan

    # With --only, --fresh forgets just the trials of the chosen studies.
    keys = plan.keys() if plan.skipped else None
    kept = read_kept(path, plan.spec.name, plan.skipped)
    held = stores.enter_context(ExitStack())
    store = held.enter_context(
        open_store(path, fresh, output_patterns(plan), run_environment, keys)
    )
    with unless_the_pipe_is_closed():
        _print_cautions(plan, run_environment.is_isolated)

    tuning = tuning_plan(plan)
    if tuning.points:
        _run_missing_trials(tuning, "tuning runs", store, executor)
        choose(plan, store)
    _run_missing_trials(plan, "solver runs", store, executor)
    files = export(plan, store, kept)

    with loading_libraries():
        from mmvbench.report.analysis import analyse
        from mmvbench.report.folder import ResultFolder

    return _Exported(analyse(ResultFolder(path, just_written=True)), files, store, held)


def _draw_together(
    waiting: list[_Exported], theory_folder: Path | None, fresh: bool, jobs: int | None
) -> None:
    """Draw on all cores. `_publish` then finds the figures there, and draws any that are not."""
    from mmvbench.cli.theory_figure import draw_theory, forget_theory, has_current_theory
    from mmvbench.report.figure_cache import lacks_figures, save_figures
    from mmvbench.runner.workers.side_by_side import work_ahead

    tasks: list[Callable[[], object]] = []
    if theory_folder and fresh:
        forget_theory(theory_folder)
    if theory_folder and not has_current_theory(theory_folder):
        tasks.append(partial(draw_theory, theory_folder))  # the longest goes first
    tasks += [partial(save_figures, e.analysis) for e in waiting if lacks_figures(e.analysis)]
    if tasks:
        with unless_the_pipe_is_closed():
            typer.echo("Drawing the figures")
    work_ahead(tasks, jobs)
    if theory_folder and not has_current_theory(theory_folder):
        draw_theory(theory_folder)


def _publish(exported: _Exported, is_brief: bool) -> "Analysis":
    """Complete the folder with its tables and figures, and print its results."""
    from mmvbench.cli.terminal import print_failures, print_results
    from mmvbench.runner.conditions import loading_libraries

    with loading_libraries():
        from mmvbench.report.publish import publish

    analysis, files, store, held = exported
    with held:
        store.keep_only(files + publish(analysis))
        change = store.changed_since_read()
        has_log = store.log.size > 0

    with unless_the_pipe_is_closed():
        print_results(analysis, is_brief)
        _print_paths(analysis.folder.path, analysis, has_log, is_brief)
        if change:
            warn(f"{change} since a plugin read it in this run; run it again")
        print_failures(analysis.folder)
    return analysis


def _with_earlier(analyses: "list[Analysis]", folders: list[Path]) -> "list[Analysis]":
    """Add the folders that --only passed over, so that a collection's report loses nothing."""
    from mmvbench.report.analysis import analyse
    from mmvbench.report.folder import ResultFolder

    new = {analysis.folder.path: analysis for analysis in analyses}
    return [
        new[path] if path in new else analyse(ResultFolder(path))
        for path in folders
        if (path / "manifest.json").exists()
    ]


def _print_theory(folder: Path) -> None:
    from mmvbench.cli.theory_figure import FIGURE, TABLES

    with unless_the_pipe_is_closed():
        typer.echo(f"The convergence bounds are in {folder / FIGURE} and {folder / TABLES}")


def _print_cautions(plan: "Plan", is_isolated: bool) -> None:
    """Print each of the plan's notes and warnings once."""
    for note in dict.fromkeys(plan.notes):
        typer.echo(note)
    for caution in dict.fromkeys(plan.cautions.values()):
        warn(caution)
    if not is_isolated and any(study.timeout for study in plan.studies):
        warn("`timeout` has no effect with --jobs 0")


def _run_missing_trials(plan: "Plan", noun: str, store: "Store", executor: "Executor") -> None:
    """Say how many runs the store lacks, which are called `noun`, and do them."""
    from mmvbench.cli.terminal import progress_display
    from mmvbench.runner.workers.execute import Backlog

    backlog = Backlog(plan, store)
    with unless_the_pipe_is_closed():
        for reason, runs in backlog.refused.items():
            solvers = ", ".join(runs)
            typer.echo(f"{runs.total()} stored runs of {solvers} are not reused: {reason}.")
        typer.echo(f"{plan.spec.name}: {backlog.runs} {noun} to do, {backlog.reused} reused")
    at_first = "compiling, the first time only" if plan.compiled else ""
    with progress_display(backlog.runs, at_first) as progress:
        executor.run(backlog, store, progress)


def _print_paths(path: Path, analysis: "Analysis", has_log: bool, is_brief: bool) -> None:
    from mmvbench.files.results import LOG

    if not is_brief:
        typer.echo(f"\nTables and figures are in {path}")
        if analysis.comparisons:
            typer.echo(f"The report is {path / 'report.html'}")
    if has_log:
        typer.echo(f"What the solvers printed is in {path / LOG}")
    if not is_brief:
        typer.echo()
