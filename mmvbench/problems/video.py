"""Frames that are nearly joint-sparse in a dictionary learned from their clip (Section 7.2)."""

from math import log10
from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeInt, model_validator

from mmvbench.files.metrics import Needs
from mmvbench.memory import require_memory
from mmvbench.numerics.linalg import TINY, Array, energy
from mmvbench.problems.base import Assets, Instance, Problem, Shape
from mmvbench.problems.clips import AXES, Axis, read_clip
from mmvbench.problems.flame import synthetic_flame
from mmvbench.problems.ksvd import joint_code, ksvd
from mmvbench.schema import Count, Positive, SchemaError
from mmvbench.solvers.result import Result

SYNTHETIC = "synthetic"


def clip_name(source: str) -> str:
    return "synthetic flame" if source == SYNTHETIC else Path(source).name


class Video(Problem):
    """A = Phi Psi, with a new Gaussian Phi in each trial and the K-SVD dictionary Psi."""

    kind: Literal["video"] = "video"
    source: str = SYNTHETIC
    """An mp4 or avi (extra `video`), a GIF, a folder of images, or an array.

    A video is turned upright, as a player would show it.
    """
    crop: tuple[NonNegativeInt, NonNegativeInt, Count, Count] | None = None
    """[x, y, width, height] of the part of the source to use. By default all of it."""
    axes: tuple[Axis, ...] | None = None
    """Their order in an array. By default frames, height, width and, if it has four, colour."""
    white: Positive | None = None
    """The value of white, on which PSNR depends. By default 1, 255 or the brightest pixel."""
    size: tuple[Count, Count] = (80, 30)
    """[height, width], to which the frames are scaled, in grey."""
    first_frame: Count = 1
    """The first that K-SVD learns from, counted from 1."""
    training_frames: Annotated[int, Field(ge=1, le=10_000)] = 75
    """How many it learns from."""
    frames: Annotated[tuple[Count, ...], Field(min_length=1)] = (*range(1, 8), 29, 37, 69, 70)
    """Those to recover, counted from 1 within the training frames. The default is the paper's."""
    atoms: Count = 50
    """The number of columns of Psi."""
    ksvd_sparsity: Count = 10
    """The atoms that K-SVD may use for each frame."""
    ksvd_iterations: Annotated[int, Field(ge=1, le=1000)] = 10
    m: Count = 60
    """The measurements of each frame."""
    k: Count = 10
    measure: Literal["exact", "frames"] = "exact"
    """`frames` takes Y = Phi X. `exact` takes Y = A Theta, for their M-OMP code with k rows."""
    repeats_its_signals: ClassVar[bool] = True

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for name, value, limit in (
            ("frames", max(self.frames), "training_frames"),
            ("atoms", self.atoms, "training_frames"),
            ("ksvd_sparsity", self.ksvd_sparsity, "atoms"),
            ("k", self.k, "atoms"),
        ):
            if value > getattr(self, limit):
                raise SchemaError(f"{value} exceeds {limit} = {getattr(self, limit)}", (name,))
        for name in ("crop", "axes", "white"):
            if self.source == SYNTHETIC and getattr(self, name):
                raise SchemaError("applies to a `source` of your own only", (name,))
        if self.axes and sorted(self.axes) not in (sorted(AXES), sorted(AXES[:3])):
            raise SchemaError("must name frames, height and width once each", ("axes",))
        return self

    def asset_key(self) -> object:
        return self.model_dump_json(exclude={"m", "measure", "objective"})

    def load(self, folder: Path) -> Assets:
        pixels = self.size[0] * self.size[1]
        start = self.first_frame - 1
        require_memory(64.0 * pixels * (start + self.training_frames), "the clip")
        notes: list[str] = []
        if self.source == SYNTHETIC:
            clip = synthetic_flame(start + self.training_frames, *self.size)[start:]
        else:
            clip = read_clip(
                self.source,
                folder,
                start,
                self.training_frames,
                crop=self.crop,
                size=self.size,
                axes=self.axes,
                white=self.white,
                note=notes.append,
            )
        signals = clip.reshape(len(clip), pixels).T
        Psi, codes = ksvd(signals, self.atoms, self.ksvd_sparsity, self.ksvd_iterations)
        chosen = np.array(self.frames) - 1
        X = signals[:, chosen]
        Theta = joint_code(Psi, X, self.k)
        return Assets({"Psi": Psi, "codes": codes[:, chosen], "Theta": Theta, "X": X}, notes)

    def shape(self, assets: Assets) -> Shape:
        require_memory(8.0 * self.m * len(assets.arrays["X"]), "the sensing matrix Phi")
        return Shape(self.m, self.atoms, len(self.frames), self.k)

    def knows_its_rows(self) -> bool:
        return self.measure == "exact"

    def make(self, assets: Assets, rng: np.random.Generator) -> Instance:
        Psi, Theta, X = (assets.arrays[name] for name in ("Psi", "Theta", "X"))
        Phi = rng.standard_normal((self.m, len(Psi)))
        A = Phi @ Psi
        if self.measure == "frames":
            return Instance(A, Phi @ X)
        return Instance(A, A @ Theta, Theta, np.flatnonzero(Theta.any(axis=1)))

    def knows(self) -> set[Needs]:
        return {Needs.TRUE_X} if self.measure == "exact" else set()

    def scores(self, assets: Assets, data: Instance, result: Result) -> dict[str, float]:
        """Against the clip's own frames, whichever way they were measured. White is 1."""
        frames = assets.arrays["X"]
        squared = max(energy(assets.arrays["Psi"] @ result.X - frames), TINY)
        return {
            "frame_error": (squared / (energy(frames) or 1)) ** 0.5,
            "psnr": -10 * log10(squared / frames.size),
        }

    def pictures(self, assets: Assets) -> dict[str, Array]:
        """What the figures show of the clip and its dictionary."""
        about = {"size": self.size, "frames": self.frames, "clip": clip_name(self.source)}
        return assets.arrays | {name: np.array(value) for name, value in about.items()}
