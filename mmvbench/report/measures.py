"""A result as figures and tables show it: its name, its centre and spread, and how it was taken."""

import numpy as np
import pandas as pd

from mmvbench.files.metrics import METRICS, Average
from mmvbench.files.results import FAILED
from mmvbench.spec.model import Study

SMALLEST_ERROR = 1e-17
"""Stands in for zero under a logarithm. It lies below the rounding of a double."""
LARGEST_DRAWN = 1e12
"""A value that has blown up is drawn here, at the top of its axis."""
NEARLY_INFINITE = 1e300
"""Stands in for infinity, between two of which a quantile or a ratio would be NaN."""
ROUNDING_ERROR = 1e-13
"""Errors below this are all rounding, and count as equal."""
_OTHER_LABELS = {
    "milliseconds": "running time (ms)",
    "batch_size": "batch size b",
    "k": "nonzero rows k",
    "m": "measurements m",
    "L": "signals L",
    "k_over_m": "sparsity k/m",
    "snr_db": "SNR (dB)",
}


def label_of(name: str) -> str:
    """For an axis that shows this metric or setting."""
    return METRICS[name].label if name in METRICS else _OTHER_LABELS.get(name, name)


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def error_of(cells: pd.DataFrame) -> str:
    """The residual stands in where the true X is not known."""
    ended = cells[cells["residual_median"].notna()]
    return "rel_error" if ended["rel_error_median"].notna().all() else "residual"


def average_of(metric: str, average: str | None) -> str:
    return average or ("mean" if metric == "nmse_db" else "median")


def spread(cells: pd.DataFrame, metric: str, average: str | None) -> pd.DataFrame:
    """The columns centre, low and high, for these rows of a summary."""
    average = average_of(metric, average)
    if metric == "nmse_db":  # its quartiles are those of the relative error
        errors = spread(cells, "rel_error", "median").clip(SMALLEST_ERROR)
        decibels = 20 * np.log10(errors)
        return decibels.assign(centre=cells[metric]) if average == "mean" else decibels
    if metric == "success_rate":
        columns = [metric, "success_low", "success_high"]
    elif METRICS[metric].average is Average.MEDIAN:
        columns = [f"{metric}_{average}", f"{metric}_q25", f"{metric}_q75"]
    else:
        columns = [metric, metric, metric]
    return cells[columns].set_axis(["centre", "low", "high"], axis=1).astype(float)


def how_taken(study: Study, metric: str, average: str | None, trials: str, marks: str = "") -> str:
    """`marks` are those that show the spread, if any do."""
    row = METRICS[metric]
    if row.average is Average.ROOT_MEAN_SQUARE:
        return f"over {trials}, {row.remark}" if row.remark else f"over {trials}"
    if metric == "success_rate":
        parts = [f"share of {trials} with {_criterion(study)}"]
        if marks:
            parts.append(f"{marks} are 95% intervals")
    elif row.average is Average.MEDIAN or metric == "nmse_db":
        parts = [f"{average_of(metric, average)} of {trials}"]
        if marks:
            parts.append(f"{marks} span the middle half")
    else:
        parts = [f"mean of {trials}" if row.average is Average.MEAN else f"over {trials}"]
    if row.remark:
        parts.append(row.remark)
    return "; ".join(parts)


def _criterion(study: Study) -> str:
    """`Study.succeeds` in words."""
    if study.score == "exact_support":
        return "the exact support"
    if study.score == "source_distance":
        return f"the right count and no source off by over {study.success_below:g}"
    return f"an error below {study.success_below:g}"


def incomplete(cells: pd.DataFrame, metric: str, average: str | None) -> list[str]:
    """The solvers that this result may flatter, as it leaves out their runs without an answer."""
    is_mean_nmse = metric == "nmse_db" and average_of(metric, average) == "mean"
    if metric == "success_rate" or is_mean_nmse:  # these count such runs as misses
        return []
    return list(cells["solver"][cells[FAILED] + cells["timed_out"] > 0].unique())
