"""Sources that fall between the grid points of a line of sensors."""

from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mmvbench.files.metrics import Needs
from mmvbench.numerics.linalg import Array
from mmvbench.problems.base import Assets, Instance, Shape
from mmvbench.problems.cramer_rao import position_bounds
from mmvbench.problems.faults import Faulty
from mmvbench.problems.noises import Decibels, normal
from mmvbench.schema import Count, NonNegative, SchemaError

Degrees = Annotated[float, Field(ge=-90, le=90)]


class LineArray(Faulty):
    """A holds the steering vectors of a grid from -90 to 90 degrees. All angles are in degrees."""

    kind: Literal["line_array"] = "line_array"
    m: Count = 20
    """The number of sensors, which are half a wavelength apart."""
    sensors: Annotated[tuple[float, ...], Field(min_length=1)] | None = None
    """In place of m: their positions in half wavelengths, as for a nested array."""
    L: Count
    angles: Annotated[tuple[Degrees, ...], Field(min_length=1)]
    """The true directions, before `shift` and `jitter`. Their count is k."""
    grid_step: Annotated[float, Field(ge=1e-3, le=90)] = 1.0
    snr_db: Decibels = 20.0
    """The SNR of a source of level 0 dB at one sensor."""
    levels_db: tuple[Decibels, ...] | None = None
    """The level of each source. By default all are 0."""
    coherent: bool = False
    """Whether all sources send the same signal, each with a phase of its own."""
    shift: NonNegative = 10.0
    """In each trial all angles move together, by up to this much either way."""
    jitter: NonNegative = 0.25
    """Each also moves by itself, by up to this much."""
    later_fields = (*Faulty.later_fields, "sensors")

    @model_validator(mode="after")
    def _has_a_level_for_each(self) -> Self:
        if self.levels_db is not None and len(self.levels_db) != len(self.angles):
            raise SchemaError(
                f"needs one level for each of {len(self.angles)} angles", ("levels_db",)
            )
        if self.sensors and "m" in self.model_fields_set and self.m != len(self.sensors):
            raise SchemaError("is settled by `sensors`; leave it out", ("m",))
        return self

    @property
    def _sensor_positions(self) -> Array:
        return np.array(self.sensors) if self.sensors else np.arange(self.m)

    @property
    def grid(self) -> Array:
        return np.arange(-90, 90 + self.grid_step / 2, self.grid_step)

    def shape(self, assets: Assets) -> Shape:
        m = len(self.sensors) if self.sensors else self.m
        return Shape(m, len(self.grid), self.L, len(self.angles), itemsize=16)

    def knows(self) -> set[Needs]:
        return {Needs.POSITIONS}

    def asset_key(self) -> object:
        return self.grid_step

    def load(self, folder: Path) -> Assets:
        return Assets({"positions": self.grid[:, None]})

    def make(self, assets: Assets, rng: np.random.Generator) -> Instance:
        k = len(self.angles)
        angles = np.array(self.angles) + rng.uniform(-self.shift, self.shift)
        angles += rng.uniform(-self.jitter, self.jitter, k)
        signals = normal(rng, (k, self.L), is_complex=True)
        if self.coherent:
            signals = np.exp(2j * np.pi * rng.random((k, 1))) * signals[0]
        signals *= 10 ** (np.array(self.levels_db or [0])[:, None] / 20)
        B = self._steering(angles)
        noise = 10 ** (-self.snr_db / 20) * normal(rng, (len(B), self.L), is_complex=True)
        phase_slopes = np.pi * np.outer(
            self._sensor_positions, np.radians(np.cos(np.radians(angles)))
        )
        slopes = 1j * (phase_slopes * B)[..., None]
        variance = 10 ** (-self.snr_db / 10)
        bounds = position_bounds(B, slopes, signals, variance)
        A = self._steering(self.grid)
        signal = B @ signals
        data = Instance(A, signal + noise, sources=angles[:, None], bounds=bounds)
        return self.with_faults(data, signal, rng)

    def _steering(self, angles: Array) -> Array:
        return np.exp(1j * np.pi * np.outer(self._sensor_positions, np.sin(np.radians(angles))))
