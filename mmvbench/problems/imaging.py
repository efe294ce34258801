"""A few bright pixels of a square image, seen in projections or in k-space."""

from math import ceil, isqrt, sqrt
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from mmvbench.numerics.linalg import Array
from mmvbench.problems.synthetic import Linear
from mmvbench.schema import SchemaError


class Imaging(Linear):
    """A square image of n pixels, seen by m parallel rays or in m random 2-D Fourier samples."""

    kind: Literal["tomography", "mri"]

    @model_validator(mode="after")
    def _is_square(self) -> Self:
        if isqrt(self.n) ** 2 != self.n:
            raise SchemaError("must be the pixels of a square, such as 256", ("n",))
        if self.kind == "mri" and self.m > self.n:
            raise SchemaError("cannot exceed n, the number of samples to choose from", ("m",))
        return self

    @property
    def _is_complex(self) -> bool:
        return self.complex or self.kind == "mri"

    def _matrix(self, rng: np.random.Generator) -> Array:
        side = isqrt(self.n)
        pixels = np.indices((side, side)).reshape(2, -1)
        if self.kind == "mri":
            samples = pixels[:, rng.choice(self.n, self.m, replace=False)]
            return np.exp(-2j * np.pi * (samples.T @ pixels) / side) / sqrt(self.m)
        # Parallel rays, a pixel apart, from evenly spread directions.
        rays = ceil(sqrt(2) * (side - 1))
        view, ray = np.divmod(np.arange(self.m), rays)
        angles = np.pi * (view + rng.random()) / (view[-1] + 1)
        normals = np.column_stack([np.cos(angles), np.sin(angles)])
        distances = normals @ (pixels - (side - 1) / 2) - (ray - (rays - 1) / 2)[:, None]
        return (1 - abs(distances)).clip(0)
