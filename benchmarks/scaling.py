"""Time and memory as the problem and the run grow, and the cost of starting up."""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from harness import Problem, gaussian, median_seconds, one_thread, report

import mmvbench
from mmvbench.numerics.linalg import Array

COMMAND = [sys.executable, "-m", "mmvbench"]
LONG_TRACES = """
problem: {m: 40, n: 80, L: 4, k: 4, noise: 0.1}
solvers: [{name: BMStoIHT, max_iter: 300}]
sweep: {batch_size: [5, 10, 20, 40]}
"""


def literal_bmstogradmp(problem: Problem, b: int, tol: float) -> Array:
    """Algorithm 8 line by line, with dense products, sorts and lstsq."""
    A, Y, _, k = problem
    rng = np.random.default_rng(0)
    X, support = np.zeros_like(problem.X), np.empty(0, int)
    for _ in range(100):
        i = int(rng.random() * (len(A) // b))
        A_b, Y_b = A[i * b : (i + 1) * b], Y[i * b : (i + 1) * b]
        gradient = A_b.T @ (A_b @ X - Y_b) / b
        merged = np.union1d(np.argsort(np.linalg.norm(gradient, axis=1))[-2 * k :], support)
        B = np.zeros_like(X)
        B[merged] = np.linalg.lstsq(A[:, merged], Y)[0]
        support = np.argsort(np.linalg.norm(B, axis=1))[-k:]
        previous, X = X, np.zeros_like(X)
        X[support] = B[support]
        if np.linalg.norm(X - previous) < tol * np.linalg.norm(previous):
            break
    return X


def against_the_pseudocode() -> None:
    problem = gaussian(100, 200, 40, 10)
    A, Y, _, k = problem
    calls: dict[str, Callable[[], object]] = {
        "literal": partial(literal_bmstogradmp, problem, 20, 1e-5),
        "ours": partial(mmvbench.solve, A, Y, k, "BMStoGradMP", batch_size=20, tol=1e-5),
    }
    seconds = median_seconds(calls, 31)
    print("Table 1's problem")
    report("literal BMStoGradMP / ours", seconds["literal"] / seconds["ours"], at_least=2)


def ten_times_the_columns() -> None:
    small, large = gaussian(1000, 10_000, 100, 50), gaussian(1000, 100_000, 100, 50)
    data = large.A.nbytes + large.Y.nbytes + large.X.nbytes
    print("(1000, 100000, 100, 50) against n = 10000")
    for name in ("auto", "M-OMP", "BMStoGradMP"):
        calls = {
            size: partial(mmvbench.solve, p.A, p.Y, p.k, name)
            for size, p in (("small", small), ("large", large))
        }
        seconds = median_seconds(calls, 5)
        tracemalloc.start()
        X = calls["large"]().X
        peak = tracemalloc.get_traced_memory()[1] + large.A.nbytes + large.Y.nbytes
        tracemalloc.stop()
        print(f"  {name}: {seconds['large']:.2f} s, error {large.error(X):.0e}")
        report(f"{name}: time", seconds["large"] / seconds["small"], at_most=15)
        report(f"{name}: peak memory, inputs included / (A + Y + X)", peak / data, at_most=2)


def ten_times_the_trials() -> None:
    print("mmvbench run, four cells with traces of 300 iterations")
    measured = []
    with tempfile.TemporaryDirectory() as folder:
        spec = Path(folder, "spec.yaml")
        spec.write_text(LONG_TRACES)
        for trials in (200, 2000):
            arguments = ["run", str(spec), "--out", f"{folder}/{trials}", "--trials", str(trials)]
            measured.append(_seconds_and_peak([*COMMAND, *arguments]))
            print(f"  {trials} trials: {measured[-1][0]:.1f} s, {measured[-1][1] / 2**20:.0f} MiB")
    time_ratio, memory_ratio = np.divide(measured[1], measured[0])
    report("time at ten times the trials", time_ratio, at_most=11)
    report("the runner's peak memory at ten times the trials", memory_ratio, at_most=1.2)


def _seconds_and_peak(command: list[str]) -> tuple[float, int]:
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            peak = max(peak, process.memory_info().rss)
        time.sleep(0.01)
    if process.returncode:
        raise RuntimeError(f"{command} failed")
    return time.perf_counter() - start, peak


def start_up() -> None:
    call = partial(subprocess.run, [*COMMAND, "--help"], check=True, capture_output=True)
    print("Start-up")
    report("mmvbench --help, in seconds", median_seconds({"help": call}, 9)["help"], at_most=0.4)


if __name__ == "__main__":
    with one_thread():
        against_the_pseudocode()
        ten_times_the_columns()
    ten_times_the_trials()
    start_up()
