"""One row for each cell: the centre and the spread of its trials."""

from collections import defaultdict
from math import inf, nan, sqrt
from typing import Any

import numpy as np
import pandas as pd

from mmvbench.files.metrics import METRICS, QUANTILES, Average, Metric, in_order, metric_names
from mmvbench.files.results import FAILED, count_column
from mmvbench.numerics.linalg import Array
from mmvbench.report.folder import ResultFolder
from mmvbench.report.measures import NEARLY_INFINITE, SMALLEST_ERROR
from mmvbench.solvers.result import Status
from mmvbench.spec.model import Study

STATUSES = (*map(str, Status), FAILED)
_SETTLED_ORDER = (
    "precision",
    "recall",
    "rel_error",
    "residual",
    "iterations",
    "seconds",
    "frame_error",
    "psnr",
)
_AFTER_THE_STATUSES = in_order(metric_names(lambda m: m.name != "success_rate"), _SETTLED_ORDER)
STATISTICS = (
    "trials",
    "success_rate",
    "success_low",
    "success_high",
    *map(count_column, STATUSES),
    *(column for name in _AFTER_THE_STATUSES for column in METRICS[name].summary_columns),
)
"""The columns of summary.csv after the settings."""

Z = 1.959964  # the 97.5% point of the normal distribution

_INFINITE_ABOVE = NEARLY_INFINITE / 1e10
"""A mean or a quantile is this large only if the stand-in for infinity has a part in it."""

Trials = dict[str, Array]
"""Columns of trials.csv."""


def summarise(folder: ResultFolder) -> pd.DataFrame:
    studies = {study.name: study for study in folder.studies}
    columns = {name: folder.trials[name].to_numpy() for name in folder.trials}
    with_truth = set(columns["study"][~np.isnan(columns["rel_error"])])
    cells = defaultdict[tuple[str, ...], list[int]](list)
    for i, key in enumerate(zip(*(columns[name] for name in folder.settings), strict=True)):
        cells[key].append(i)
    rows = []
    for key, listed in cells.items():
        indices = np.array(listed)
        trials = {name: column[indices] for name, column in columns.items()}
        row: dict[str, Any] = dict(zip(folder.settings, key, strict=True))
        row |= _statistics(trials)
        study = studies.get(row["study"])
        if study and (study.score or study.name in with_truth):
            row |= _successes(study, trials)
        rows.append(row)
    return pd.DataFrame(rows).reindex(columns=[*folder.settings, *STATISTICS])


def _statistics(trials: Trials) -> dict[str, float]:
    """Of one cell: all that does not depend on what counts as a success."""
    row: dict[str, float] = {"trials": len(trials["status"])}
    for status in STATUSES:
        row[count_column(status)] = int((trials["status"] == status).sum())
    for metric in METRICS.values():
        if metric.is_per_trial and metric.summary_columns:
            row |= _averages(metric, trials[metric.name])
    if not np.isnan(trials["rel_error"]).all():
        row["nmse_db"] = _nmse_db(trials["rel_error"])
    return row


def _averages(metric: Metric, values: Array) -> dict[str, float]:
    """The metric's columns of the summary, from the trials that have a value."""
    sample = np.minimum(values[~np.isnan(values)], NEARLY_INFINITE)
    if not len(sample):
        return dict.fromkeys(metric.summary_columns, nan)
    if metric.average is Average.ROOT_MEAN_SQUARE:
        found = [float(np.mean(sample**2) ** 0.5)]
    else:
        found = [float(np.mean(sample))]
    if metric.average is Average.MEDIAN:
        found += np.quantile(sample, list(QUANTILES.values())).tolist()
    found = [inf if value > _INFINITE_ABOVE else value for value in found]
    return dict(zip(metric.summary_columns, found, strict=True))


def _successes(study: Study, trials: Trials) -> dict[str, float]:
    """A run that failed or was cut off is no success."""
    is_right = study.succeeds(trials)
    successes = int(is_right.sum())
    low, high = wilson_interval(successes, len(is_right))
    row = {"success_rate": successes / len(is_right), "success_low": low, "success_high": high}
    if study.score:
        is_sure = trials["status"] == Status.CONVERGED
        row["wrongly_converged"] = int((is_sure & ~is_right).sum())
    return row


def _nmse_db(errors: Array) -> float:
    """The mean is taken before the logarithm. A run without an answer counts as X = 0."""
    errors = np.where(np.isnan(errors), 1, errors).clip(SMALLEST_ERROR)
    with np.errstate(over="ignore"):
        return float(10 * np.log10(np.mean(errors**2)))


def wilson_interval(successes: int, trials: int) -> tuple[float, float]:
    """The 95% score interval, which unlike the usual one stays honest at 0% and 100%."""
    centre = (successes + Z**2 / 2) / (trials + Z**2)
    half = Z * sqrt(successes * (trials - successes) / trials + Z**2 / 4) / (trials + Z**2)
    low = centre - half if successes else 0.0
    high = centre + half if successes < trials else 1.0
    return low, high
