"""What doubtful problems cost `auto`, beside release 1.2.0. Usage: doubtful.py [TRIALS]

The two take turns on each kind of problem. Every trial is solved with its true k and without.
"""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from answers import Call, answers
from calibration import FURTHER, field_suite
from harness import median_seconds, one_thread, report, seeds
from kinds import WEAK, Kind, Trial
from reflectance import scene
from release import Checkout, release

import mmvbench

RELEASE = "1.2.0"
TRIALS = 20
KNOWN = FURTHER | field_suite()


def named(*names: str) -> dict[str, Kind]:
    return {name: KNOWN.get(name) or KNOWN[f"field: {name}"] for name in names}


SETS = {
    "several signals": WEAK
    | named("few rows at 0 dB", "ten rows at 2 dB", "complex at 3 dB", "rows that fall off")
    | named("neighbours", "faulty-sensors", "regression", "missing"),
    "arrays and MEG": named("array-weak", "array-close", "channel-paths", "meg", "activity"),
    "one or two signals": named("one-signal", "two signals at 8 dB", "correlated", "array-no-k"),
}


def measured(trials: list[Trial], checkout: Checkout | None) -> dict[str, float]:
    twice = [(trial, k) for trial in trials for k in (len(trial.truth), None)]
    calls: list[Call] = [(trial.A, trial.Y, k, trial.options) for trial, k in twice]
    given = answers(calls, checkout)
    right = sum(
        trial.is_right(np.array(sorted(answer.found), int))
        for (trial, _), answer in zip(twice, given, strict=True)
    )
    return {"right": right, "seconds": sum(answer.seconds for answer in given)}


def compare(count: int) -> None:
    with release(RELEASE) as past:
        for title, kinds in SETS.items():
            lines = {}
            for cell, (name, make) in enumerate(kinds.items()):
                trials = [make(np.random.default_rng([seed, cell])) for seed in seeds(count)]
                now, before = measured(trials, None), measured(trials, past)
                lines[name] = now | {f"{key}, {RELEASE}": value for key, value in before.items()}
            table = pd.DataFrame(lines).T
            table.loc["all"] = table.sum()
            table["time over then"] = table.seconds / table[f"seconds, {RELEASE}"]
            print(f"{title}: {2 * count} answers of each kind\n{table.round(2).to_string()}")


def large_scene() -> None:
    A, Y, X, true_k = scene()
    print(f"A scene of {(*A.shape, Y.shape[1], true_k)} with an inexact A")
    for k in (true_k, None):
        calls: dict[str, Callable[[], object]] = {
            "auto": partial(mmvbench.solve, A, Y, k),
            "one": partial(A.T.dot, Y),
        }
        with one_thread():
            seconds = median_seconds(calls, 3)
        is_exact = np.array_equal(mmvbench.solve(A, Y, k).support, np.flatnonzero(X.any(axis=1)))
        what = f"products with k = {k}, where the support is exact: {is_exact}"
        report(what, seconds["auto"] / seconds["one"], at_most=20)


if __name__ == "__main__":
    compare(int(sys.argv[1]) if sys.argv[1:] else TRIALS)
    large_scene()
