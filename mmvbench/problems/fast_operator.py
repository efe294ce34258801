"""A problem too large for a matrix: m random rows of a DCT with random signs, never formed."""

from math import sqrt
from typing import Literal, Self

import numpy as np
from pydantic import model_validator
from scipy.fft import dct, idct
from scipy.sparse.linalg import LinearOperator

from mmvbench.model.features import Feature
from mmvbench.numerics.linalg import Array
from mmvbench.problems.base import Assets, Instance, Shape
from mmvbench.problems.synthetic import Planted
from mmvbench.schema import NonNegative, SchemaError


class FastOperator(Planted):
    kind: Literal["operator"] = "operator"
    noise: NonNegative = 0.0
    """The standard deviation of the white noise in each entry of Y."""

    @model_validator(mode="after")
    def _is_wide(self) -> Self:
        if self.m > self.n:
            raise SchemaError("cannot exceed n, the number of rows to choose from", ("m",))
        return self

    def shape(self, assets: Assets) -> Shape:
        return Shape(self.m, self.n, self.L, self.rows, form=Feature.OPERATOR)

    def make(self, assets: Assets, rng: np.random.Generator) -> Instance:
        A = scrambled_dct(self.m, self.n, rng)
        X, support = self._plant(rng.standard_normal((self.rows, self.L)), self.n, rng)
        return Instance(A, A @ X + self.noise * rng.standard_normal((self.m, self.L)), X, support)


def scrambled_dct(m: int, n: int, rng: np.random.Generator) -> LinearOperator:
    """Its columns have about unit norm."""
    rows = np.sort(rng.choice(n, m, replace=False))
    signs = rng.choice([-1.0, 1.0], (n, 1)) * sqrt(n / m)

    def forward(X: Array) -> Array:
        return dct(signs * X.reshape(n, -1), axis=0, norm="ortho", overwrite_x=True)[rows]

    def backward(R: Array) -> Array:
        full = np.zeros((n, R.size // m), R.dtype)
        full[rows] = R.reshape(m, -1)
        full = idct(full, axis=0, norm="ortho", overwrite_x=True)
        full *= signs
        return full

    return LinearOperator((m, n), forward, backward, forward, float, backward)
