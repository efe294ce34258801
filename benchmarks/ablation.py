"""Turns off each part of `auto` in turn, and counts what is lost. Usage: ablation.py [TRIALS]"""

import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from calibration import inexact
from geometries import DIPOLES
from harness import seeds
from inexact_kinds import DEVELOPMENT
from instruments import made, measure
from kinds import FAULTS, WEAK, Kind, Trial, gaussian, kind, lamps
from numpy.random import Generator

from mmvbench.evidence.leakage import Sources
from mmvbench.evidence.marginal import Marginal, fit_marginal
from mmvbench.numerics.linalg import Array
from mmvbench.problems import sphere
from mmvbench.problems.noises import normal


def with_reflections(rng: Generator) -> Trial:
    """Two sources at a line array. Each has five reflections, together 3% of its amplitude."""

    def steering(degrees: Array) -> Array:
        return np.exp(1j * np.pi * np.outer(np.arange(20), np.sin(np.radians(degrees))))

    grid, angles = np.arange(-90.0, 91)[:, None], rng.uniform([-25, 5], [-15, 15])
    B = steering(angles)
    for column in B.T:
        column += steering(rng.uniform(-70, 70, 5)) @ normal(rng, (5,), True) * 0.03 / 5**0.5
    Y = B @ normal(rng, (2, 50), True) + 0.03 * normal(rng, (20, 50), True)
    return Trial(steering(grid), Y, {"positions": grid}, angles[:, None], grid, 1, None)


def against_a_reference(rng: Generator) -> Trial:
    """Voltages of two dipoles, less those at the topmost electrode."""
    sensors, positions = sphere.helmet(48), sphere.cortex(25)
    offsets = 0.8 * sensors[:, None] - positions
    A = (offsets / np.linalg.norm(offsets, axis=2, keepdims=True) ** 3).reshape(len(sensors), -1)
    groups = np.sort(rng.choice(len(positions), 2, replace=False))
    S = A.reshape(len(A), -1, 3)[:, groups].reshape(len(A), 6) @ normal(rng, (6, 40), False)
    Y = S + 0.1 * S.std() * normal(rng, S.shape, False)
    top = sensors[:, 2].argmax()
    return Trial(A - A[top], Y - Y[top], {"groups": 3}, groups, None, 0, None)


INEXACT = ("nmr", "minerals", "tides", "pools", "mixed_units")
REGRESSION = {"kind": "regression", "m": 100, "n": 200, "L": 4, "k": 6, "amplitudes": "sizeable"}
KINDS: dict[str, Kind] = FAULTS | {
    "unequal": WEAK["unequal at 5 dB"],
    "rank one with drift": gaussian(fault="drift", L=20, k=8, rank=1, amplitudes="sizeable"),
    "genotypes": gaussian(**REGRESSION, features="genotypes", fault="centred"),
    "lamps": lamps(snr_db=30),
    "reversed sensor": kind(2, kind="line_array", m=6, angles=[20], L=40, fault="reversed_sensors"),
    "room": kind(0.05, kind="microphones", L=40, k=4, snr_db=25, fault="gain_errors"),
    "line array": kind(1, kind="line_array", angles=[0, 20], L=50, levels_db=[0, -25]),
    "dipoles": kind(20, **DIPOLES, m=48, grid_step=20, L=30, k=3, snr_db=15),
    "spikes at most sensors": gaussian(fault="spikes", fault_share=0.05, L=40, k=25),
    "half missing": gaussian(missing=0.5, k=8),
    "few data": kind(m=20, n=200, L=1, k=7),
    "one signal, k = 17": gaussian(L=1, k=17, amplitudes="sizeable"),
    "one signal, large": gaussian(m=150, n=800, L=1, k=30, amplitudes="sizeable"),
    "brain, no baseline": kind(
        baseline=None, kind="evoked", m=64, grid_step=20, L=40, k=2, snr_db=20
    ),
    "k above m": kind(kind="activity", m=30, n=150, L=100, k=40),
    "faint reflections": with_reflections,
    "white at 5 dB": WEAK["white at 5 dB"],
    "reference electrode": against_a_reference,
    **inexact({name: DEVELOPMENT[name] for name in INEXACT}, "inexact"),
}


