"""Data and timing that the benchmarks share.

Past releases run this file and `kinds.py` too, so both import only modules that those have.
"""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

import mmvbench
from mmvbench.problems.base import Instance
from mmvbench.problems.kinds import problem_class

Array = NDArray[Any]

FIRST_SEED = int(os.environ.get("FIRST_SEED", 100_000))  # the methods were developed on lower ones


class Problem(NamedTuple):
    A: Array
    Y: Array
    X: Array
    k: int

    def error(self, estimate: Array) -> float:
        return float(np.linalg.norm(estimate - self.X) / np.linalg.norm(self.X))


def planted(k: int, seed: int = FIRST_SEED, **fields: object) -> Problem:
    ((A, Y, X, *_),) = instances([seed], k=k, **fields)
    return Problem(A, Y, np.asarray(X), k)


def gaussian(m: int, n: int, L: int, k: int, seed: int = FIRST_SEED, noise: float = 0) -> Problem:
    return planted(k, seed, m=m, n=n, L=L, noise=noise)


def seeds(count: int, cell: int = 0) -> range:
    return range(FIRST_SEED + cell * count, FIRST_SEED + (cell + 1) * count)


def instances(seeds: Iterable[int], **fields: object) -> Iterator[Instance]:
    """Trials of a problem, as a spec would describe it."""
    problem = problem_class(fields).parse(fields)
    assets = problem.load(Path())
    return (problem.make(assets, np.random.default_rng(seed)) for seed in seeds)


def one_thread() -> AbstractContextManager[object]:
    mmvbench.solve(np.eye(2), np.ones(2), 1)  # loads SciPy's BLAS, so that the limit reaches it
    return threadpool_limits(1)


def median_seconds(calls: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Interleaved, so that a change in the machine's load falls on all alike.

    In each round a quick call is repeated for about 20 ms, and its median is kept.
    """
    repeats = {}
    for name, call in calls.items():
        call()  # warm-up: imports, compilation, caches
        repeats[name] = max(1, int(0.02 / _seconds(call)))
    times = [
        [np.median([_seconds(call) for _ in range(repeats[name])]) for name, call in calls.items()]
        for _ in range(rounds)
    ]
    return dict(zip(calls, np.median(times, axis=0).tolist(), strict=True))


def _seconds(call: Callable[[], object]) -> float:
    start = perf_counter()
    call()
    return perf_counter() - start


def report(what: str, value: float, *, at_least: float = 0, at_most: float = np.inf) -> None:
    target = f"at least {at_least:g}" if at_least else f"at most {at_most:g}"
    outcome = "met" if at_least <= value <= at_most else "MISSED"
    print(f"  {what:<58}{value:8.4g}  ({target}: {outcome})", flush=True)
