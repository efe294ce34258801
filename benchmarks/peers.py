"""Times whole calls of mmvbench and of other libraries, on the same data and one thread."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import skglm
from abess.linear import MultiTaskRegression
from harness import Problem, gaussian, median_seconds, one_thread, report
from sklearn.linear_model import MultiTaskLasso
from spams_plugin import somp

import mmvbench
from mmvbench.numerics.linalg import Array

# (m, n, L, k): rounds, and the targets for peer / auto, auto / A^T Y and SPAMS / M-OMP.
CASES = {
    (100, 200, 40, 10): (31, 1.3, None, 1 / 1.5),
    (1000, 2000, 100, 100): (9, 4, 2, 1.5),
    (1000, 10000, 100, 50): (5, 5, 2, 8),
}
LASSO_PENALTY = 0.2  # of the smallest penalty that gives X = 0


def peers(problem: Problem) -> dict[str, Callable[[], Array]]:
    """Each peer gets the memory order that it prefers, converted off the clock."""
    A, Y, _, k = problem
    A_fortran, Y_fortran = np.asfortranarray(A), np.asfortranarray(Y)
    alpha = LASSO_PENALTY * np.linalg.norm(A.T @ Y, axis=1).max() / len(A)

    def abess() -> Array:
        model = MultiTaskRegression(support_size=[k], fit_intercept=False, thread=1)
        return model.fit(A, Y).coef_

    def lasso_with_refit(lasso: Any) -> Array:
        model = lasso(alpha=alpha, fit_intercept=False).fit(A_fortran, Y_fortran)
        support = np.argsort(np.linalg.norm(model.coef_, axis=0))[-k:]
        X = np.zeros_like(problem.X)
        X[support] = np.linalg.lstsq(A[:, support], Y)[0]
        return X

    return {
        "SPAMS somp": lambda: somp(A_fortran, Y_fortran, k),
        "abess": abess,
        "scikit-learn": lambda: lasso_with_refit(MultiTaskLasso),
        "skglm": lambda: lasso_with_refit(skglm.MultiTaskLasso),
    }


def compare(shape: tuple[int, int, int, int]) -> None:
    rounds, over_peers, over_product, over_spams = CASES[shape]
    problem = gaussian(*shape)
    A, Y, _, k = problem
    others = peers(problem)
    solvers = {
        "auto": lambda: mmvbench.solve(A, Y, k).X,
        "M-OMP": lambda: mmvbench.solve(A, Y, k, "M-OMP").X,
        "BMStoGradMP": lambda: mmvbench.solve(A, Y, k, "BMStoGradMP").X,
        **others,
    }
    seconds = median_seconds({"A^T Y": lambda: A.T @ Y, **solvers}, rounds)

    print(f"(m, n, L, k) = {shape}")
    for name, time in seconds.items():
        error = f"error {problem.error(solvers[name]()):.0e}" if name in solvers else ""
        print(f"  {name:<14}{1e3 * time:10.3f} ms  {error}")
    fastest = min(others, key=seconds.__getitem__)
    report(f"{fastest} / auto", seconds[fastest] / seconds["auto"], at_least=over_peers)
    if over_product:
        report("auto / A^T Y", seconds["auto"] / seconds["A^T Y"], at_most=over_product)
    report("SPAMS somp / M-OMP", seconds["SPAMS somp"] / seconds["M-OMP"], at_least=over_spams)


if __name__ == "__main__":
    warnings.simplefilter("ignore", FutureWarning)
    with one_thread():
        for case in CASES:
            compare(case)
