"""What goes wrong in a recording beyond its noise: faults and missing entries.

Each `fault` of a spec is a function below, with its default share and size above it. The share is
that of the sensors, signals or entries that are hit, of which there is at least one. The size of
anything that is added is a multiple of the RMS of Y without its noise.
"""

from collections.abc import Callable
from math import ceil
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

import numpy as np
from numpy.random import Generator
from pydantic import Field, model_validator

from mmvbench.numerics.linalg import Array, Indices
from mmvbench.problems.base import Instance, Problem
from mmvbench.problems.noises import normal, rms
from mmvbench.schema import Count, Listed, Positive, SchemaError, Share

FaultName = Literal[
    "loud_sensors",
    "spikes",
    "blinks",
    "drift",
    "burst",
    "mains",
    "jumps",
    "shot_noise",
    "gain_errors",
    "dead_sensors",
    "reversed_sensors",
    "swapped_cables",
    "centred",
]
Effect = Callable[[Array, float, float, Generator], None]
"""Changes Y in place, given the share and the size. The signal in Y has an RMS of 1."""


class Fault(NamedTuple):
    effect: Effect
    share: float
    size: float


FAULTS: dict[str, Fault] = {}


def _fault(share: float, size: float) -> Callable[[Effect], Effect]:
    """Enter a function in FAULTS under its name, with these defaults."""

    def enter(effect: Effect) -> Effect:
        FAULTS[effect.__name__] = Fault(effect, share, size)
        return effect

    return enter


def _some(count: int, share: float, rng: Generator) -> Indices:
    """That share of so many indices, at random."""
    return rng.choice(count, max(1, round(share * count)), replace=False)


def _like(Y: Array, rng: Generator, *shape: int) -> Array:
    """Gaussian entries, which are complex if Y is."""
    return normal(rng, shape, np.iscomplexobj(Y))


@_fault(share=0.05, size=3)
def loud_sensors(Y: Array, share: float, size: float, rng: Generator) -> None:
    """That share of the sensors gets further Gaussian noise."""
    sensors = _some(len(Y), share, rng)
    Y[sensors] += size * _like(Y, rng, len(sensors), Y.shape[1])


@_fault(share=0.02, size=10)
def spikes(Y: Array, share: float, size: float, rng: Generator) -> None:
    """That share of the entries gets an outlier, with a random sign or phase."""
    entries = _some(Y.size, share, rng)
    Y.flat[entries] += size * np.sign(_like(Y, rng, len(entries)))


@_fault(share=0.1, size=10)
def blinks(Y: Array, share: float, size: float, rng: Generator) -> None:
    """That share of the signals (columns of Y) gets further Gaussian noise."""
    loud_sensors(Y.T, share, size, rng)


@_fault(share=1, size=3)
def drift(Y: Array, share: float, size: float, rng: Generator) -> None:
    """Sensors get a random offset and a random linear trend."""
    sensors = _some(len(Y), share, rng)
    offsets, slopes = size * _like(Y, rng, 2, len(sensors), 1)
    Y[sensors] += offsets + slopes * np.linspace(-1, 1, Y.shape[1])


@_fault(share=0.125, size=8)
def burst(Y: Array, share: float, size: float, rng: Generator) -> None:
    """Neighbouring sensors get noise for a quarter of the time."""
    height, width = ceil(share * len(Y)), ceil(Y.shape[1] / 4)
    top, left = rng.integers(len(Y) - height + 1), rng.integers(Y.shape[1] - width + 1)
    Y[top : top + height, left : left + width] += size * _like(Y, rng, height, width)


@_fault(share=1, size=4)
def mains(Y: Array, share: float, size: float, rng: Generator) -> None:
    """Sensors get a hum with a period of five samples, clipped so that it has harmonics."""
    sensors = _some(len(Y), share, rng)
    amplitudes, delays = rng.random((2, len(sensors), 1))
    phases = 2 * np.pi * (np.arange(Y.shape[1]) / 5 + delays)
    Y[sensors] += size * amplitudes * np.tanh(2 * np.sin(phases))


@_fault(share=0.1, size=6)
def jumps(Y: Array, share: float, size: float, rng: Generator) -> None:
    """Sensors get a step of random height at a random time."""
    for sensor in _some(len(Y), share, rng):
        Y[sensor, rng.integers(Y.shape[1]) :] += size * _like(Y, rng, 1)


