"""Kinds of problem on which `auto` is measured. They use only what release 1.1.0 has too."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from harness import instances
from numpy.random import Generator

from mmvbench.model.linalg import Array
from mmvbench.problems.noises import autoregressive, normal
from mmvbench.problems.scoring import farthest_match


class Trial(NamedTuple):
    A: Array
    Y: Array
    truth: Array
    """The true rows or, with `grid`, the true positions."""
    grid: Array | None = None
    """The positions of the columns. Each source must then be found within `step`."""
    step: float = 0.0
    options: dict[str, Any] | None = None

    def is_right(self, found: Array) -> bool:
        if self.grid is None or len(found) != len(self.truth):
            return np.array_equal(found, self.truth)
        return farthest_match(self.grid[found], self.truth) <= self.step


Kind = Callable[[Generator], Trial]
Fault = Callable[[Generator, Array, Array], Array]
"""Y from the clean signal and white noise."""


def rms(Y: Array) -> float:
    return float(np.sqrt(np.mean(abs(Y) ** 2)))


def planted(rng: Generator, A: Array, rows: Array, fault: Fault, snr_db: float = 20) -> Trial:
    support = np.sort(rng.choice(A.shape[1], len(rows), replace=False))
    clean = A[:, support] @ rows
    noise = rms(clean) * 10 ** (-snr_db / 20) * normal(rng, clean.shape, np.iscomplexobj(clean))
    Y = fault(rng, clean, noise)
    return Trial(A, Y, support, options={"allow_nan": True} if np.isnan(Y).any() else None)


def gaussian(fault: Fault, L: int = 10, k: int = 10, rank: int | None = None) -> Kind:
    """64 x 256. With few signals or a low rank the entries have sizes from 1 to 2."""

    def make(rng: Generator) -> Trial:
        rows = normal(rng, (k, L)) if L > 2 and not rank else sizeable(rng, k, rank or L)
        rows = rows @ normal(rng, (rank, L)) if rank else rows
        return planted(rng, normal(rng, (64, 256)), rows, fault)

    return make


def sizeable(rng: Generator, k: int, L: int) -> Array:
    return rng.uniform(1, 2, (k, L)) * rng.choice([-1, 1], (k, L))


def from_spec(grid: Array | None = None, step: float = 0.0, **fields: object) -> Kind:
    def make(rng: Generator) -> Trial:
        (data,) = instances([int(rng.integers(2**32))], **fields)
        truth = np.asarray(data.support if grid is None else data.sources)
        known = {"noise_samples": data.noise_samples, "groups": data.groups}
        return Trial(data.A, data.Y, truth, grid, step, known)

    return make


def no_fault(rng: Generator, Y: Array, noise: Array) -> Array:
    return Y + noise


def loud_sensors(rng: Generator, Y: Array, noise: Array) -> Array:
    noise[rng.choice(len(Y), 3, replace=False)] *= 30
    return Y + noise


def spikes(rng: Generator, Y: Array, noise: Array) -> Array:
    return Y + noise + 10 * rms(Y) * rng.choice([-1, 0, 1], Y.shape, p=[0.01, 0.98, 0.01])


def blinks(rng: Generator, Y: Array, noise: Array) -> Array:
    noise[:, rng.choice(Y.shape[1], 2, replace=False)] += 10 * rms(Y) * normal(rng, (len(Y), 2))
    return Y + noise


def drift(rng: Generator, Y: Array, noise: Array) -> Array:
    offsets, slopes = 3 * rms(Y) * normal(rng, (2, len(Y), 1))
    return Y + noise + offsets + slopes * np.linspace(-1, 1, Y.shape[1])


def gaps(rng: Generator, Y: Array, noise: Array, share: float = 0.2) -> Array:
    return np.where(rng.random(Y.shape) < share, np.nan, Y + noise)


FAULTS: dict[str, Kind] = {
    "loud sensors": gaussian(loud_sensors),
    "spikes": gaussian(spikes),
    "blinks": gaussian(blinks, L=20),
    "offset and drift": gaussian(drift, L=20),
    "missing entries": gaussian(gaps),
    "one signal, k = 14": gaussian(no_fault, L=1, k=14),
    "two signals, k = 21": gaussian(no_fault, L=2, k=21),
}
WEAK: dict[str, Kind] = {
    f"{law} at 5 dB": from_spec(m=80, n=400, L=10, k=20, snr_db=5, noise_law=law)
    for law in ("white", "unequal", "slow", "heavy", "hum")
}


# The kinds below played no part in the design.


def movement(rng: Generator, Y: Array, noise: Array) -> Array:
    sensor, start = rng.integers(len(Y) - 8), rng.integers(Y.shape[1] - 5)
    noise[sensor : sensor + 8, start : start + 5] += 8 * rms(Y) * normal(rng, (8, 5))
    return Y + noise


def mains(rng: Generator, Y: Array, noise: Array) -> Array:
    phases = 2 * np.pi * (np.arange(Y.shape[1]) / 5 + rng.random((len(Y), 1)))
    return Y + noise + 4 * rms(Y) * rng.random((len(Y), 1)) * np.tanh(2 * np.sin(phases))


def jumps(rng: Generator, Y: Array, noise: Array) -> Array:
    for sensor in rng.choice(len(Y), 6, replace=False):
        noise[sensor, rng.integers(1, Y.shape[1]) :] += 6 * rms(Y) * rng.standard_normal()
    return Y + noise


def swapped_cables(rng: Generator, Y: Array, noise: Array) -> Array:
    sensors = rng.choice(len(Y), 4, replace=False)
    Y[sensors] = Y[sensors[::-1]]
    return Y + noise


def dropouts(rng: Generator, Y: Array, noise: Array) -> Array:
    lags = (np.arange(Y.shape[1]) - rng.integers(Y.shape[1], size=(len(Y), 1))) % Y.shape[1]
    return np.where(lags < Y.shape[1] / 3, np.nan, loud_sensors(rng, Y, noise))


def skewed_regression(rng: Generator) -> Trial:
    """Log-normal features, errors with two degrees of freedom, and 4% of the labels shuffled."""

    def fault(rng: Generator, Y: Array, noise: Array) -> Array:
        Y = Y + noise / np.sqrt(rng.chisquare(2, Y.shape) / 2)
        return np.vstack([np.roll(Y[:6], 1, axis=0), Y[6:]])

    A = np.exp(0.7 * autoregressive(normal(rng, (150, 300)), 0.5))
    return planted(rng, A - A.mean(axis=0), sizeable(rng, 6, 2), fault)


def tomography(rng: Generator) -> Trial:
    """Six bright pixels of 16 x 16, five projections, three energies, Poisson counts."""
    x, y = np.mgrid[-7.5:8, -7.5:8].reshape(2, -1)
    angles = np.pi * (np.arange(5)[:, None, None] + rng.random()) / 5
    distances = x * np.cos(angles) + y * np.sin(angles) - np.arange(-10.5, 11)[:, None]
    A = (1 - abs(distances)).clip(0).reshape(-1, 256)
    return planted(rng, A, rng.uniform(50, 200, (6, 3)), lambda rng, Y, _: rng.poisson(Y + 1) - 1.0)


def mri(rng: Generator) -> Trial:
    """A quarter of the 2-D Fourier samples of 16 x 16, four coils, and two spikes in k-space."""

    def fault(rng: Generator, Y: Array, noise: Array) -> Array:
        noise[rng.choice(len(Y), 2, replace=False)] += 15 * rms(Y) * normal(rng, (2, 4), True)
        return Y + noise

    fourier = np.fft.fft(np.eye(16))
    A = np.kron(fourier, fourier)[rng.choice(256, 64, replace=False)]
    return planted(rng, A, normal(rng, (10, 4), True), fault)


def seismic(rng: Generator) -> Trial:
    """Five reflectors under a Ricker wavelet, in eight traces with noise in the same band."""
    time = np.arange(150.0)
    squares = ((time[:, None] - time) / 3) ** 2
    A, depths = (
        (1 - squares) * np.exp(-squares / 2),
        15 + 26 * np.arange(5) + rng.integers(0, 14, 5),
    )
    Y = A[:, depths] @ (sizeable(rng, 5, 1) * (1 + 0.3 * normal(rng, (5, 8))))
    noise = normal(rng, Y.shape) + 0.5 * A @ normal(rng, Y.shape)
    return Trial(A, Y + 0.1 * rms(Y) * noise, depths[:, None], time[:, None], 1)


def ring(rng: Generator) -> Trial:
    """Two sources off a 2 degree grid, 12 sensors with phase errors of 3 degrees, and one dead."""

    def steering(degrees: Array) -> Array:
        return np.exp(5j * np.cos(np.radians(degrees.T - 30 * np.arange(12)[:, None])))

    grid = np.arange(0.0, 360, 2)[:, None]
    bearings = np.array([[rng.uniform(20, 140)], [rng.uniform(200, 340)]])
    gains = np.exp(1j * np.radians(3) * normal(rng, (12, 1))) * (np.arange(12) != 4)[:, None]
    Y = gains * steering(bearings) @ normal(rng, (2, 60), True) + 0.1 * normal(rng, (12, 60), True)
    return Trial(steering(grid), Y, bearings, grid, 2)


@cache
def lamp_spectra() -> Array:
    """Twelve lamps at 81 wavelengths, from the measurements that colour-science collects."""
    from colour import SDS_LIGHT_SOURCES

    names = (
        *("LPS", "HPS", "Mercury", "Metal Halide", "Triphosphor FL", "Cool White FL"),
        *("Daylight FL", "Incandescent", "Phosphor LED YAG", "3-LED-1 (457/540/605)"),
        *("4-LED Yellow", "Neodimium Incandescent"),
    )
    A = np.transpose([SDS_LIGHT_SOURCES[name].values for name in names])
    return A / np.linalg.norm(A, axis=0)


def lamps(rng: Generator, shot_noise: bool) -> Trial:
    def counted(rng: Generator, Y: Array, noise: Array) -> Array:
        return rng.poisson(2000 * Y.clip(0)) / 2000 + noise / 10

    fault = counted if shot_noise else no_fault
    return planted(rng, lamp_spectra(), rng.uniform(0.3, 1, (3, 5)), fault, 30)


UNSEEN: dict[str, Kind] = {
    "a burst on 8 channels": gaussian(movement, L=20),
    "mains and harmonics": gaussian(mains, L=40),
    "jumps in 6 channels": gaussian(jumps, L=20),
    "two pairs of cables swapped": gaussian(swapped_cables),
    "dropouts and loud sensors": gaussian(dropouts, L=15),
    "skewed regression": skewed_regression,
    "tomography": tomography,
    "MRI with spikes": mri,
    "seismic deconvolution": seismic,
    "ring array": ring,
    "real lamp spectra": partial(lamps, shot_noise=False),
    "the same with shot noise": partial(lamps, shot_noise=True),
}
