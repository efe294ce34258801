"""The entries under `solvers:`, each with its solver and a label of its own."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, product
from pathlib import Path
from typing import Any, NamedTuple

from mmvbench.errors import InputError
from mmvbench.files.results import setting_text
from mmvbench.model.features import Feature
from mmvbench.schema import SchemaError, respelled, spelled
from mmvbench.solvers.registry import all_solvers, find_solver
from mmvbench.solvers.solver import Solver
from mmvbench.spec.document import parse_entry
from mmvbench.spec.load import at
from mmvbench.spec.model import SolverEntry, Study


class Entry(NamedTuple):
    solver: Solver
    label: str
    options: dict[str, Any]
    estimate_k: bool | None
    """None leaves it to the study."""
    normalize: bool
    tune: list[dict[str, list[Any]]]
    """Grids of options."""
    positions: bool
    nonnegative: bool | None
    """None leaves it to the study."""

    @property
    def gets_positions(self) -> bool:
        """Whether the solver is given the columns' positions, if the problem has any."""
        return self.positions and Feature.POSITIONS in self.solver.takes

    def within(self, study: Study) -> "Entry":
        """With what it left to the study filled in."""
        entry = self
        if entry.estimate_k is None:
            entry = entry._replace(estimate_k=study.estimate_k)
        if entry.nonnegative is None:
            takes_it = Feature.NONNEGATIVE in entry.solver.takes
            entry = entry._replace(nonnegative=study.nonnegative and takes_it)
        return entry

    def tuning_choices(self) -> list[dict[str, Any]]:
        """The options at each point of its grids. It is empty if the entry is not tuned."""
        return [choice for axes in self.tune for choice in grid(axes)]

    def is_free(self, option: str) -> bool:
        """Whether a sweep may vary the option: the solver has it, and the entry leaves it open."""
        is_set = any(option in given for given in (self.options, *self.tune))
        return option in self.solver.option_names and not is_set

    def with_option(self, option: str, value: Any) -> "Entry":
        """With this value, in place of any that it sets or tunes."""
        grids = [{key: v for key, v in axes.items() if key != option} for axes in self.tune]
        tune = grids if any(grids) else []
        return self._replace(options=self.options | {option: value}, tune=tune)

    def resolved(self) -> dict[str, Any]:
        """As a result folder records it."""
        record: dict[str, Any] = {
            "name": self.solver.name,
            "label": self.label,
            "estimate_k": self.estimate_k,
            "normalize": self.normalize,
        }
        if not self.positions:
            record["positions"] = False
        if self.nonnegative:
            record["nonnegative"] = True
        record |= self.options
        if self.tune:
            record["tune"] = self.tune
        return record


def read_entries(study: Study, added: Sequence[Entry]) -> list[Entry]:
    """The study's solvers and those of --add.

    An added one replaces a listed one with the same label, unless it is just a name.
    """
    if not (study.solvers or added):
        raise SchemaError("is required, as in [M-OMP, BMStoGradMP]", ("solvers",))
    listed = []
    for i, item in enumerate(study.solvers):
        with at("solvers", i):
            listed.append(_read_entry({"name": item} if isinstance(item, str) else item))
    present = {entry.label or entry.solver.name for entry in listed}
    entries = {entry.label: entry for entry in _labelled([e.within(study) for e in listed])}
    for entry in added:
        is_plain = not _settings(entry) and entry.nonnegative is None
        is_just_a_name = is_plain and entry.label == entry.solver.name
        if not (is_just_a_name and entry.label in present):
            entries[entry.label] = entry.within(study)
    return list(entries.values())


def read_added(arguments: Iterable[str]) -> list[Entry]:
    """Each is a name or a mapping, as under `solvers:`. `mine` is every solver of the plugins."""
    entries: list[Entry] = []
    for argument in arguments:
        is_mapping = argument.lstrip().startswith("{")
        item = parse_entry(argument, Path("--add")) if is_mapping else {"name": argument}
        try:
            for expanded in _expand_mine(item):
                entry = _read_entry(expanded)
                _check_options(entry)
                if entry not in entries:
                    entries.append(entry)
        except SchemaError as error:
            raise InputError(f"--add: {error}") from None
    return _labelled(entries)


