"""An evoked response in MEG: a few sources with correlated pulses, and a baseline of the noise."""

from math import sqrt
from pathlib import Path
from typing import Literal

import numpy as np

from mmvbench.model.inputs import as_numbers
from mmvbench.model.linalg import Array, energy
from mmvbench.problems.base import Assets, Instance, Problem, Shape
from mmvbench.problems.noises import Decibels, NoiseLaw, recorder
from mmvbench.schema import Count


class Evoked(Problem):
    kind: Literal["evoked"] = "evoked"
    matrix: str
    k: Count
    L: Count = 100
    snr_db: Decibels = 10.0
    noise_law: NoiseLaw = "brain"
    baseline: Count = 2000

    def asset_key(self) -> object:
        return self.matrix

    def load(self, folder: Path) -> Assets:
        assets = Assets()
        assets.arrays["matrix"] = as_numbers(assets.read("matrix", self.matrix, folder), "matrix")
        return assets

    def shape(self, assets: Assets) -> Shape:
        m, n = assets.arrays["matrix"].shape
        return Shape(m, n, self.L, self.k)

    def make(self, assets: Assets, rng: np.random.Generator) -> Instance:
        A = assets.arrays["matrix"]
        support = np.sort(rng.choice(A.shape[1], self.k, replace=False))
        X = np.zeros((A.shape[1], self.L))
        X[support] = time_courses(self.k, self.L, rng)
        Y, record = A @ X, recorder(self.noise_law, A, False, rng)
        sigma = sqrt(energy(Y) / Y.size) * 10 ** (-self.snr_db / 20)
        Y += sigma * record(self.L)
        return Instance(A, Y, X, support, noise_samples=sigma * record(self.baseline))


def time_courses(count: int, samples: int, rng: np.random.Generator) -> Array:
    """Each is a Gabor pulse of its own plus one that all share, with a norm from 0.5 to 1."""
    time = np.linspace(0, 1, samples)
    centre, width, cycles, phase = (
        rng.uniform(low, high, (count + 1, 1))
        for low, high in ((0.3, 0.7), (0.05, 0.15), (1, 5), (0, 2 * np.pi))
    )
    pulses = np.exp(-(((time - centre) / width) ** 2) / 2) * np.cos(
        2 * np.pi * cycles * time + phase
    )
    pulses /= np.linalg.norm(pulses, axis=1, keepdims=True)
    courses = pulses[1:] + pulses[0]
    return (
        courses * rng.uniform(0.5, 1, (count, 1)) / np.linalg.norm(courses, axis=1, keepdims=True)
    )
