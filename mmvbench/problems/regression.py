"""Multi-task regression: m samples of n features, of which k explain all L targets."""

from typing import ClassVar, Literal

import numpy as np
from scipy.special import ndtri

from mmvbench.numerics.linalg import Array
from mmvbench.problems.noises import autoregressive
from mmvbench.problems.synthetic import Linear


class Regression(Linear):
    """The features derive from Gaussians, which may have a `column_correlation`."""

    kind: Literal["regression"] = "regression"
    features: Literal["gaussian", "skewed", "genotypes"] = "gaussian"
    """`gaussian` and `skewed` (log-normal) ones are centred. `genotypes` are 0, 1 or 2."""
    may_correlate: ClassVar[bool] = True

    def _matrix(self, rng: np.random.Generator) -> Array:
        def latent() -> Array:
            draws = rng.standard_normal((self.m, self.n))
            return autoregressive(draws, self.column_correlation or 0)

        if self.features == "genotypes":  # the count of copies of an allele
            cuts = ndtri(rng.uniform(0.1, 0.5, self.n))
            return (latent() < cuts).astype(float) + (latent() < cuts)
        A = np.exp(0.7 * latent()) if self.features == "skewed" else latent()
        return A - A.mean(axis=0)
