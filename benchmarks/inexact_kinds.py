"""Problems in which A is wrong, or the noise is not white down the rows.

`auto` is developed on DEVELOPMENT. HELD_OUT has other mechanisms and sizes, and only judges it.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from harness import Array
from numpy.random import Generator
from reflectance import library, pixels, smooth_curves
from scipy.integrate import solve_ivp
from scipy.signal import lfilter, savgol_filter

from mmvbench.problems import sphere
from mmvbench.problems.base import Assets
from mmvbench.problems.harmonics import Harmonics, waves
from mmvbench.problems.mixtures import Mixtures, peaked_spectra
from mmvbench.problems.noises import normal, rms

NONNEGATIVE = {"nonnegative": True}


class Case(NamedTuple):
    A: Array
    Y: Array
    truth: Array
    """The true rows, or the true groups if the keywords give any."""
    keywords: dict[str, Any]


def _planted(n: int, k: int, L: int, span: float, rng: Generator) -> tuple[Array, Array]:
    """k of n rows, and their (k, L) positive amounts. The rows' sizes differ up to `span` times."""
    rows = np.sort(rng.choice(n, k, replace=False))
    return rows, span ** -rng.random((k, 1)) * rng.uniform(0.5, 1.5, (k, L))


def _noisy(S: Array, share: float, rng: Generator) -> Array:
    """With white noise, whose size is that share of the signal's."""
    noise = _complex(S.shape, rng) if np.iscomplexobj(S) else rng.standard_normal(S.shape)
    return S + share * rms(S) * noise


def _complex(shape: tuple[int, ...], rng: Generator) -> Array:
    return normal(rng, shape, is_complex=True)


def nmr(rng: Generator) -> Case:
    """Narrow triplets, crowded in a few regions. Each moves on its own, and all are broadened."""
    m, n, multiplets = 2000, 24, 5
    regions = rng.uniform(0.1 * m, 0.9 * m, 4)
    centres = rng.choice(regions, (n, multiplets)) + rng.normal(0, 50, (n, multiplets))
    splittings = rng.uniform(0, 8, (n, multiplets))
    areas = rng.lognormal(0, 0.8, (n, multiplets))

    def spectra(rows: Any, shifts: Any, width: float) -> Array:
        lines = np.hstack([centres[rows] + shifts + side * splittings[rows] for side in (-1, 0, 1)])
        sizes = np.hstack([size * areas[rows] for size in (1, 2, 1)])
        return peaked_spectra(m, lines, np.full_like(lines, width), sizes, 1)

    rows, X = _planted(n, 5, 1, 15, rng)
    S = spectra(rows, rng.normal(0, 1, (5, multiplets)), 2 * rng.uniform(1, 1.4)) @ X
    return Case(spectra(slice(None), 0, 2), _noisy(S, 0.01, rng), rows, NONNEGATIVE)


def raman(rng: Generator) -> Case:
    """Bands whose heights and widths differ from the library's, on a leftover baseline."""
    problem = Mixtures(m=600, n=100, L=6, k=4, shift=0.1, background=0.2)
    A, Y, _, rows, *_ = problem.make(Assets(), rng)
    return Case(A, Y, np.asarray(rows), NONNEGATIVE)


def photons(rng: Generator) -> Case:
    """Counts of gamma rays: lines, each with a shelf below it. A is exact."""
    m, n, L, k, lines = 256, 80, 3, 6, 3
    centres, areas = m * rng.uniform(0.2, 1, (n, lines)) ** 2, rng.lognormal(0, 1, (n, lines))
    shelves = (np.arange(m)[:, None, None] < 0.7 * centres) * areas / centres
    A = peaked_spectra(m, centres, 0.25 * np.sqrt(centres), areas, 0) + shelves.sum(axis=2)
    A /= A.sum(axis=0)
    rows, X = _planted(n, k, L, 300, rng)
    return Case(A, rng.poisson(2e4 * A[:, rows] @ X).astype(float), rows, NONNEGATIVE)


def minerals(rng: Generator) -> Case:
    """Smooth and nearly parallel reflectances, which vary from pixel to pixel."""
    A = library(150, 200, rng)
    rows, X = _planted(200, 4, 20, 3, rng)
    return Case(A, pixels(A[:, rows], X / X.sum(axis=0), 0.04, rng), rows, NONNEGATIVE)


