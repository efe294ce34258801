"""The entries under `solvers:`, each with its solver and a label of its own."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple

from mmvbench.files.results import setting_text
from mmvbench.schema import SchemaError, respelled
from mmvbench.solvers.registry import find_solver
from mmvbench.solvers.solver import Solver
from mmvbench.spec.load import at
from mmvbench.spec.model import SolverEntry, Study


class Entry(NamedTuple):
    solver: Solver
    label: str
    options: dict[str, Any]
    estimate_k: bool
    normalize: bool
    tune: list[dict[str, list[Any]]]
    """Grids of options."""
    positions: bool

    @property
    def gets_positions(self) -> bool:
        """Where the problem has them."""
        return self.positions and self.solver.takes_positions

    def is_free(self, option: str) -> bool:
        """Whether a sweep may vary the option: the solver has it, and the entry leaves it open."""
        is_set = any(option in given for given in (self.options, *self.tune))
        return option in self.solver.option_names and not is_set

    def resolved(self) -> dict[str, Any]:
        own = {"label": self.label, "estimate_k": self.estimate_k, "normalize": self.normalize}
        own |= {} if self.positions else {"positions": False}
        return {"name": self.solver.name, **own, **self.options} | (
            {"tune": self.tune} if self.tune else {}
        )


def read_entries(study: Study, added: Sequence[str]) -> list[Entry]:
    """An added solver that the study lists already is taken as it is listed."""
    listed = study.solvers
    if not (listed or added):
        raise SchemaError("is required, as in [M-OMP, BMStoGradMP]", ("solvers",))
    entries = []
    for i, item in enumerate(listed):
        with at("solvers", i):
            entries.append(_read_entry({"name": item} if isinstance(item, str) else item, study))
    present = {entry.label or entry.solver.name for entry in entries}
    entries += [_read_entry({"name": name}, study) for name in added if name not in present]
    uses = Counter(entry.solver.name for entry in entries if not entry.label)
    entries = [e._replace(label=e.label or _label(e, uses[e.solver.name] > 1)) for e in entries]
    labels = [entry.label for entry in entries]
    for i, label in enumerate(labels):
        if label in labels[:i]:
            raise SchemaError(f"{label!r} is listed twice; give one a `label`", ("solvers", i))
    return entries


def _read_entry(item: object, study: Study) -> Entry:
    keys = set(SolverEntry.model_fields)
    if not isinstance(item, dict) or "name" not in (item := respelled(item, keys)):
        raise SchemaError("should be a name, or a mapping such as {name: BMStoIHT, gamma: 1}")
    solver = find_solver(SolverEntry.parse({"name": item["name"]}).name)
    known = solver.options.model_fields
    keys -= {"tune", "positions"} & set(known)  # a plugin's own option wins
    own = SolverEntry.parse({key: value for key, value in item.items() if key in keys})
    options = respelled({k: v for k, v in item.items() if k not in keys}, known)
    tune = [respelled(axes, known) for axes in own.tune]
    for option in (option for axes in tune for option in axes if option in options):
        raise SchemaError("is both set and tuned; remove one", (option,))
    estimate_k = study.estimate_k if own.estimate_k is None else own.estimate_k
    return Entry(solver, own.label or "", options, estimate_k, own.normalize, tune, own.positions)


def _label(entry: Entry, with_settings: bool) -> str:
    settings = [f"{key}={setting_text(value)}" for key, value in entry.options.items()]
    settings += ["k estimated"] * entry.estimate_k + ["not normalized"] * (not entry.normalize)
    settings += ["tuned"] * bool(entry.tune) + ["on the grid"] * (not entry.positions)
    if with_settings and settings:
        return f"{entry.solver.name} ({', '.join(settings)})"
    return entry.solver.name


def grid(axes: dict[str, list[Any]]) -> Iterator[dict[str, Any]]:
    return (dict(zip(axes, values, strict=True)) for values in product(*axes.values()))