def _nothing(*_: Any) -> Any:
    return False


def _no_start(search: Any, loss: Any) -> Any:
    return fit_marginal(loss, loss.zero().support)


def _own_variances(model: Marginal) -> float:
    return model.log_likelihood + model.log_prior(len(model.support))


AUTO, LEARNER = "mmvbench.solvers.auto", "mmvbench.solvers.auto.noise.learner.NoiseLearner"
# Each part, with what it is replaced by.
PARTS: dict[str, tuple[str, Any]] = {
    "pass 2": (f"{AUTO}.run_second_pass", lambda search, first: first.candidate),
    "sensors' levels": (f"{LEARNER}._weigh_sensors", _nothing),
    "outliers": (f"{LEARNER}._set_outliers_aside", _nothing),
    "common mode": (f"{LEARNER}._common_level", lambda *_: 1.0),
    "filling in": (f"{LEARNER}.fill", _nothing),
    "one variance for all": (
        "mmvbench.evidence.marginal.Marginal.log_posterior",
        property(_own_variances),
    ),
    "start from all rows": (f"{AUTO}.second_pass.from_all_rows", _no_start),
    "start from too many": (f"{AUTO}.second_pass.from_too_many", _no_start),
    "leading directions": (f"{AUTO}.second_pass.leading_directions", lambda *_: ()),
    "start without a sensor": (
        f"{AUTO}.second_pass.start_without_a_sensor",
        lambda _, rows: rows,
    ),
    "orientation of groups": ("mmvbench.model.groups.Grouped.oriented", lambda loss: loss),
    "leakage": (f"{AUTO}.candidate.find_sources", lambda found, _: Sources.one_each(found.support)),
    "growth with the signal": (f"{LEARNER}.growth_in", lambda *_: None),
    "correlation down the rows": (f"{AUTO}.noise.correlation.noise_spectrum", lambda _: None),
    "guess at mixed units": ("mmvbench.model.problem.guess_units", lambda *_: None),
    "rival noises": (f"{AUTO}.answer._allow_for_other_noises", lambda answer, _: answer),
    "suspect rows": (f"{AUTO}.answer.suspect_rows", lambda evidence, _: evidence.support[:0]),
    "looking ahead": (f"{AUTO}.second_pass._look_ahead", lambda _, peak: peak),
    "cut by the scores": (
        f"{AUTO}.count._above_the_background_by_score",
        lambda candidate: candidate.sources.rows,
    ),
    "error in A": ("mmvbench.evidence.leakage.ERROR_IN_A", 0.0),
    "cut above a background": (f"{AUTO}.count._above_the_background", lambda fit: fit.support),
    "test for overfitting": ("mmvbench.evidence.scores.FitEvidence.chance_fits", None),
}


def without(part: str | None, trials: int) -> pd.DataFrame:
    with patch(*PARTS[part]) if part else nullcontext():
        return pd.DataFrame(measure(made(KINDS, seeds(trials))))


def main(trials: int = 8) -> None:
    parts = [None, *PARTS]
    with ProcessPoolExecutor() as pool:
        whole, *others = pool.map(without, parts, [trials] * len(parts))
    print(f"All parts: {whole.right.sum():.0f} right of {len(whole)}. Without one, the change in")
    print(f"{'':26}{'right':>6}{'wrongly converged':>19}{'false rows at 95%':>19}  most of all for")
    for part, runs in zip(PARTS, others, strict=True):
        change = (runs.right - whole.right).groupby(whole.kind).sum()
        misled = (runs.converged > runs.right).sum() - (whole.converged > whole.right).sum()
        false = (runs.sure - runs.sure_and_true).sum() - (whole.sure - whole.sure_and_true).sum()
        worst = change.idxmin() if change.min() < 0 else ""
        print(f"{part:26}{change.sum():+6.0f}{misled:+19}{false:+19.0f}  {worst}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
