"""Expands a spec into cells, and checks everything that can be checked before any work."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from hashlib import sha256
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from mmvbench.algorithms.batches import checked_batch_size
from mmvbench.algorithms.options import StochasticOptions
from mmvbench.errors import InputError, unknown
from mmvbench.files.results import CURVE, DETAILS, FAILED, OUTCOMES, count_column, setting_text
from mmvbench.memory import require_memory
from mmvbench.model.grid import checked_grid
from mmvbench.model.inputs import checked_k
from mmvbench.model.loss import Structure
from mmvbench.problems.base import LEAST_SQUARES, Assets, Problem, Shape
from mmvbench.problems.kinds import problem_class
from mmvbench.problems.video import SYNTHETIC, Video, clip_name
from mmvbench.runner.entries import Entry, read_entries
from mmvbench.runner.jobs import Call
from mmvbench.runner.plugins import Plugin, describe
from mmvbench.runner.trial import build_model, code_behind
from mmvbench.schema import SchemaError, lookup, spelled
from mmvbench.solvers.registry import find_objective
from mmvbench.solvers.result import Status
from mmvbench.solvers.solver import NotApplicableError
from mmvbench.spec.load import Spec, at, located
from mmvbench.spec.model import Study
from mmvbench.spec.references import check_measured, with_checked_references

MAX_CELLS = 20_000
MAX_RUNS = 2_000_000


class Choice(NamedTuple):
    """A point of a tuning grid."""

    text: str
    trial_call: Call
    """On the tuning seeds."""
    call: Call


class Cell(NamedTuple):
    """One solver at one point of a sweep: a row of the summary."""

    settings: dict[str, str]
    call: Call
    choices: tuple[Choice, ...] = ()
    """While it has yet to be tuned."""
    tuned: str = ""


class Point(NamedTuple):
    """One problem of a study, and the cells that share each of its trials."""

    study: Study
    problem: Problem
    assets: Assets
    shape: Shape
    cells: list[Cell]
    axes: int = 0
    """Those of the positions that its solvers may be given."""


@dataclass
class Plan:
    spec: Spec
    plugins: list[Plugin]
    added: list[str]
    """The solvers that the command line adds to every study."""
    left_out: dict[tuple[str, str], str] = field(default_factory=dict)
    """Why a solver does not run in a study, by (study, label)."""
    studies: list[Study] = field(default_factory=list)
    """As resolved: every name spelled as the tables spell it."""
    points: list[Point] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    cautions: dict[str, str] = field(default_factory=dict)
    """For each solver, the first k that is beyond it."""
    compiled: set[type] = field(default_factory=set)
    """The number types that the compiled engine will meet."""
    has_threads: bool = False

    def points_of(self, study: Study) -> list[Point]:
        return [point for point in self.points if point.study is study]


def make_plan(
    spec: Spec, plugins: Sequence[Plugin] = (), added: Sequence[str] = (), libraries: bool = True
) -> Plan:
    plan = Plan(spec, list(plugins), list(added))
    sweeps = []
    for i, study in enumerate(spec.studies):
        with located(spec.document, i):
            sweeps.append(_Sweep(study, plan, libraries))
    _check_size(spec, sweeps)
    loaded: dict[object, Assets] = {}
    with threadpool_limits(1):  # so that learned assets do not depend on the thread count
        for i, sweep in enumerate(sweeps):
            with located(spec.document, i):
                plan.points += sweep.points(loaded)
                plan.studies.append(sweep.study)
                metrics = (m for p in plan.points_of(sweep.study) for m in p.problem.metrics())
                check_measured(sweep.study, dict.fromkeys(metrics))
    return plan


def _check_size(spec: Spec, sweeps: list["_Sweep"]) -> None:
    cells = sum(sweep.size for sweep in sweeps)
    runs = sum(sweep.size * sweep.study.trials + sweep.tuning_runs for sweep in sweeps)
    for count, limit, what in ((runs, MAX_RUNS, "solver runs"), (cells, MAX_CELLS, "cells")):
        if count > limit:
            raise InputError(
                f"{spec.document.path} plans {count:,} {what}, and the limit is {limit:,}; "
                "use fewer trials or a smaller sweep, or split the spec"
            )


def _grid(axes: dict[str, list[Any]]) -> Iterator[dict[str, Any]]:
    return (dict(zip(axes, values, strict=True)) for values in product(*axes.values()))


class _Sweep:
    """A study, with its swept fields sorted into those of the problem and those of the solvers."""

    def __init__(self, study: Study, plan: Plan, libraries: bool) -> None:
        self.plan, self.with_libraries = plan, libraries
        if not study.problem and not study.sweep:
            raise SchemaError("is required, as in {m: 100, n: 200, L: 40, k: 10}", ("problem",))
        self.entries = read_entries(study, plan.added)
        with at("problem"):
            kind = problem_class(study.problem)
        self.fields = list(kind.model_fields)
        sweep = self._checked_axes(study.sweep)
        if kind is Video and "source" not in sweep:
            study = _naming_its_clip(study)
        self.problem_axes = {key: values for key, values in sweep.items() if key in self.fields}
        self.option_axes = {key: values for key, values in sweep.items() if key not in self.fields}
        self.study = with_checked_references(
            study.model_copy(
                update={"sweep": sweep, "solvers": [e.resolved() for e in self.entries]}
            )
        )
        per_problem = sum(prod(map(len, self._axes_of(e).values())) for e in self.entries)
        self.size = per_problem * prod(map(len, self.problem_axes.values()))
        choices = sum(prod(map(len, grid.values())) for e in self.entries for grid in e.tune)
        self.tuning_runs = self.size // len(self.entries) * choices * study.for_tuning().trials

    def _checked_axes(self, sweep: dict[str, list[Any]]) -> dict[str, list[Any]]:
        options = [name for entry in self.entries for name in entry.solver.option_names]
        known = list(dict.fromkeys(self.fields + options))
        axes = {}
        for given, values in sweep.items():
            with at("sweep", given):
                key = spelled(given, known)
                if given.casefold() in ("solver", "solvers"):
                    raise InputError("is not swept; list the solvers under `solvers:`")
                if key not in known:
                    raise InputError(unknown("problem field or solver option", given, known))
                if key in (
                    "study",
                    "trials",
                    FAILED,
                    *map(count_column, Status),
                    *OUTCOMES,
                    *DETAILS,
                    *CURVE,
                ):
                    raise InputError("is also the name of a result column; rename the option")
                if key in axes or len({setting_text(v) for v in values}) < len(values):
                    raise InputError("repeats a value; list each once")
                if key not in self.fields and not any(e.is_free(key) for e in self.entries):
                    raise InputError("would change nothing: every solver sets it for itself")
                axes[key] = values
        return axes

    def _axes_of(self, entry: Entry) -> dict[str, list[Any]]:
        return {key: values for key, values in self.option_axes.items() if entry.is_free(key)}

    def points(self, loaded: dict[object, Assets]) -> Iterator[Point]:
        given = self.study.problem.items()
        fixed = {k: v for k, v in given if spelled(k, self.fields) not in self.problem_axes}
        for swept in _grid(self.problem_axes):
            with at("problem", swept=swept):
                problem = problem_class(fixed | swept).parse(fixed | swept)
                key = (type(problem), problem.asset_key())
                if key not in loaded:
                    loaded[key] = problem.load(self.plan.spec.document.path.parent)
                    self.plan.notes += loaded[key].notes
                shape = problem.shape(loaded[key])
                require_memory(shape.working_bytes(), f"one trial with m={shape.m}, n={shape.n}")
                if shape.k is not None:
                    with at("k"):
                        checked_k(shape.k, shape.n)
                axes = self._axes_of_positions(loaded[key], shape)
                point = Point(self.study, problem, loaded[key], shape, [], axes)
                structure = _structure(point)
            for i, entry in enumerate(self.entries):
                for options in _grid(self._axes_of(entry)):
                    with at("solvers", i, swept=options), self._unless_inapplicable(entry):
                        point.cells.append(self._cell(point, structure, entry, swept, options))
            if not point.cells:
                reason = self.plan.left_out.get((self.study.name, self.entries[0].label))
                raise SchemaError(
                    f"none can be run here: {reason or 'all are left out'}", ("solvers",)
                )
            yield point

    def _axes_of_positions(self, assets: Assets, shape: Shape) -> int:
        """Positions that are no grid can still be scored."""
        if (positions := assets.arrays.get("positions")) is None:
            return 0
        try:
            return checked_grid(positions, shape.n, "column").points.shape[1]
        except InputError as error:
            note = f"the solvers are not given the positions: {str(error).partition(';')[0]}"
            self.plan.notes += [note] * (note not in self.plan.notes)
            return 0

    @contextmanager
    def _unless_inapplicable(self, entry: Entry) -> Iterator[None]:
        """A solver is left out where solvers are ranked. Elsewhere, listing it is a mistake."""
        solver = entry.solver
        try:
            yield
        except NotApplicableError as error:
            is_ranked = self.study.score or entry.label in self.plan.added or solver.real_only
            if not (is_ranked or solver.library):
                raise
            self.plan.left_out[self.study.name, entry.label] = str(error)
            if solver.missing and self.with_libraries:
                self.plan.notes.append(f"skipped: {error}")

    def _cell(
        self,
        point: Point,
        structure: Structure,
        entry: Entry,
        swept_fields: dict[str, Any],
        swept_options: dict[str, Any],
    ) -> Cell:
        problem, shape, solver = point.problem, point.shape, entry.solver
        given = entry.options | swept_options
        tuned = [choice for grid in entry.tune for choice in _grid(grid)]
        k = None if entry.estimate_k else shape.k
        if solver.library and not self.with_libraries:
            raise NotApplicableError("other libraries were left out")
        for choice in tuned or [{}]:
            options = solver.configure(given | choice)
            axes = point.axes * entry.gets_positions
            solver.check(structure, shape.form, shape.m, k, options, shape.itemsize == 16, axes)
        caution = solver.caution(int(shape.m / shape.width), shape.n, shape.L, k)
        if caution and not self.study.score:  # a ranking is meant to find the limits
            self.plan.cautions.setdefault(solver.name, caution)

        settings: dict[str, Any] = {"study": self.study.name, "solver": entry.label}
        settings |= {"m": shape.m, "n": shape.n, "L": shape.L}
        if shape.k is not None:
            settings["k"] = shape.k
        if hasattr(problem, "noise") and getattr(problem, "snr_db", None) is None:
            settings["noise"] = problem.noise
        if isinstance(options, StochasticOptions) and k is not None:
            if not any("batch_size" in choice for choice in tuned):
                settings["batch_size"] = checked_batch_size(shape.m, k, options)
            if options.is_compiled:
                self.plan.compiled.add(complex if shape.itemsize == 16 else float)
            self.plan.has_threads |= options.parallel
        settings |= swept_fields | swept_options

        texts = {name: setting_text(value) for name, value in settings.items()}
        name = ", ".join([entry.label, *_spelled_out(swept_fields | swept_options)])
        name += f" in {self.study.name}" * (len(self.plan.spec.studies) > 1)
        call = partial(self._call, point, entry, k)
        choices = tuple(
            Choice(
                ", ".join(_spelled_out(choice)),
                call(given | choice, self.study.for_tuning().seed, f"tuning {name}"),
                call(given | choice, self.study.seed, name),
            )
            for choice in tuned
        )
        return Cell(
            texts, choices[0].call if choices else call(given, self.study.seed, name), choices
        )

    def _call(
        self, point: Point, entry: Entry, k: int | None, given: dict[str, Any], seed: int, name: str
    ) -> Call:
        solver, timeout = entry.solver, self.study.timeout
        code = code_behind(point.problem, solver.name, self.plan.plugins)
        has_positions = bool(point.axes) and entry.gets_positions
        depends_on = [
            [seed, point.problem.model_dump(mode="json"), point.assets.digest],
            [solver.name, k, entry.normalize, dict(solver.configure(given)), code, timeout],
            has_positions,
        ]
        key = sha256(json.dumps(depends_on, sort_keys=True, default=_plain).encode()).hexdigest()
        return Call(
            key[:32], solver.name, k, given, entry.normalize, code, timeout, name, has_positions
        )


def _spelled_out(settings: dict[str, Any]) -> list[str]:
    return [f"{key} = {setting_text(value)}" for key, value in settings.items()]


def _naming_its_clip(study: Study) -> Study:
    """No table or verdict may pass for one on the paper's own clip."""
    clip = clip_name(str(lookup(study.problem, "source", SYNTHETIC)))
    claims = [
        claim.model_copy(update={"source": f"{claim.source}, {clip}".lstrip(", ")})
        for claim in study.claims
    ]
    title = f"{study.title or study.name} ({clip})"
    return study.model_copy(update={"title": title, "claims": claims})


def _plain(default: object) -> str:
    """A plugin's default that JSON cannot hold. The plugin's digest already covers its value."""
    return type(default).__name__


def _structure(point: Point) -> Structure:
    if point.problem.objective == LEAST_SQUARES:
        return Structure.SHARED_MATRIX if point.shape.matrices == 1 else Structure.LEAST_SQUARES
    with at("objective"):
        find_objective(point.problem.objective)
        data = point.problem.make(point.assets, np.random.default_rng(0))
        try:
            return build_model(point.problem, point.assets, data).loss.structure
        except Exception as error:
            raise InputError(f"does not work on this problem: {describe(error)}") from None
