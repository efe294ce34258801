"""`auto` on noise as instruments have it. Usage: real_noise.py [FOLDER_WITH_LEAD_FIELD]"""

import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from harness import instances, one_thread, report, seeds
from sklearn.linear_model import MultiTaskLassoCV

import mmvbench

NOISES = ("white", "unequal", "slow", "neighbours", "heavy", "hum")
EVOKED = (("white", 0), ("white", 20), ("brain", 0), ("brain", 20), ("slow_brain", 10))
SCENES: tuple[dict[str, Any], ...] = (
    *({"angles": [-20, 10, 35], "L": 200, "grid_step": step} for step in (1, 0.25)),
    *({"angles": [0, 3, 30], "L": 50, "snr_db": 10, "grid_step": step} for step in (1, 0.25)),
    {"angles": [0, 4], "L": 50, "snr_db": 10, "grid_step": 0.25, "coherent": True},
    {"angles": [0, 5, 30], "L": 10, "snr_db": -5},
    {"angles": [0, 20], "L": 50, "levels_db": [0, -25]},
)


def sized(m: int, n: int, L: int, k: int) -> dict[str, int]:
    return {"m": m, "n": n, "L": L, "k": k}


def six_noises(size: dict[str, int], trials: int) -> None:
    print(f"Six noises at 10 and 20 dB, {size}, {trials} trials of each")
    right: dict[int | None, list[bool]] = {size["k"]: [], None: []}
    for cell, (law, snr) in enumerate((law, snr) for law in NOISES for snr in (10, 20)):
        for data in instances(seeds(trials, cell), **size, noise_law=law, snr_db=snr):
            for k in right:
                result = mmvbench.solve(data.A, data.Y, k)
                is_exact = np.array_equal(result.support, np.asarray(data.support))
                right[k].append(is_exact and result.status == "converged")
    for k in right:
        report(f"k = {k}: exact and converged", float(np.mean(right[k])), at_least=0.95)


def line_array(trials: int = 100) -> None:
    print(f"Line array, {trials} trials of each of seven scenes")
    for given, target in ((True, 132), (False, 125)):
        outcomes = []
        for cell, scene in enumerate(SCENES):
            for data in instances(seeds(trials, cell), kind="line_array", **scene):
                truth = np.ravel(np.asarray(data.sources))
                result = mmvbench.solve(data.A, data.Y, len(truth) if given else None)
                found = scene.get("grid_step", 1) * result.support - 90
                is_right = len(found) == len(truth) and abs(found - truth).max() <= 1
                outcomes.append((is_right, result.status == "converged"))
        right, converged = np.array(outcomes).T
        print(f"  k given: {given}; by scene {right.reshape(-1, trials).mean(axis=1)}")
        report("successes in 140", 140 * right.mean(), at_least=target)
        report("share of converged that is wrong", 1 - right[converged].mean(), at_most=0.05)


def compressible(trials: int = 20) -> None:
    errors = []
    for data in instances(seeds(trials), **sized(64, 256, 8, 256), decay=1, snr_db=30):
        assert data.X is not None
        lasso = MultiTaskLassoCV(fit_intercept=False).fit(data.A, data.Y).coef_.T
        estimates = (mmvbench.solve(data.A, data.Y).X, lasso)
        errors.append([np.linalg.norm(X - data.X) / np.linalg.norm(data.X) for X in estimates])
    ours, theirs = np.mean(errors, axis=0)
    print(f"Compressible, {trials} trials")
    report("mean error without k, against MultiTaskLassoCV's", ours, at_most=theirs)


def evoked(lead_field: Path, trials: int = 25) -> None:
    print(f"Evoked MEG with its baseline, {4 * trials} trials of each of five cells")
    outcomes = []
    cells = ((law, snr, k) for law, snr in EVOKED for k in range(2, 6))
    for cell, (law, snr, k) in enumerate(cells):
        fields = {"matrix": f"{lead_field}:A", "k": k, "noise_law": law, "snr_db": snr}
        for data in instances(seeds(trials, cell), kind="evoked", **fields):
            for given in (k, None):
                result = mmvbench.solve(data.A, data.Y, given, noise_samples=data.noise_samples)
                is_exact = np.array_equal(result.support, np.asarray(data.support))
                outcomes.append((is_exact, result.status == "converged"))
    for first, target in enumerate((0.9, 0.87)):
        right, converged = np.array(outcomes[first::2]).T
        print(f"  k given: {not first}; by cell {right.reshape(len(EVOKED), -1).mean(axis=1)}")
        report("exact", right.mean(), at_least=target)
        report("share of converged that is wrong", 1 - right[converged].mean(), at_most=0.02)
        report("share of right that is converged", converged[right].mean(), at_least=0.85)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    with one_thread():
        six_noises(sized(300, 3000, 50, 20), trials=20)
        six_noises(sized(1000, 10_000, 100, 50), trials=5)
        line_array()
        compressible()
        for folder in map(Path, sys.argv[1:]):
            evoked(folder / "leadfield.npz")
