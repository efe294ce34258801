"""The small experiment behind `mmvbench theory`: one problem, and the mean error of many runs."""

from typing import Any

import numpy as np

from mmvbench.errors import InputError
from mmvbench.files.arrays import read_array
from mmvbench.memory import require_memory
from mmvbench.model.inputs import as_numbers, checked_k, require_finite
from mmvbench.model.problem import linear_model
from mmvbench.numerics.linalg import Array, energies
from mmvbench.problems.base import Shape
from mmvbench.solvers.api import run_solver
from mmvbench.solvers.driver import align

RUNS, ITERATIONS = 50, 20


def planted(
    matrix: str | None, m: int, n: int, L: int, k: int, noise: float, seed: int
) -> tuple[Array, Array, Array]:
    """A with unit columns, Y and X. A is from the file `matrix`, or else Gaussian."""
    rng = np.random.default_rng(seed)
    require_memory(Shape(m, n, L, k).working_bytes(), f"a matrix of {m} x {n}")
    A = as_numbers(read_array(matrix).array, "A") if matrix else rng.standard_normal((m, n))
    require_finite(A, "A")
    if A.ndim != 2 or not A.any(axis=0).all():
        raise InputError(f"{matrix} must hold a matrix with no zero column")
    A = A / np.linalg.norm(A, axis=0)
    X = np.zeros((A.shape[1], L))
    rows = rng.choice(len(X), checked_k(k, len(X)), replace=False)
    X[rows] = rng.standard_normal((k, L))
    return A, A @ X + noise * rng.standard_normal((len(A), L)), X


def mean_errors(
    A: Array, Y: Array, X: Array, k: int, solver: str, options: dict[str, Any]
) -> Array:
    """E ||X_t - X||_F over the draws, for t from 0 to ITERATIONS."""
    model = linear_model(A, Y)
    options = options | {"max_iter": ITERATIONS, "tol": 0, "stop": "change"}
    runs = (
        run_solver(model, k, solver, options, seed, lambda estimate, _: energies(estimate - X))
        for seed in range(RUNS)
    )
    _, _, squared = align([trace for _, trace in runs if trace is not None])
    return np.sqrt(squared).mean(axis=0)
