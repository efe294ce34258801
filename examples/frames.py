"""Video frames from a quarter of their measurements: all together, and one by one.

Usage: python examples/frames.py [CLIP [STEP]], for eight frames that lie STEP apart. It writes
frames.png. The default is a synthetic flame.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.fft import dctn, idctn
from scipy.sparse.linalg import LinearOperator

import mmvbench
from mmvbench.problems.clips import read_clip
from mmvbench.problems.fast_operator import scrambled_dct
from mmvbench.problems.flame import synthetic_flame

Array = NDArray[Any]

FRAMES = 8
SHARES = (0.1, 0.2, 0.3, 0.4)  # k over m; each way of recovering is shown at its best


def basis(side: int) -> LinearOperator:
    """From the coefficients of a 2-D DCT to pixels."""

    def to_pixels(M: Array) -> Array:
        return idctn(M.reshape(side, side, -1), axes=(0, 1), norm="ortho").reshape(M.shape)

    def to_coefficients(M: Array) -> Array:
        return dctn(M.reshape(side, side, -1), axes=(0, 1), norm="ortho").reshape(M.shape)

    n = side * side
    return LinearOperator((n, n), to_pixels, to_coefficients, to_pixels, float, to_coefficients)


def recover(clip: Array) -> dict[str, tuple[Array, float]]:
    """For joint and for separate recovery, the frames and their PSNR in dB."""
    X, D = clip.reshape(len(clip), -1).T, basis(clip.shape[1])
    A = scrambled_dct(len(X) // 4, len(X), np.random.default_rng(0))
    Y = A @ X

    def best(groups_of_frames: list[Array]) -> tuple[Array, float]:
        estimates = [
            np.hstack(
                [
                    mmvbench.solve(A, y, int(share * len(Y)), dictionary=D, max_iter=40).X
                    for y in groups_of_frames
                ]
            )
            for share in SHARES
        ]
        psnrs = [-10 * np.log10(np.mean((estimate - X) ** 2)) for estimate in estimates]
        return estimates[np.argmax(psnrs)].T.reshape(clip.shape), max(psnrs)

    return {"together": best([Y]), "one by one": best(np.hsplit(Y, len(clip)))}


def main(source: str = "", step: str = "1", *, side: int = 256) -> dict[str, float]:
    if source:
        clip = read_clip(source, Path(), 0, FRAMES * int(step), None, (side, side))[:: int(step)]
    else:
        clip = synthetic_flame(FRAMES, side, side)
    recovered = recover(clip)
    panels = {"original": clip} | {
        f"{way}: {dB:.1f} dB": frames for way, (frames, dB) in recovered.items()
    }
    figure = Figure(figsize=(9, 3.3), layout="constrained")
    for ax, (title, frames) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        ax.imshow(frames[-1], cmap="gray", vmin=0, vmax=1)
        ax.set(title=title, xticks=[], yticks=[])
    figure.savefig("frames.png", dpi=110)
    return {way: dB for way, (_, dB) in recovered.items()}


if __name__ == "__main__":
    for way, dB in main(*sys.argv[1:3]).items():
        print(f"{way}: PSNR {dB:.1f} dB")
