"""The entries under `solvers:`, each with its solver and a label of its own."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from mmvbench.errors import InputError
from mmvbench.files.results import setting_text
from mmvbench.model.data_options import DATA_KEYWORDS
from mmvbench.model.features import Feature
from mmvbench.schema import SchemaError, respelled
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

    def is_free(self, option: str) -> bool:
        """Whether a sweep may vary the option: the solver has it, and the entry leaves it open."""
        is_set = any(option in given for given in (self.options, *self.tune))
        return option in self.solver.option_names and not is_set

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
            item = respelled(item, ["name"])
            meant = (
                [item | {"name": n} for n in _expanded(item["name"])] if "name" in item else [item]
            )
            for entry in map(_read_entry, meant):
                for choice in [choice for axes in entry.tune for choice in grid(axes)] or [{}]:
                    entry.solver.configure(entry.options | choice)
                entries += [entry] * (entry not in entries)
        except SchemaError as error:
            raise InputError(f"--add: {error}") from None
    return _labelled(entries)


def _expanded(name: Any) -> list[Any]:
    """`mine` stands for all the plugins' solvers, unless one of them has that name."""
    own = [solver.name for solver in all_solvers() if solver.origin]
    is_all = str(name).casefold() == "mine" and own and "mine" not in map(str.casefold, own)
    return own if is_all else [name]


def _read_entry(item: object) -> Entry:
    keys = set(SolverEntry.model_fields)
    if not isinstance(item, dict) or "name" not in (item := respelled(item, keys)):
        raise SchemaError("should be a name, or a mapping such as {name: BMStoIHT, gamma: 1}")
    solver = find_solver(SolverEntry.parse({"name": item["name"]}).name)
    known = [*solver.option_names, *solver.fixed]
    keys -= {"tune", *DATA_KEYWORDS} & set(known)  # a plugin's own option wins
    if solver.options.takes_any_key():  # as a MATLAB solver does, whose option it may be
        keys.remove("nonnegative")
    own = SolverEntry.parse({key: value for key, value in item.items() if key in keys})
    options = respelled({k: v for k, v in item.items() if k not in keys}, known)
    tune = [respelled(axes, known) for axes in own.tune]
    for option in (option for axes in tune for option in axes if option in options):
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


def _labelled(entries: list[Entry]) -> list[Entry]:
    """Entries of one solver are told apart by their settings."""
    uses = Counter(entry.solver.name for entry in entries if not entry.label)
    entries = [e._replace(label=e.label or _label(e, uses[e.solver.name] > 1)) for e in entries]
    labels = [entry.label for entry in entries]
    for i, label in enumerate(labels):
        if label in labels[:i]:
            raise SchemaError(f"{label!r} is listed twice; give one a `label`", ("solvers", i))
    return entries


def _settings(entry: Entry) -> list[str]:
    settings = [f"{key}={setting_text(value)}" for key, value in entry.options.items()]
    flags = {
        "k estimated": entry.estimate_k,
        "not normalized": not entry.normalize,
        "tuned": entry.tune,
        "on the grid": not entry.positions,
        "non-negative": entry.nonnegative,
    }
    return settings + [text for text, applies in flags.items() if applies]


def _label(entry: Entry, with_settings: bool) -> str:
    if with_settings and (settings := _settings(entry)):
        return f"{entry.solver.name} ({', '.join(settings)})"
    return entry.solver.name


def grid(axes: dict[str, list[Any]]) -> Iterator[dict[str, Any]]:
    return (dict(zip(axes, values, strict=True)) for values in product(*axes.values()))
