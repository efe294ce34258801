"""Compares a run's tables with a reference. Times are never compared.

The summaries are compared loosely, which is all that a reference of format 1 allows: errors have a
floor, a median may move within the other run's own spread, and a tenth of the trials may end
differently. trials.py has the sharp test.
"""

import json
import shutil
from collections.abc import Callable, Iterator
from math import nan
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from mmvbench.errors import InputError
from mmvbench.files.atomic import write_text
from mmvbench.files.metrics import METRICS, Average, Metric, Scale, metric_names
from mmvbench.files.results import FAILED, FORMAT, READING, READINGS, count_column, file_name
from mmvbench.report.check import trials
from mmvbench.report.claims.readings import reading_name
from mmvbench.report.claims.verdicts import DEPENDS
from mmvbench.report.folder import ResultFolder, cell_name
from mmvbench.report.summary import STATISTICS, STATUSES

ERROR_FLOOR = 1e-12
"""Values below this count as equal."""
MARGIN = 1.1
"""The factor by which a median may lie outside the other run's spread."""
SHARE_OF_TRIALS = 0.1
"""So many of a cell's trials may end differently."""

_KEPT = (
    "summary.csv",
    "verdicts.csv",
    "verdicts.md",
    "tables/*.md",
    "figures/*.png",
    "figures/readings.svg",
    f"{READINGS}/summary.csv",
    f"{READINGS}/verdicts.csv",
)
_ADDED_LATER = {"timed_out": 0} | {
    column: nan
    for metric in METRICS.values()
    if metric.is_optional
    for column in metric.summary_columns
}

Row = dict[str, Any]
Entry = TypeVar("Entry")


def find_reference(run: ResultFolder, given: Path | None) -> Path:
    """`given` is the reference itself, or a folder of references by name."""
    if given is not None and (given / "manifest.json").exists():
        return given
    name = file_name(str(run.manifest["spec"].get("name")))
    if given is not None:
        return given / name
    beside = run.path.parent / "reference" / name
    return beside if beside.is_dir() else Path("results", "reference", name)


def drifts(run: ResultFolder, reference: ResultFolder) -> tuple[int, list[str]]:
    """The number of cells in the reference, and a line for each difference."""
    _require_comparable(run, reference)
    ours, theirs = _of_all_readings(_cells, run), _of_all_readings(_cells, reference)
    found = [f"{cell}: missing from the run" for cell in theirs if cell not in ours]
    found += [f"{cell}: not in the reference" for cell in ours if cell not in theirs]
    for cell, expected in theirs.items():
        if cell in ours:
            found += [f"{cell}: {change}" for change in _changes(ours[cell], expected)]
    found += trials.differences(run, reference)
    if run.readings and reference.readings:
        found += trials.differences(run.further, reference.further)
    verdicts = _of_all_readings(_verdicts, run)
    for claim, before in _of_all_readings(_verdicts, reference).items():
        if (verdict := verdicts.get(claim, "missing")) != before:
            found.append(f"{claim}: {verdict}, was {before}")
    return len(theirs), found


def _of_all_readings(
    read: Callable[[ResultFolder], dict[str, Entry]], folder: ResultFolder
) -> dict[str, Entry]:
    return read(folder) | read(folder.further) if folder.readings else read(folder)


def _require_comparable(run: ResultFolder, reference: ResultFolder) -> None:
    if run.path.resolve() == reference.path.resolve():
        raise InputError(f"{run.path} is its own reference; give the folder of a run")
    _require_finished(run)
    expected = {study.name: study for study in reference.manifest["studies"]}
    for study in run.manifest["studies"]:
        for key in ("seed", "trials"):
            ours, theirs = getattr(study, key), getattr(expected.get(study.name, study), key)
            if ours != theirs:
                raise InputError(
                    f"cannot compare {run.path} ({key} {ours}) with its reference; "
                    f"run again with --{key} {theirs}"
                )


def _require_finished(run: ResultFolder) -> None:
    if run.is_stale:
        raise InputError(f"the latest run into {run.path} did not end; run it again first")


def _cells(folder: ResultFolder) -> dict[str, Row]:
    cells = {}
    for row in folder.table("summary.csv", STATISTICS, later=_ADDED_LATER).to_dict("records"):
        name = cell_name({key: value for key, value in row.items() if key not in STATISTICS})
        cells[f"{name} (again)" if name in cells else name] = row
    return cells


