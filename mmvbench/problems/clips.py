"""Grey frames from a user's clip: a video, a GIF, a folder of images, or an array."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
from PIL import Image, ImageSequence

from mmvbench.errors import InputError, import_extra
from mmvbench.files.arrays import read_array, split_reference
from mmvbench.files.text import require_file
from mmvbench.model.inputs import require_finite
from mmvbench.model.linalg import Array

Crop = tuple[int, int, int, int]

_IMAGES = (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".pgm", ".ppm", ".gif", ".webp")
_LUMA = np.array([0.299, 0.587, 0.114])


def read_clip(
    source: str, folder: Path, start: int, count: int, crop: Crop | None, size: tuple[int, int]
) -> Array:
    """`count` frames from frame `start` (from 0), cropped and scaled to (height, width)."""
    try:
        chosen = islice(_frames(source, folder), start, start + count)
        frames = [_fitted(_grey(frame), crop, size) for frame in chosen]
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each decoder has its own errors for a damaged file
        raise InputError(f"cannot decode {source} as a clip ({error})") from None
    if len(frames) < count:
        raise InputError(
            f"{source} has only {len(frames)} frames from frame {start + 1} on; "
            f"lower `training_frames` from {count}"
        )
    clip = np.stack(frames)
    require_finite(clip, source)
    if not clip.any():
        raise InputError(f"the chosen frames of {source} are all black; check `crop`")
    # Floats and wide integers do not say what white is.
    peak = clip.max()
    return clip / (1 if peak <= 1 else 255 if peak <= 255 else peak)


def _frames(source: str, folder: Path) -> Iterator[Array]:
    path, _ = split_reference(source, folder)
    if path.is_dir():
        images = [p for p in path.iterdir() if p.suffix.lower() in _IMAGES and p.name[0] != "."]
        for image in sorted(images, key=_natural_order):
            yield next(_image_frames(image))
        return
    require_file(path)
    if path.suffix.lower() in (".npy", ".npz", ".mat"):
        array = read_array(source, folder).array
        if array.ndim != 3 and (array.ndim != 4 or array.shape[3] > 4):
            raise InputError(f"{source} has shape {array.shape}, not (frames, height, width[, 3])")
        yield from array
    elif path.suffix.lower() in _IMAGES:
        yield from _image_frames(path)
    else:
        import_extra("av", "video", "Reading a video file")
        imageio = import_extra("imageio.v3", "video", "Reading a video file")
        yield from imageio.imiter(path, plugin="pyav")


def _natural_order(path: Path) -> list[str | int]:
    """frame2 before frame10."""
    return [int(p) if i % 2 else p for i, p in enumerate(re.split(r"(\d+)", path.name.casefold()))]


def _image_frames(path: Path) -> Iterator[Array]:
    with Image.open(path) as image:
        for frame in ImageSequence.Iterator(image):
            yield np.array(frame if frame.mode[0] in "IF" else frame.convert("RGB"))


def _grey(frame: Array) -> Array:
    if frame.ndim == 2:
        return frame
    return frame[..., :3] @ _LUMA if frame.shape[2] >= 3 else frame[..., 0]


def _fitted(frame: Array, crop: Crop | None, size: tuple[int, int]) -> Array:
    height, width = frame.shape
    x, y, w, h = crop or (0, 0, width, height)
    if not (w and h and x + w <= width and y + h <= height):
        raise InputError(
            f"crop [x, y, width, height] = {[x, y, w, h]} does not lie within the frames, "
            f"which are {width} wide and {height} high"
        )
    image = Image.fromarray(frame[y : y + h, x : x + w].astype(np.float32))
    return np.asarray(image.resize(size[::-1], Image.Resampling.BOX), dtype=float)
