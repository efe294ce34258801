"""Grey frames from a user's clip: a video, a GIF, a folder of images, or an array."""

import re
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import Literal

import numpy as np
from PIL import Image, ImageSequence

from mmvbench.errors import InputError, import_extra
from mmvbench.files.arrays import read_array
from mmvbench.files.selectors import split_reference
from mmvbench.files.text.encoding import require_file
from mmvbench.model.inputs import require_finite
from mmvbench.numerics.linalg import Array

Crop = tuple[int, int, int, int]
Axis = Literal["frames", "height", "width", "colour"]

AXES: tuple[Axis, ...] = ("frames", "height", "width", "colour")
_IMAGES = (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".pgm", ".ppm", ".gif", ".webp")
_LUMA = np.array([0.299, 0.587, 0.114])


def read_clip(
    source: str,
    folder: Path,
    start: int,
    count: int,
    crop: Crop | None,
    size: tuple[int, int],
    axes: tuple[Axis, ...] | None = None,
    white: float | None = None,
    note: Callable[[str], None] = lambda _: None,
) -> Array:
    """`count` frames from frame `start` (from 0), cropped and scaled to (height, width)."""
    try:
        frames = []
        for frame in islice(_frames(source, folder, axes, note), start, start + count):
            frames.append(_fitted(_grey(frame), crop, size))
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
    note(f"{source}: frames are {frame.shape[0]} high and {frame.shape[1]} wide")
    if white is None:
        white = _likely_white(clip.max())
        if frame.dtype != np.uint8 or white != 255:  # only 8-bit frames have a standard white
            note(f"{source}: white is taken as {white:g}, from the brightest pixel; or set `white`")
    return clip / white


def _likely_white(peak: float) -> float:
    if peak <= 1:
        return 1
    return 255 if peak <= 255 else peak


def _frames(
    source: str, folder: Path, axes: tuple[Axis, ...] | None, note: Callable[[str], None]
) -> Iterator[Array]:
    path = split_reference(source, folder).path
    is_array = path.suffix.lower() in (".npy", ".npz", ".mat", ".h5", ".hdf5")
    if axes and not is_array:
        raise InputError(f"{source} is not an array, so it takes no `axes`")
    if path.is_dir():
        images = [p for p in path.iterdir() if p.suffix.lower() in _IMAGES and p.name[0] != "."]
        for image in sorted(images, key=_natural_order):
            yield next(_image_frames(image))
        return
    require_file(path)
    if is_array:
        array = read_array(source, folder).array
        axes = axes or AXES[: max(array.ndim, 3)]
        shape = dict(zip(axes, array.shape, strict=False))
        reading = f"{source} has shape {array.shape}, read as `axes: [{', '.join(axes)}]`"
        if len(axes) != array.ndim or shape.get("colour", 1) > 4:
            raise InputError(f"{reading}, which does not fit; give the `axes` in their order")
        note(reading)
        yield from array.transpose([axes.index(axis) for axis in AXES if axis in axes])
    elif path.suffix.lower() in _IMAGES:
        yield from _image_frames(path)
    else:
        yield from _video_frames(path)


def _video_frames(path: Path) -> Iterator[Array]:
    """Upright: a phone stores its frames sideways, with a flag that says how to turn them."""
    av = import_extra("av", "video", "Reading a video file")
    with av.open(str(path)) as file:
        for frame in file.decode(video=0):
            yield np.rot90(frame.to_ndarray(format="rgb24"), round(frame.rotation / 90))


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
