"""Instruments whose response to a source at any position is given by a steering function.

A solver never gets that function, but only its values on a grid, as the columns of A. GEOMETRIES,
at the end, gives each `kind` with its grid and the defaults of `m` (sensors) and `separation`.
point_sources.py has the other fields of these problems.
"""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from numpy.random import Generator

from mmvbench.numerics.linalg import Array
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
    """Draws an instrument with m sensors."""
    sensors: int
    """The default m."""
    lattice: tuple[int, ...]
    """The count of grid points along each axis."""
    separation: float
    """The default least distance between sources, in grid steps."""
    to_position: Callable[[Array], Array] = np.asarray
    """From grid steps, which need not be whole, to positions."""
    is_complex: bool = True

    @property
    def grid(self) -> Array:
        return self.to_position(np.indices(self.lattice, float).reshape(len(self.lattice), -1).T)


def _channel(m: int, rng: Generator) -> Steering:
    """Paths to 64 antennas, measured through m random beams, in steps of a DFT grid of 128."""
    beams = normal(rng, (m, 64), is_complex=True) / 8
    return lambda steps: beams @ np.exp(2j * np.pi * np.outer(np.arange(64), steps) / 128)


def _ring(m: int, rng: Generator) -> Steering:
    """Sensors on a circle with a radius of 0.8 wavelengths. Bearings are in degrees."""
    sensors = np.linspace(0, 360, m, endpoint=False)[:, None]
    return lambda degrees: np.exp(5j * np.cos(np.radians(degrees.T - sensors)))


def _microphones(m: int, rng: Generator, depth: tuple[float, ...] = ()) -> Steering:
    """Microphones on a spiral 1 m across, in the near field at a wavelength of 0.15 m.

    Sources with two coordinates lie in a plane at that `depth`.
    """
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


def _unit_vectors(steps: Array) -> Array:
    vectors = np.column_stack([steps / 12 - 1, np.ones(len(steps))])
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _delay_doppler(m: int, rng: Generator) -> Steering:
    """Pilots at random times and frequencies. A step is 0.4 of the resolution."""
    pilots = rng.random((m, 2)) * [-0.4, 0.4]
    return lambda steps: np.exp(2j * np.pi * pilots @ steps.T)


def _spectral_lines(m: int, rng: Generator) -> Steering:
    """Lorentzian lines, seen on m channels from 1 to 10 that are evenly spaced in the logarithm."""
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
    # The steps of a DFT.
    "channel": Geometry(_channel, sensors=32, lattice=(128,), separation=4),
    # Every 2 degrees.
    "ring_array": Geometry(
        _ring, sensors=12, lattice=(180,), separation=30, to_position=lambda steps: 2 * steps
    ),
    # Points 0.05 m apart, in a plane 0.7 m from the array.
    "microphones": Geometry(
        partial(_microphones, depth=(0.7,)),
        sensors=32,
        lattice=(21, 21),
        separation=6,
        to_position=lambda steps: steps / 20 - 0.5,
    ),
    # Nine such planes, from 0.4 m to 0.93 m.
    "microphones_3d": Geometry(
        _microphones,
        sensors=32,
        lattice=(21, 21, 9),
        separation=6,
        to_position=lambda steps: steps / [20, 20, 15] + [-0.5, -0.5, 0.4],
    ),
    # The unit vectors along (x, y, 1), for x and y from -1 to 1.
    "directions": Geometry(
        _directions, sensors=24, lattice=(25, 25), separation=8, to_position=_unit_vectors
    ),
    # Steps of delay and of Doppler shift.
    "delay_doppler": Geometry(_delay_doppler, sensors=60, lattice=(40, 11), separation=5),
    # Centres from 1 to 10, evenly spaced in the logarithm.
    "spectral_lines": Geometry(
        _spectral_lines,
        sensors=150,
        lattice=(100,),
        separation=15,
        to_position=lambda steps: 10 ** (steps / 99),
        is_complex=False,
    ),
    # Delays of 0 to 149 units of time.
    "seismic": Geometry(_seismic, sensors=150, lattice=(150,), separation=12, is_complex=False),
}
