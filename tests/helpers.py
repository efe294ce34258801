import time
from itertools import cycle, islice
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from mmvbench.problems.kinds import problem_class
from mmvbench.solvers.builtin import BUILT_IN

ROOT = Path(__file__).parents[1]
NOISES = ["white", "unequal", "slow", "neighbours", "heavy", "hum"]
ALL_SOLVERS = [solver.name for solver in BUILT_IN]


def in_turn(*lists):
    """Fewer cases than the product has, with every value of every list in one at least."""
    return list(islice(zip(*map(cycle, lists), strict=True), max(map(len, lists))))


def normal(rng, shape, is_complex=False):
    values = rng.standard_normal(shape)
    return values + 1j * rng.standard_normal(shape) if is_complex else values


def planted(m=100, n=200, L=40, k=10, seed=0, is_complex=False, noise=0.0, A=None):
    rng = np.random.default_rng(seed)
    if A is None:
        A = normal(rng, (m, n), is_complex)
        A /= np.linalg.norm(A, axis=0)
    X = np.zeros((A.shape[1], L), A.dtype)
    X[rng.choice(len(X), k, replace=False)] = normal(rng, (k, L), is_complex)
    return A, A @ X + noise * normal(rng, (len(A), L), is_complex), X


def error(estimate, truth):
    return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)


def support(X):
    return np.flatnonzero(X.any(axis=1)).tolist()


def read(path):
    return pd.read_csv(path)


def untimed(folder, name="trials.csv"):
    table = read(Path(folder) / name)
    return table.drop(columns=[column for column in table if "seconds" in column])


def assert_same_tables(first, second, but=()):
    for name in ("trials.csv", "summary.csv", "curves.csv"):
        tables = (
            untimed(f, name).drop(columns=list(but), errors="ignore") for f in (first, second)
        )
        pd.testing.assert_frame_equal(*tables, check_exact=True)


def instance(seed=0, folder=ROOT, **fields):
    """One trial of a problem, as a spec would describe it."""
    problem = problem_class(fields).parse(fields)
    return problem.make(problem.load(folder), np.random.default_rng(seed))


def lattice(*axes):
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def line_array(degrees, sensors=range(20)):
    """Steering vectors. The sensors' places are in half wavelengths."""
    return np.exp(1j * np.pi * np.outer(sensors, np.sin(np.radians(degrees))))


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return value


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
