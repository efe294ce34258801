"""Sources that lie anywhere, seen through a formula that the solver never gets."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from kinds import Fault, blinks, drift, gaps, loud_sensors, no_fault, spikes
from numpy.random import Generator

from mmvbench.model.linalg import Array
from mmvbench.problems import sphere
from mmvbench.problems.cramer_rao import position_bounds
from mmvbench.problems.evoked import time_courses
from mmvbench.problems.noises import normal

Steering = Callable[[Array], Array]
"""From (k, d) positions to (m, k) columns."""


class Scene(NamedTuple):
    A: Array
    Y: Array
    grid: Array
    truth: Array
    step: Array
    """A source is right if it lies within this of the truth, along each axis."""
    bounds: Array | None
    options: dict[str, Any]


Geometry = Callable[[Generator], Scene]


def lattice(*axes: Array) -> Array:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def scene(
    rng: Generator,
    steering: Steering,
    grid: Array,
    truth: Array,
    step: Any,
    L: int,
    snr_db: float,
    fault: Fault = no_fault,
) -> Scene:
    """The SNR is that of one source at one sensor, on average."""
    B, step = steering(truth), np.broadcast_to(step, truth.shape[1])
    signals = normal(rng, (len(truth), L), np.iscomplexobj(B))
    variance = np.mean(abs(B) ** 2) / 10 ** (snr_db / 10)
    Y = fault(rng, B @ signals, variance**0.5 * normal(rng, (len(B), L), np.iscomplexobj(B)))
    shifts = np.diag(1e-4 * step)
    slopes = [(steering(truth + h) - steering(truth - h)) / (2 * h.sum()) for h in shifts]
    bounds = position_bounds(B, np.stack(slopes, axis=2), signals, variance)
    is_known = fault is no_fault and np.isfinite(bounds).all()
    options = {"allow_nan": True} if np.isnan(Y).any() else {}
    return Scene(steering(grid), Y, grid, truth, step, bounds if is_known else None, options)


def line(places: Array) -> Steering:
    return lambda degrees: np.exp(1j * np.pi * np.outer(places, np.sin(np.radians(degrees))))


def line_array(
    rng: Generator, snr_db: float, fault: Fault = no_fault, is_even: bool = True, L: int = 50
) -> Scene:
    grid = np.arange(-90.0, 91) if is_even else np.sort(rng.uniform(-90, 90, 181))
    truth = np.array([-20, 10, 35]) + rng.uniform(-5, 5, 3)
    return scene(rng, line(np.arange(20)), grid[:, None], truth[:, None], 1, L, snr_db, fault)


def channel_paths(rng: Generator, L: int = 16) -> Scene:
    beams = normal(rng, (32, 64), is_complex=True)
    steps = np.sort(rng.uniform(0, 127 - 4 * 5, 5)) + 4 * np.arange(5) + rng.uniform(0, 4)

    def steering(steps: Array) -> Array:
        return beams @ np.exp(2j * np.pi * np.outer(np.arange(64), steps) / 128)

    return scene(rng, steering, np.arange(128.0)[:, None], steps[:, None], 1, L, 13)


def nested_array(rng: Generator) -> Scene:
    truth = np.linspace(-52, 52, 8) + rng.uniform(-2, 2, 8)
    steering, grid = line(np.array([0, 1, 2, 3, 7, 11])), np.arange(-90.0, 91)
    return scene(rng, steering, grid[:, None], truth[:, None], 1, 500, 15)


def microphones(rng: Generator, snr_db: float, depths: int = 1) -> Scene:
    """32 on a spiral, with the sources in a plane or in a box before it."""
    turns = np.arange(32)
    spiral = 0.5 * np.sqrt((turns + 0.5) / 32) * np.exp(2.4j * turns)
    places = np.column_stack([spiral.real, spiral.imag, 0 * turns])

    def steering(points: Array) -> Array:
        points = points if depths > 1 else np.column_stack([points, 0.7 + 0 * points[:, 0]])
        distances = np.linalg.norm(places[:, None] - points, axis=2)
        return np.exp(-2j * np.pi * distances / 0.15) / distances

    across = np.linspace(-0.5, 0.5, 21)
    axes = [across, across, *[np.linspace(0.4, 1, depths)] * (depths > 1)]
    truth = np.array([[-0.25, -0.2, 0.6], [0.25, -0.1, 0.7], [0, 0.3, 0.8]])[:, : len(axes)]
    truth = truth + rng.uniform(-0.1, 0.1, truth.shape)
    return scene(rng, steering, lattice(*axes), truth, 0.05, 20, snr_db)


def delay_doppler(rng: Generator) -> Scene:
    """Seconds beside hertz, from 60 random pilots."""
    hertz, seconds = rng.uniform(0, 1e6, (60, 1)), rng.uniform(0, 1e-2, (60, 1))

    def steering(points: Array) -> Array:
        return np.exp(2j * np.pi * (seconds * points[:, 1] - hertz * points[:, 0]))

    grid = lattice(np.arange(0, 16e-6, 4e-7), np.arange(-200.0, 201, 40))
    truth = np.array([[3e-6, -100], [8e-6, 90], [12e-6, 0]]) + rng.uniform(-1, 1, (3, 2)) * [
        1e-6,
        50,
    ]
    return scene(rng, steering, grid, truth, [4e-7, 40], 4, 15)


def directions(rng: Generator) -> Scene:
    """Unit vectors on a hemisphere: a surface, and no lattice."""
    places, grid = rng.uniform(-1, 1, (24, 3)), sphere.helmet(700) / 110
    truth = grid[[60, 250, 330]] + 0.05 * normal(rng, (3, 3))
    truth /= np.linalg.norm(truth, axis=1, keepdims=True)
    found = scene(rng, lambda u: np.exp(2j * np.pi * places @ u.T), grid, truth, 0.1, 20, 15)
    return found._replace(bounds=None)


def spectral_lines(rng: Generator) -> Scene:
    """Real Lorentzians, on a grid that is even in the logarithm."""
    channels = np.geomspace(1, 10, 150)[:, None]

    def steering(centres: Array) -> Array:
        return 1 / (1 + (np.log(channels / centres.T) / 0.06) ** 2)

    truth = np.array([[1.8], [3], [6]]) * rng.uniform(0.9, 1.1, (3, 1))
    return scene(rng, steering, np.geomspace(1, 10, 100)[:, None], truth, 0.1, 5, 15)


@cache
def _head(millimetres: float) -> tuple[Array, Array]:
    grid = sphere.cortex(millimetres)
    return sphere.lead_field(sphere.helmet(100), grid).reshape(100, -1), grid


def dipoles(rng: Generator, millimetres: float = 10) -> Scene:
    """Two of free orientation in a spherical head, in white noise at 10 dB."""
    A, grid = _head(millimetres)
    truth = grid[rng.choice(len(grid), 2, False)] + millimetres * rng.uniform(-0.5, 0.5, (2, 3))
    moments = sphere.tangents(truth, rng.uniform(0, 2 * np.pi, 2))
    B = np.einsum("mkd,kd->mk", sphere.lead_field(sphere.helmet(100), truth), moments)
    Y = B @ time_courses(2, 100, rng)
    Y += np.sqrt(np.mean(Y**2) / 10) * normal(rng, Y.shape)
    return Scene(A, Y, grid, truth, np.full(3, millimetres), None, {"groups": 3})


GEOMETRIES: dict[str, Geometry] = {
    **{f"line array, {snr} dB": partial(line_array, snr_db=snr) for snr in (0, 10, 20, 30)},
    "line array, random grid": partial(line_array, snr_db=20, is_even=False),
    "line array, one snapshot": partial(line_array, snr_db=20, L=1),
    **{
        f"line array, {fault.__name__}": partial(line_array, snr_db=20, fault=fault)
        for fault in (loud_sensors, spikes, blinks, drift, gaps)
    },
    **{f"microphones, {snr} dB": partial(microphones, snr_db=snr) for snr in (0, 30)},
    "microphones, with depth": partial(microphones, snr_db=20, depths=9),
    "channel paths": channel_paths,
    "nested array": nested_array,
    "delay and Doppler": delay_doppler,
    "directions on a sphere": directions,
    "spectral lines": spectral_lines,
    "MEG dipoles": dipoles,
}
