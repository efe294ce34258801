"""What goes wrong in a recording, beyond its noise."""

from collections.abc import Callable
from math import ceil, sqrt
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

import numpy as np
from numpy.random import Generator
from pydantic import Field, model_validator

from mmvbench.model.linalg import Array, Indices, energy
from mmvbench.problems.base import Instance, Problem
from mmvbench.problems.noises import normal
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


class Fault(NamedTuple):
    spoil: Callable[[Array, float, float, Generator], None]
    """Changes Y in place, given the share and the size. The signal in Y has an RMS of 1."""
    share: float = 1.0
    size: float = 1.0


def _some(count: int, share: float, rng: Generator) -> Indices:
    return rng.choice(count, max(1, round(share * count)), replace=False)


def _like(Y: Array, rng: Generator, *shape: int) -> Array:
    return normal(rng, shape, np.iscomplexobj(Y))


def _loud_sensors(Y: Array, share: float, size: float, rng: Generator) -> None:
    sensors = _some(len(Y), share, rng)
    Y[sensors] += size * _like(Y, rng, len(sensors), Y.shape[1])


def _spikes(Y: Array, share: float, size: float, rng: Generator) -> None:
    entries = _some(Y.size, share, rng)
    Y.flat[entries] += size * np.sign(_like(Y, rng, len(entries)))


def _blinks(Y: Array, share: float, size: float, rng: Generator) -> None:
    _loud_sensors(Y.T, share, size, rng)


def _drift(Y: Array, share: float, size: float, rng: Generator) -> None:
    sensors = _some(len(Y), share, rng)
    offsets, slopes = size * _like(Y, rng, 2, len(sensors), 1)
    Y[sensors] += offsets + slopes * np.linspace(-1, 1, Y.shape[1])


def _burst(Y: Array, share: float, size: float, rng: Generator) -> None:
    """On neighbouring sensors, for a quarter of the time."""
    height, width = ceil(share * len(Y)), ceil(Y.shape[1] / 4)
    top, left = rng.integers(len(Y) - height + 1), rng.integers(Y.shape[1] - width + 1)
    Y[top : top + height, left : left + width] += size * _like(Y, rng, height, width)


def _mains(Y: Array, share: float, size: float, rng: Generator) -> None:
    """With a period of five samples, and clipped so that it has harmonics."""
    sensors = _some(len(Y), share, rng)
    amplitudes, delays = rng.random((2, len(sensors), 1))
    phases = 2 * np.pi * (np.arange(Y.shape[1]) / 5 + delays)
    Y[sensors] += size * amplitudes * np.tanh(2 * np.sin(phases))


def _jumps(Y: Array, share: float, size: float, rng: Generator) -> None:
    for sensor in _some(len(Y), share, rng):
        Y[sensor, rng.integers(Y.shape[1]) :] += size * _like(Y, rng, 1)


def _shot_noise(Y: Array, share: float, size: float, rng: Generator) -> None:
    """Each magnitude becomes a Poisson count, of which a typical one is off by `size`."""
    sensors, quantum = _some(len(Y), share, rng), max(size**2, 1e-12)
    Y[sensors] = np.sign(Y[sensors]) * quantum * rng.poisson(abs(Y[sensors]) / quantum)


def _gain_errors(Y: Array, share: float, size: float, rng: Generator) -> None:
    sensors = _some(len(Y), share, rng)
    Y[sensors] *= 1 + size * _like(Y, rng, len(sensors), 1)


def _dead_sensors(Y: Array, share: float, size: float, rng: Generator) -> None:
    sensors = _some(len(Y), share, rng)
    Y[sensors] = size * _like(Y, rng, len(sensors), Y.shape[1])


def _reversed_sensors(Y: Array, share: float, size: float, rng: Generator) -> None:
    Y[_some(len(Y), share, rng)] *= -size


def _swapped_cables(Y: Array, share: float, size: float, rng: Generator) -> None:
    sensors = _some(len(Y), share, rng)
    Y[sensors] = size * Y[np.roll(sensors, 1)]


def _centred(Y: Array, share: float, size: float, rng: Generator) -> None:
    """Each signal loses its mean over the sensors, and A does not."""
    signals = _some(Y.shape[1], share, rng)
    Y[:, signals] -= size * Y[:, signals].mean(axis=0)


FAULTS: dict[FaultName, Fault] = {
    "loud_sensors": Fault(_loud_sensors, share=0.05, size=3),
    "spikes": Fault(_spikes, share=0.02, size=10),
    "blinks": Fault(_blinks, share=0.1, size=10),
    "drift": Fault(_drift, size=3),
    "burst": Fault(_burst, share=0.125, size=8),
    "mains": Fault(_mains, size=4),
    "jumps": Fault(_jumps, share=0.1, size=6),
    "shot_noise": Fault(_shot_noise, size=0.1),
    "gain_errors": Fault(_gain_errors, size=0.05),
    "dead_sensors": Fault(_dead_sensors, share=0.05, size=0.1),
    "reversed_sensors": Fault(_reversed_sensors, share=0.05),
    "swapped_cables": Fault(_swapped_cables, share=0.06),
    "centred": Fault(_centred),
}


class Faulty(Problem):
    """A problem whose Y may have faults and gaps."""

    fault: Annotated[tuple[FaultName | None, ...], Listed] = ()
    fault_share: Annotated[float, Field(gt=0, le=1)] | None = None
    fault_size: Annotated[Positive, Field(le=1e6)] | None = None
    missing: Share = 0.0
    gap_length: Count = 1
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
            unit = sqrt(energy(signal) / signal.size) or 1.0
            Y = data.Y / unit
            for spoil, share, size in (FAULTS[name] for name in self.fault if name):
                spoil(Y, self.fault_share or share, self.fault_size or size, rng)
            data = data._replace(Y=Y * unit)
        if self.missing:
            missing = self._gaps(signal.shape, rng)
            data = data._replace(Y=np.where(missing, 0, data.Y), missing=missing)
        return data

    def _gaps(self, shape: tuple[int, ...], rng: Generator) -> Array:
        """Each sensor's samples are lost in stretches, which start at a place of its own."""
        (m, L), length = shape, min(self.gap_length, shape[1])
        stretches = (np.arange(L) + rng.integers(length, size=(m, 1))) // length
        return np.take_along_axis(rng.random((m, L + 1)) < self.missing, stretches, axis=1)
