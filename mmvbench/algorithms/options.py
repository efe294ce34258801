"""The options that solvers take. Each algorithm with more of its own extends these."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from mmvbench.schema import Count, NonNegative, Positive, Schema, SchemaError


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


class AllIterationsOptions(Options):
    """For the algorithms that can go on from where they would end."""

    all_iterations: bool = False


class PursuitOptions(AllIterationsOptions):
    """For the algorithms that solve a least-squares problem in every iteration."""

    max_iter: Count = 100


class SelectionOptions(Options):
    """For the algorithms that add one row at a time, and so end after k iterations."""

    max_iter: Count = 10**9


class AutoOptions(SelectionOptions):
    learn_noise: bool = True


class StochasticOptions(AllIterationsOptions):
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
    least_squares: Literal["fast", "pinv"] = "fast"

    @model_validator(mode="after")
    def _check_the_engine(self) -> Self:
        if self.least_squares == "pinv" and self.is_compiled:
            culprit = "parallel" if self.parallel else "engine"
            reason = f"pinv runs only on the NumPy engine; remove `{culprit}`, or use fast"
            raise SchemaError(reason, ("least_squares",))
        return self


def uses_pinv(options: Options) -> bool:
    return isinstance(options, GradMPOptions) and options.least_squares == "pinv"
