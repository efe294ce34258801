"""`auto` on faulty instruments, beside release 1.1.0. Usage: instruments.py [TRIALS]

Each release runs in a process of its own, at the same time and on one thread.
"""

import json
import pickle
import re
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd
from harness import one_thread, report, seeds
from kinds import FAULTS, UNSEEN, WEAK, Kind, Trial, gaussian
from release import release

import mmvbench

CLEAN = {"no fault": gaussian(), "white at 5 dB": WEAK["white at 5 dB"]}
KINDS = FAULTS | WEAK | UNSEEN | CLEAN


def outcome(trial: Trial, k: int | None) -> dict[str, float]:
    options, start = trial.options, perf_counter()
    try:
        result = mmvbench.solve(trial.A, trial.Y, k, **options)
    except ValueError:  # as release 1.1.0 refuses missing entries
        return {"right": 0, "converged": 0}
    seen = {
        "seconds": perf_counter() - start,
        "right": trial.is_right(result.support if result.groups is None else result.groups),
        "converged": result.status == "converged",
    }
    if seen["right"] and (advice := re.search(r"use k = (\d+)", result.reason)):
        followed = mmvbench.solve(trial.A, trial.Y, int(advice[1]), **options)
        seen["spoilt"] = not trial.is_right(followed.support)
    if getattr(result, "inclusion", None) is not None and trial.grid is None:
        sure, sets = (
            np.flatnonzero(np.asarray(result.inclusion) >= 0.95),
            result.credible_sets or [],
        )
        blamed = (result.noisy_sensors, result.noisy_signals, result.outliers)
        seen |= {
            "sure": len(sure),
            "sure_and_true": np.isin(sure, trial.truth).sum(),
            "sets": len(sets),
            "sets_that_hold": sum(np.isin(rows, trial.truth).any() for rows in sets),
            "blames": any(np.size(np.asarray(found)) for found in blamed),
        }
    return {name: float(value) for name, value in seen.items()}


def made(kinds: dict[str, Kind], trials: range) -> list[tuple[str, Trial]]:
    return [
        (name, make(np.random.default_rng([seed, cell])))
        for cell, (name, make) in enumerate(kinds.items())
        for seed in trials
    ]


def measure(trials: list[tuple[str, Trial]]) -> list[dict[str, object]]:
    warnings.simplefilter("ignore")
    with one_thread():
        return [
            {"kind": name, "k": bool(k), **outcome(trial, k)}
            for name, trial in trials
            for k in (len(trial.truth), None)
        ]


def compare(trials: int) -> None:
    problems = made(KINDS, seeds(trials))
    command = [sys.executable, str(Path(__file__).resolve()), "--given"]
    with release("1.1.0") as (folder, environment), tempfile.TemporaryFile() as given:
        pickle.dump(problems, given)  # as that release cannot make them
        given.seek(0)
        past = subprocess.Popen(
            command, cwd=folder, env=environment, stdin=given, stdout=subprocess.PIPE
        )
        now = pd.DataFrame(measure(problems))
        before = pd.DataFrame(json.loads(past.communicate()[0]))
    both = pd.concat({"now": now, "1.1.0": before}, names=["release"]).reset_index()
    print(f"Right, in % of {trials} trials, with k and without")
    table = both.pivot_table("right", "kind", ["release", "k"], sort=False)
    print((100 * table).round().to_string())

    for title, kinds, targets in (
        ("The faults", FAULTS, (0.95, 0.9)),
        ("Five noises at 5 dB", WEAK, (0.85, 0.68)),
        ("Kinds that played no part in the design", UNSEEN, (0.93, 0.8)),
    ):
        print(title)
        ours, theirs = (runs[runs.kind.isin(list(kinds))] for runs in (now, before))
        for k, target in zip((True, False), targets, strict=True):
            report(f"right, k given: {k}", ours[ours.k == k].right.mean(), at_least=target)
        right, converged = ours[ours.right == 1], ours[ours.converged == 1]
        report("share of right that is converged", right.converged.mean(), at_least=0.8)
        report("share of converged that is wrong", 1 - converged.right.mean(), at_most=0.02)
        solved = theirs.seconds.notna()
        report("time over 1.1.0's", ours.seconds[solved].sum() / theirs.seconds.sum(), at_most=0.5)
    print(f"How sure, over {now.sure.sum():.0f} rows and {now.sets.sum():.0f} sets")
    report("true, of rows given 0.95", now.sure_and_true.sum() / now.sure.sum(), at_least=0.95)
    report("sets that hold a true row", now.sets_that_hold.sum() / now.sets.sum(), at_least=0.95)
    report(
        "clean problems with any blame", now[now.kind.isin(list(CLEAN))].blames.mean(), at_most=0.01
    )
    spoilt = now.get("spoilt", pd.Series()).sum() / now.right.sum()
    report("right answers that their advice spoils", spoilt, at_most=0.01)


if __name__ == "__main__":
    if "--given" in sys.argv:
        print(json.dumps(measure(pickle.load(sys.stdin.buffer))))
    else:
        compare(int(sys.argv[1]) if sys.argv[1:] else 40)
