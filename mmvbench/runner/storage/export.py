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
    READING,
    READINGS,
    SETTINGS,
    file_name,
    write_csv,
)
from mmvbench.problems.video import Video
from mmvbench.runner.planning.cells import Cell, Plan, Point
from mmvbench.runner.storage.manifest import manifest_text
from mmvbench.runner.storage.other_studies import FURTHER_TRIALS, Kept
from mmvbench.runner.storage.store import Store
from mmvbench.solvers.driver import align

Row = dict[str, Any]
RowsOf = Callable[[Store, Cell, Point], Iterator[Row]]


def output_patterns(plan: Plan) -> Iterator[str]:
    """Globs for all that a run of this plan may write in its folder."""
    yield from ("manifest.json", "trials.csv", "summary.csv", "curves.csv", "verdicts.*")
    yield "figures.json"
    yield LOG
    if plan.readings:
        yield from (f"{READINGS}/{name}.csv" for name in ("trials", "summary", "verdicts"))
        yield "figures/readings.svg"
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

    def write(name: str, columns: list[str], rows_of: RowsOf, points: list[Point]) -> Path:
        def rows() -> Iterator[Row]:
            for listed in plan.spec.studies:
                if listed.name in kept.studies:
                    yield from kept.rows(name, listed.name)
                for point in (point for point in points if point.study.name == listed.name):
                    for cell in point.cells:
                        yield from rows_of(store, cell, point)

        return write_csv(folder / name, columns, rows())

    first = [point for point in plan.points if not point.reading]
    columns = [*SETTINGS, *OUTCOMES, *swept, *DETAILS]
    files = [
        write("trials.csv", columns, _trials, first),
        write("curves.csv", [*SETTINGS, *swept, *CURVE], _curve, first),
    ]
    if plan.readings or FURTHER_TRIALS in kept.tables:
        further = [point for point in plan.points if point.reading]
        files.append(write(FURTHER_TRIALS, [READING, *columns], _trials, further))
    return [
        *files,
        *_pictures(plan, store),
        *kept.files,
        write_text(folder / "manifest.json", manifest_text(plan, store, kept)),
    ]


def _trials(store: Store, cell: Cell, point: Point) -> Iterator[Row]:
    study = point.study
    settings = cell.settings | {READING: point.reading} if point.reading else cell.settings
    for measures, trace in store.outcomes(cell.call.key, study.trials):
        if trace is not None and "rel_error" in measures:
            _, seconds, errors = trace.T
            below = seconds[errors < study.success_below]
            measures["seconds_to_success"] = below.item(0) if len(below) else inf
        yield settings | measures | {"tuned_to": cell.tuned}


def _curve(store: Store, cell: Cell, point: Point) -> Iterator[Row]:
    """Each finished trial carries its last time and error forward."""
    outcomes = store.outcomes(cell.call.key, point.study.trials)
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
        points = [point for point in plan.points_of(study) if not point.reading]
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
