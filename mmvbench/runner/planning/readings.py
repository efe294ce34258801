"""A study under one of its further readings: what the reading changes, and which runs stay."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from mmvbench.errors import InputError, unknown
from mmvbench.files.results import ReadingRecord, setting_text
from mmvbench.problems.base import Assets
from mmvbench.runner.planning.cells import Point
from mmvbench.runner.planning.entries import Entry
from mmvbench.runner.planning.sweep import Sweep
from mmvbench.schema import Place, SchemaError, respelled, spelled
from mmvbench.spec.cross_checks import check_measured
from mmvbench.spec.load import at, not_overridden, with_problem_of
from mmvbench.spec.model import Reading


class Variant:
    """A study as one reading has it. The solvers keep their labels, so the claims still apply."""

    def __init__(self, first: Sweep, index: int) -> None:
        study = first.study
        self.first = first
        self.reading = study.readings[index]
        self._index = index
        with at("readings", index):
            self.fixed = self._fixed_axes()
            entries = [self._altered(entry) for entry in first.entries]
        changes = {
            "sweep": study.sweep | {key: [value] for key, value in self.fixed.items()},
            "trials": min(self.reading.trials or study.trials, study.trials),
            "tuning_trials": study.for_tuning().trials,  # or fewer trials could change a choice
            "claims": [],
            "figures": [],
        }
        with self._taking_the_blame():
            self.sweep = Sweep(
                with_problem_of(self.reading.name, study).model_copy(update=changes),
                first.plan,
                entries,
                first.with_libraries,
                self.reading.name,
            )

    def _fixed_axes(self) -> dict[str, Any]:
        """The swept fields and options that the reading sets, each to one value."""
        first = self.first
        with at("problem"):
            problem = respelled(self.reading.problem, first.problem_axes)
            others = {key: v for key, v in problem.items() if key not in first.problem_axes}
            for key in others.keys() - not_overridden(others, first.problem_axes).keys():
                raise SchemaError("is swept in other terms; use the key that `sweep` has", (key,))
        with at("options"):
            options = respelled(self.reading.options, first.option_axes)
        fixed = {key: value for key, value in problem.items() if key in first.problem_axes}
        return fixed | {key: value for key, value in options.items() if key in first.option_axes}

    def _altered(self, entry: Entry) -> Entry:
        """The entry with the reading's options, except those that reach it through the sweep."""
        names = entry.solver.option_names
        swept = self.first.axes_of(entry)
        with at("options"):
            for key, value in respelled(self.reading.options, names).items():
                if key in names and key not in swept:
                    entry = entry.with_option(key, value)

        for label, settings in self.reading.solvers.items():
            if spelled(label, [e.label for e in self.first.entries]) != entry.label:
                continue
            with at("solvers", label):
                for key, value in respelled(settings, [*names, "estimate_k"]).items():
                    if key in swept:
                        raise SchemaError("is swept; set it for all solvers in `options`", (key,))
                    entry = _with_setting(entry, key, value)
        return entry

    def expand(
        self, first_points: Sequence[Point], loaded: dict[object, Assets]
    ) -> tuple[list[Point], ReadingRecord]:
        """The points with the cells that the reading alters, and a record of those it leaves."""
        with self._taking_the_blame():
            points = list(self.sweep.points(loaded))
            claims_alone = self.first.study.model_copy(update={"figures": []})
            check_measured(claims_alone, points[0].problem.metrics())

        before = _cells_by_solver(first_points)
        unaltered = [
            label
            for label, cells in _cells_by_solver(points).items()
            if cells <= before.get(label, set())
        ]
        altered = []
        for point in points:
            cells = [cell for cell in point.cells if cell.settings["solver"] not in unaltered]
            if cells:
                altered.append(point._replace(cells=cells))
        record = ReadingRecord(
            study=self.first.study.name,
            reading=self.reading.name,
            trials=self.sweep.study.trials,
            fixed={key: setting_text(value) for key, value in self.fixed.items()},
            unaltered=unaltered,
        )
        return altered, record

    @contextmanager
    def _taking_the_blame(self) -> Iterator[None]:
        """The first reading has passed the same checks, so a fault lies with this one."""
        with at("readings", self._index):
            try:
                yield
            except SchemaError as error:
                if place := self._place_of(error.place):
                    raise SchemaError(error.reason, place) from None
                raise InputError(str(error)) from None

    def _place_of(self, fault: Place) -> Place:
        """Where the reading sets a key that is at fault in the study. Empty if it sets none."""
        reading = self.reading
        mappings: dict[Place, dict[str, Any]] = {}
        if fault[:1] == ("solvers",) and len(fault) > 1:
            label = spelled(self.first.entries[int(fault[1])].label, reading.solvers)
            mappings["solvers", label] = reading.solvers.get(label, {})
        if fault[:1] != ("solvers",):
            mappings["problem",] = reading.problem
        mappings["options",] = reading.options
        for parent, mapping in mappings.items():
            for step in fault[1:]:
                if spelled(step, mapping) in mapping:
                    return (*parent, step)
        return ()


def _with_setting(entry: Entry, key: str, value: Any) -> Entry:
    if key != "estimate_k":
        return entry.with_option(key, value)
    if not isinstance(value, bool):
        raise SchemaError(f"should be true or false, not {value!r:.40}", (key,))
    return entry._replace(estimate_k=value)


def _cells_by_solver(points: Iterable[Point]) -> dict[str, set[object]]:
    """Each cell as the settings in its row, and the keys of its stored trials."""
    cells: dict[str, set[object]] = {}
    for point in points:
        for cell in point.cells:
            keys = [cell.call.key, *(choice.call.key for choice in cell.choices)]
            cells.setdefault(cell.settings["solver"], set()).add((*cell.settings.items(), *keys))
    return cells


def check_names(reading: Reading, entries: Sequence[Entry]) -> None:
    """Refuse an option or a label that none of these solvers has."""
    options = dict.fromkeys(name for entry in entries for name in entry.solver.option_names)
    for name in reading.options:
        if spelled(name, options) not in options:
            reason = f"no solver here has it: {unknown('option', name, options)}"
            raise SchemaError(reason, ("options", name))
    labels = dict.fromkeys(entry.label for entry in entries)
    for label in reading.solvers:
        if spelled(label, labels) not in labels:
            raise SchemaError(unknown("solver", label, labels), ("solvers", label))
