"""The problems on which `auto` is measured, each as a spec would describe it."""

import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from harness import Array
from numpy.random import Generator

from mmvbench.problems.kinds import problem_class
from mmvbench.problems.scoring import farthest_match


class Trial(NamedTuple):
    A: Array
    Y: Array
    options: dict[str, Any]
    truth: Array
    """The true rows or groups or, with `grid`, the true positions."""
    grid: Array | None
    """The positions of the columns. Each source must then be found within `step`."""
    step: float
    bounds: Array | None
    X: Array | None = None

    def is_right(self, found: Array) -> bool:
        if self.grid is None or len(found) != len(self.truth):
            return np.array_equal(found, self.truth)
        return farthest_match(self.grid[found], self.truth) <= self.step


Kind = Callable[[Generator], Trial]


def kind(step: float = 0.0, /, **fields: Any) -> Kind:
    """With a `step`, it is judged by its positions. `baseline=None` withholds any recording."""
    has_baseline = fields.pop("baseline", True)

    @cache
    def loaded() -> Any:
        problem = problem_class(fields).parse(fields)
        return problem, problem.load(Path())

    def make(rng: Generator) -> Trial:
        problem, assets = loaded()
        data = problem.make(assets, rng)
        Y, options = data.Y, {"groups": data.groups}
        options["noise_samples"] = data.noise_samples if has_baseline else None
        if data.missing is not None:
            Y, options["allow_nan"] = np.where(data.missing, np.nan, Y), True
        truth, grid = (data.sources, assets.arrays["positions"]) if step else (data.support, None)
        if data.groups and not step:
            truth = np.unique(truth // data.groups)
        return Trial(data.A, Y, options, truth, grid, step, data.bounds, data.X)

    return make


def gaussian(**fields: Any) -> Kind:
    return kind(**{"m": 64, "n": 256, "L": 10, "k": 10, "snr_db": 20} | fields)


def lamps(**fields: Any) -> Kind:
    """Three of twelve lamps at 81 wavelengths, from the measurements in colour-science."""

    def make(rng: Generator) -> Trial:
        from colour import SDS_LIGHT_SOURCES

        names = (
            *("LPS", "HPS", "Mercury", "Metal Halide", "Triphosphor FL", "Cool White FL"),
            *("Daylight FL", "Incandescent", "Phosphor LED YAG", "3-LED-1 (457/540/605)"),
            *("4-LED Yellow", "Neodimium Incandescent"),
        )
        A = np.transpose([SDS_LIGHT_SOURCES[name].values for name in names])
        with tempfile.TemporaryDirectory() as folder:
            np.save(file := f"{folder}/A.npy", A / np.linalg.norm(A, axis=0))
            return kind(kind="planted", A=file, L=5, k=3, amplitudes="positive", **fields)(rng)

    return make


FAULTS: dict[str, Kind] = {
    "loud sensors": gaussian(fault="loud_sensors"),
    "spikes": gaussian(fault="spikes"),
    "blinks": gaussian(fault="blinks", L=20),
    "offset and drift": gaussian(fault="drift", L=20),
    "missing entries": gaussian(missing=0.2),
    "one signal, k = 14": gaussian(L=1, k=14, amplitudes="sizeable"),
    "two signals, k = 21": gaussian(L=2, k=21, amplitudes="sizeable"),
}
WEAK: dict[str, Kind] = {
    f"{law} at 5 dB": gaussian(m=80, n=400, k=20, snr_db=5, noise_law=law)
    for law in ("white", "unequal", "slow", "heavy", "hum")
}
UNSEEN: dict[str, Kind] = {
    "a burst on 8 channels": gaussian(fault="burst", L=20),
    "mains and harmonics": gaussian(fault="mains", L=40),
    "jumps in 6 channels": gaussian(fault="jumps", L=20),
    "four cables swapped": gaussian(fault="swapped_cables"),
    "dropouts and loud sensors": gaussian(fault="loud_sensors", missing=1 / 3, gap_length=5, L=15),
    "skewed regression": gaussian(
        **{"kind": "regression", "features": "skewed", "column_correlation": 0.5},
        **{"m": 150, "n": 300, "L": 2, "k": 6, "amplitudes": "sizeable", "noise_law": "heavy"},
        fault="swapped_cables",
        fault_share=0.04,
    ),
    "tomography": gaussian(
        kind="tomography", m=110, L=3, k=6, amplitudes="positive", snr_db=30, fault="shot_noise"
    ),
    "MRI with spikes": gaussian(kind="mri", L=4, fault="spikes", fault_share=0.03, fault_size=15),
    "seismic deconvolution": kind(1, kind="seismic", L=8, k=5, snr_db=13),
    "ring array": kind(2, kind="ring_array", L=60, k=2, fault=["gain_errors", "dead_sensors"]),
    "real lamp spectra": lamps(snr_db=30),
    "the same with shot noise": lamps(snr_db=50, fault="shot_noise", fault_size=0.05),
}
"""These played no part in the design."""
