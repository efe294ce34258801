"""The choices of `noise_law`, each with a mean variance of 1.

white        independent and Gaussian
unequal      each sensor has a level of its own, drawn from a log-normal distribution
slow         AR(1) in time, with a correlation of 0.8
neighbours   the same along the sensors
heavy        Student's t with three degrees of freedom
hum          half of the power has one pattern across the sensors, and so has rank one
brain        90% of the power comes from random sources seen through A
slow_brain   the same, and AR(1) in time with a correlation of 0.9
"""

from collections.abc import Callable
from math import sqrt
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from mmvbench.numerics.linalg import Array, energy

NoiseLaw = Literal["white", "unequal", "slow", "neighbours", "heavy", "hum", "brain", "slow_brain"]
Decibels = Annotated[float, Field(ge=-300, le=300)]
DecibelSpread = Annotated[float, Field(ge=0, le=300)]
Recorder = Callable[[int], Array]
"""Records so many samples, (m, samples), with a mean variance of 1."""

_BRAIN_SHARE = 0.9


def normal(rng: np.random.Generator, shape: tuple[int, ...], is_complex: bool = False) -> Array:
    """Gaussian entries of unit variance."""
    if is_complex:
        return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / sqrt(2)
    return rng.standard_normal(shape)


def rms(M: Array) -> float:
    return sqrt(energy(M) / M.size)


def spread_levels(count: int, spread_db: float, rng: np.random.Generator) -> Array:
    """(count, 1) amplitudes, drawn evenly from -spread_db to 0 dB."""
    return 10 ** (-rng.uniform(0, spread_db, (count, 1)) / 20)


def autoregressive(M: Array, correlation: float) -> Array:
    """In place: columns i and j get the correlation^|i - j|, and keep their variance."""
    if correlation:
        for j in range(1, M.shape[1]):
            M[:, j] = correlation * M[:, j - 1] + sqrt(1 - correlation**2) * M[:, j]
    return M


def recorder(law: NoiseLaw, A: Array, is_complex: bool, rng: np.random.Generator) -> Recorder:
    """The sensors' levels and the hum's pattern are drawn once, for the data and the baseline."""
    m, n = A.shape[-2:]

    def white(samples: int, height: int = m) -> Array:
        return normal(rng, (height, samples), is_complex)

    def brain(samples: int) -> Array:
        sources = A @ white(samples, n) * (sqrt(m) / np.linalg.norm(A))
        return sqrt(_BRAIN_SHARE) * sources + sqrt(1 - _BRAIN_SHARE) * white(samples)

    match law:
        case "white":
            return white
        case "unequal":
            gains = np.exp(0.5 * rng.standard_normal((m, 1)))
            return lambda samples: white(samples) * gains / sqrt(np.mean(gains**2))
        case "slow":
            return lambda samples: autoregressive(white(samples), 0.8)
        case "neighbours":
            return lambda samples: autoregressive(white(samples).T, 0.8).T
        case "heavy":
            return lambda samples: white(samples) / np.sqrt(rng.chisquare(3, (m, samples)))
        case "hum":
            pattern = white(1)
            return lambda samples: (white(samples) + pattern * white(samples, 1)) / sqrt(2)
        case "brain":
            return brain
        case "slow_brain":
            return lambda samples: autoregressive(brain(samples), 0.9)
