"""The options that solvers take. Each algorithm with more of its own extends these."""

from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from mmvbench.schema import Count, NonNegative, Positive, Schema


class Options(Schema):
    max_iter: Count = 1000
    tol: float = Field(default=1e-6, ge=0, lt=1)
    max_seconds: Positive | None = None

    @field_validator("*", mode="before")
    @classmethod
    def _from_numpy(cls, value: Any) -> Any:
        return value.item() if isinstance(value, np.generic) else value

    @property
    def is_compiled(self) -> bool:
        return False


class PursuitOptions(Options):
    """For the algorithms that solve a least-squares problem in every iteration."""

    max_iter: Count = 100


class SelectionOptions(Options):
    """For the algorithms that add one row at a time, and so end after k iterations."""

    max_iter: Count = 10**9


class StochasticOptions(Options):
    batch_size: Count | None = None
    gamma: Positive | Literal["auto"] = "auto"
    gradient: Literal["mean", "sum"] = "mean"
    probabilities: tuple[NonNegative, ...] | None = None
    stop: Literal["confirmed", "change", "objective", "residual"] = "confirmed"
    engine: Literal["numpy", "compiled"] = "numpy"
    parallel: bool = False

    @property
    def is_compiled(self) -> bool:
        """Only compiled loops can run side by side."""
        return self.engine == "compiled" or self.parallel


class GradMPOptions(StochasticOptions, PursuitOptions):
    max_iter: Count = 100
