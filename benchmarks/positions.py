"""Sources between the columns. Usage: positions.py [TRIALS [PART_OF_A_NAME ...]]"""

import sys
import warnings
from time import perf_counter

import numpy as np
import pandas as pd
from geometries import GEOMETRIES
from harness import one_thread, seeds
from kinds import Kind, Trial
from scipy.optimize import linear_sum_assignment

import mmvbench
from mmvbench.numerics.linalg import Array


def matched(scene: Trial, found: Array) -> Array | None:
    """The order in which they belong to the true sources, if they are right."""
    if len(found) != len(scene.truth):
        return None
    steps = (scene.truth[:, None] - found) / scene.step
    order = linear_sum_assignment((steps**2).sum(axis=2))[1]
    return order if (abs(found[order] - scene.truth) <= scene.step).all() else None


def outcome(scene: Trial, k: int | None) -> dict[str, float]:
    start = perf_counter()
    plain = mmvbench.solve(scene.A, scene.Y, k, **scene.options)
    middle = perf_counter()
    result = mmvbench.solve(scene.A, scene.Y, k, positions=scene.grid, **scene.options)
    seen = {"grid seconds": middle - start, "seconds": perf_counter() - middle}
    on_grid = np.asarray(scene.grid)[plain.support if plain.groups is None else plain.groups]
    positions, stated = np.asarray(result.positions), np.asarray(result.position_errors)
    order, grid_order = matched(scene, positions), matched(scene, on_grid)
    seen |= {"right": order is not None, "grid right": grid_order is not None}
    seen["converged"] = result.status == "converged"
    for name, found, rows in (("", positions, order), ("grid ", on_grid, grid_order)):
        if rows is not None:
            errors = found[rows] - scene.truth
            seen[f"{name}worst"] = np.linalg.norm(errors, axis=1).max()
            if scene.bounds is not None and np.isfinite(scene.bounds).all():
                seen[f"{name}over bound"] = np.mean((errors / scene.bounds) ** 2)
    if order is not None:
        seen["over stated"] = np.mean(((positions[order] - scene.truth) / stated[order]) ** 2)
    return seen


def measure(make: Kind, trials: range) -> dict[str, float]:
    scenes = [make(np.random.default_rng(seed)) for seed in trials]
    outcome(scenes[0], None)  # warm-up
    told = pd.DataFrame([outcome(scene, len(scene.truth)) for scene in scenes])
    untold = pd.DataFrame([outcome(scene, None) for scene in scenes])
    both, means = pd.concat([told, untold]), told.mean()
    return {
        "right, k": 100 * means["right"],
        "no k": 100 * untold["right"].mean(),
        "grid, k": 100 * means["grid right"],
        "grid, no k": 100 * untold["grid right"].mean(),
        "converged": 100 * both["converged"].mean(),
        "wrongly": 100 * (both["converged"] & ~both["right"]).mean(),
        "/ bound": means.get("over bound", np.nan) ** 0.5,
        "grid / bound": means.get("grid over bound", np.nan) ** 0.5,
        "/ stated": means.get("over stated", np.nan) ** 0.5,
        "worst": told.median().get("worst", np.nan),
        "grid worst": told.median().get("grid worst", np.nan),
        "time / grid": both["seconds"].sum() / both["grid seconds"].sum(),
    }


def main(trials: str = "100", *wanted: str) -> None:
    print("Shares in %. Ratios are root mean squares over the right answers, with k given.")
    print("`worst` is the median distance of the worst source, in the grid's units.")
    names = [name for name in GEOMETRIES if not wanted or any(part in name for part in wanted)]
    table = pd.DataFrame({name: measure(GEOMETRIES[name], seeds(int(trials))) for name in names})
    print(table.T.to_string(float_format="{:.3g}".format, na_rep=""))


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    with one_thread():
        main(*sys.argv[1:])
