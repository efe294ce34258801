"""Activity detection in random access: which k of n devices sent their pilots to L antennas?"""

from math import sqrt
from typing import Literal

import numpy as np

from mmvbench.problems.base import Assets, Instance, Shape
from mmvbench.problems.noises import Decibels, normal
from mmvbench.problems.synthetic import Planted


class Activity(Planted):
    """Complex Gaussian pilots of m symbols, and Gaussian channels. k may exceed m."""

    kind: Literal["activity"] = "activity"
    snr_db: Decibels = 0.0
    """The SNR of one device, for each symbol and antenna."""

    def shape(self, assets: Assets) -> Shape:
        return Shape(self.m, self.n, self.L, self.rows, itemsize=16)

    def make(self, assets: Assets, rng: np.random.Generator) -> Instance:
        A = normal(rng, (self.m, self.n), is_complex=True)
        A *= sqrt(self.m) / np.linalg.norm(A, axis=0)
        X, support = self._plant(normal(rng, (self.rows, self.L), is_complex=True), self.n, rng)
        noise = 10 ** (-self.snr_db / 20) * normal(rng, (self.m, self.L), is_complex=True)
        return Instance(A, A @ X + noise, X, support)
