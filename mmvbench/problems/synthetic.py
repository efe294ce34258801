"""Random problems: the paper's Gaussian one, and the families of phase-transition studies."""

from math import sqrt
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import softmax

from mmvbench.model.linalg import Array, Indices, energy
from mmvbench.problems.base import Assets, Instance, Problem, Shape, sensed
from mmvbench.schema import Count, NonNegative, SchemaError

Correlation = Annotated[float, Field(gt=-1, lt=1)]


class Planted(Problem):
    """X has k Gaussian rows in random places."""

    m: Count
    n: Count
    L: Count
    k: Count | None = None
    k_over_m: Annotated[float, Field(gt=0, le=1e6)] | None = None

    @model_validator(mode="after")
    def _has_one_sparsity(self) -> Self:
        if (self.k is None) == (self.k_over_m is None):
            raise SchemaError("give either `k` or `k_over_m`")
        return self

    @property
    def rows(self) -> int:
        return self.k or max(1, round(self.m * (self.k_over_m or 0)))

    def shape(self, assets: Assets) -> Shape:
        return Shape(self.m, self.n, self.L, self.rows)

    def _plant(self, rows: Array, n: int, rng: np.random.Generator) -> tuple[Array, Indices]:
        support = np.sort(rng.choice(n, len(rows), replace=False))
        X = np.zeros((n, self.L), rows.dtype)
        X[support] = rows
        return X, support


class Linear(Planted):
    """Y = A X + noise, where A has unit columns."""

    kind: Literal["gaussian", "bernoulli", "fourier", "correlated"] = "gaussian"
    noise: NonNegative = 0.0
    snr_db: Annotated[float, Field(ge=-300, le=300)] | None = None
    complex: bool = False
    column_correlation: Correlation | None = None
    signal_correlation: Correlation = 0.0
    rank: Count | None = None
    per_signal: bool = False
    dictionary: str | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.noise and self.snr_db is not None:
            raise SchemaError("give the noise as `noise` or as `snr_db`, not both", ("snr_db",))
        if (self.kind == "correlated") != (self.column_correlation is not None):
            raise SchemaError("`kind: correlated` and `column_correlation` go together")
        if self.kind == "fourier" and self.m > self.n:
            raise SchemaError("cannot exceed n, the number of Fourier rows to choose from", ("m",))
        if self.rank and self.rank > min(self.rows, self.L):
            raise SchemaError(f"cannot exceed min(k, L) = {min(self.rows, self.L)}", ("rank",))
        return self

    @property
    def _is_complex(self) -> bool:
        return self.complex or self.kind == "fourier"

    def asset_key(self) -> object:
        return self.dictionary and (self.dictionary, self.n)

    def load(self, folder: Path) -> Assets:
        assets = Assets()
        if self.dictionary:
            assets.read_dictionary(self.dictionary, self.n, folder)
        return assets

    def shape(self, assets: Assets) -> Shape:
        atoms = assets.arrays["dictionary"].shape[1] if self.dictionary else self.n
        matrices = self.L if self.per_signal else 1
        return Shape(self.m, atoms, self.L, self.rows, matrices, 16 if self._is_complex else 8)

    def make(self, assets: Assets, rng: np.random.Generator) -> Instance:
        D = assets.arrays.get("dictionary")
        if self.per_signal:
            A = np.stack([self._matrix(rng) for _ in range(self.L)])
        else:
            A = self._matrix(rng)
        X, support = self._plant(self._live_rows(rng), self.shape(assets).n, rng)
        if D is not None:
            X = D @ X
        Y = sensed(A, X)
        sigma = self.noise
        if self.snr_db is not None:
            sigma = sqrt(energy(Y) / Y.size) * 10 ** (-self.snr_db / 20)
        if sigma:
            Y = Y + sigma * self._normal(rng, *Y.shape)
        return Instance(A, Y, X, support, D)

    def _normal(self, rng: np.random.Generator, *shape: int) -> Array:
        """Entries of unit variance, real or complex."""
        if self._is_complex:
            return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / sqrt(2)
        return rng.standard_normal(shape)

    def _matrix(self, rng: np.random.Generator) -> Array:
        if self.kind == "bernoulli":
            A = rng.choice([-1.0, 1.0], (self.m, self.n))
        elif self.kind == "fourier":
            phases = np.outer(rng.choice(self.n, self.m, replace=False), np.arange(self.n)) % self.n
            A = np.exp(-2j * np.pi * phases / self.n)
        else:
            A = _autoregressive(self._normal(rng, self.m, self.n), self.column_correlation or 0)
        return A / np.linalg.norm(A, axis=0)

    def _live_rows(self, rng: np.random.Generator) -> Array:
        sources = self._normal(rng, self.rank or self.rows, self.L)
        sources = _autoregressive(sources, self.signal_correlation)
        if self.rank is None:
            return sources
        return self._normal(rng, self.rows, self.rank) @ sources / sqrt(self.rank)


class Logistic(Planted):
    """m samples of n Gaussian features, in L classes that depend on k of the features."""

    kind: Literal["logistic"] = "logistic"
    objective: str = "logistic"
    L: Annotated[int, Field(ge=2)]

    def make(self, assets: Assets, rng: np.random.Generator) -> Instance:
        A = rng.standard_normal((self.m, self.n))
        weights = rng.standard_normal((self.rows, self.L))
        # Softmax ignores a shift of a whole row, so only centred rows can be recovered.
        X, support = self._plant(weights - weights.mean(axis=1, keepdims=True), self.n, rng)
        return Instance(A, rng.multinomial(1, softmax(A @ X, axis=1)).astype(float), X, support)


def _autoregressive(M: Array, correlation: float) -> Array:
    """In place: columns i and j get the correlation^|i - j|, and keep their variance."""
    if correlation:
        for j in range(1, M.shape[1]):
            M[:, j] = correlation * M[:, j - 1] + sqrt(1 - correlation**2) * M[:, j]
    return M
