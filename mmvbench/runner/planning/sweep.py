"""Expands a study into points: one for each setting of the problem, with its solvers' cells."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from typing import Any

import numpy as np

from mmvbench.errors import InputError, unknown
from mmvbench.files.results import CURVE, DETAILS, FAILED, OUTCOMES, count_column, setting_text
from mmvbench.memory import require_memory
from mmvbench.model.features import Feature
from mmvbench.model.grid import checked_grid
from mmvbench.model.inputs import checked_k
from mmvbench.model.loss import Structure
from mmvbench.problems.base import LEAST_SQUARES, Assets, Shape
from mmvbench.problems.kinds import problem_class
from mmvbench.problems.video import SYNTHETIC, Video, clip_name
from mmvbench.runner.jobs import Call
from mmvbench.runner.planning.calls import make_cell
from mmvbench.runner.planning.cells import Plan, Point
from mmvbench.runner.planning.entries import Entry, grid
from mmvbench.runner.plugins import describe
from mmvbench.runner.trial import build_model
from mmvbench.schema import SchemaError, lookup, spelled
from mmvbench.solvers.registry import find_objective
from mmvbench.solvers.result import Status
from mmvbench.solvers.solver import NotApplicableError
from mmvbench.spec.cross_checks import with_checked_references
from mmvbench.spec.load import at, not_overridden
from mmvbench.spec.model import Study

_RESULT_COLUMNS = {"study", "trials", FAILED, *map(count_column, Status)}
_RESULT_COLUMNS |= {*OUTCOMES, *DETAILS, *CURVE}


class Sweep:
    """A study, with its swept fields sorted into those of the problem and those of the solvers."""

    def __init__(
        self, study: Study, plan: Plan, entries: list[Entry], libraries: bool, reading: str = ""
    ) -> None:
        """`reading` names the further reading that the study and the entries are under, if any."""
        self.plan = plan
        self.entries = entries
        self.with_libraries = libraries
        self.reading = reading
        self.left_out: dict[str, str] = {}
        """Why a solver does not run, by its label."""
        if study.nonnegative and not any(entry.nonnegative for entry in self.entries):
            plan.cautions[f"nonnegative in {study.name}"] = (
                f"`nonnegative` reaches no solver of {study.name}; `auto` takes it"
            )
        with at("problem"):
            kind = problem_class(study.problem)
        # A plugin's option wins over a newer field of the same name, so older specs still work.
        plugins = [entry.solver for entry in self.entries if entry.solver.origin]
        self._plugin_options = {name for solver in plugins for name in solver.options.model_fields}
        shadowed = self._plugin_options.intersection(kind.later_fields)
        self.fields = [name for name in kind.model_fields if name not in shadowed]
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
        per_problem = sum(prod(map(len, self.axes_of(e).values())) for e in self.entries)
        self.size = per_problem * prod(map(len, self.problem_axes.values()))
        choices = sum(prod(map(len, axes.values())) for e in self.entries for axes in e.tune)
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
                if key not in known and given.casefold() == "nonnegative":
                    raise InputError("is not swept; list `auto` twice, once with nonnegative: true")
                if key not in known:
                    raise InputError(unknown("problem field or solver option", given, known))
                if key in _RESULT_COLUMNS:
                    raise InputError("is also the name of a result column; rename the option")
                if key in axes or len({setting_text(v) for v in values}) < len(values):
                    raise InputError("repeats a value; list each once")
                if key not in self.fields and not any(e.is_free(key) for e in self.entries):
                    raise InputError("would change nothing: every solver sets it for itself")
                axes[key] = values
        return axes

    def axes_of(self, entry: Entry) -> dict[str, list[Any]]:
        """The swept options that reach this solver."""
        left_to_plugins = self._plugin_options & set(entry.solver.later_options)
        return {
            key: values
            for key, values in self.option_axes.items()
            if entry.is_free(key) and key not in left_to_plugins
        }

    def points(self, loaded: dict[object, Assets]) -> Iterator[Point]:
        fixed = not_overridden(self.study.problem, self.problem_axes)
        for swept in grid(self.problem_axes):
            with at("problem", swept=swept):
                point = self._empty_point(fixed | swept, loaded)
                structure = _structure(point)
            self._add_cells(point, structure, swept)
            yield point

    def _empty_point(self, fields: dict[str, Any], loaded: dict[object, Assets]) -> Point:
        """The checked problem with these fields. Its assets come from `loaded`, or go into it."""
        problem = problem_class(fields).parse(fields)
        key = (type(problem), problem.asset_key())
        if key not in loaded:
            loaded[key] = problem.load(self.plan.spec.document.path.parent)
            self.plan.notes += loaded[key].notes
        assets = loaded[key]
        shape = problem.shape(assets)
        require_memory(shape.working_bytes(), f"one trial with m={shape.m}, n={shape.n}")
        if shape.k is not None:
            with at("k"):
                checked_k(shape.k, shape.n)
        axes = self._axes_of_positions(assets, shape)
        return Point(self.study, problem, assets, shape, [], axes, self.reading)

    def _add_cells(self, point: Point, structure: Structure, swept: dict[str, Any]) -> None:
        """One for each solver that applies, and each setting of its swept options."""
        for i, entry in enumerate(self.entries):
            for options in grid(self.axes_of(entry)):
                with at("solvers", i, swept=options), self._unless_inapplicable(entry):
                    if entry.solver.library and not self.with_libraries:
                        raise NotApplicableError("other libraries were left out")
                    cell = make_cell(self.plan, point, structure, entry, swept, options)
                    if entry.nonnegative:
                        _check_the_data(point, cell.call)
                    point.cells.append(cell)
        if not point.cells:
            reason = self.left_out.get(self.entries[0].label)
            raise SchemaError(f"none can be run here: {reason or 'all are left out'}", ("solvers",))

    def _axes_of_positions(self, assets: Assets, shape: Shape) -> int:
        """The number of coordinates, or 0 without a grid. Other positions serve only to score."""
        positions = assets.arrays.get("positions")
        if positions is None:
            return 0
        try:
            return checked_grid(positions, shape.n, "column").points.shape[1]
        except InputError as error:
            note = f"the solvers are not given the positions: {str(error).partition(';')[0]}"
            if note not in self.plan.notes:
                self.plan.notes.append(note)
            return 0

    @contextmanager
    def _unless_inapplicable(self, entry: Entry) -> Iterator[None]:
        """Skip a solver that does not apply if it is ranked, added, real-only or a library's."""
        solver = entry.solver
        try:
            yield
        except NotApplicableError as error:
            is_added = any(entry.label == added.label for added in self.plan.added)
            is_real_only = Feature.COMPLEX not in solver.takes
            if not (self.study.score or is_added or is_real_only or solver.library):
                raise
            self.left_out[entry.label] = str(error)
            if solver.missing and self.with_libraries:
                self.plan.notes.append(f"skipped: {error}")


def _naming_its_clip(study: Study) -> Study:
    """Put the clip's name in titles and claims, lest they be taken for the paper's own clip."""
    clip = clip_name(str(lookup(study.problem, "source", SYNTHETIC)))
    claims = [
        claim.model_copy(update={"source": f"{claim.source}, {clip}".lstrip(", ")})
        for claim in study.claims
    ]
    title = f"{study.title or study.name} ({clip})"
    return study.model_copy(update={"title": title, "claims": claims})


def _check_the_data(point: Point, call: Call) -> None:
    """Build one trial's model, for what the data can refuse and their shape does not show."""
    data = point.problem.make(point.assets, np.random.default_rng(0))
    try:
        build_model(point.problem, point.assets, data, call)
    except InputError as error:
        raise NotApplicableError(str(error)) from None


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
