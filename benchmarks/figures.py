"""The three sweeps of Figures 1 to 6, against release 1.0.0. It takes about four minutes."""

import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np
from harness import report
from release import release

from mmvbench.solvers.compiled import load_kernels


def seconds(checkout: Path, environment: dict[str, str] | None) -> float:
    specs = [f"experiments/{name}.yaml" for name in ("sparsity", "signals", "noise")]
    with tempfile.TemporaryDirectory() as out:
        command, start = (
            [sys.executable, "-m", "mmvbench", "run", *specs, "--out", out],
            perf_counter(),
        )
        subprocess.run(command, cwd=checkout, env=environment, check=True, capture_output=True)
        return perf_counter() - start


if __name__ == "__main__":
    load_kernels(np.dtype(float))
    now = seconds(Path(__file__).parents[1], None)
    with release("1.0.0") as past:
        before = seconds(*past)
    print(f"Figures 1 to 6 at 50 trials: {now:.0f} s, and {before:.0f} s in release 1.0.0")
    report("release 1.0.0 / now", before / now, at_least=3)