def _verdicts(folder: ResultFolder) -> dict[str, str]:
    if not folder.has("verdicts.csv"):
        return {}
    table = folder.table("verdicts.csv", [], ["study", "claim", "measure", "verdict", "metric"])
    is_on_time = table["metric"].isin(metric_names(lambda metric: metric.is_time))
    verdicts = {}
    for row in table[~is_on_time].to_dict("records"):
        name = f'{row["study"]}, "{row["claim"]}" ({row["measure"]})'
        if READING in row:
            name += f" under {reading_name(row[READING])}"
        verdicts[name] = row["verdict"]
        if row.get("outcome") == DEPENDS:
            verdicts[name] += f" ({DEPENDS})"
    return verdicts


def _changes(ours: Row, theirs: Row) -> Iterator[str]:
    compared = [metric for metric in METRICS.values() if _is_compared(metric, theirs)]
    compared.sort(key=lambda metric: not metric.is_error)  # errors are reported first
    for name in (metric.name for metric in compared if metric.average is Average.MEDIAN):
        if not (_within_spread(ours, theirs, name) and _within_spread(theirs, ours, name)):
            median = f"{name}_median"
            yield f"{median} {ours[median]:.3g}, was {theirs[median]:.3g}"
    for name in (m.name for m in compared if m.average is Average.MEDIAN and m.vanishes):
        # A worse tail would only widen the spread, so it has a test of its own.
        tail = f"{name}_q75"
        if ours[tail] > MARGIN * max(theirs[f"{name}_q90"], ERROR_FLOOR):
            yield f"{tail} {ours[tail]:.3g}, was {theirs[tail]:.3g}"
    shares = [metric.centre_column for metric in compared if metric.scale is Scale.SHARE]
    yield from _changed_counts(ours, theirs, shares)


def _is_compared(metric: Metric, reference: Row) -> bool:
    if metric.is_time or not (metric.in_check and metric.summary_columns):
        return False
    # Where a later metric has no value, the reference may be older than the metric.
    return not metric.is_optional or pd.notna(reference[metric.centre_column])


def _changed_counts(ours: Row, theirs: Row, shares: list[str]) -> Iterator[str]:
    """In the counts of the trials and their statuses, and in the columns of `shares`."""
    slack = int(SHARE_OF_TRIALS * theirs["trials"])
    allowed = dict.fromkeys(map(count_column, STATUSES), float(slack)) | {FAILED: 0, "trials": 0}
    allowed |= dict.fromkeys(shares, SHARE_OF_TRIALS + 1e-9)  # a hair more, for rounding
    for column, most in allowed.items():
        both_missing = pd.isna(ours[column]) and pd.isna(theirs[column])
        if not (both_missing or abs(ours[column] - theirs[column]) <= most):
            yield f"{column} {ours[column]:g}, was {theirs[column]:g}"


def _within_spread(row: Row, other: Row, metric: str) -> bool:
    median, low, high = row[f"{metric}_median"], other[f"{metric}_q10"], other[f"{metric}_q90"]
    if pd.isna(median):
        return bool(pd.isna(low))
    median, low, high = (max(value, ERROR_FLOOR) for value in (median, low, high))
    return bool(low / MARGIN <= median <= high * MARGIN)


def renew(run: ResultFolder, reference: Path) -> None:
    """Copy the run's tables and pictures, and its manifest without the names of hosts."""
    if run.path.resolve() == reference.resolve() or (reference / "trials.csv").exists():
        raise InputError(f"{reference} holds a run; give a folder for references as --reference")
    _require_finished(run)
    if (reference / "manifest.json").exists():
        if (name := ResultFolder(reference).manifest.get("name")) != run.manifest.get("name"):
            raise InputError(f"{reference} is the reference of {name}; give its parent folder")
        for outdated in [file for pattern in _KEPT for file in reference.glob(pattern)]:
            outdated.unlink()
        (reference / READINGS / trials.FILE).unlink(missing_ok=True)
    manifest = {key: value for key, value in run.manifest.items() if key != "studies"}
    manifest["machines"] = [
        {k: v for k, v in m.items() if k != "host"} for m in manifest["machines"]
    ]
    manifest["format"] = FORMAT
    trials.write_outcomes(run, reference)
    if run.readings:
        trials.write_outcomes(run.further, reference / READINGS)
    write_text(reference / "manifest.json", json.dumps(manifest, indent=2) + "\n")
    for pattern in _KEPT:
        for file in run.path.glob(pattern):
            target = reference / file.relative_to(run.path)
            target.parent.mkdir(exist_ok=True)
            shutil.copyfile(file, target)
