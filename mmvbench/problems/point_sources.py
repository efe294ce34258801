"""k sources at random positions between the grid points of one of the geometries."""

from math import prod, sqrt
from pathlib import Path

import numpy as np

from mmvbench.files.metrics import Needs
from mmvbench.numerics.linalg import Array, energy
from mmvbench.problems.base import Assets, Instance, Shape
from mmvbench.problems.cramer_rao import position_bounds
from mmvbench.problems.faults import Faulty
from mmvbench.problems.geometries import GEOMETRIES, Geometry, GeometryName, Steering
from mmvbench.problems.noises import Decibels, normal
from mmvbench.schema import Count, NonNegative

_CANDIDATES = 1000
_DIFFERENCE_STEP = 1e-6  # of the grid's extent


class PointSources(Faulty):
    """geometries.py describes each kind, and gives its defaults for `m` and `separation`."""

    kind: GeometryName
    m: Count | None = None
    """The number of sensors."""
    L: Count
    k: Count
    snr_db: Decibels = 20.0
    """The SNR of one source at one sensor, on average."""
    separation: NonNegative | None = None
    """The least distance between sources, in grid steps. It is kept as far as they fit."""

    @property
    def _geometry(self) -> Geometry:
        return GEOMETRIES[self.kind]

    def asset_key(self) -> object:
        return self.kind

    def load(self, folder: Path) -> Assets:
        return Assets({"positions": self._geometry.grid})

    def shape(self, assets: Assets) -> Shape:
        geometry = self._geometry
        m, n = self.m or geometry.sensors, prod(geometry.lattice)
        return Shape(m, n, self.L, self.k, itemsize=16 if geometry.is_complex else 8)

    def knows(self) -> set[Needs]:
        return {Needs.POSITIONS}

    def make(self, assets: Assets, rng: np.random.Generator) -> Instance:
        geometry, grid = self._geometry, assets.arrays["positions"]
        steering = geometry.instrument(self.m or geometry.sensors, rng)
        sources = geometry.to_position(self._steps(rng))
        B = steering(sources)
        signals = normal(rng, (self.k, self.L), geometry.is_complex)
        variance = energy(B) / B.size * 10 ** (-self.snr_db / 10)
        signal = B @ signals
        Y = signal + sqrt(variance) * normal(rng, signal.shape, geometry.is_complex)
        data = Instance(steering(grid), Y, sources=sources)
        if grid.shape[1] == len(geometry.lattice):  # on a surface, not all axes are free
            slopes = _slopes(steering, sources, _DIFFERENCE_STEP * np.ptp(grid, axis=0))
            data = data._replace(bounds=position_bounds(B, slopes, signals, variance))
        return self.with_faults(data, signal, rng)

    def _steps(self, rng: np.random.Generator) -> Array:
        """In grid steps: the first candidates that keep the separation, or else the farthest."""
        last = np.array(self._geometry.lattice) - 1
        least = self._geometry.separation if self.separation is None else self.separation
        # An axis may be periodic, so sources stay away from its ends as well.
        margin = np.minimum(least / 2, last / 4)
        candidates = rng.uniform(margin, last - margin, (_CANDIDATES + self.k, len(last)))
        clearance = np.full(len(candidates), max(least, 1e-9))
        chosen = []
        for _ in range(self.k):
            chosen.append(candidates[clearance.argmax()])
            clearance = np.minimum(clearance, np.linalg.norm(candidates - chosen[-1], axis=1))
        return np.array(chosen)


def _slopes(steering: Steering, sources: Array, steps: Array) -> Array:
    """(m, k, d): the derivatives of the sources' columns, by central differences."""
    changes = [steering(sources + shift) - steering(sources - shift) for shift in np.diag(steps)]
    return np.stack(changes, axis=2) / (2 * steps)
