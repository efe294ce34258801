"""One solver at one point: its checks, its row's settings, and the key of its stored trials."""

import json
import os
from functools import partial
from hashlib import sha256
from itertools import chain
from typing import Any

from mmvbench.algorithms.batches import checked_batch_size
from mmvbench.algorithms.options import StochasticOptions
from mmvbench.files.results import setting_text
from mmvbench.model.features import Demands, Feature
from mmvbench.model.loss import Structure
from mmvbench.runner.jobs import Call
from mmvbench.runner.planning.cells import Cell, Choice, Plan, Point
from mmvbench.runner.planning.entries import Entry, grid
from mmvbench.runner.trial import code_behind, origins
from mmvbench.solvers.solver import NotApplicableError


def make_cell(
    plan: Plan,
    point: Point,
    structure: Structure,
    entry: Entry,
    swept_fields: dict[str, Any],
    swept_options: dict[str, Any],
) -> Cell:
    problem, shape, solver = point.problem, point.shape, entry.solver
    given = entry.options | swept_options
    tuned = [choice for axes in entry.tune for choice in grid(axes)]
    k = None if entry.estimate_k else shape.k
    for choice in tuned or [{}]:
        options = solver.configure(given | choice)
        solver.check(_demands(point, structure, entry), k, options)
    if solver.sees_truth and not problem.knows_its_rows():
        raise NotApplicableError("Oracle needs the true rows, which this problem does not have")
    caution = solver.caution(int(shape.m / shape.width), shape.n, shape.L, k)
    if caution and not point.study.score:  # a ranking is meant to find the limits
        plan.cautions.setdefault(solver.name, caution)
    plan.cautions |= {doubt: doubt for doubt in solver.doubts(chain(given, *entry.tune))}
    namesakes = set(solver.option_names if solver.origin else ()).difference("mnLk")
    for name in sorted(swept_fields.keys() & namesakes):
        plan.cautions[name] = (
            f"the sweep of `{name}` changes the problem, and not {solver.name}'s option"
        )
    if tuned and problem.repeats_its_signals:
        plan.cautions[f"tuning {entry.label}"] = (
            f"{entry.label} is tuned on the very recording on which it is scored, which flatters "
            "it; tune it on another recording, and give it those settings here"
        )

    settings: dict[str, Any] = {"study": point.study.name, "solver": entry.label}
    settings |= {"m": shape.m, "n": shape.n, "L": shape.L}
    if shape.k is not None:
        settings["k"] = shape.k
    if hasattr(problem, "noise") and getattr(problem, "snr_db", None) is None:
        settings["noise"] = problem.noise
    if isinstance(options, StochasticOptions) and k is not None:
        if not any("batch_size" in choice for choice in tuned):
            settings["batch_size"] = checked_batch_size(shape.m, k, options)
        if options.is_compiled:
            plan.compiled.add(complex if shape.is_complex else float)
        plan.has_threads |= options.parallel
    settings |= swept_fields | swept_options

    texts = {name: setting_text(value) for name, value in settings.items()}
    name = ", ".join([entry.label, *_spelled_out(swept_fields | swept_options)])
    name += f" in {point.study.name}" * (len(plan.spec.studies) > 1)
    call = partial(_call, plan, point, entry, k)
    choices = tuple(
        Choice(
            ", ".join(_spelled_out(choice)),
            call(given | choice, point.study.for_tuning().seed, f"tuning {name}"),
            call(given | choice, point.study.seed, name),
        )
        for choice in tuned
    )
    return Cell(texts, choices[0].call if choices else call(given, point.study.seed, name), choices)


def _demands(point: Point, structure: Structure, entry: Entry) -> Demands:
    """Gaps are not among them, since a trial gives those in a form that the solver takes."""
    features, axes = point.shape.form, 0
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
    solver, timeout = entry.solver, point.study.timeout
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
        key=key[:32],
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
