"""`mmvbench run`."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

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


def run(
    specs: Annotated[
        list[str],
        typer.Argument(metavar="SPEC", help="YAML files, or names from `mmvbench list`."),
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
            "their tables.",
        ),
    ] = None,
    verbose: Annotated[
        bool, typer.Option("--verbose", help="With --report, print the tables and claims too.")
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
    is_brief = bool(report) and not verbose

    # Libraries read their thread limits as they load, and with --jobs 0 the trials run here.
    with environment(fair_environment()), ending_children_on_interrupt():
        with loading_libraries():
            from mmvbench.runner.planning.entries import read_added
            from mmvbench.runner.planning.plan import make_plan
            from mmvbench.runner.plugins import ledger
            from mmvbench.runner.workers.execute import Executor
            from mmvbench.spec.load import find_spec, load_spec

        plugins = load_plugins(plugin, quietly=is_isolated)
        run_environment = ledger().start._replace(
            is_isolated=is_isolated, assumes_unchanged=assume_unchanged
        )
        if is_isolated:
            # Undo what the plugins set: the workers start as this process did, and load them too.
            set_environment(run_environment.environment)

        added = read_added(add or [])
        loaded = [load_spec(find_spec(spec), overrides) for spec in specs]
        studies = _chosen_studies(loaded, only or [])
        plans = [
            make_plan(spec, plugins, added, libraries=not no_libraries, only=studies)
            for spec in loaded
        ]
        with closing(Executor(plugins, jobs, scheduler)) as executor:
            analyses = [
                _run_plan(plan, folder, fresh, run_environment, executor, is_brief)
                for plan, folder in zip(plans, _result_folders(plans, out), strict=True)
                if plan.studies
            ]
    if report:
        write_report(report, analyses)
    if any(not analysis.folder.failures.empty for analysis in analyses):
        raise typer.Exit(FAILED)


def _chosen_studies(specs: "list[Spec]", names: list[str]) -> set[str]:
    """The names given with --only, spelled as the specs spell them."""
    from mmvbench.schema import spelled

    known = [study.name for spec in specs for study in spec.studies]
    for name in names:
        if spelled(name, known) not in known:
            raise InputError(f"--only: {unknown('study', name, known)}")
    return {spelled(name, known) for name in names}


def _result_folders(plans: "list[Plan]", out: Path | None) -> list[Path]:
    """A folder for each plan. No two may differ only in letter case, which some disks ignore."""
    from mmvbench.files.results import file_name

    if out and len(plans) == 1:
        return [out]
    parent = out or Path("results")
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
    plan: "Plan",
    path: Path,
    fresh: bool,
    run_environment: "RunEnvironment",
    executor: "Executor",
    is_brief: bool,
) -> "Analysis":
    """Tune and run one spec's solvers, write its folder at `path`, and print its results."""
    from mmvbench.cli.terminal import print_failures, print_results
    from mmvbench.runner.conditions import loading_libraries
    from mmvbench.runner.storage.export import export, output_patterns
    from mmvbench.runner.storage.other_studies import read_kept
    from mmvbench.runner.storage.store import open_store
    from mmvbench.runner.tuning import choose, tuning_plan

    # With --only, --fresh forgets just the trials of the chosen studies.
    keys = plan.keys() if plan.skipped else None
    kept = read_kept(path, plan.spec.name, plan.skipped)
    with open_store(path, fresh, output_patterns(plan), run_environment, keys) as store:
        with unless_the_pipe_is_closed():
            _print_cautions(plan, run_environment.is_isolated)

        tuning = tuning_plan(plan)
        if tuning.points:
            _run_missing_trials(tuning, "tuning runs", store, executor)
            choose(plan, store)
        _run_missing_trials(plan, "solver runs", store, executor)
        exported = export(plan, store, kept)

        with loading_libraries():
            from mmvbench.report.analysis import analyse
            from mmvbench.report.folder import ResultFolder
            from mmvbench.report.publish import publish

        folder = ResultFolder(path, just_written=True)
        analysis = analyse(folder)
        store.keep_only(exported + publish(analysis))
        change = store.changed_since_read()
        has_log = store.log.size > 0

    with unless_the_pipe_is_closed():
        print_results(analysis, is_brief)
        _print_paths(path, analysis, has_log, is_brief)
        if change:
            warn(f"{change} since a plugin read it in this run; run it again")
        print_failures(folder)
    return analysis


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
