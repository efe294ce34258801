"""Operators, sparse matrices, groups, and more rows than measurements."""

import subprocess
import sys
import tempfile
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import mne
import numpy as np
import spgl1
from harness import instances, median_seconds, one_thread, report, seeds
from scipy import sparse
from scipy.linalg.blas import zgerc

import mmvbench
from mmvbench.numerics.linalg import Array
from mmvbench.problems.evoked import time_courses
from mmvbench.problems.scoring import farthest_match


def relative_error(estimate: Array, truth: Array) -> float:
    return float(np.linalg.norm(estimate - truth) / np.linalg.norm(truth))


def peak_bytes(call: Callable[[], object]) -> int:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def operator() -> None:
    print("An operator, (65536, 262144, 8, 5000)")
    ((A, Y, X, *_),) = instances(seeds(1), kind="operator", m=2**16, n=2**18, L=8, k=5000)
    assert X is not None
    calls: dict[str, Callable[[], Array]] = {
        "auto": lambda: mmvbench.solve(A, Y, 5000).X,
        "auto without k": lambda: mmvbench.solve(A, Y).X,
        "spgl1": lambda: spgl1.spg_mmv(A, Y, 0)[0],
    }
    seconds = median_seconds(calls, 3)
    errors = {name: relative_error(call(), X) for name, call in calls.items()}
    for name in calls:
        print(f"  {name}: {seconds[name]:.2f} s, error {errors[name]:.0e}")
    report("error", errors["auto"], at_most=1e-6)
    report("spgl1 / auto", seconds["spgl1"] / seconds["auto"], at_least=5)
    report("peak memory / X", peak_bytes(calls["auto"]) / X.nbytes, at_most=15)


def sparse_problem(scale: int) -> tuple[sparse.csc_array, Array, Array, int]:
    rng, m, n, k = np.random.default_rng(seeds(1)[0]), 20_000 * scale, 200_000 * scale, 800 * scale
    entries = (
        rng.standard_normal(30 * n),
        rng.integers(0, m, 30 * n, np.int32),
        np.arange(0, 30 * n + 1, 30),
    )
    A, X = sparse.csc_array(entries, shape=(m, n)), np.zeros((n, 8))
    A.sum_duplicates()
    X[rng.choice(n, k, replace=False)] = rng.standard_normal((k, 8))
    return A, A @ X, X, k


