"""MEG of a spherical head, from the closed form of Sarvas (1987). Lengths are in millimetres."""

from math import pi, sqrt

import numpy as np

from mmvbench.numerics.linalg import Array

_HELMET_RADIUS = 110.0
_CORTEX = (40.0, 80.0)
_BELOW_THE_EQUATOR = 0.25  # of a radius: how far down the helmet and the cortex reach
_GOLDEN_ANGLE = pi * (3 - sqrt(5))
_TO_TESLA = 0.1  # mu_0 / 4 pi = 1e-7, and the field falls with the square of a length


def helmet(sensors: int) -> Array:
    """(sensors, 3): evenly spread along a spiral."""
    turns = np.arange(sensors)
    z = 1 - (1 + _BELOW_THE_EQUATOR) * (turns + 0.5) / sensors
    around = np.sqrt(1 - z**2) * np.exp(1j * _GOLDEN_ANGLE * turns)
    return _HELMET_RADIUS * np.column_stack([around.real, around.imag, z])


def cortex(step: float) -> Array:
    """(sources, 3): the points of a cubic grid that lie in a thick shell."""
    inner, outer = _CORTEX
    most = outer // step + 1
    ticks = step * (np.arange(-most, most) + 0.5)
    points = np.stack(np.meshgrid(ticks, ticks, ticks, indexing="ij"), axis=-1).reshape(-1, 3)
    radii = np.linalg.norm(points, axis=1)
    is_covered = points[:, 2] >= -_BELOW_THE_EQUATOR * radii
    return points[(inner <= radii) & (radii <= outer) & is_covered]


def lead_field(sensors: Array, sources: Array) -> Array:
    """(sensors, sources, 3): what radial magnetometers read of unit dipoles along x, y and z.

    Volume currents add nothing to the radial field, which leaves the law of Biot and Savart:

        B(r) . e_r = mu_0 / 4 pi  q . ((r - r_q) x e_r) / |r - r_q|^3
    """
    outward = sensors / np.linalg.norm(sensors, axis=1, keepdims=True)
    apart = sensors[:, None] - sources
    distances = np.linalg.norm(apart, axis=2, keepdims=True)
    return _TO_TESLA * np.cross(apart, outward[:, None]) / distances**3


def tangents(sources: Array, angles: Array | None = None) -> Array:
    """Unit directions across the radius, since a radial dipole is silent.

    By default neighbours point in unrelated directions, as on a folded cortex.
    """
    angles = _GOLDEN_ANGLE * np.arange(len(sources)) if angles is None else angles
    east = np.cross([0, 0, 1], sources)
    north = np.cross(sources, east) / np.linalg.norm(sources, axis=1, keepdims=True)
    directions = np.cos(angles)[:, None] * east + np.sin(angles)[:, None] * north
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)
