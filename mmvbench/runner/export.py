"""Writes a plan's result files from the store, one cell at a time."""

import json
from collections.abc import Iterator
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from mmvbench.files.atomic import replacing, write_text
from mmvbench.files.results import (
    CURVE,
    DETAILS,
    FORMAT,
    LOG,
    OUTCOMES,
    SETTINGS,
    file_name,
    write_csv,
)
from mmvbench.problems.video import Video
from mmvbench.runner.cells import Cell, Plan
from mmvbench.runner.provenance import library_versions
from mmvbench.runner.store import Store
from mmvbench.solvers.driver import align
from mmvbench.solvers.registry import find_solver
from mmvbench.spec.model import Study


def output_patterns(plan: Plan) -> Iterator[str]:
    """Globs for all that a run of this plan may write in its folder."""
    yield from ("manifest.json", "trials.csv", "summary.csv", "curves.csv", "verdicts.*")
    yield "figures.json"
    yield LOG
    if plan.added or any(study.score for study in plan.studies):
        yield from ("standing*", "figures/standing*", "report.html")
    for study in plan.studies:
        name = file_name(study.name)
        yield from (f"tables/{name}.*", f"frames/{name}.npz", f"figures/{name}-*")
        yield from (f"figures/{file_name(f.name)}[-.]*" for f in study.figures or [] if f.name)


def export(plan: Plan, store: Store) -> list[Path]:
    """The paths written."""
    folder = store.folder
    cells = [(cell, point.study.trials) for point in plan.points for cell in point.cells]
    swept = [key for study in plan.studies for key in study.sweep if key not in SETTINGS]
    swept = list(dict.fromkeys(swept))
    trials = (
        row
        for point in plan.points
        for cell in point.cells
        for row in _trials(store, cell, point.study)
    )
    curves = (row for cell, count in cells for row in _curve(store, cell, count))
    machines = store.machines((cell.call.key, count) for cell, count in cells)
    return [
        write_csv(folder / "trials.csv", [*SETTINGS, *OUTCOMES, *swept, *DETAILS], trials),
        write_csv(folder / "curves.csv", [*SETTINGS, *swept, *CURVE], curves),
        *_pictures(plan, store),
        write_text(folder / "manifest.json", _manifest(plan, machines)),
    ]


def _trials(store: Store, cell: Cell, study: Study) -> Iterator[dict[str, Any]]:
    for measures, trace in store.outcomes(cell.call.key, study.trials):
        if trace is not None and "rel_error" in measures:
            below = trace[trace[:, 2] < study.success_below, 1]
            measures["seconds_to_success"] = below.item(0) if len(below) else inf
        yield cell.settings | measures | {"tuned_to": cell.tuned}


def _curve(store: Store, cell: Cell, count: int) -> Iterator[dict[str, Any]]:
    """Each finished trial carries its last time and error forward."""
    traces = [trace for _, trace in store.outcomes(cell.call.key, count) if trace is not None]
    if not traces:
        return
    iterations, seconds, errors = align(traces)
    ends = np.array([trace[-1, 0] for trace in traces])
    q25, median, q75 = np.quantile(errors, [0.25, 0.5, 0.75], axis=0)
    columns = {
        "iteration": iterations.astype(int),
        "running": (ends[:, None] >= iterations).sum(axis=0),
        "mean_seconds": seconds.mean(axis=0),
        "median_seconds": np.median(seconds, axis=0),
        "mean": errors.mean(axis=0),
        "median": median,
        "q25": q25,
        "q75": q75,
    }
    for i in range(len(iterations)):
        yield cell.settings | {name: values.item(i) for name, values in columns.items()}


def _pictures(plan: Plan, store: Store) -> Iterator[Path]:
    """For a video study, its first clip and each solver's estimate of it in the first trial."""
    for study in plan.studies:
        points = plan.points_of(study)
        if not isinstance(problem := points[0].problem, Video):
            continue
        estimates = {
            json.dumps(cell.settings): estimate
            for point in points
            if point.assets is points[0].assets
            for cell in point.cells
            for estimate in store.estimates(cell.call.key)
        }
        arrays: dict[str, Any] = problem.pictures(points[0].assets)
        arrays |= {"cells": np.array(list(estimates)), "estimates": np.array([*estimates.values()])}
        path = store.folder / "frames" / f"{file_name(study.name)}.npz"
        with replacing(path) as scratch, scratch.open("wb") as stream:
            np.savez(stream, **arrays)
        yield path


def _manifest(plan: Plan, machines: list[dict[str, Any]]) -> str:
    spec, solvers = plan.spec, {cell.call.solver for point in plan.points for cell in point.cells}
    others = sorted(filter(None, (find_solver(name).library for name in solvers)))
    manifest = {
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
        "added": plan.added,
        "left_out": [
            {"study": study, "solver": solver, "reason": reason}
            for (study, solver), reason in plan.left_out.items()
        ],
        "versions": library_versions() | {library.package: library.version for library in others},
        "machines": machines,
    }
    return json.dumps(manifest, indent=2, ensure_ascii=False) + "\n"