def _expand_mine(item: dict[str, Any]) -> list[dict[str, Any]]:
    """The name `mine` stands for all the plugins' solvers, unless one of them has that name."""
    item = respelled(item, ["name"])
    if str(item.get("name")).casefold() != "mine":
        return [item]
    names = [solver.name for solver in all_solvers() if solver.origin]
    if not names or "mine" in map(str.casefold, names):
        return [item]
    return [item | {"name": name} for name in names]


def _check_options(entry: Entry) -> None:
    """Refuse bad options, at every point of the tuning grids."""
    for choice in entry.tuning_choices() or [{}]:
        entry.solver.configure(entry.options | choice)


def _read_entry(item: object) -> Entry:
    """The keys of `SolverEntry` describe the entry, and all others are options of its solver."""
    given = respelled(item, ["name"]) if isinstance(item, dict) else {}
    if "name" not in given:
        raise SchemaError("should be a name, or a mapping such as {name: BMStoIHT, gamma: 1}")
    solver = find_solver(SolverEntry.parse({"name": given["name"]}).name)
    option_names = [*solver.option_names, *solver.fixed]
    entry_keys = _entry_keys(solver, option_names)
    given = respelled(given, entry_keys)

    own = SolverEntry.parse({key: value for key, value in given.items() if key in entry_keys})
    options = {key: value for key, value in given.items() if key not in entry_keys}
    options = respelled(options, option_names)
    tune = [respelled(axes, option_names) for axes in own.tune]
    for option in chain(*tune):
        if option in options:
            raise SchemaError("is both set and tuned; remove one", (option,))
    return Entry(
        solver=solver,
        label=own.label or "",
        options=options,
        estimate_k=own.estimate_k,
        normalize=own.normalize,
        tune=tune,
        positions=own.positions,
        nonnegative=own.nonnegative,
    )


def _entry_keys(solver: Solver, option_names: list[str]) -> set[str]:
    """The keys of `SolverEntry`, without those that yield to a plugin's option of that name."""
    keys = set(SolverEntry.model_fields) - {"tune", "positions"}.intersection(option_names)
    # This key is newer than plugins' options in any letter case. A MATLAB solver may have any.
    if spelled("nonnegative", option_names) in option_names or solver.options.takes_any_key():
        keys.remove("nonnegative")
    return keys


def _labelled(entries: list[Entry]) -> list[Entry]:
    """The entries, each with a label. Those of one solver are told apart by their settings."""
    uses = Counter(entry.solver.name for entry in entries if not entry.label)
    by_label: dict[str, Entry] = {}
    for i, entry in enumerate(entries):
        label = entry.label or _label(entry, with_settings=uses[entry.solver.name] > 1)
        if label in by_label:
            raise SchemaError(f"{label!r} is listed twice; give one a `label`", ("solvers", i))
        by_label[label] = entry._replace(label=label)
    return list(by_label.values())


def _settings(entry: Entry) -> list[str]:
    """In words, all that the entry sets."""
    settings = [f"{key}={setting_text(value)}" for key, value in entry.options.items()]
    if entry.estimate_k:
        settings.append("k estimated")
    if not entry.normalize:
        settings.append("not normalized")
    if entry.tune:
        settings.append("tuned")
    if not entry.positions:
        settings.append("on the grid")
    if entry.nonnegative:
        settings.append("non-negative")
    return settings


def _label(entry: Entry, with_settings: bool) -> str:
    if with_settings and (settings := _settings(entry)):
        return f"{entry.solver.name} ({', '.join(settings)})"
    return entry.solver.name


def grid(axes: dict[str, list[Any]]) -> Iterator[dict[str, Any]]:
    return (dict(zip(axes, values, strict=True)) for values in product(*axes.values()))
