"""What a call of `auto` costs, beside release 1.1.0.

Each release has a process of its own, and the two take turns on every problem.
"""

import os
import subprocess
import sys
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from harness import instances, median_seconds, one_thread, report, seeds
from release import release
from threadpoolctl import threadpool_limits

import mmvbench
from mmvbench.problems.base import Instance

NOISES = ("white", "unequal", "slow", "neighbours", "heavy", "hum")
MEDIUM, LARGE = (300, 3000, 50, 20), (1000, 10_000, 100, 50)
ROUNDS = 5


def make(size: tuple[int, ...], **fields: object) -> Instance:
    (data,) = instances(seeds(1), **dict(zip("mnLk", size, strict=True)), **fields)
    return data


def changed_noise(size: tuple[int, ...], signal: float, gain: float, **fields: object) -> Instance:
    """With the signal times a factor, and the noise of three sensors times another."""
    data = make(size, snr_db=20, **fields)
    noise = data.Y - data.A @ np.asarray(data.X)
    gains = np.where(np.arange(len(noise)) < 3, gain, 1)[:, None]
    return data._replace(Y=signal * (data.Y - noise) + gains * noise)


def six(problem: Callable[..., Instance]) -> list[Callable[[], Instance]]:
    return [partial(problem, noise_law=law) for law in NOISES]


COHERENT = {"kind": "correlated", "column_correlation": 0.95, "noise_law": "unequal", "snr_db": 10}
# Each with its problems, and the k that is given.
CASES: dict[str, tuple[list[Callable[[], Instance]], int]] = {
    "no noise, (100, 200, 40, 10)": ([partial(make, (100, 200, 40, 10))], 10),
    "no noise, (1000, 2000, 100, 100)": ([partial(make, (1000, 2000, 100, 100))], 100),
    "no noise, (1000, 10000, 1000, 50)": ([partial(make, (1000, 10_000, 1000, 50))], 50),
    f"six noises at 10 dB, {MEDIUM}": (six(partial(make, MEDIUM, snr_db=10)), 20),
    f"six noises at 10 dB, {LARGE}": (six(partial(make, LARGE, snr_db=10)), 50),
    f"six noises, {MEDIUM}, k = 10": (six(partial(make, MEDIUM, snr_db=20)), 10),
    "their noise alone": (six(partial(changed_noise, MEDIUM, 0, 1)), 20),
    f"three loud sensors, {MEDIUM}": ([partial(changed_noise, MEDIUM, 1, 30)], 20),
    "coherent, (200, 500, 10000, 4)": ([partial(make, (200, 500, 10_000, 4), **COHERENT)], 4),
}


def serve() -> None:
    """For each line that it reads, the next measurement, in products."""
    with one_thread():
        for problems, given in CASES.values():
            for A, Y, *_ in (problem() for problem in problems):
                for k in (given, None) * ROUNDS:
                    sys.stdin.readline()
                    calls = {"auto": partial(mmvbench.solve, A, Y, k), "one": partial(A.T.dot, Y)}
                    seconds = median_seconds(calls, 1)
                    print(seconds["auto"] / seconds["one"], flush=True)


def compare() -> None:
    command, pipe = [sys.executable, str(Path(__file__).resolve()), "--serve"], subprocess.PIPE
    with release("1.1.0") as (folder, environment), ExitStack() as stack:
        start = partial(
            subprocess.Popen, command, stdin=pipe, stdout=pipe, cwd=folder, text=True, bufsize=1
        )
        workers = [stack.enter_context(start(env=env)) for env in (None, environment)]

        def ask(worker: "subprocess.Popen[str]") -> float:
            assert worker.stdin is not None
            assert worker.stdout is not None
            worker.stdin.write("\n")
            return float(worker.stdout.readline())

        print("Products with k and without: median (dearest), now and in release 1.1.0")
        for name, (problems, _) in CASES.items():
            answers = [[ask(w) for w in workers] for _ in range(len(problems) * ROUNDS * 2)]
            costs = np.median(np.reshape(answers, (len(problems), ROUNDS, 2, 2)), axis=1)
            cells = (f"{np.median(c):.3g} ({c.max():.3g})" for c in costs.T.reshape(4, -1))
            print(f"  {name:<46}" + "".join(f"{cell:>14}" for cell in cells), flush=True)


def tall() -> None:
    data = changed_noise((20_000, 200, 10, 10), 1, 1000)
    tracemalloc.start()
    result = mmvbench.solve(data.A, data.Y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"Tall, (20000, 200, 10, 10): {len(result.support)} rows, {result.noisy_sensors=}")
    report("memory over that of A, of which m x m would be 100", peak / data.A.nbytes, at_most=10)


@contextmanager
def busy_cores() -> Iterator[None]:
    spin = [sys.executable, "-c", "while True: pass"]
    spinners = [subprocess.Popen(spin) for _ in range(os.cpu_count() or 1)]
    try:
        yield
    finally:
        for spinner in spinners:
            spinner.kill()
            spinner.wait()


def threads() -> None:
    print("With every core busy, the time on all BLAS threads over that on one")
    library = {"kind": "correlated", "column_correlation": 0.99, "noise_law": "unequal"}
    for name, data in {
        "a coherent library, (156, 105, 9025, 30)": make(
            (156, 105, 9025, 30), **library, snr_db=20
        ),
        f"three loud sensors, {MEDIUM}": changed_noise(MEDIUM, 1, 30),
        f"white noise, {LARGE}": make(LARGE, snr_db=10),
    }.items():

        def solve(limit: int | None, data: Instance = data) -> None:
            with threadpool_limits(limit):
                mmvbench.solve(data.A, data.Y)

        with busy_cores():
            seconds = median_seconds({"all": partial(solve, None), "one": partial(solve, 1)}, 5)
        report(name, seconds["all"] / seconds["one"], at_most=1.4)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    if "--serve" in sys.argv:
        serve()
    else:
        compare()
        tall()
        threads()
