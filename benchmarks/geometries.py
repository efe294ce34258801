"""The problems whose sources lie between the columns."""

from typing import Any

import numpy as np
from kinds import Kind, Trial, kind
from numpy.random import Generator


def line_array(**fields: Any) -> Kind:
    angles = {"angles": [-20, 10, 35], "shift": 0, "jitter": 5}
    return kind(1, **{"kind": "line_array", "L": 50, **angles} | fields)


def on_a_random_grid(fine: Kind, count: int) -> Kind:
    def make(rng: Generator) -> Trial:
        trial = fine(rng)
        columns = np.sort(rng.choice(trial.A.shape[1], count, replace=False))
        return trial._replace(A=trial.A[:, columns], grid=np.asarray(trial.grid)[columns])

    return make


NESTED = {"sensors": [0, 1, 2, 3, 7, 11], "angles": np.linspace(-52, 52, 8).tolist(), "jitter": 2}
DIPOLES = {"kind": "evoked", "orientation": "free", "off_grid": True, "noise_law": "white"}

GEOMETRIES: dict[str, Kind] = {
    **{f"line array, {snr} dB": line_array(snr_db=snr) for snr in (0, 10, 20, 30)},
    "line array, random grid": on_a_random_grid(line_array(grid_step=0.05), 181),
    "line array, one snapshot": line_array(L=1),
    **{
        f"line array, {f}": line_array(fault=f)
        for f in ("loud_sensors", "spikes", "blinks", "drift")
    },
    "line array, gaps": line_array(missing=0.2),
    **{
        f"microphones, {snr} dB": kind(0.05, kind="microphones", L=20, k=3, snr_db=snr)
        for snr in (0, 30)
    },
    "microphones, with depth": kind(0.05, kind="microphones_3d", L=20, k=3),
    "channel paths": kind(1, kind="channel", L=16, k=5, snr_db=13),
    "nested array": line_array(**NESTED, L=500, snr_db=15),
    "delay and Doppler": kind(1, kind="delay_doppler", L=4, k=3, snr_db=15),
    "directions on a sphere": kind(0.1, kind="directions", L=20, k=3, snr_db=15),
    "spectral lines": kind(0.1, kind="spectral_lines", L=5, k=3, snr_db=15),
    "MEG dipoles": kind(10, baseline=None, **DIPOLES, grid_step=10, k=2),
}
