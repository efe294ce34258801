"""The entries under `solvers:`, each with its solver and a label of its own."""

from collections import Counter
from typing import Any, NamedTuple

from mmvbench.files.results import setting_text
from mmvbench.schema import SchemaError, respelled
from mmvbench.solvers.registry import find_solver
from mmvbench.solvers.solver import Solver
from mmvbench.spec.load import at
from mmvbench.spec.model import SolverEntry


class Entry(NamedTuple):
    solver: Solver
    label: str
    options: dict[str, Any]
    estimate_k: bool
    normalize: bool

    def is_free(self, option: str) -> bool:
        """Whether a sweep may vary the option: the solver has it, and the entry leaves it open."""
        return option in self.solver.option_names and option not in self.options

    def resolved(self) -> dict[str, Any]:
        own = {"label": self.label, "estimate_k": self.estimate_k, "normalize": self.normalize}
        return {"name": self.solver.name, **own, **self.options}


def read_entries(listed: list[Any]) -> list[Entry]:
    if not listed:
        raise SchemaError("is required, as in [M-OMP, BMStoGradMP]", ("solvers",))
    entries = []
    for i, item in enumerate(listed):
        with at("solvers", i):
            entries.append(_read_entry({"name": item} if isinstance(item, str) else item))
    uses = Counter(entry.solver.name for entry in entries if not entry.label)
    entries = [e._replace(label=e.label or _label(e, uses[e.solver.name] > 1)) for e in entries]
    labels = [entry.label for entry in entries]
    for i, label in enumerate(labels):
        if label in labels[:i]:
            raise SchemaError(f"{label!r} is listed twice; give one a `label`", ("solvers", i))
    return entries


def _read_entry(item: object) -> Entry:
    keys = SolverEntry.model_fields
    if not isinstance(item, dict) or "name" not in (item := respelled(item, keys)):
        raise SchemaError("should be a name, or a mapping such as {name: BMStoIHT, gamma: 1}")
    own = SolverEntry.parse({key: value for key, value in item.items() if key in keys})
    solver = find_solver(own.name)
    options = respelled(
        {k: v for k, v in item.items() if k not in keys}, solver.options.model_fields
    )
    return Entry(solver, own.label or "", options, own.estimate_k, own.normalize)


def _label(entry: Entry, with_settings: bool) -> str:
    settings = [f"{key}={setting_text(value)}" for key, value in entry.options.items()]
    settings += ["k estimated"] * entry.estimate_k + ["not normalized"] * (not entry.normalize)
    if with_settings and settings:
        return f"{entry.solver.name} ({', '.join(settings)})"
    return entry.solver.name
