"""Whether what `auto` says is true, on each kind of problem. Usage: calibration.py [TRIALS]

Every trial is solved with its true k and without. It also draws docs/calibration.png.
"""

import re
import sys
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml
from harness import Array, one_thread, report, seeds
from inexact_kinds import DEVELOPMENT, HELD_OUT, Case
from kinds import FAULTS, UNSEEN, WEAK, Kind, Trial, gaussian, kind
from matplotlib import rc_context
from matplotlib.figure import Figure
from numpy.random import Generator

import mmvbench
from mmvbench.evidence.thresholds import SURE
from mmvbench.report.figures.layout import RC

ROOT = Path(__file__).resolve().parents[1]
TRIALS = 20
MANY_ROWS = 100
EDGES = np.array([0.02, 0.1, 0.3, 0.5, 0.7, 0.9, SURE, 1])
"""Of the bins of the curve. Nearly all rows lie below the first, and are left out."""


def field_suite() -> dict[str, Kind]:
    """Its problems with a sparse X."""
    spec = yaml.safe_load((ROOT / "experiments" / "field.yaml").read_text("utf-8"))
    kinds = {}
    for study in spec["studies"]:
        score = study.get("score", spec["score"])
        if score != "rel_error":
            step = study["success_below"] if score == "source_distance" else 0
            kinds[f"field: {study['name']}"] = kind(step, **study["problem"])
    return kinds


def positive(
    matrix: Callable[[Generator], Array], k: int, L: int, noise: float, is_relative: bool = False
) -> Kind:
    """A matrix without negative entries, and amounts that differ tenfold.

    The noise is a share of each reading if it `is_relative`, and otherwise of a usual reading.
    """

    def make(rng: Generator) -> Trial:
        A = matrix(rng)
        rows = np.sort(rng.choice(A.shape[1], k, replace=False))
        X = np.zeros((A.shape[1], L))
        X[rows] = 10 ** -rng.random((k, 1)) * rng.uniform(0.7, 1.3, (k, L))
        signal = A @ X
        sizes = signal if is_relative else np.sqrt(np.mean(signal**2))
        Y = signal + noise * sizes * rng.standard_normal(signal.shape)
        return Trial(A, Y, {}, rows, None, 0, None, X)

    return make


def pools(rng: Generator) -> Array:
    """Each of 240 samples is in 4 of 56 pools."""
    return (rng.random((56, 240)).argsort(axis=0) < 4).astype(float)


def mask(rng: Generator) -> Array:
    """Each of 64 readings sees a random half of 256 pixels."""
    return (rng.random((64, 256)) < 0.5).astype(float)


FURTHER: dict[str, Kind] = {
    "no fault": gaussian(),
    "few rows at 0 dB": gaussian(k=5, snr_db=0),
    "ten rows at 2 dB": gaussian(snr_db=2),
    "one signal at 12 dB": gaussian(L=1, k=8, snr_db=12),
    "two signals at 8 dB": gaussian(L=2, snr_db=8),
    "many signals at -8 dB": gaussian(L=200, snr_db=-8),
    "rows that fall off": gaussian(k=12, decay=1.5),
    "signals of rank 2": gaussian(rank=2, snr_db=12),
    "complex at 3 dB": gaussian(complex=True, L=4, snr_db=3),
    "a matrix for each signal": gaussian(per_signal=True, m=32, L=6, k=6, snr_db=8),
    "noise through A": gaussian(noise_law="brain", snr_db=10),
    "pools with a relative error": positive(pools, 8, 3, 0.15, is_relative=True),
    "a mask of zeros and ones": positive(mask, 10, 4, 0.03),
}


def inexact(cases: Mapping[str, Callable[[Generator], Case]], label: str) -> dict[str, Kind]:
    """No X makes their Y. So the size of a source is that of least squares on the true rows."""

    def make(case: Callable[[Generator], Case], rng: Generator) -> Trial:
        A, Y, truth, keywords = case(rng)
        width = keywords.get("groups", 1)
        columns = (width * truth[:, None] + np.arange(width)).ravel()
        X = np.zeros((A.shape[1], Y.shape[1]), Y.dtype)
        X[columns] = np.linalg.lstsq(A[:, columns], Y)[0]
        return Trial(A, Y, keywords, truth, None, 0, None, X)

    return {f"{label}: {name}": partial(make, case) for name, case in cases.items()}


INEXACT = inexact(DEVELOPMENT, "inexact") | inexact(HELD_OUT, "held out")
KINDS = FAULTS | WEAK | UNSEEN | FURTHER | field_suite() | INEXACT


