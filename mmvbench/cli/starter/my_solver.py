"""A solver of your own.

mmvbench run my_experiment.yaml --plugin my_solver.py    # on your own sweep
mmvbench run field --plugin my_solver.py --add mine      # on the field suite
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

import mmvbench

Array = NDArray[np.inexact]


@mmvbench.register_solver("MySolver")
def my_solver(A: Array, Y: Array, k: int, step: float = 1.0) -> Iterator[Array]:
    """Hard thresholding pursuit with a fixed step.

    A is (m, n) with unit columns, and Y is (m, L) with unit norm. If your code has absolute
    thresholds, register it with `scaled=False` to get both in the problem's own units.

    Return X of shape (n, L), or yield one for each iteration to get error curves. Further
    parameters, like `step`, become options that a spec can set, sweep and tune.
    """
    X = np.zeros((A.shape[1], Y.shape[1]), Y.dtype)
    support: set[int] = set()
    while True:
        proxy = X + step * A.conj().T @ (Y - A @ X)
        rows = np.argsort(np.linalg.norm(proxy, axis=1))[-k:]
        if set(rows) == support:
            return
        support, X = set(rows), np.zeros_like(X)
        X[rows] = np.linalg.lstsq(A[:, rows], Y)[0]
        yield X