@_fault(share=1, size=0.1)
def shot_noise(Y: Array, share: float, size: float, rng: Generator) -> None:
    """Sensors give Poisson counts. `size` is the relative error of a typical one."""
    sensors = _some(len(Y), share, rng)
    quantum = max(size**2, 1e-12)
    Y[sensors] = np.sign(Y[sensors]) * quantum * rng.poisson(abs(Y[sensors]) / quantum)


@_fault(share=1, size=0.05)
def gain_errors(Y: Array, share: float, size: float, rng: Generator) -> None:
    """Sensors get a random gain. `size` is its relative error."""
    sensors = _some(len(Y), share, rng)
    Y[sensors] *= 1 + size * _like(Y, rng, len(sensors), 1)


@_fault(share=0.05, size=0.1)
def dead_sensors(Y: Array, share: float, size: float, rng: Generator) -> None:
    """Sensors record noise alone."""
    sensors = _some(len(Y), share, rng)
    Y[sensors] = size * _like(Y, rng, len(sensors), Y.shape[1])


@_fault(share=0.05, size=1)
def reversed_sensors(Y: Array, share: float, size: float, rng: Generator) -> None:
    """Sensors change their sign, and are multiplied by `size`."""
    Y[_some(len(Y), share, rng)] *= -size


@_fault(share=0.06, size=1)
def swapped_cables(Y: Array, share: float, size: float, rng: Generator) -> None:
    """Sensors record each other's signal, times `size`."""
    sensors = _some(len(Y), share, rng)
    Y[sensors] = size * Y[np.roll(sensors, 1)]


@_fault(share=1, size=1)
def centred(Y: Array, share: float, size: float, rng: Generator) -> None:
    """Signals lose `size` times their mean over the sensors, while A keeps its own."""
    signals = _some(Y.shape[1], share, rng)
    Y[:, signals] -= size * Y[:, signals].mean(axis=0)


class Faulty(Problem):
    """A problem whose Y may have faults and gaps."""

    fault: Annotated[tuple[FaultName | None, ...], Listed] = ()
    """One name, or a list of them that are applied in order."""
    fault_share: Annotated[float, Field(gt=0, le=1)] | None = None
    """Replaces the default share of every listed fault."""
    fault_size: Annotated[Positive, Field(le=1e6)] | None = None
    """Replaces the default size of every listed fault."""
    missing: Share = 0.0
    """The share of Y's entries that are lost. `base.Gaps` says what each solver gets for them."""
    gap_length: Count = 1
    """They are lost in stretches of so many samples."""
    later_fields: ClassVar[tuple[str, ...]] = (
        "fault",
        "fault_share",
        "fault_size",
        "missing",
        "gap_length",
    )

    @model_validator(mode="after")
    def _has_a_fault_to_size(self) -> Self:
        for name in ("fault_share", "fault_size"):
            if getattr(self, name) and not self.fault:
                raise SchemaError("needs a `fault`, such as spikes", (name,))
        return self

    def with_faults(self, data: Instance, signal: Array, rng: Generator) -> Instance:
        """`signal` is Y without its noise."""
        if any(self.fault) or self.missing:
            data = data._replace(bounds=None)  # which hold for white noise alone
        if any(self.fault):
            unit = rms(signal) or 1.0
            Y = data.Y / unit
            for effect, share, size in (FAULTS[name] for name in self.fault if name):
                effect(Y, self.fault_share or share, self.fault_size or size, rng)
            data = data._replace(Y=Y * unit)
        if self.missing:
            missing = self._gaps(signal.shape, rng)
            data = data._replace(Y=np.where(missing, 0, data.Y), missing=missing)
        return data

    def _gaps(self, shape: tuple[int, ...], rng: Generator) -> Array:
        """The mask of missing entries. Each sensor's stretches start at an offset of its own."""
        m, L = shape
        length = min(self.gap_length, L)
        stretches = (np.arange(L) + rng.integers(length, size=(m, 1))) // length
        return np.take_along_axis(rng.random((m, L + 1)) < self.missing, stretches, axis=1)
