"""Turns off each part of `auto` in turn, and counts what is lost. Usage: ablation.py [TRIALS]"""

import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from harness import seeds
from instruments import measure
from kinds import (
    FAULTS,
    WEAK,
    Kind,
    Trial,
    drift,
    from_spec,
    gaps,
    gaussian,
    planted,
    sizeable,
    spikes,
)
from numpy.random import Generator

from mmvbench.evidence.leakage import Sources
from mmvbench.evidence.marginal import likeliest
from mmvbench.model.linalg import Array
from mmvbench.problems.noises import normal
from mmvbench.problems.sphere import cortex

DEGREES = np.arange(-90.0, 91)[:, None]


def genotypes(rng: Generator) -> Trial:
    A = rng.binomial(2, rng.uniform(0.1, 0.5, 200), (100, 200)).astype(float)
    return planted(rng, A, sizeable(rng, 6, 4), lambda _, Y, noise: Y - Y.mean(axis=0) + noise)


def peaks(rng: Generator) -> Trial:
    distances = np.arange(300)[:, None, None] - rng.uniform(0, 300, (6, 2))
    A = np.exp(-((distances / 3) ** 2)).sum(axis=2) + 1e-3 * rng.random((300, 6))
    return planted(rng, A, rng.uniform(0.3, 1, (3, 3)), lambda _, Y, noise: Y + abs(noise), 25)


def reversed_sensor(rng: Generator) -> Trial:
    trial = from_spec(DEGREES, 2, kind="line_array", m=6, angles=[20], L=40)(rng)
    return trial._replace(Y=trial.Y * np.array([[1], [-1], [1], [1], [1], [1]]))


def room(rng: Generator) -> Trial:
    """Four loudspeakers before 30 microphones, with gain errors of 5% and eight reflections."""
    microphones = rng.uniform(-0.5, 0.5, (30, 1, 2))
    grid = np.mgrid[-0.5:0.5:17j, -0.5:0.5:17j].reshape(2, -1).T

    def steering(places: Array) -> Array:
        distances = np.sqrt(((microphones - places) ** 2).sum(axis=2) + 1)
        return np.exp(-2j * np.pi * distances / 0.15) / distances

    places = np.mgrid[-0.25:0.25:2j, -0.25:0.25:2j].reshape(2, 4).T + rng.uniform(-0.1, 0.1, (4, 2))
    echoes = sum(steering(rng.uniform(-0.6, 0.6, (4, 2))) for _ in range(2))
    B = steering(places) * (1 + 0.05 * normal(rng, (30, 1), True)) + 0.07 * echoes
    Y = B @ normal(rng, (4, 40), True) + 0.05 * normal(rng, (30, 40), True)
    return Trial(steering(grid), Y, places, grid, 1 / 16)


DIPOLES = {"m": 48, "grid_step": 20, "L": 30, "k": 3, "orientation": "free", "off_grid": True}
BRAIN = from_spec(kind="evoked", m=64, grid_step=20, L=40, k=2, snr_db=20)
KINDS: dict[str, Kind] = FAULTS | {
    "unequal": WEAK["unequal at 5 dB"],
    "rank one with drift": gaussian(drift, L=20, k=8, rank=1),
    "genotypes": genotypes,
    "peaks": peaks,
    "reversed sensor": reversed_sensor,
    "room": room,
    "line array": from_spec(
        DEGREES, 1, kind="line_array", angles=[0, 20], L=50, levels_db=[0, -25]
    ),
    "dipoles": from_spec(cortex(20), 20, kind="evoked", snr_db=15, noise_law="white", **DIPOLES),
    "spikes at most sensors": gaussian(spikes, L=40, k=25),
    "half missing": gaussian(partial(gaps, share=0.5), k=8),
    "few data": from_spec(m=20, n=200, L=1, k=7),
    "brain, no baseline": lambda rng: BRAIN(rng)._replace(options=None),
    "k above m": from_spec(kind="activity", m=30, n=150, L=100, k=40),
}


def _nothing(*_: Any) -> Any:
    return False


def _no_start(search: Any, loss: Any) -> Any:
    return likeliest(loss, loss.zero().support)


AUTO, LEARNER = "mmvbench.solvers.auto", "mmvbench.model.noise_learner.Learner"
# Each part, with what it is replaced by.
PARTS: dict[str, tuple[str, Any]] = {
    "pass 2": (f"{AUTO}.second_pass", lambda search, first: first),
    "sensors' levels": (f"{LEARNER}._weigh_sensors", _nothing),
    "outliers": (f"{LEARNER}._set_outliers_aside", _nothing),
    "common mode": (f"{LEARNER}._common_level", lambda *_: 1.0),
    "filling in": (f"{LEARNER}.fill", _nothing),
    "start from all rows": (f"{AUTO}.learned_noise.from_all_rows", _no_start),
    "start from too many": (f"{AUTO}.learned_noise.from_too_many", _no_start),
    "leading directions": (f"{AUTO}.learned_noise.leading_directions", lambda _: ()),
    "start without a sensor": (f"{AUTO}.learned_noise.unmasked", lambda _, rows: rows),
    "orientation of groups": ("mmvbench.model.groups.Grouped.oriented", lambda loss: loss),
    "leakage": (f"{AUTO}.search.find_sources", lambda found, _: Sources.one_each(found.support)),
    "error in A": ("mmvbench.evidence.leakage.ERROR_IN_A", 0.0),
    "cut above a background": (f"{AUTO}.answer._above_the_background", lambda fit: fit.support),
    "test of luck": ("mmvbench.evidence.scores.FitEvidence.could_be_luck", False),
}


def without(part: str | None, trials: int) -> pd.DataFrame:
    with patch(*PARTS[part]) if part else nullcontext():
        return pd.DataFrame(measure(KINDS, seeds(trials)))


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
