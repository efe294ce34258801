"""One row for each cell: the centre and the spread of its trials."""

from collections import defaultdict
from collections.abc import Iterator
from math import inf, nan, sqrt
from typing import Any

import numpy as np
import pandas as pd

from mmvbench.files.results import FAILED, SINCE_FORMAT_3, count_column
from mmvbench.numerics.linalg import Array
from mmvbench.report.folder import ResultFolder
from mmvbench.report.measures import NEARLY_INFINITE, SMALLEST_ERROR
from mmvbench.solvers.result import Status

STATUSES = (*map(str, Status), FAILED)
_SPREAD = {"q10": 0.1, "q25": 0.25, "median": 0.5, "q75": 0.75, "q90": 0.9}
_SPREAD_OF = ("rel_error", "residual", "iterations", "seconds", "frame_error", "psnr")
OF_SOURCES = (*(f"source_distance_{name}" for name in ("mean", *_SPREAD)), *SINCE_FORMAT_3)
STATISTICS = (
    "trials",
    "success_rate",
    "success_low",
    "success_high",
    *map(count_column, STATUSES),
    "precision",
    "recall",
    *(f"{metric}_{name}" for metric in _SPREAD_OF for name in ("mean", *_SPREAD)),
    "wrongly_converged",
    *OF_SOURCES,
    "nmse_db",
)

Z = 1.959964  # the 97.5% point of the normal distribution


def summarise(folder: ResultFolder) -> pd.DataFrame:
    rows = list(_rows(folder))
    measures = [c for c in STATISTICS if c.startswith(("rel_error", "residual", "source"))]
    for row in rows:
        row |= {name: inf for name in measures if row.get(name, 0) > NEARLY_INFINITE / 1e10}
    return pd.DataFrame(rows).reindex(columns=[*folder.settings, *STATISTICS])


def _rows(folder: ResultFolder) -> Iterator[dict[str, Any]]:
    studies = {study.name: study for study in folder.studies}
    columns = {name: folder.trials[name].to_numpy() for name in folder.trials}
    with_truth = set(columns["study"][~np.isnan(columns["rel_error"])])
    spread = (*_SPREAD_OF, "source_distance")
    cells = defaultdict[tuple[str, ...], list[int]](list)
    for i, key in enumerate(zip(*(columns[name] for name in folder.settings), strict=True)):
        cells[key].append(i)
    for key, listed in cells.items():
        trials = np.array(listed)
        row: dict[str, Any] = dict(zip(folder.settings, key, strict=True), trials=len(trials))
        row |= {count_column(s): int((columns["status"][trials] == s).sum()) for s in STATUSES}
        for metric in (*spread, "precision", "recall", *SINCE_FORMAT_3):
            sample = columns[metric][trials]
            sample = np.minimum(sample[~np.isnan(sample)], NEARLY_INFINITE)
            if len(sample) and metric in spread:
                quantiles = np.quantile(sample, list(_SPREAD.values())).tolist()
                row |= {f"{metric}_{name}": q for name, q in zip(_SPREAD, quantiles, strict=True)}
            mean = f"{metric}_mean" if metric in spread else metric
            power = 2 if metric in SINCE_FORMAT_3 else 1  # which are root mean squares
            row[mean] = float(np.mean(sample**power) ** (1 / power)) if len(sample) else nan
        if not np.isnan(columns["rel_error"][trials]).all():
            row["nmse_db"] = _nmse_db(columns["rel_error"][trials])
        study = studies.get(row["study"])
        # A run that failed or was cut off is no success.
        if study and (study.score or row["study"] in with_truth):
            is_right = study.succeeds({name: column[trials] for name, column in columns.items()})
            successes = int(is_right.sum())
            if study.score:
                is_sure = columns["status"][trials] == Status.CONVERGED
                row["wrongly_converged"] = int((is_sure & ~is_right).sum())
            row["success_rate"] = successes / len(trials)
            row["success_low"], row["success_high"] = wilson_interval(successes, len(trials))
        yield row


def _nmse_db(errors: Array) -> float:
    """The mean is taken before the logarithm. A run without an answer counts as X = 0."""
    errors = np.where(np.isnan(errors), 1, errors).clip(SMALLEST_ERROR)
    with np.errstate(over="ignore"):
        return float(10 * np.log10(np.mean(errors**2)))


def wilson_interval(successes: int, trials: int) -> tuple[float, float]:
    """The 95% score interval, which unlike the usual one stays honest at 0% and 100%."""
    centre = (successes + Z**2 / 2) / (trials + Z**2)
    half = Z * sqrt(successes * (trials - successes) / trials + Z**2 / 4) / (trials + Z**2)
    return (centre - half if successes else 0.0), (centre + half if successes < trials else 1.0)
