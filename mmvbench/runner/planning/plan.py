"""Expands a spec into cells, and checks everything that can be checked before any work."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from itertools import chain

from mmvbench.errors import InputError
from mmvbench.files.results import READING
from mmvbench.problems.base import Assets
from mmvbench.runner.conditions import one_thread
from mmvbench.runner.planning.cells import Plan
from mmvbench.runner.planning.entries import Entry, read_entries
from mmvbench.runner.planning.readings import Variant, check_names
from mmvbench.runner.planning.sweep import Sweep
from mmvbench.runner.plugins import Plugin
from mmvbench.schema import SchemaError
from mmvbench.spec.cross_checks import check_measured
from mmvbench.spec.load import Spec, at, located
from mmvbench.spec.model import FEWEST_FOR_A_VERDICT, Reading, Study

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
    sweeps: dict[int, Sweep] = {}
    variants: dict[int, list[Variant]] = {}
    for i, study in enumerate(spec.studies):
        if study.name in only or not only:
            with located(spec.document, i):
                sweeps[i] = _first_reading(study, plan, libraries)
                _check_readings(study, plan)
                variants[i] = [Variant(sweeps[i], j) for j in range(len(study.readings))]
    further = [variant.sweep for variant in chain(*variants.values())]
    _check_size(spec, [*sweeps.values(), *further])
    _check_the_column_is_free(spec, sweeps, further)

    loaded: dict[object, Assets] = {}
    with one_thread():  # so that learned assets do not depend on the thread count
        for i, sweep in sweeps.items():
            with located(spec.document, i):
                _add_study(plan, sweep, variants[i], loaded)
    return plan


def _first_reading(study: Study, plan: Plan, libraries: bool) -> Sweep:
    if not study.problem and not study.sweep:
        raise SchemaError("is required, as in {m: 100, n: 200, L: 40, k: 10}", ("problem",))
    return Sweep(study, plan, read_entries(study, plan.added), libraries)


def _check_readings(study: Study, plan: Plan) -> None:
    """Studies may share a reading. It then needs a solver with its options in only one of them."""
    for i, reading in enumerate(study.readings):
        with at("readings", i):
            check_names(reading, _entries_under(reading, plan))
        if caution := _on_trials(reading, study):
            plan.cautions[f"trials of {reading.name}"] = f'the reading "{reading.name}" {caution}'


def _on_trials(reading: Reading, study: Study) -> str:
    trials = reading.trials or study.trials
    if trials > study.trials:
        return f"gets only the {study.trials} trials of {study.name}; give the study more"
    if study.claims and trials < FEWEST_FOR_A_VERDICT <= study.trials:
        return f"has too few trials to decide a claim; give it at least {FEWEST_FOR_A_VERDICT}"
    return ""


def _entries_under(reading: Reading, plan: Plan) -> list[Entry]:
    """The solvers of all the studies that have a reading of this name."""
    entries = []
    for study in plan.spec.studies:
        if any(other.name == reading.name for other in study.readings):
            with suppress(InputError):  # which is raised when that study is planned
                entries += read_entries(study, plan.added)
    return entries


def _check_the_column_is_free(spec: Spec, sweeps: dict[int, Sweep], further: list[Sweep]) -> None:
    """A plugin may have an option with the name of the column that tells the readings apart."""
    for i, sweep in sweeps.items():
        if further and READING in sweep.study.sweep:
            with located(spec.document, i):
                reason = "is also the name of a result column; rename the option"
                raise SchemaError(reason, ("sweep", READING))


def _add_study(
    plan: Plan, sweep: Sweep, variants: list[Variant], loaded: dict[object, Assets]
) -> None:
    study = sweep.study
    points = list(sweep.points(loaded))
    check_measured(study, dict.fromkeys(m for point in points for m in point.problem.metrics()))
    plan.studies.append(study)
    plan.points += points
    plan.left_out |= {(study.name, label): reason for label, reason in sweep.left_out.items()}
    for variant in variants:
        altered, record = variant.expand(points, loaded)
        plan.points += altered
        plan.readings.append(record)
        for label, reason in variant.sweep.left_out.items():
            if label not in sweep.left_out:
                note = f'{label} is left out of {study.name} under "{record.reading}": {reason}'
                plan.cautions[note] = note


def _check_size(spec: Spec, sweeps: Collection[Sweep]) -> None:
    cells = sum(sweep.size for sweep in sweeps)
    runs = sum(sweep.size * sweep.study.trials + sweep.tuning_runs for sweep in sweeps)
    for count, limit, what in ((runs, MAX_RUNS, "solver runs"), (cells, MAX_CELLS, "cells")):
        if count > limit:
            raise InputError(
                f"{spec.document.path} plans {count:,} {what}, and the limit is {limit:,}; "
                "use fewer trials or a smaller sweep, or split the spec"
            )
