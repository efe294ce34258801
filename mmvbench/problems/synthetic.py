"""Random problems: the paper's Gaussian one, and the families of phase-transition studies."""

from math import sqrt
from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import softmax

from mmvbench.model.dictionary import checked_dictionary
from mmvbench.model.inputs import sensed
from mmvbench.numerics.linalg import Array, Indices
from mmvbench.problems.base import Assets, Instance, Problem, Shape
from mmvbench.problems.faults import Faulty
from mmvbench.problems.noises import Decibels, NoiseLaw, autoregressive, normal, recorder, rms
from mmvbench.schema import Count, NonNegative, SchemaError

Correlation = Annotated[float, Field(gt=-1, lt=1)]


class Planted(Problem):
    """X has k Gaussian rows in random places."""

    m: Count
    """The number of measurements: A is m x n."""
    n: Count
    L: Count
    """The number of signals: X is n x L."""
    k: Count | None = None
    k_over_m: Annotated[float, Field(gt=0, le=1e6)] | None = None
    """In place of k, which is then rounded, and at least 1."""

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


class Linear(Faulty, Planted):
    """Y = A X + noise. A subclass names its `kind`, and may replace `_matrix`, which draws A."""

    noise: NonNegative = 0.0
    """The standard deviation of the noise in each entry of Y."""
    snr_db: Decibels | None = None
    """In place of `noise`: the power of A X over that of the noise."""
    noise_law: NoiseLaw = "white"
    """How the noise is distributed and correlated. noises.py describes the choices."""
    baseline: Count | None = None
    """The solvers are given so many samples of the noise alone. It cannot go with `missing`."""
    decay: NonNegative = 0.0
    """The i-th largest row of X has the norm i^-decay. With k = n, X is compressible."""
    complex: bool = False
    """Complex X and noise. A Gaussian A is then complex too."""
    column_correlation: Correlation | None = None
    """Columns i and j of A have this correlation to the power |i - j|."""
    signal_correlation: Correlation = 0.0
    """The correlation of neighbouring columns of X."""
    rank: Count | None = None
    """The rank of X, if it is to be less than min(k, L)."""
    per_signal: bool = False
    """Whether each column of X is measured by a different A."""
    dictionary: str | None = None
    """`dct` or a file. Then X = D Theta, and it is Theta that has k nonzero rows."""
    amplitudes: Literal["gaussian", "sizeable", "positive"] = "gaussian"
    """The entries of X. `positive` ones lie from 1 to 2, and `sizeable` ones also get a sign."""
    later_fields = (*Faulty.later_fields, "amplitudes")
    may_correlate: ClassVar[bool] = False
    """Whether the class takes `column_correlation` although its kind is not `correlated`."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.noise and self.snr_db is not None:
            raise SchemaError("give the noise as `noise` or as `snr_db`, not both", ("snr_db",))
        is_correlated = self.column_correlation is not None
        if (self.kind == "correlated") != is_correlated and not self.may_correlate:
            raise SchemaError("`kind: correlated` and `column_correlation` go together")
        if self.kind == "fourier" and self.m > self.n:
            raise SchemaError("cannot exceed n, the number of Fourier rows to choose from", ("m",))
        if (self.baseline or self.noise_law != "white") and not self.noise and self.snr_db is None:
            raise SchemaError("`noise_law` and `baseline` need a level: give `noise` or `snr_db`")
        if self.per_signal and "brain" in self.noise_law:
            raise SchemaError("needs one matrix for all signals", ("noise_law",))
        if self.baseline and self.missing:
            raise SchemaError("would be spread by the whitening; remove `baseline`", ("missing",))
        if self.baseline == 1:
            raise SchemaError("needs at least 2 samples", ("baseline",))
        if self.rank and self.rank > min(self.rows, self.L):
            raise SchemaError(f"cannot exceed min(k, L) = {min(self.rows, self.L)}", ("rank",))
        return self

    @property
    def _is_complex(self) -> bool:
        return self.complex or self.kind == "fourier"

    def asset_key(self) -> object:
        return self.dictionary and (self.dictionary, self.n)

    def load(self, folder: Path) -> Assets:
        assets = Assets.read(folder, dictionary=self.dictionary)
        assets.check_dictionary(self.n)
        return assets

    def shape(self, assets: Assets) -> Shape:
        atoms = assets.arrays["dictionary"].shape[1] if "dictionary" in assets.arrays else self.n
        matrices = self.L if self.per_signal else 1
        itemsize = 16 if self._is_complex else 8
        return Shape(self.m, atoms, self.L, self.rows, matrices=matrices, itemsize=itemsize)

    def make(self, assets: Assets, rng: np.random.Generator) -> Instance:
        if self.per_signal:
            return self.sensed_by(np.stack([self._matrix(rng) for _ in range(self.L)]), assets, rng)
        return self.sensed_by(self._matrix(rng), assets, rng)

    def sensed_by(self, A: Array, assets: Assets, rng: np.random.Generator) -> Instance:
        D = assets.arrays.get("dictionary", self.dictionary)
        X, support = self._plant(self._nonzero_rows(rng), self.shape(assets).n, rng)
        if D is not None:
            X = checked_dictionary(D, self.n).forward(X)
        signal = sensed(A, X)
        sigma = self.noise
        if self.snr_db is not None:
            sigma = rms(signal) * 10 ** (-self.snr_db / 20)
        Y = signal
        baseline = None
        if sigma:
            record = recorder(self.noise_law, A, self._is_complex, rng)
            Y = signal + sigma * record(self.L)
            baseline = sigma * record(self.baseline) if self.baseline else None
        data = Instance(A, Y, X, support, dictionary=D, noise_samples=baseline)
        return self.with_faults(data, signal, rng)

    def _normal(self, rng: np.random.Generator, *shape: int) -> Array:
        return normal(rng, shape, self._is_complex)

    def _matrix(self, rng: np.random.Generator) -> Array:
        if self.kind == "bernoulli":
            A = rng.choice([-1.0, 1.0], (self.m, self.n))
        elif self.kind == "fourier":
            phases = np.outer(rng.choice(self.n, self.m, replace=False), np.arange(self.n)) % self.n
            A = np.exp(-2j * np.pi * phases / self.n)
        else:
            A = autoregressive(self._normal(rng, self.m, self.n), self.column_correlation or 0)
        return A / np.linalg.norm(A, axis=0)

    def _nonzero_rows(self, rng: np.random.Generator) -> Array:
        sources = self._normal(rng, self.rank or self.rows, self.L)
        sources = autoregressive(sources, self.signal_correlation)
        if self.amplitudes != "gaussian":
            signs = np.sign(sources) if self.amplitudes == "sizeable" else np.ones_like(sources)
            sources = signs * rng.uniform(1, 2, sources.shape)
        if self.rank is not None:
            sources = self._normal(rng, self.rows, self.rank) @ sources / sqrt(self.rank)
        if self.decay:
            norms = (1.0 + rng.permutation(self.rows)) ** -self.decay
            sources *= (norms / np.linalg.norm(sources, axis=1))[:, None]
        return sources


class RandomMatrix(Linear):
    """A is random and has unit columns.

    It is `gaussian`; `bernoulli`, with random signs; `fourier`, m random rows of the DFT, which
    makes the problem complex; or `correlated`, Gaussian with a `column_correlation`.
    """

    kind: Literal["gaussian", "bernoulli", "fourier", "correlated"] = "gaussian"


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
