"""The paper's seven specs, side by side with release 1.1.0. It takes about six minutes."""

import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

from harness import report
from release import release

SPECS = ("sparsity", "signals", "noise", "engines", "baselines", "step_size", "video")
ROUNDS = 2


def seconds(checkout: Path, environment: dict[str, str] | None, *arguments: str) -> float:
    command, start = [sys.executable, "-m", "mmvbench", "run", *arguments], perf_counter()
    subprocess.run(command, cwd=checkout, env=environment, check=True, capture_output=True)
    return perf_counter() - start


if __name__ == "__main__":
    with release("1.1.0") as past, tempfile.TemporaryDirectory() as out:
        checkouts = {"before": past, "now": (Path(__file__).parents[1], None)}
        means = dict.fromkeys(checkouts, 0.0)
        for name, checkout in checkouts.items():  # so that both have compiled their kernels
            seconds(*checkout, "engines", "--trials", "1", "--out", f"{out}/{name}-warm-up")
        for name, checkout in [*checkouts.items()] * ROUNDS:
            means[name] += seconds(*checkout, *SPECS, "--fresh", "--out", f"{out}/{name}") / ROUNDS
        page = ("--report", f"{out}/report.html")
        idle = seconds(*checkouts["now"], *SPECS, "--out", f"{out}/now", *page)
    print(f"The paper's specs: {means['now']:.0f} s, and {means['before']:.0f} s in release 1.1.0")
    report("release 1.1.0 / now", means["before"] / means["now"], at_least=1.6)
    report("seconds with nothing to do, the report included", idle, at_most=5)
