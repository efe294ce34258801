"""The calls of `solve` that `digests.py` compares: every kind of input, easy and hard."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from ablation import KINDS as ABLATED
from geometries import DIPOLES, GEOMETRIES, line_array
from harness import planted, seeds
from kinds import UNSEEN, WEAK, Kind, gaussian, kind
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from mmvbench.solvers.registry import all_solvers

Calls = Iterator[tuple[str, dict[str, Any]]]

_TRIALS = 2

_OTHER_KINDS: dict[str, Kind] = {
    "exact": gaussian(snr_db=None),
    "exact and complex": gaussian(snr_db=None, complex=True),
    "exact, with gaps": gaussian(snr_db=None, missing=0.2),
    "exact, with spikes": gaussian(snr_db=None, fault="spikes"),
    "exact, k near m": gaussian(snr_db=None, L=40, k=55),
    "many signals": gaussian(m=200, n=600, L=400),
    "many signals, exact": gaussian(m=200, n=600, L=100, snr_db=None),
    "tall": gaussian(m=200, n=30, L=3, k=5, snr_db=5),
    "complex, with spikes": gaussian(complex=True, fault="spikes"),
    "correlated columns": gaussian(kind="correlated", column_correlation=0.9, k=5),
    "compressible": gaussian(k=200, decay=1),
    "mostly noise": gaussian(snr_db=-20),
    "too few data": gaussian(m=8, n=100, L=2, k=6),
    "a matrix for each signal": gaussian(per_signal=True),
    "the same, with loud sensors": gaussian(per_signal=True, fault="loud_sensors"),
    "short baseline": gaussian(noise_law="neighbours", baseline=40, snr_db=5),
    "slow noise, with a baseline": gaussian(noise_law="slow", baseline=300, L=40, snr_db=5),
    "baseline and gaps": gaussian(noise_law="neighbours", baseline=200, missing=0.1),
    "brain": kind(kind="evoked", m=64, grid_step=20, L=40, k=2, snr_db=5),
    "free dipoles": kind(kind="evoked", orientation="free", m=64, grid_step=20, L=40, k=2),
}
_OFF_THE_GRID: dict[str, Kind] = {
    name: GEOMETRIES[name] for name in GEOMETRIES if "MEG" not in name
}
_OFF_THE_GRID |= {
    "dipoles": kind(20, **DIPOLES, m=48, grid_step=15, L=30, k=2, snr_db=15),
    "coarse grid": line_array(grid_step=9),
    "close pair": line_array(angles=[0, 3], jitter=1, grid_step=0.25),
    "at the edge": line_array(angles=[-30, 89.5], jitter=0.4),
    "in strong noise": line_array(snr_db=-12),
    "seismic": UNSEEN["seismic deconvolution"],
    "ring array": UNSEEN["ring array"],
}
_NONNEGATIVE: dict[str, Kind] = {
    "positive": gaussian(amplitudes="positive"),
    "positive and exact": gaussian(amplitudes="positive", snr_db=None),
    "positive and weak": gaussian(amplitudes="positive", snr_db=0),
    "positive, many signals": gaussian(m=30, n=60, L=700, k=4, amplitudes="positive", snr_db=-12),
    "positive, with gaps": gaussian(amplitudes="positive", missing=0.2, fault="spikes"),
    "positive, for each signal": gaussian(amplitudes="positive", per_signal=True, L=4, k=5),
    "of either sign": gaussian(k=4, L=2),
    "positive tomography": UNSEEN["tomography"],
}


def all_calls(recordings: Path | None) -> dict[str, dict[str, Any]]:
    """The arguments of each call, by its name."""
    kinds = {name: make for name, make in (ABLATED | WEAK | UNSEEN).items() if "lamp" not in name}
    del kinds["the same with shot noise"]  # like the lamps, it needs a further library
    calls = dict(_from_kinds(kinds | _OTHER_KINDS))
    calls.update(_from_kinds(_OFF_THE_GRID, has_positions=True))
    calls.update(_from_kinds(_NONNEGATIVE, nonnegative=True))
    calls.update(_every_solver_on_every_input())
    calls.update(_large_problems())
    if recordings:
        calls.update(_recorded(recordings))
    return calls


def _from_kinds(kinds: dict[str, Kind], has_positions: bool = False, **keywords: Any) -> Calls:
    """Each with the true k, without k, and with a k that is wrong."""
    for (name, make), seed in product(kinds.items(), seeds(_TRIALS)):
        trial = make(np.random.default_rng(seed))
        call = {"A": trial.A, "Y": trial.Y, **trial.options, **keywords}
        if has_positions:
            call["positions"] = trial.grid
            name += ", with positions"
        true_k = len(trial.truth)
        wrong_k = true_k + 2 if seed % 2 else max(true_k // 3, 1)
        for k in (true_k, None, wrong_k):
            yield f"{name}, seed {seed}, k = {k}", call | {"k": k}


def _every_solver_on_every_input() -> Calls:
    """Many of these are refused, and the words of the refusal must then be the same."""
    A, Y, X, k = planted(m=30, n=60, L=4, k=3, snr_db=30, amplitudes="positive")
    rng = np.random.default_rng(0)
    units = np.repeat([1e-6, 1], 15)[:, None]
    holed = np.where(rng.random(Y.shape) < 0.1, np.nan, Y)
    steering = np.exp(1j * np.pi * np.outer(np.arange(12), np.linspace(-0.9, 0.9, 60)))
    variants: dict[str, dict[str, Any]] = {
        "plain": {},
        "exact": {"Y": A @ X},
        "without k": {"k": None},
        "k too small": {"k": 2},
        "k too large": {"k": 6},
        "k above m": {"k": 35},
        "one signal": {"Y": Y[:, 0]},
        "zero": {"Y": 0 * Y},
        "complex": {"Y": Y + 1j * Y[:, ::-1]},
        "not normalized": {"A": 3 * A, "normalize": False},
        "mixed units": {"A": units * A, "Y": units * Y},
        "a loud sensor": {"Y": Y + np.outer(np.arange(30) == 4, rng.standard_normal(4))},
        "a common reference": {"A": A - A.mean(axis=0), "Y": Y - Y.mean(axis=0)},
        "twin columns": {"A": np.hstack([A, A]), "Y": A @ X},
        "negligible columns": {"A": A * np.where(X.any(axis=1), 1, [1e-12, 1, 1] * 20), "k": 6},
        "dictionary": {"dictionary": "dct"},
        "sparse": {"A": sparse.csr_array(A)},
        "operator": {"A": aslinearoperator(A)},
        "for each signal": {"A": np.stack([A] * 4)},
        "groups": {"groups": 2},
        "uneven groups": {"groups": [f"g{j**2 // 150}" for j in range(60)]},
        "variances": {"noise_cov": rng.uniform(0.5, 2, 30)},
        "singular covariance": {"noise_cov": np.cov(rng.standard_normal((30, 20)))},
        "recording": {"noise_samples": rng.standard_normal((30, 50)).cumsum(axis=1)},
        "gaps": {"Y": holed, "allow_nan": True},
        "gaps not allowed": {"Y": holed},
        "a code for gaps": {"Y": np.nan_to_num(holed, nan=-9999)},
        "nonnegative": {"nonnegative": True},
        "nonnegative groups": {"nonnegative": True, "groups": 2},
        "nonnegative with gaps": {"nonnegative": True, "Y": holed, "allow_nan": True},
        "nonnegative in mixed units": {"A": units * A, "Y": units * Y, "nonnegative": True},
        "positions": {"positions": np.arange(60)},
        "positions and zero": {"positions": np.arange(60), "Y": 0 * Y},
        "line array": {"A": steering, "Y": steering @ X, "positions": np.arange(60)},
    }
    names = [solver.name for solver in all_solvers() if not solver.library]
    for solver, (name, changes) in product(names, variants.items()):
        call = {"A": A, "Y": Y, "k": k, "solver": solver}
        if solver != "auto":
            call["max_iter"] = 20
        yield f"{solver}, {name}", call | changes


def _large_problems() -> Calls:
    """Too large for `auto` to form the matrix."""
    rng = np.random.default_rng(0)
    A = sparse.random_array((1500, 3000), density=0.01, rng=rng, data_sampler=rng.standard_normal)
    exact = A.tocsc()[:, :20] @ rng.standard_normal((20, 3))
    noisy = exact + 0.02 * rng.standard_normal(exact.shape)
    holed = np.where(rng.random(exact.shape) < 0.1, np.nan, noisy)
    forms = {"sparse": A, "operator": aslinearoperator(A)}
    data = {"exact": exact, "noisy": noisy, "with gaps": holed}
    for form, name, k, solver in product(forms, data, (20, 25, None), ("auto", "M-HTP")):
        call = {"A": forms[form], "Y": data[name], "k": k, "solver": solver, "allow_nan": True}
        yield f"{solver}, large {form}, {name}, k = {k}", call


def _recorded(folder: Path) -> Calls:
    def load(name: str) -> dict[str, Any]:
        return dict(np.load(folder / f"{name}.npz"))

    airfoil, sound, nmr, notch = map(load, ("airfoil", "infrasound", "nmr", "notch"))
    problems = {
        "airfoil": (airfoil, 4, {}),
        "airfoil, with positions": (airfoil, 4, {"positions": airfoil["grid_xyz"]}),
        "notch": (notch, 2, {"positions": notch["positions"]}),
        "tides": (load("tides"), 8, {"groups": 2}),
        "pendulum": (load("pendulum"), 2, {}),
    }
    for band, (A, Y) in enumerate(zip(sound["A"], sound["Y"], strict=True)):
        problems[f"infrasound {band}"] = ({"A": A, "Y": Y}, 1, {"positions": np.arange(360)})
    for ending in ("", "_buckets02", "_buckets04", "_perfume"):
        spectrum = {"A": nmr[f"A{ending}"], "Y": nmr[f"Y{ending}"]}
        problems[f"nmr{ending}"] = (spectrum, len(nmr[f"truth{ending}"]), {"nonnegative": True})
    for name, (arrays, count, keywords) in problems.items():
        for k in (count, None):
            yield f"{name}, k = {k}", {"A": arrays["A"], "Y": arrays["Y"], "k": k, **keywords}
