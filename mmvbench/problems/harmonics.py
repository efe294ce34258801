"""Series with periodic parts, as tides have: which k of n known frequencies are present?

The noise is red, so it looks like the slowest of those frequencies.
"""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from mmvbench.model.features import Feature
from mmvbench.numerics.linalg import Array
from mmvbench.problems.base import Assets, Instance, Shape
from mmvbench.problems.noises import Decibels, DecibelSpread, autoregressive, rms, spread_levels
from mmvbench.problems.synthetic import Correlation, Planted

_FASTEST = 0.25  # cycles per sample: half of what the samples could hold
_DECOYS = 0.2  # this slowest share is never present: no method could find a weak wave there


class Harmonics(Planted):
    """L series of m samples. Each frequency is a group of two columns, a cosine and a sine.

    The frequencies are evenly spaced up to a quarter of the sampling rate. The slowest fifth are
    decoys, unless k leaves too few others.
    """

    kind: Literal["harmonics"] = "harmonics"
    detuning: Annotated[float, Field(ge=0, le=1e6)] = 0.03
    """In Y, each frequency is off with this standard deviation, in cycles over the whole series."""
    spread_db: DecibelSpread = 20.0
    """The waves' levels are drawn evenly from a range so wide."""
    snr_db: Decibels = 10.0
    """The power of the signal in Y over that of the noise."""
    noise_correlation: Correlation = 0.9
    """The noise in samples i and j has this correlation to the power |i - j|."""

    def shape(self, assets: Assets) -> Shape:
        return Shape(self.m, self.n, self.L, self.rows, form=Feature.GROUPS, width=2)

    def make(self, assets: Assets, rng: np.random.Generator) -> Instance:
        times = np.arange(self.m) - (self.m - 1) / 2  # so X holds the phases at the middle
        frequencies = _FASTEST * np.arange(1, self.n + 1) / self.n
        decoys = min(int(_DECOYS * self.n), self.n - self.rows)
        active = np.sort(rng.choice(np.arange(decoys, self.n), self.rows, replace=False))
        levels = spread_levels(self.rows, self.spread_db, rng)
        phases = rng.uniform(0, 2 * np.pi, (self.rows, self.L))
        X = np.zeros((2 * self.n, self.L))
        X[2 * active], X[2 * active + 1] = levels * np.cos(phases), levels * np.sin(phases)
        support = (2 * active[:, None] + np.arange(2)).ravel()

        detuned = frequencies[active] + self.detuning * rng.standard_normal(self.rows) / self.m
        signal = waves(times, detuned) @ X[support]
        noise = autoregressive(rng.standard_normal((self.L, self.m)), self.noise_correlation).T
        Y = signal + rms(signal) * 10 ** (-self.snr_db / 20) * noise
        return Instance(waves(times, frequencies), Y, X, support, groups=2)


def waves(times: Array, frequencies: Array) -> Array:
    """Two columns for each frequency f: cos(2 pi f t) and sin(2 pi f t)."""
    phases = 2 * np.pi * np.outer(times, frequencies)
    return np.stack([np.cos(phases), np.sin(phases)], axis=2).reshape(len(times), -1)
