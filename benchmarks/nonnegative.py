"""What `nonnegative=True` costs and gains, on mixtures of smooth spectra."""

import warnings
from functools import partial

import numpy as np
from harness import median_seconds, one_thread, report, seeds

import mmvbench
from mmvbench.numerics.linalg import Array

BANDS = np.linspace(0, 1, 188)[:, None]


def mixtures(
    seed: int, n: int, k: int, pixels: int, snr_db: float, mismatch: float = 0
) -> tuple[Array, Array, Array]:
    """A library, the pixels, and the true rows. The library may be wrong by a smooth factor."""
    rng = np.random.default_rng(seed)
    bumps = np.exp(
        -(((BANDS[..., None] - rng.random((n, 8))) / rng.uniform(0.02, 0.3, (n, 8))) ** 2)
    )
    A = abs(0.3 + (rng.uniform(-0.15, 0.4, (n, 8)) * bumps).sum(axis=2))
    rows = np.sort(rng.choice(n, k, replace=False))
    Y = A[:, rows] @ rng.dirichlet([0.3] * k, pixels).T
    Y += Y.std() * 10 ** (-snr_db / 20) * rng.standard_normal(Y.shape)
    return A * (1 + mismatch * np.sin(BANDS * rng.uniform(5, 20, n))), Y, rows


def costs() -> None:
    print("10,000 pixels at 30 dB: the time over that without the constraint")
    for n, k, mismatch in ((12, 5, 0), (12, 5, 0.1), (200, 6, 0), (200, 6, 0.05), (500, 12, 0)):
        A, Y, _ = mixtures(seeds(1)[0], n, k, 10_000, 30, mismatch)
        for given in (k, None):
            free = partial(mmvbench.solve, A, Y, given)
            seconds = median_seconds({"free": free, "held": partial(free, nonnegative=True)}, 3)
            name = f"{k} of {n} spectra, {mismatch:.0%} wrong, k = {given}"
            report(name, seconds["held"] / seconds["free"], at_most=3)


def supports(trials: int = 100) -> None:
    print(f"Exact supports in {trials} trials, without the constraint and with it")
    for cell, (pixels, snr_db) in enumerate(((1, 45), (3, 35), (20, 20))):
        right = np.zeros((2, 2), int)
        for A, Y, rows in (mixtures(seed, 200, 4, pixels, snr_db) for seed in seeds(trials, cell)):
            for i, j in np.ndindex(2, 2):
                result = mmvbench.solve(A, Y, None if i else 4, nonnegative=bool(j))
                right[i, j] += np.array_equal(result.support, rows)
        print(
            f"  4 of 200 spectra, {pixels} pixels, {snr_db} dB: k given {right[0]}, no k {right[1]}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    with one_thread():
        costs()
        supports()
