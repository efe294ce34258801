"""A plugin `mine` in the working folder, and a spec that runs it."""

from pathlib import Path

from helpers import read

SPEC = """trials: 3
problem: {m: 20, n: 30, L: 3}
sweep: {k: [2, 3]}
solvers: [M-OMP, mine]
figures: []
"""
ONCE = SPEC.replace("trials: 3", "trials: 1").replace("[2, 3]", "[2]")
RUN = "run s.yaml --plugin p.py --out out"


def plugin(body, top="", spec=SPEC):
    Path("s.yaml").write_text(spec)
    Path("p.py").write_text(
        f"import ctypes, os, random, runpy, signal, sys, time, numpy as np, mmvbench\n{top}\n"
        f"@mmvbench.register_solver\ndef mine(A, Y, k, rng, wait: float = 0):\n    {body}\n"
        "    return mmvbench.solve(A, Y, k).X\n"
    )


def mine(folder="out"):
    return read(f"{folder}/trials.csv").query("solver == 'mine'")
