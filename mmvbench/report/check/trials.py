"""Compares each trial with the same trial of a reference. Seeds are fixed, so they should agree.

Another CPU or BLAS changes the last digits, and that sends a few runs down another path.
"""

from collections.abc import Iterator
from math import nan
from pathlib import Path

import numpy as np
import pandas as pd

from mmvbench.files.metrics import METRICS, metric_names
from mmvbench.files.results import write_csv
from mmvbench.report.folder import ResultFolder, cell_name

FILE = "outcomes.csv"

_ERRORS = metric_names(lambda metric: metric.is_error and metric.is_per_trial and metric.in_check)
_NUMBERS = ("trial", *_ERRORS, "iterations")
_CLOSE = 0.01
"""Two values agree if they are within this share of each other, plus _ROUNDING."""
_ROUNDING = 1e-11
_MAY_STRAY = 0.1
"""The share of a cell's trials that may disagree."""


def write_outcomes(run: ResultFolder, reference: Path) -> None:
    """All that does not depend on the clock, to five digits."""
    table = run.trials[[*run.settings, *_NUMBERS, "status"]].copy()
    for column in _NUMBERS:
        template = "{:.5g}" if column in _ERRORS else "{:.0f}"
        table[column] = table[column].map(template.format, na_action="ignore")
    write_csv(reference / FILE, list(table), table.to_dict("records"))


def differences(run: ResultFolder, reference: ResultFolder) -> Iterator[str]:
    """None for a reference of format 1, which kept no trials."""
    if reference.manifest["format"] == 1:
        return
    later = [name for name in _ERRORS if METRICS[name].is_optional]
    theirs = reference.table(FILE, _NUMBERS, later=dict.fromkeys(later, nan))
    errors = [name for name in _ERRORS if name not in later or theirs[name].notna().any()]
    settings = [column for column in run.settings if column in theirs]
    both = run.trials.merge(theirs, on=[*settings, "trial"], suffixes=("", "_before"))
    for key, cell in both.groupby(settings, sort=False):
        for change in _changes(cell, [*errors, "iterations", "status"]):
            yield f"{cell_name(dict(zip(settings, key, strict=True)))}: {change}"


def _changes(cell: pd.DataFrame, columns: list[str]) -> Iterator[str]:
    for column in columns:
        now, before = cell[column].to_numpy(), cell[f"{column}_before"].to_numpy()
        if column == "status":
            strayed = now != before
        else:
            strayed = ~np.isclose(now, before, _CLOSE, _ROUNDING, equal_nan=True)
        if strayed.sum() > int(_MAY_STRAY * len(cell)):
            i = strayed.argmax()
            first, was = (v if column == "status" else f"{v:.4g}" for v in (now[i], before[i]))
            yield (
                f"{column} differs in {strayed.sum()} of {len(cell)} trials, "
                f"as in trial {cell['trial'].iloc[i]:.0f}: {first}, was {was}"
            )