def are_true(trial: Trial, rows: Array) -> Array:
    """On a grid, a row is true if it lies within a step of a source."""
    if trial.grid is None:
        return np.isin(rows, trial.truth)
    distances = np.linalg.norm(trial.grid[rows][:, None] - trial.truth, axis=2)
    return distances.min(axis=1) <= trial.step


def misses_only_weak_rows(trial: Trial, found: Array, limits: Array | None) -> bool:
    """Whether all that was found is true, and all that was missed lies below its limit."""
    if trial.X is None or trial.grid is not None or limits is None:
        return False
    missed = np.setdiff1d(trial.truth, found)
    norms = np.linalg.norm(trial.X.reshape(len(limits), -1)[missed], axis=1)
    return bool(are_true(trial, found).all() and (norms < limits[missed]).all())


def outcome(trial: Trial, k: int | None) -> dict[str, Any]:
    result = mmvbench.solve(trial.A, trial.Y, k, **trial.options)
    found = result.support if result.groups is None else result.groups
    inclusion = np.asarray(result.inclusion)
    sure, possible = np.flatnonzero(inclusion >= SURE), np.flatnonzero(inclusion > EDGES[0])
    if trial.grid is not None:  # several rows pass for one source, so their chances cannot be told
        possible = possible[:0]

    is_right, is_converged = trial.is_right(found), result.status == "converged"
    is_excused = misses_only_weak_rows(trial, found, result.detection_limit)
    return {
        "right": is_right,
        "sure": len(sure),
        "sure, false": (~are_true(trial, sure)).sum(),
        "converged": is_converged,
        "under limit": is_converged and not is_right and is_excused,
        "wrong": is_converged and not is_right and not is_excused,
        "other k": k is not None and bool(re.search(r"k = \d|raise k", result.reason)),
        "many rows": len(found) > max(MANY_ROWS, 2 * len(trial.truth)),
        "chances": inclusion[possible],
        "are true": are_true(trial, possible),
    }


def measure(trials: int) -> pd.DataFrame:
    runs = []
    for cell, (name, make) in enumerate(KINDS.items()):
        for seed in seeds(trials, cell):
            trial = make(np.random.default_rng(seed))
            for k in (len(trial.truth), None):
                runs.append({"kind": name, "k": k is not None, **outcome(trial, k)})
    return pd.DataFrame(runs)


def curve(runs: pd.DataFrame) -> pd.DataFrame:
    """For each bin: the mean probability that was given, the share that is true, the count."""
    rows = pd.DataFrame({name: np.concatenate([*runs[name]]) for name in ("chances", "are true")})
    bins = rows.groupby(pd.cut(rows.chances, EDGES), observed=True)
    return bins.mean().assign(rows=bins.size())


def draw(curves: dict[str, pd.DataFrame], path: Path) -> None:
    with rc_context(RC):
        figure = Figure(figsize=(4.6, 4.2), layout="constrained")
        ax = figure.subplots()
        ax.plot([0, 1], [0, 1], color="0.6", linestyle="--", linewidth=1, label="ideal")
        for (label, points), colour in zip(curves.items(), ("#0072B2", "#D55E00"), strict=True):
            shares = points["are true"]
            errors = 2 * np.sqrt(shares * (1 - shares) / points.rows)
            ax.errorbar(points.chances, shares, errors, fmt="o-", color=colour, label=label)
        ax.set(xlabel="probability that auto gave", ylabel="share of those rows that are true")
        ax.set(title="Calibration, with two standard errors", aspect="equal")
        ax.legend(loc="upper left")
        figure.savefig(path, dpi=130)


def summarise(runs: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Print the tables, and give the curves."""
    counts = runs.drop(columns=["k", "chances", "are true"]).groupby("kind", sort=False).sum()
    true_shares = 1 - counts["sure, false"] / counts.sure
    print(f"Counts over {len(runs) // len(counts)} answers of each kind, half of them with k")
    print(counts.assign(**{"sure, % true": (100 * true_shares).round(1)}).to_string())
    print(counts.sum().to_frame("all").T.to_string())

    curves = {"with k": curve(runs[runs.k]), "without k": curve(runs[~runs.k])}
    print(pd.concat(curves).round(3).to_string())
    report("true, of the sure rows of the worst kind", true_shares.min(), at_least=SURE)
    wrong = runs.wrong.sum() / runs.converged.sum()
    report("wrong, of converged, but for sources under the limit", wrong, at_most=0.02)
    report("true k beside which another is named", runs["other k"][runs.k].mean(), at_most=0.02)
    report(f"answers of over {MANY_ROWS} rows", runs["many rows"].sum(), at_most=0)
    return curves


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with one_thread():
        all_runs = measure(int(sys.argv[1]) if sys.argv[1:] else TRIALS)
    draw(summarise(all_runs), ROOT / "docs" / "calibration.png")
