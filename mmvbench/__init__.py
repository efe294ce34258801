"""Joint-sparse recovery: given A and Y = AX + noise, find the X with few nonzero rows.

A is (m, n): m measurements, or sensors, and n candidate columns. Y is (m, L), with a column for
each of L signals. X is (n, L), and all its columns are nonzero in the same k rows, the support.

Call `help` on any of these for the details:

    solve                   recovers X from A and Y
    minimize                does the same for another objective than least squares
    Result, Status          what both return
    Objective               what `minimize` needs of an objective
    MultinomialLogistic     an objective for classification
    register_solver         adds a solver of your own
    register_objective      lets specs name an objective of your own
    JointSparseRegressor    `solve` as a scikit-learn estimator (needs the extra `sklearn`)
    mmvbench.theory         the paper's convergence bounds (import it first)
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mmvbench.estimator import JointSparseRegressor as JointSparseRegressor
    from mmvbench.model.logistic import MultinomialLogistic
    from mmvbench.model.objective import Objective
    from mmvbench.solvers.api import minimize, solve
    from mmvbench.solvers.registry import register_objective, register_solver
    from mmvbench.solvers.result import Result, Status

__version__ = "1.2.0"

__all__ = [
    "MultinomialLogistic",
    "Objective",
    "Result",
    "Status",
    "minimize",
    "register_objective",
    "register_solver",
    "solve",
]

# Imported on first use, so that `mmvbench --help` does not wait for NumPy and SciPy.
_MODULES = {
    "JointSparseRegressor": "estimator",  # not in __all__, since it needs scikit-learn
    "MultinomialLogistic": "model.logistic",
    "Objective": "model.objective",
    "Result": "solvers.result",
    "Status": "solvers.result",
    "minimize": "solvers.api",
    "register_objective": "solvers.registry",
    "register_solver": "solvers.registry",
    "solve": "solvers.api",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'mmvbench' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"mmvbench.{_MODULES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
