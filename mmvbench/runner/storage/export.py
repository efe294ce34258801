"""Writes a plan's result files from the store, one cell at a time."""

import json
from collections.abc import Callable, Iterator
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from mmvbench.files.atomic import replacing, write_text
from mmvbench.files.results import (
    CURVE,
    DETAILS,
    LOG,
    OUTCOMES,
    SETTINGS,
    file_name,
    write_csv,
)
from mmvbench.problems.video import Video
from mmvbench.runner.planning.cells import Cell, Plan
from mmvbench.runner.storage.manifest import manifest_text
from mmvbench.runner.storage.other_studies import Kept
from mmvbench.runner.storage.store import Store
from mmvbench.solvers.driver import align
from mmvbench.spec.model import Study

Row = dict[str, Any]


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


def export(plan: Plan, store: Store, kept: Kept) -> list[Path]:
    """The paths written, and those kept."""
    folder = store.folder
    sweeps = [study.sweep for study in plan.studies] + [s["sweep"] for s in kept.studies.values()]
    swept = list(dict.fromkeys(key for sweep in sweeps for key in sweep if key not in SETTINGS))

    def write(name: str, columns: list[str], rows_of: Callable[..., Iterator[Row]]) -> Path:
        def rows() -> Iterator[Row]:
            for listed in plan.spec.studies:
                if listed.name in kept.studies:
                    yield from kept.rows(name, listed.name)
                for point in (point for point in plan.points if point.study.name == listed.name):
                    for cell in point.cells:
                        yield from rows_of(store, cell, point.study)

        return write_csv(folder / name, columns, rows())

    return [
        write("trials.csv", [*SETTINGS, *OUTCOMES, *swept, *DETAILS], _trials),
        write("curves.csv", [*SETTINGS, *swept, *CURVE], _curve),
        *_pictures(plan, store),
        *kept.files,
        write_text(folder / "manifest.json", manifest_text(plan, store, kept)),
    ]


def _trials(store: Store, cell: Cell, study: Study) -> Iterator[Row]:
    for measures, trace in store.outcomes(cell.call.key, study.trials):
        if trace is not None and "rel_error" in measures:
            _, seconds, errors = trace.T
            below = seconds[errors < study.success_below]
            measures["seconds_to_success"] = below.item(0) if len(below) else inf
        yield cell.settings | measures | {"tuned_to": cell.tuned}


def _curve(store: Store, cell: Cell, study: Study) -> Iterator[Row]:
    """Each finished trial carries its last time and error forward."""
    outcomes = store.outcomes(cell.call.key, study.trials)
    traces = [trace for _, trace in outcomes if trace is not None]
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
        problem = points[0].problem
        if not isinstance(problem, Video):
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
