"""`mmvbench run paper`, side by side with release 1.2.0. It takes about eight minutes."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from time import perf_counter

from harness import report
from release import Checkout, release

ROUNDS = 2
IDLE_ROUNDS = 3

# What `make figures` ran in that release, whatever the paper's specs have become since.
PAST_SPECS = "sparsity signals noise engines baselines step_size video"
PAST_THEORY = "theory -m 40000 -n 12 -k 2 -L 5 -b 20000 --noise 1e-6 --plot results/theory.png"
PAST_RUN = f"run {PAST_SPECS} --report results/report.html"


def seconds(checkout: Checkout, command: str, *more: str) -> float:
    folder, environment = checkout
    # An installed package has its bytecode, so let the warm-up write it.
    environment = environment | {"PYTHONDONTWRITEBYTECODE": ""}
    line = [sys.executable, "-m", "mmvbench", *command.split(), *more]
    start = perf_counter()
    subprocess.run(line, cwd=folder, env=environment, check=True, capture_output=True)
    return perf_counter() - start


if __name__ == "__main__":
    present = Path(__file__).resolve().parents[1], dict(os.environ)
    with release("1.2.0") as past, tempfile.TemporaryDirectory() as out:
        for name, checkout in {"past": past, "present": present}.items():  # compiles the kernels
            seconds(checkout, "run engines --trials 1 --out", f"{out}/{name}")
        before = now = 0.0
        for _ in range(ROUNDS):
            before += (seconds(past, PAST_THEORY) + seconds(past, PAST_RUN, "--fresh")) / ROUNDS
            now += seconds(present, "run paper --fresh --out", out) / ROUNDS
        idle = median(seconds(present, "run paper --out", out) for _ in range(IDLE_ROUNDS))
    print(f"`mmvbench run paper`: {now:.0f} s. `make figures` in release 1.2.0: {before:.0f} s")
    report("now / release 1.2.0", now / before, at_most=1.4)
    report("seconds with nothing to do", idle, at_most=5)
