"""A synthetic flickering flame, in place of the paper's candle clip, which we do not have."""

import numpy as np

from mmvbench.numerics.linalg import Array


def synthetic_flame(count: int, height: int, width: int) -> Array:
    """Grey frames in [0, 1], of shape (count, height, width). Always the same clip."""
    rng = np.random.default_rng(0)
    time = np.arange(count)[:, None, None]
    up = np.linspace(1, 0, height)[:, None]
    across = np.linspace(-1, 1, width)

    def flicker(delay: float | Array = 0.0) -> Array:
        """A smooth random signal of about unit size."""
        waves = zip(rng.uniform(0.15, 1.3, 5), rng.uniform(0, 2 * np.pi, 5), strict=True)
        return np.sum([np.sin(pace * (time - delay) + phase) for pace, phase in waves], axis=0) / 2

    wick_top = 0.2
    rise = np.clip((up - wick_top) / (0.6 + 0.08 * flicker()), 0, 1)
    axis = 0.3 * rise**1.5 * flicker(delay=3 * up)  # a sway that travels up the flame
    radius = (0.95 + 0.08 * flicker()) * np.sqrt(rise) * (1 - rise) + 1e-3
    body = np.exp(-((((across - axis) / radius) ** 2) ** 1.5)) * np.sin(np.pi * rise) ** 0.3
    dark_core = 1 - 0.6 * np.exp(-((across / 0.15) ** 2) - ((up - wick_top - 0.04) / 0.07) ** 2)
    glow = np.exp(-((across / 0.9) ** 2) - ((up - 0.45) / 0.4) ** 2) * (0.15 + 0.02 * flicker())
    is_wax = (up < wick_top - 0.04) & (np.abs(across) < 0.5)
    wax = np.where(is_wax, 0.4 * (0.6 + 2.5 * up), 0)
    grain = 0.004 * rng.standard_normal((count, height, width))
    return np.clip(0.85 * body * dark_core + glow + wax + grain, 0, 1)
