"""One solver at one point: its checks, its row's settings, and the key of its stored trials."""

import json
import os
from functools import partial
from hashlib import sha256
from itertools import chain
from typing import Any

from mmvbench.algorithms.batches import checked_batch_size
from mmvbench.algorithms.omp import OmpOptions
from mmvbench.algorithms.options import Options, StochasticOptions
from mmvbench.files.results import setting_text
from mmvbench.model.features import Demands, Feature
from mmvbench.model.loss import Structure
from mmvbench.runner.jobs import Call
from mmvbench.runner.planning.cells import Cell, Choice, Plan, Point
from mmvbench.runner.planning.entries import Entry
from mmvbench.runner.trial import code_behind, origins
from mmvbench.solvers.solver import NotApplicableError

_KEY_DIGITS = 32
"""The hexadecimal digits that a key keeps of its digest, which make 128 bits."""


def make_cell(
    plan: Plan,
    point: Point,
    structure: Structure,
    entry: Entry,
    swept_fields: dict[str, Any],
    swept_options: dict[str, Any],
) -> Cell:
    """Check that the solver can run at this point, and make its cell.

    The plan is told of any cautions, and of what the compiled engine will need.
    """
    swept = swept_fields | swept_options
    given = entry.options | swept_options
    k = None if entry.estimate_k else point.shape.k

    options = _check_solver(point, structure, entry, k, given)
    _add_cautions(plan, point, entry, k, given, swept_fields)

    settings = {"study": point.study.name, "solver": entry.label} | _problem_settings(point)
    if isinstance(options, StochasticOptions) and k is not None:
        if not any("batch_size" in choice for choice in entry.tuning_choices()):
            settings["batch_size"] = checked_batch_size(point.shape.m, k, options)
        if options.is_compiled:
            plan.compiled.add(complex if point.shape.is_complex else float)
        if options.parallel:
            plan.has_threads = True
    texts = {name: setting_text(value) for name, value in (settings | swept).items()}

    name = ", ".join([entry.label, *_spelled_out(swept)])
    if len(plan.spec.studies) > 1:
        name += f" in {point.study.name}"
    if point.reading:
        name += f' under "{point.reading}"'
    call = partial(_call, plan, point, entry, k)
    choices = tuple(
        Choice(
            text=", ".join(_spelled_out(choice)),
            trial_call=call(given | choice, point.study.for_tuning().seed, f"tuning {name}"),
            call=call(given | choice, point.study.seed, name),
        )
        for choice in entry.tuning_choices()
    )
    if choices:  # the first stands in until tuning has chosen
        return Cell(texts, choices[0].call, choices)
    return Cell(texts, call(given, point.study.seed, name))


def _check_solver(
    point: Point, structure: Structure, entry: Entry, k: int | None, given: dict[str, Any]
) -> Options:
    """Refuse a solver that cannot run here. Returns its options, at the last choice if tuned."""
    solver = entry.solver
    sets_tol = False
    for choice in entry.tuning_choices() or [{}]:
        options = solver.configure(given | choice)
        solver.check(_demands(point, structure, entry), k, options)
        sets_tol |= "tol" in options.model_fields_set
    if point.study.score and k is None and isinstance(options, OmpOptions) and not sets_tol:
        # With the default tolerance it would fit the noise, and be ranked unfairly low.
        raise NotApplicableError(
            f"{solver.name} needs k in a ranking, or a `tol` to suit the noise"
        )
    if solver.sees_truth and not point.problem.knows_its_rows():
        raise NotApplicableError("Oracle needs the true rows, which this problem does not have")
    return options


def _add_cautions(
    plan: Plan,
    point: Point,
    entry: Entry,
    k: int | None,
    given: dict[str, Any],
    swept_fields: dict[str, Any],
) -> None:
    """Note in the plan what can run, but may not be what the user meant."""
    shape = point.shape
    solver = entry.solver

    m = int(shape.m / shape.width)
    caution = solver.caution(m, shape.n, shape.L, k, solver.configure(given))
    if caution and not _may_exceed_the_solvers(point):
        plan.cautions.setdefault(solver.name, caution)

    for doubt in solver.doubts(chain(given, *entry.tune)):
        plan.cautions[doubt] = doubt

    if solver.origin:
        own_options = set(solver.option_names) - {"m", "n", "L", "k"}
        for name in sorted(swept_fields.keys() & own_options):
            plan.cautions[name] = (
                f"the sweep of `{name}` changes the problem, and not {solver.name}'s option"
            )

    if entry.tuning_choices() and point.problem.repeats_its_signals:
        plan.cautions[f"tuning {entry.label}"] = (
            f"{entry.label} is tuned on the very recording on which it is scored, which flatters "
            "it; tune it on another recording, and give it those settings here"
        )


def _may_exceed_the_solvers(point: Point) -> bool:
    """A ranking is meant to find the limits, and a reproduction takes its sizes from its source."""
    study = point.study
    return bool(study.score or point.reading or any(claim.source for claim in study.claims))


def _problem_settings(point: Point) -> dict[str, Any]:
    """The problem's columns in a row of the results, whether they are swept or not."""
    problem = point.problem
    shape = point.shape
    settings: dict[str, Any] = {"m": shape.m, "n": shape.n, "L": shape.L}
    if shape.k is not None:
        settings["k"] = shape.k
    if hasattr(problem, "noise") and getattr(problem, "snr_db", None) is None:
        settings["noise"] = problem.noise
    return settings


def _demands(point: Point, structure: Structure, entry: Entry) -> Demands:
    """What the problem asks of a solver.

    Gaps are left out, since a trial gives those in a form that the solver takes.
    """
    features = point.shape.form
    axes = 0
    if point.shape.is_complex:
        features |= Feature.COMPLEX
    if point.axes and entry.gets_positions:
        features |= Feature.POSITIONS
        axes = point.axes
    if entry.nonnegative:
        features |= Feature.NONNEGATIVE
    return Demands(structure, features, point.shape.m, axes)


def _call(
    plan: Plan,
    point: Point,
    entry: Entry,
    k: int | None,
    given: dict[str, Any],
    seed: int,
    name: str,
) -> Call:
    """The call, with a key that changes whenever a stored trial of it could."""
    solver = entry.solver
    timeout = point.study.timeout
    code = code_behind(point.problem, solver.name, plan.plugins)
    has_positions = bool(point.axes) and entry.gets_positions
    runs_plugins = any(origins(point.problem, solver.name))
    depends_on = [
        [seed, point.problem.model_dump(mode="json"), point.assets.digest],
        [solver.name, k, entry.normalize, dict(solver.configure(given)), code, timeout],
        solver.octave and sorted(given),  # it has defaults of its own for those not given
        [has_positions, entry.nonnegative],
        runs_plugins and os.environ.get("PYTHONPATH"),  # which decides what their imports find
    ]
    key = sha256(json.dumps(depends_on, sort_keys=True, default=_plain).encode()).hexdigest()
    return Call(
        key=key[:_KEY_DIGITS],
        solver=solver.name,
        k=k,
        options=given,
        normalize=entry.normalize,
        code=code,
        timeout=timeout,
        cell=name,
        has_positions=has_positions,
        nonnegative=bool(entry.nonnegative),
        runs_plugins=runs_plugins,
    )


def _spelled_out(settings: dict[str, Any]) -> list[str]:
    return [f"{key} = {setting_text(value)}" for key, value in settings.items()]


def _plain(default: object) -> str:
    """A plugin's default that JSON cannot hold. The plugin's digest already covers its value."""
    return type(default).__name__