def tides(rng: Generator) -> Case:
    """Harmonics in red noise, which is strongest at the slow decoys."""
    problem = Harmonics(m=1200, n=70, L=1, k=6, snr_db=6, noise_correlation=0.95)
    A, Y, _, rows, *_ = problem.make(Assets(), rng)
    return Case(A, Y, np.asarray(rows)[::2] // 2, {"groups": 2})


def uncalibrated(rng: Generator) -> Case:
    """A line array whose sensors have errors of gain and phase. A beam is a column wide."""
    m, n, L, k = 32, 64, 20, 4
    places = np.sort(rng.choice(n, m, replace=False))
    A = np.exp(2j * np.pi * np.outer(places, np.arange(n)) / n)
    rows, X = _planted(n, k, 1, 12, rng)
    S = np.exp(0.35 * _complex((m, 1), rng)) * A[:, rows] @ (X * _complex((k, L), rng))
    return Case(A, _noisy(S, 0.05, rng), rows, {})


def pools(rng: Generator) -> Case:
    """Each sample is in 5 of 60 pools, pipetted with an error. The readings have a relative one."""
    m, n, L, k = 60, 300, 2, 8
    A = (rng.permuted(np.tile(np.arange(m), (n, 1)), axis=1).T < 5).astype(float)
    rows, X = _planted(n, k, L, 30, rng)
    S = A[:, rows] * rng.lognormal(0, 0.1, (m, k)) @ X
    return Case(A, _noisy(S * rng.lognormal(0, 0.15, S.shape), 0.003, rng), rows, {})


def _magnetic(sensors: Array, positions: Array, moments: Array) -> Array:
    return np.einsum("mkd,kd->mk", sphere.lead_field(sensors, positions), moments)


def mixed_units(rng: Generator) -> Case:
    """Magnetometers in tesla beside electrodes in volts, whose conductivity is wrong."""
    half, L, k = 32, 15, 4
    sensors, positions = sphere.helmet(half), sphere.cortex(18)
    moments = sphere.tangents(positions)
    offsets = 0.85 * sensors[:, None] - positions
    electric = np.einsum("mkd,kd->mk", offsets, moments) / np.linalg.norm(offsets, axis=2) ** 3
    blocks = np.array([B / rms(B) for B in (_magnetic(sensors, positions, moments), electric)])
    rows, X = _planted(len(positions), k, 1, 8, rng)
    X = X * rng.standard_normal((k, L)) / np.linalg.norm(blocks[:, :, rows], axis=(0, 1))[:, None]
    gains = [1, rng.lognormal(0, 0.15) * rng.lognormal(0, 0.05, (half, 1))]
    Y = [_noisy(gain * B[:, rows] @ X, 0.3, rng) for gain, B in zip(gains, blocks, strict=True)]
    units = np.repeat([1e-13, 1e-6], half)[:, None]
    return Case(units * np.vstack(list(blocks)), units * np.vstack(Y), rows, {})


def diffraction(rng: Generator) -> Case:
    """Counts from a powder, with a zero offset, strained lattices and preferred orientation."""
    m, n, k, lines = 3000, 120, 5, 20
    centres = m * np.sqrt(rng.random((n, lines)))
    widths = 3 + 3 * centres / m
    areas = rng.lognormal(0, 1, (n, lines)) * np.exp(-3 * centres / m)
    rows, X = _planted(n, k, 1, 12, rng)
    moved = centres[rows] * rng.normal(1, 6e-4, (k, 1)) + rng.normal(0, 1.2)
    textured = areas[rows] * rng.lognormal(0, 0.3, (k, lines))
    S = peaked_spectra(m, moved, widths[rows] * rng.uniform(0.8, 1.5, (k, 1)), textured, 0.5) @ X
    background = 50 + 200 * np.exp(-5 * np.arange(m)[:, None] / m)
    Y = rng.poisson(5000 * S / S.max() + background) - background
    return Case(peaked_spectra(m, centres, widths, areas, 0.5), Y, rows, NONNEGATIVE)


def infrared(rng: Generator) -> Case:
    """Broad bands of absorbance, flattened by stray light, over the fringes of a thin cell."""
    m, n, L, k, bands = 300, 40, 12, 5, 8
    centres, widths = rng.uniform(0, m, (n, bands)), rng.uniform(3, 15, (n, bands))
    A = peaked_spectra(m, centres, widths, rng.lognormal(0, 0.7, (n, bands)), 0.2)
    rows, X = _planted(n, k, L, 80, rng)
    S = A[:, rows] @ X
    S = -np.log10(0.98 * 10 ** (-1.8 * S / S.max()) + 0.02)
    fringes = np.sin(
        np.arange(m)[:, None] / rng.uniform(3, 8) + rng.normal(rng.uniform(0, 7), 1, L)
    )
    Y = S + 0.01 * fringes + 0.001 * 10**S * rng.standard_normal((m, L))
    return Case(A, Y, rows, NONNEGATIVE)


def fragments(rng: Generator) -> Case:
    """Mass spectra that share their common fragments. The instrument favours some masses."""
    m, n, L, k = 180, 300, 4, 5
    is_present = rng.random((m, n)) < 0.4 * rng.random((m, 1)) ** 2
    A = is_present * rng.lognormal(0, 1.3, (m, n))
    A /= A.max(axis=0)
    rows, X = _planted(n, k, L, 25, rng)
    S = A[:, rows] * rng.lognormal(0, 0.2, (m, k)) @ X * np.exp(0.2 * smooth_curves(m, 1, 2, rng))
    Y = _noisy(S, 0.005, rng)
    return Case(A, Y * (0.01 * rms(Y) < Y), rows, NONNEGATIVE)


def lorenz(rng: Generator) -> Case:
    """The terms of an ODE among the monomials up to cubes, from a smoothed and noisy series."""
    m, step, window = 1000, 0.01, 15

    def slopes(_: float, state: Array) -> list[float]:
        x, y, z = state
        return [10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z]

    times = step * np.arange(m + 2 * window)
    start = rng.normal([0, 0, 25], 8)
    series = solve_ivp(slopes, (0, times[-1]), start, t_eval=times, rtol=1e-7).y.T
    series = _noisy(series, 0.02, rng)
    states, Y = (
        savgol_filter(series, window, 3, order, step, axis=0)[window:-window] for order in (0, 1)
    )
    terms = [term for power in range(4) for term in combinations_with_replacement(range(3), power)]
    A = np.column_stack([states[:, list(term)].prod(axis=1) for term in terms])
    rows = [terms.index(term) for term in ((0,), (1,), (2,), (0, 1), (0, 2))]
    return Case(A, Y, np.array(rows), {})


def room(rng: Generator) -> Case:
    """Talkers at 1.5 kHz. A has the direct paths, and each talker has 30 echoes besides."""
    m, n, L, k, echoes = 24, 36, 16, 3, 30
    microphones = rng.uniform(-0.4, 0.4, (m, 3)) * [1, 1, 0.3]

    def steering(directions: Array) -> Array:
        directions = directions / np.linalg.norm(directions, axis=0)
        return np.exp(2j * np.pi * 1500 / 343 * microphones @ directions)

    bearings = 2 * np.pi * np.arange(n) / n
    A = steering(np.array([np.cos(bearings), np.sin(bearings), np.zeros(n)]))
    rows, X = _planted(n, k, 1, 4, rng)
    reflected = steering(rng.standard_normal((3, echoes))) @ _complex((echoes, k), rng)
    S = (A[:, rows] + 0.6 * reflected / np.sqrt(echoes)) @ (X * _complex((k, L), rng))
    late = steering(rng.standard_normal((3, 200))) @ _complex((200, L), rng) / np.sqrt(200)
    return Case(A, _noisy(S + 0.3 * rms(S) * late, 0.03, rng), rows, {})


def moved_head(rng: Generator) -> Case:
    """MEG from a head that sits some millimetres from where the lead field has it."""
    m, L, k = 100, 10, 4
    sensors, positions = sphere.helmet(m), sphere.cortex(18)
    moments = sphere.tangents(positions)
    rows, X = _planted(len(positions), k, 1, 6, rng)
    moved = positions[rows] + rng.normal(0, 3, 3)
    fields = _magnetic(sensors, moved, moments[rows] + rng.normal(0, 0.07, (k, 3)))
    S = fields / np.linalg.norm(fields, axis=0) @ (X * rng.standard_normal((k, L)))
    return Case(_magnetic(sensors, positions, moments), _noisy(S, 0.05, rng), rows, {})


def masks(rng: Generator) -> Case:
    """A single-pixel camera whose closed mirrors leak, under a lamp that drifts."""
    m, n, L, k = 90, 256, 3, 10
    A = (rng.random((m, n)) < 0.5).astype(float)
    rows, X = _planted(n, k, L, 5, rng)
    lamp = 1 + 0.035 * lfilter([1], [1, -0.9], rng.standard_normal((m, 1)), axis=0)
    return Case(A, _noisy(lamp * (0.05 + 0.95 * A[:, rows]) @ X, 0.01, rng), rows, {})


def star(rng: Generator) -> Case:
    """Pulsations of wandering size, seen nightly in three colours. Each night has its offset."""
    nights, visits, n, L, k = 40, 10, 100, 3, 4
    dates = np.sort(rng.choice(60, nights, replace=False))
    times = (dates[:, None] + np.sort(rng.uniform(0, 0.4, (nights, visits)))).ravel()
    A = waves(times, np.linspace(0.1, 12, n) + rng.uniform(-0.03, 0.03, n))
    rows, X = _planted(n - 30, k, L, 8, rng)
    rows += 30
    phases = rng.uniform(0, 2 * np.pi, k)
    pairs = A.reshape(len(times), n, 2)[:, rows]
    modes = np.einsum("mkc,ck->mk", pairs, np.array([np.cos(phases), np.sin(phases)]))
    S = modes * (1 + 0.1 * smooth_curves(len(times), k, 4, rng)) @ X
    offsets = rng.standard_normal((nights, 1)) + 0.5 * rng.standard_normal((nights, L))
    Y = _noisy(S, 0.1, rng) + 0.7 * rms(S) * np.repeat(offsets, visits, axis=0)
    return Case(A, Y, rows, {"groups": 2})


def _named(*kinds: Callable[[Generator], Case]) -> dict[str, Callable[[Generator], Case]]:
    return {kind.__name__: kind for kind in kinds}


DEVELOPMENT = _named(
    nmr, raman, photons, minerals, tides, uncalibrated, pools, mixed_units, moved_head, star
)
HELD_OUT = _named(diffraction, infrared, fragments, lorenz, room, masks)