def sparse_matrix() -> None:
    print(
        "A sparse matrix, (20000, 200000, 8, 800) with 30 entries to a column, and ten times that"
    )
    problems = {"small": sparse_problem(1), "large": sparse_problem(10)}
    calls = {size: partial(mmvbench.solve, A, Y, k) for size, (A, Y, _, k) in problems.items()}
    products = {f"{size} product": partial(A.T.dot, Y) for size, (A, Y, _, _) in problems.items()}
    seconds, peaks = (
        median_seconds(calls | products, 3),
        {size: peak_bytes(calls[size]) for size in calls},
    )
    for size, (*_, X, _) in problems.items():
        print(f"  {size}: {seconds[size]:.2f} s, {peaks[size] / 2**20:.0f} MiB")
        report("error", relative_error(calls[size]().X, X), at_most=1e-6)
    report("time at ten times the size", seconds["large"] / seconds["small"], at_most=15)
    report(
        "the same for one product A^T Y",
        seconds["large product"] / seconds["small product"],
        at_most=15,
    )
    report("memory at ten times the size", peaks["large"] / peaks["small"], at_most=12)
    A, Y, X, _ = problems["small"]
    with tempfile.TemporaryDirectory() as folder:
        sparse.save_npz(Path(folder, "A.npz"), A, compressed=False)
        np.save(Path(folder, "Y.npy"), Y)
        command = [sys.executable, "-m", "mmvbench", "solve", "A.npz", "Y.npy", "--out", "X.npy"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        report(
            "error from a file, without k",
            relative_error(np.load(Path(folder, "X.npy")), X),
            at_most=1e-6,
        )


def eeg_lead_field(millimetres: float) -> tuple[Array, Array]:
    """With an average reference, and the positions of its sources."""
    montage = mne.channels.make_standard_montage("biosemi64")
    info = mne.create_info(montage.ch_names, 100, "eeg").set_montage(montage)
    sphere = mne.make_sphere_model("auto", "auto", info)
    sources = mne.setup_volume_source_space(pos=millimetres, sphere=sphere)
    forward = mne.make_forward_solution(info, None, sources, sphere)
    A = forward["sol"]["data"].astype(float)
    return A - A.mean(axis=0), forward["source_rr"]


def eeg(trials: int = 200) -> None:
    (A, grid), (fine, places) = eeg_lead_field(10), eeg_lead_field(7)
    print(f"EEG dipoles of any orientation, {A.shape}, {trials} trials")
    distances = []
    for seed in seeds(trials):
        rng, k = np.random.default_rng(seed), 2 + seed % 2
        true = rng.choice(len(places), k, replace=False)
        moments = rng.standard_normal((k, 3))
        moments /= np.linalg.norm(moments, axis=1, keepdims=True)
        Y = np.einsum("mkd,kd->mk", fine.reshape(len(A), -1, 3)[:, true], moments) @ time_courses(
            k, 100, rng
        )
        Y += np.sqrt(np.mean(Y**2) / 10) * rng.standard_normal(Y.shape)
        for given in (k, None):
            found = np.asarray(mmvbench.solve(A, Y, given, groups=3).groups)
            placed = mmvbench.solve(A, Y, given, groups=3, positions=grid).positions
            for points in (grid[found], np.asarray(placed)):
                distances.append(
                    farthest_match(points, places[true]) if len(points) == k else np.inf
                )
    ways = ("with k", "with k and positions", "without k", "without k, with positions")
    for way, own in zip(ways, np.reshape(distances, (-1, 4)).T, strict=True):
        name = f"success {way} (median {1e3 * np.median(own):.1f} mm)"
        report(name, float(np.mean(own <= 0.015)), at_least=0.85 if "without" in way else 0.88)


def coordinate_descent(A: Array, Y: Array, k: int, sweeps: int = 10) -> Array:
    """Maximum likelihood as Fengler et al. find it, given that the noise has unit variance."""
    rng, sample = np.random.default_rng(0), Y @ Y.conj().T / Y.shape[1]
    inverse, gamma, atoms = (
        np.eye(len(A), dtype=complex, order="F"),
        np.zeros(A.shape[1]),
        A.T.copy(),
    )
    for j in np.concatenate([rng.permutation(len(atoms)) for _ in range(sweeps)]):
        u = inverse @ atoms[j]
        expected = np.vdot(atoms[j], u).real
        if step := max((np.vdot(u, sample @ u).real - expected) / expected**2, -gamma[j]):
            gamma[j] += step
            inverse = zgerc(-step / (1 + step * expected), u, u, a=inverse, overwrite_a=True)
    return np.sort(np.argsort(gamma)[-k:])


def activity(trials: int = 40) -> None:
    print(f"Activity detection, 100 x 2000, {trials} trials of each of three cells")
    exact, ratios = [], []
    for cell, (k, L) in enumerate(((100, 64), (200, 200), (300, 400))):
        for A, Y, _, support, *_ in instances(
            seeds(trials, cell), kind="activity", m=100, n=2000, L=L, k=k
        ):
            found = [
                mmvbench.solve(A, Y, k).support,
                mmvbench.solve(A, Y).support,
                coordinate_descent(A, Y, k),
            ]
            exact.append([np.array_equal(rows, np.asarray(support)) for rows in found])
        seconds = median_seconds(
            {
                "auto": partial(mmvbench.solve, A, Y, k),
                "theirs": partial(coordinate_descent, A, Y, k),
            },
            3,
        )
        ratios.append(seconds["auto"] / seconds["theirs"])
    for name, column in zip(
        ("with k", "without k", "coordinate descent"), np.transpose(exact), strict=True
    ):
        print(f"  exact by cell, {name}: {column.reshape(3, -1).mean(axis=1)}")
    report("exact with k", np.mean(exact, axis=0)[0], at_least=0.93)
    report("auto / coordinate descent, dearest cell", max(ratios), at_most=2)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    mne.set_log_level("ERROR")
    with one_thread():
        operator()
        sparse_matrix()
        eeg()
        activity()
