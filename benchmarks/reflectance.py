"""Hyperspectral pixels, whose materials differ from their entries in the library.

Past releases run this file too, so it needs only NumPy and the harness.
"""

import numpy as np
from harness import FIRST_SEED, Array, Problem
from numpy.random import Generator


def smooth_curves(m: int, count: int, terms: int, rng: Generator) -> Array:
    """(m, count), of unit mean square on average: `terms` cosines, the jth of size 1 / j."""
    orders = np.arange(1, terms + 1)
    cosines = np.cos(np.pi * np.outer(np.linspace(0, 1, m), orders)) / orders
    return cosines @ rng.standard_normal((terms, count)) / np.sqrt(np.sum(0.5 / orders**2))


def library(m: int, n: int, rng: Generator) -> Array:
    """Reflectances: a smooth continuum, with five bands of absorption for each material."""
    wavelengths = np.linspace(0, 1, m)[:, None, None]
    centres, widths, depths = (
        rng.uniform(low, high, (n, 5)) for low, high in ((0, 1), (0.008, 0.06), (0.03, 0.35))
    )
    absorbed = np.sum(depths * np.exp(-(((wavelengths - centres) / widths) ** 2) / 2), axis=2)
    continuum = 1 / (1 + np.exp(rng.normal(0, 0.7, n) + 0.5 * smooth_curves(m, n, 6, rng)))
    return continuum * np.exp(-absorbed)


def pixels(spectra: Array, abundances: Array, variability: float, rng: Generator) -> Array:
    """Each material is off by a smooth factor in the scene, and by another in each pixel.

    The bands have unequal noise, of about 0.5% of the mean reflectance.
    """
    m, L = len(spectra), abundances.shape[1]
    Y = np.zeros((m, L))
    for spectrum, shares in zip(spectra.T, abundances, strict=True):
        change = smooth_curves(m, 1, 12, rng) + smooth_curves(m, L, 12, rng)
        Y += np.outer(spectrum, shares) * np.exp(variability * change)
    levels = 0.005 * Y.mean() * np.exp(0.5 * smooth_curves(m, 1, 20, rng))
    return Y + levels * rng.standard_normal((m, L))


def scene(
    m: int = 198, n: int = 529, L: int = 10_000, k: int = 4, seed: int = FIRST_SEED
) -> Problem:
    """The abundances in each pixel sum to one. The true rows leave about 3% of Y."""
    rng = np.random.default_rng(seed)
    A, X = library(m, n, rng), np.zeros((n, L))
    rows = np.sort(rng.choice(n, k, replace=False))
    X[rows] = rng.dirichlet(np.full(k, 0.5), L).T
    return Problem(A, pixels(A[:, rows], X[rows], 0.05, rng), X, k)
