"""A result as figures and tables show it: its name, its centre and spread, and how it was taken."""

import numpy as np
import pandas as pd

from mmvbench.files.results import FAILED
from mmvbench.spec.model import Study

SHARES = ("success_rate", "precision", "recall")
SMALLEST_ERROR = 1e-17
NEARLY_INFINITE = 1e300
"""Stands in for infinity, between two of which a quantile or a ratio would be NaN."""
ROUNDING_ERROR = 1e-13
"""Errors below this are all rounding, and count as equal."""
LABELS = {
    "rel_error": "relative error",
    "nmse_db": "NMSE (dB)",
    "residual": "relative residual",
    "frame_error": "error of the frames",
    "source_distance": "distance of the worst source",
    "source_rmse": "RMS error of the positions",
    "psnr": "PSNR (dB)",
    "seconds": "running time (s)",
    "milliseconds": "running time (ms)",
    "success_rate": "success rate",
    "batch_size": "batch size b",
    "k": "nonzero rows k",
    "m": "measurements m",
    "L": "signals L",
    "k_over_m": "sparsity k/m",
    "snr_db": "SNR (dB)",
}


def label_of(name: str) -> str:
    return LABELS.get(name, name)


def error_of(cells: pd.DataFrame) -> str:
    """The residual stands in where the true X is not known."""
    ended = cells[cells["residual_median"].notna()]
    return "rel_error" if ended["rel_error_median"].notna().all() else "residual"


def average_of(metric: str, average: str | None) -> str:
    return average or ("mean" if metric == "nmse_db" else "median")


def spread(cells: pd.DataFrame, metric: str, average: str | None) -> pd.DataFrame:
    """The columns centre, low and high, for these rows of a summary."""
    average = average_of(metric, average)
    if metric == "nmse_db":
        errors = spread(cells, "rel_error", "median").clip(SMALLEST_ERROR)
        decibels = 20 * np.log10(errors)
        return decibels.assign(centre=cells[metric]) if average == "mean" else decibels
    columns = [f"{metric}_{average}", f"{metric}_q25", f"{metric}_q75"]
    if metric in (*SHARES, "source_rmse"):
        columns = [metric, "success_low", "success_high"] if metric == SHARES[0] else [metric] * 3
    return cells[columns].set_axis(["centre", "low", "high"], axis=1).astype(float)


def how_taken(study: Study, metric: str, average: str | None, trials: str, marks: str = "") -> str:
    """`marks` are those that show the spread, if any do."""
    if metric == "success_rate":
        criterion = {
            "exact_support": "the exact support",
            "source_distance": f"the right count and no source off by over {study.success_below:g}",
        }.get(study.score or "", f"an error below {study.success_below:g}")
        return f"share of {trials} with {criterion}" + f"; {marks} are 95% intervals" * bool(marks)
    if metric in SHARES:
        return f"mean of {trials}"
    if metric == "source_rmse":
        return f"over {trials}, without any in which too few sources were found"
    text = f"{average_of(metric, average)} of {trials}"
    text += f"; {marks} span the middle half" * bool(marks)
    return text + "; no value where too few sources were found" * (metric == "source_distance")


def incomplete(cells: pd.DataFrame, metric: str, average: str | None) -> list[str]:
    """The solvers that this result may flatter, as it leaves out their runs without an answer."""
    if metric == "success_rate" or (metric, average_of(metric, average)) == ("nmse_db", "mean"):
        return []
    return list(cells["solver"][cells[FAILED] + cells["timed_out"] > 0].unique())
