"""What the toolkit adds to the work itself: reading a CSV file, and running a quick solver."""

import shutil
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path
from time import perf_counter
from timeit import timeit

import numpy as np
import pandas as pd

from mmvbench.files.arrays import read_array


def reading(folder: Path) -> None:
    parts = np.random.default_rng(0).standard_normal((2, 2000, 2000))
    for array in (parts[0], parts[0] + 1j * parts[1]):
        np.savetxt(path := folder / "A.csv", array, delimiter=",")
        readers = (
            partial(read_array, str(path)),
            partial(np.loadtxt, path, array.dtype, delimiter=","),
        )
        ours, numpy = np.min([[timeit(read, number=1) for read in readers] for _ in range(7)], 0)
        tracemalloc.start()
        read_array(str(path))
        peak = tracemalloc.get_traced_memory()[1] / array.nbytes
        tracemalloc.stop()
        print(f"{array.dtype} CSV: {ours / numpy:.2f} x loadtxt's time, {peak:.1f} x its array")


def running(folder: Path, solver: str, trials: int, *more: str) -> None:
    """The difference between two runs leaves out the time to start."""
    spec = folder / "quick.yaml"
    spec.write_text(f"problem: {{m: 10, n: 20, L: 2, k: 1}}\nsolvers: [{solver}]\nfigures: []")
    command = [sys.executable, "-m", "mmvbench", "run", str(spec), "--jobs", "1", "--fresh", *more]

    def seconds(trials: int) -> float:
        start, options = perf_counter(), ["--trials", str(trials), "--out", str(folder / "out")]
        subprocess.run([*command, *options], check=True, capture_output=True)
        return perf_counter() - start

    rounds = []
    for _ in range(5):
        few, many = seconds(trials // 20), seconds(trials + trials // 20)
        solve = pd.read_csv(folder / "out" / "trials.csv")["seconds"].median()
        rounds.append((1e3 * solve, 1e3 * (many - few) / trials))
    solve, cost = np.median(rounds, axis=0)
    print(f"{solver}: {solve:.3f} ms cost {cost:.2f} ms in a run, {cost / solve:.1f} times as much")


def running_in_octave(folder: Path) -> None:
    code = "function X = empty(A, Y)\n  X = zeros(columns(A), columns(Y));\nend\n"
    (plugin := folder / "empty.m").write_text(code)
    running(folder, "empty", 1000, "--plugin", str(plugin))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        reading(Path(scratch))
        running(Path(scratch), "M-OMP", 20_000)
        if shutil.which("octave-cli"):
            running_in_octave(Path(scratch))
