"""manifest.json: what was run, with which code, and where."""

import json
from typing import Any

from mmvbench.files.results import FORMAT, Role
from mmvbench.runner.planning.cells import Plan
from mmvbench.runner.provenance import library_versions
from mmvbench.runner.reuse.dependencies import DependencyKind
from mmvbench.runner.storage.other_studies import Kept
from mmvbench.runner.storage.store import Store
from mmvbench.solvers.registry import find_solver
from mmvbench.solvers.solver import Solver


def manifest_text(plan: Plan, store: Store, kept: Kept) -> str:
    manifest = _of_this_run(plan, store)
    if kept.studies:
        _include(kept, manifest, [study.name for study in plan.spec.studies])
    return json.dumps(manifest, indent=2, ensure_ascii=False) + "\n"


def _of_this_run(plan: Plan, store: Store) -> dict[str, Any]:
    names = sorted({cell.call.solver for point in plan.points for cell in point.cells})
    solvers, spec = list(map(find_solver, names)), plan.spec
    cells = [(cell.call.key, point.study.trials) for point in plan.points for cell in point.cells]
    return {
        "format": FORMAT,
        "name": spec.name,
        "seed": plan.studies[0].seed,
        "trials": plan.studies[0].trials,
        "spec": {
            "name": spec.name,
            "title": spec.title,
            "studies": [study.model_dump(mode="json") for study in plan.studies],
        },
        "source": spec.document.text,
        "plugins": {p.path.name: p.digest for p in plan.plugins},
        "plugin_code": _plugin_code(plan, store),
        "roles": {solver.name: role for solver in solvers if (role := _role(solver))},
        "added": [entry.label for entry in plan.added],
        "left_out": [
            {"study": study, "solver": solver, "reason": reason}
            for (study, solver), reason in plan.left_out.items()
        ],
        "readings": [record._asdict() for record in plan.readings],
        "kept": [],
        "versions": library_versions() | {k: v for s in solvers for k, v in s.versions.items()},
        "machines": store.machines(cells),
    }


def _role(solver: Solver) -> Role | None:
    if solver.origin:
        return Role.MATLAB if solver.octave else Role.PLUGIN
    return Role.ORACLE if solver.sees_truth else None


def _plugin_code(plan: Plan, store: Store) -> dict[str, dict[str, str]]:
    """For each study, digests of the plugins and helpers that ran, to compare with a later run."""
    codes: dict[str, dict[str, str]] = {}
    for point in plan.points:
        for call in (cell.call for cell in point.cells if cell.call.runs_plugins):
            code = codes.setdefault(point.study.name, {})
            code |= {plugin.path.name: plugin.digest for plugin in plan.plugins}
            for kind, name, state in store.dependencies(call.key, point.study.trials):
                if kind == DependencyKind.MATLAB_CODE or (
                    kind == DependencyKind.FILE and name.endswith(".py")
                ):
                    code.setdefault(name, state)
    return codes


def _include(kept: Kept, manifest: dict[str, Any], order: list[str]) -> None:
    before = kept.manifest
    studies = kept.studies | {study["name"]: study for study in manifest["spec"]["studies"]}
    manifest["spec"]["studies"] = [studies[name] for name in order if name in studies]
    manifest["kept"] = list(kept.studies)
    for key in ("left_out", "readings"):
        manifest[key] += [note for note in before.get(key, []) if note["study"] in kept.studies]
    manifest["machines"] += [m for m in before.get("machines", []) if m not in manifest["machines"]]
    labels = {entry["label"] for study in kept.studies.values() for entry in study["solvers"]}
    still_there = [label for label in before.get("added", []) if label in labels]
    manifest["added"] = list(dict.fromkeys(manifest["added"] + still_there))
    codes = before.get("plugin_code", {}).items()
    manifest["plugin_code"] |= {study: code for study, code in codes if study in kept.studies}
    for key in ("plugins", "roles", "versions"):
        manifest[key] = before.get(key, {}) | manifest[key]
