"""Instruments that see a source at any position, through a formula that the solver never gets."""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from numpy.random import Generator

from mmvbench.model.linalg import Array
from mmvbench.problems.noises import normal

GeometryName = Literal[
    "channel",
    "ring_array",
    "microphones",
    "microphones_3d",
    "directions",
    "delay_doppler",
    "spectral_lines",
    "seismic",
]
Steering = Callable[[Array], Array]
"""From (k, d) positions to (m, k) columns."""


class Geometry(NamedTuple):
    instrument: Callable[[int, Generator], Steering]
    """Draws one with m sensors."""
    sensors: int
    lattice: tuple[int, ...]
    """The count of grid points along each axis."""
    separation: float
    """Between sources, in steps of the lattice."""
    place: Callable[[Array], Array] = np.asarray
    """From steps, which need not be whole, to positions."""
    is_complex: bool = True

    @property
    def grid(self) -> Array:
        return self.place(np.indices(self.lattice, float).reshape(len(self.lattice), -1).T)


def _channel(m: int, rng: Generator) -> Steering:
    """Paths to 64 antennas, measured through m random beams, in steps of a DFT grid of 128."""
    beams = normal(rng, (m, 64), is_complex=True) / 8
    return lambda steps: beams @ np.exp(2j * np.pi * np.outer(np.arange(64), steps) / 128)


def _ring(m: int, rng: Generator) -> Steering:
    """Of radius 0.8 wavelengths, with bearings in degrees."""
    sensors = np.linspace(0, 360, m, endpoint=False)[:, None]
    return lambda degrees: np.exp(5j * np.cos(np.radians(degrees.T - sensors)))


def _microphones(m: int, rng: Generator, depth: tuple[float, ...] = ()) -> Steering:
    """On a spiral 1 m across, at a wavelength of 0.15 m. Sources in a plane have that `depth`."""
    turns = np.arange(m)
    spiral = 0.5 * np.sqrt((turns + 0.5) / m) * np.exp(2.4j * turns)
    sensors = np.column_stack([spiral.real, spiral.imag, np.zeros(m)])

    def steering(metres: Array) -> Array:
        points = np.hstack([metres, np.tile(depth, (len(metres), 1))])
        distances = np.linalg.norm(sensors[:, None] - points, axis=2)
        return np.exp(-2j * np.pi * distances / 0.15) / distances

    return steering


def _directions(m: int, rng: Generator) -> Steering:
    """Plane waves along unit vectors, at sensors in a cube two wavelengths wide."""
    sensors = rng.uniform(-1, 1, (m, 3))
    return lambda vectors: np.exp(2j * np.pi * sensors @ vectors.T)


def _on_a_dome(steps: Array) -> Array:
    vectors = np.column_stack([steps / 12 - 1, np.ones(len(steps))])
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _delay_doppler(m: int, rng: Generator) -> Steering:
    """Pilots at random times and frequencies. A step is 0.4 of the resolution."""
    pilots = rng.random((m, 2)) * [-0.4, 0.4]
    return lambda steps: np.exp(2j * np.pi * pilots @ steps.T)


def _spectral_lines(m: int, rng: Generator) -> Steering:
    """Lorentzians over a decade, on channels that are even in the logarithm."""
    channels = np.geomspace(1, 10, m)[:, None]
    return lambda centres: 1 / (1 + (np.log(channels / centres.T) / 0.06) ** 2)


def _seismic(m: int, rng: Generator) -> Steering:
    """Reflectors under a Ricker wavelet, in m samples of 150 units of time."""
    times = np.linspace(0, 149, m)[:, None]

    def steering(delays: Array) -> Array:
        squares = ((times - delays.T) / 3) ** 2
        return (1 - squares) * np.exp(-squares / 2)

    return steering


GEOMETRIES: dict[GeometryName, Geometry] = {
    "channel": Geometry(_channel, 32, (128,), 4),
    "ring_array": Geometry(_ring, 12, (180,), 30, lambda steps: 2 * steps),
    "microphones": Geometry(
        partial(_microphones, depth=(0.7,)), 32, (21, 21), 6, lambda steps: steps / 20 - 0.5
    ),
    "microphones_3d": Geometry(
        _microphones, 32, (21, 21, 9), 6, lambda steps: steps / [20, 20, 15] + [-0.5, -0.5, 0.4]
    ),
    "directions": Geometry(_directions, 24, (25, 25), 8, _on_a_dome),
    "delay_doppler": Geometry(_delay_doppler, 60, (40, 11), 5),
    "spectral_lines": Geometry(
        _spectral_lines, 150, (100,), 15, lambda steps: 10 ** (steps / 99), is_complex=False
    ),
    "seismic": Geometry(_seismic, 150, (150,), 12, is_complex=False),
}
