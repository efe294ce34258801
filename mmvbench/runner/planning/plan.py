"""Expands a spec into cells, and checks everything that can be checked before any work."""

from collections.abc import Collection, Sequence

from mmvbench.errors import InputError
from mmvbench.problems.base import Assets
from mmvbench.runner.conditions import one_thread
from mmvbench.runner.planning.cells import Plan
from mmvbench.runner.planning.entries import Entry
from mmvbench.runner.planning.sweep import Sweep
from mmvbench.runner.plugins import Plugin
from mmvbench.spec.cross_checks import check_measured
from mmvbench.spec.load import Spec, located

MAX_CELLS = 20_000
MAX_RUNS = 2_000_000


def make_plan(
    spec: Spec,
    plugins: Sequence[Plugin] = (),
    added: Sequence[Entry] = (),
    libraries: bool = True,
    only: Collection[str] = (),
) -> Plan:
    """Of all the studies, or `only` of those named."""
    plan = Plan(spec, list(plugins), list(added))
    sweeps = {}
    for i, study in enumerate(spec.studies):
        if study.name in only or not only:
            with located(spec.document, i):
                sweeps[i] = Sweep(study, plan, libraries)
    _check_size(spec, sweeps.values())
    loaded: dict[object, Assets] = {}
    with one_thread():  # so that learned assets do not depend on the thread count
        for i, sweep in sweeps.items():
            with located(spec.document, i):
                plan.points += sweep.points(loaded)
                plan.studies.append(sweep.study)
                metrics = (m for p in plan.points_of(sweep.study) for m in p.problem.metrics())
                check_measured(sweep.study, dict.fromkeys(metrics))
    return plan


def _check_size(spec: Spec, sweeps: Collection[Sweep]) -> None:
    cells = sum(sweep.size for sweep in sweeps)
    runs = sum(sweep.size * sweep.study.trials + sweep.tuning_runs for sweep in sweeps)
    for count, limit, what in ((runs, MAX_RUNS, "solver runs"), (cells, MAX_CELLS, "cells")):
        if count > limit:
            raise InputError(
                f"{spec.document.path} plans {count:,} {what}, and the limit is {limit:,}; "
                "use fewer trials or a smaller sweep, or split the spec"
            )
