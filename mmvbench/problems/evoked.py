"""An evoked response in MEG: a few sources with correlated pulses, and a baseline of the noise."""

from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mmvbench.files.metrics import Needs
from mmvbench.model.features import Feature
from mmvbench.numerics.linalg import Array, Indices
from mmvbench.problems import sphere
from mmvbench.problems.base import Assets, Instance, Problem, Shape, columns_of
from mmvbench.problems.noises import Decibels, NoiseLaw, recorder, rms
from mmvbench.schema import Count, SchemaError


class Evoked(Problem):
    """k sources on the user's lead field, or else in a spherical head (sphere.py)."""

    kind: Literal["evoked"] = "evoked"
    matrix: str | None = None
    """The file of a lead field. It excludes `m`, `grid_step` and `off_grid`."""
    positions: str | None = None
    """With `matrix`: a file with a row of coordinates for each source."""
    m: Annotated[int, Field(ge=1, le=2000)] = 100
    """The number of radial magnetometers."""
    grid_step: Annotated[float, Field(ge=3, le=50)] = 12.0
    """The spacing of the candidate sources, in mm."""
    off_grid: bool = False
    """Whether the true sources lie between the grid points. It needs a free orientation."""
    orientation: Literal["fixed", "free"] = "fixed"
    """`free` gives each source a group of three columns."""
    k: Count
    L: Count = 100
    """The number of samples in time."""
    snr_db: Decibels = 10.0
    """The power of the signal in Y over that of the noise."""
    noise_law: NoiseLaw = "brain"
    """noises.py describes the choices."""
    baseline: Annotated[int, Field(ge=2, le=10**7)] = 2000
    """The solvers are given so many samples of the noise alone."""

    @model_validator(mode="after")
    def _has_one_head(self) -> Self:
        foreign = {"m", "grid_step", "off_grid"} if self.matrix else {"positions"}
        for name in sorted(foreign & self.model_fields_set):
            raise SchemaError(
                f"applies only {'without' if self.matrix else 'with'} `matrix`", (name,)
            )
        if self.off_grid and self.orientation == "fixed":
            raise SchemaError("needs `orientation: free`", ("off_grid",))
        return self

    @property
    def _width(self) -> int:
        return 3 if self.orientation == "free" else 1

    def asset_key(self) -> object:
        return self.matrix, self.positions, self.m, self.grid_step, self.orientation

    def load(self, folder: Path) -> Assets:
        if not self.matrix:
            positions = sphere.cortex(self.grid_step)
            A = sphere.lead_field(sphere.helmet(self.m), positions)
            A = A.reshape(self.m, -1) if self._width > 1 else _along(A, sphere.tangents(positions))
            return Assets({"matrix": A, "positions": positions})
        assets = Assets.read(folder, matrix=self.matrix, positions=self.positions)
        sources, rest = divmod(columns_of(assets.arrays["matrix"], "matrix"), self._width)
        if rest:
            raise SchemaError("needs three columns for each source", ("matrix",))
        assets.check_positions(sources)
        return assets

    def shape(self, assets: Assets) -> Shape:
        A, width = assets.arrays["matrix"], self._width
        form = Feature.GROUPS if width > 1 else Feature.DENSE
        sources = A.shape[1] // width
        return Shape(len(A), sources, self.L, self.k, itemsize=A.itemsize, form=form, width=width)

    def knows(self) -> set[Needs]:
        known = set() if self.off_grid else {Needs.TRUE_X}
        if self.positions or not self.matrix:
            known.add(Needs.POSITIONS)
        return known

    def make(self, assets: Assets, rng: np.random.Generator) -> Instance:
        A = assets.arrays["matrix"]
        active = np.sort(rng.choice(self.shape(assets).n, self.k, replace=False))
        courses = time_courses(self.k, self.L, rng)
        if self.orientation == "free":
            data = self._dipoles(assets, active, courses, rng)
        else:
            data = _planted(A, active, courses)
        record = recorder(self.noise_law, A, False, rng)
        sigma = rms(data.Y) * 10 ** (-self.snr_db / 20)
        Y = data.Y + sigma * record(self.L)
        return data._replace(Y=Y, noise_samples=sigma * record(self.baseline))

    def _dipoles(
        self, assets: Assets, active: Indices, courses: Array, rng: np.random.Generator
    ) -> Instance:
        """The signal of dipoles that each keep one random direction."""
        A = assets.arrays["matrix"]
        if self.matrix:
            moments = rng.standard_normal((self.k, 3))
            moments /= np.linalg.norm(moments, axis=1, keepdims=True)
        else:
            positions = assets.arrays["positions"][active]
            offsets = rng.uniform(-0.5, 0.5, positions.shape)  # drawn even if they are not used
            if self.off_grid:
                positions = positions + self.grid_step * offsets
            moments = sphere.tangents(positions, rng.uniform(0, 2 * np.pi, self.k))
        if self.off_grid:
            Y = _along(sphere.lead_field(sphere.helmet(self.m), positions), moments) @ courses
            return Instance(A, Y, groups=3, sources=positions)
        rows = (moments[:, :, None] * courses[:, None]).reshape(-1, self.L)
        return _planted(A, (3 * active[:, None] + np.arange(3)).ravel(), rows)._replace(groups=3)


def _planted(A: Array, support: Indices, rows: Array) -> Instance:
    X = np.zeros((A.shape[1], rows.shape[1]))
    X[support] = rows
    return Instance(A, A @ X, X, support)


def _along(fields: Array, moments: Array) -> Array:
    return np.einsum("mkd,kd->mk", fields, moments)


def time_courses(count: int, samples: int, rng: np.random.Generator) -> Array:
    """Each is a Gabor pulse of its own plus one that all share, with a norm from 0.5 to 1."""
    time = np.linspace(0, 1, samples)
    centre, width, cycles, phase = (
        rng.uniform(low, high, (count + 1, 1))
        for low, high in ((0.3, 0.7), (0.05, 0.15), (1, 5), (0, 2 * np.pi))
    )
    envelopes = np.exp(-(((time - centre) / width) ** 2) / 2)
    pulses = envelopes * np.cos(2 * np.pi * cycles * time + phase)
    pulses /= np.linalg.norm(pulses, axis=1, keepdims=True)
    courses = pulses[1:] + pulses[0]
    return (
        courses * rng.uniform(0.5, 1, (count, 1)) / np.linalg.norm(courses, axis=1, keepdims=True)
    )
