from pathlib import Path

import imageio.v3 as imageio
import numpy as np
import pytest
from helpers import error, instance, normal, read, support
from PIL import Image

from mmvbench.problems.clips import read_clip
from mmvbench.problems.flame import synthetic_flame
from mmvbench.problems.ksvd import ksvd

approx = pytest.approx


def make(**fields):
    return instance(**{"m": 60, "n": 100, "L": 30, "k": 8} | fields)


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"complex": True},
        {"kind": "bernoulli"},
        {"kind": "fourier"},
        {"kind": "correlated", "column_correlation": 0.9},
    ],
)
def test_unit_columns_and_k_rows(fields):
    A, Y, X, rows, _ = make(**fields)[:5]
    assert np.linalg.norm(A, axis=0) == approx(1)
    assert (rows.tolist(), len(rows)) == (support(X), 8)
    assert error(A @ X, Y) < 1e-15


def test_matrix_families():
    assert np.abs(make(kind="bernoulli").A) == approx(60**-0.5)
    fourier = make(kind="fourier").A
    assert error(fourier @ fourier.conj().T, np.eye(60) * 100 / 60) < 1e-12
    A = make(kind="correlated", column_correlation=0.8, m=4000).A
    assert [np.diag(A.T @ A, lag).mean() for lag in (1, 2)] == approx([0.8, 0.64], abs=0.02)


def test_signal_families():
    assert np.linalg.matrix_rank(make(rank=3).X) == 3
    X = make(signal_correlation=0.9, L=3000).X
    assert np.sum(X[:, 1:] * X[:, :-1]) / np.sum(X**2) == approx(0.9, abs=0.02)
    assert len(make(k=None, k_over_m=0.25).support) == 15


def test_noise_levels(is_complex):
    A, Y, X, *_ = make(noise=0.08, L=400, complex=is_complex)
    assert np.std(Y - A @ X) == approx(0.08, rel=0.02)
    A, Y, X, *_ = make(snr_db=20, L=400, complex=is_complex)
    assert error(Y, A @ X) == approx(0.1, rel=0.02)


def test_ksvd_finds_planted_atoms():
    rng = np.random.default_rng(0)
    truth = np.linalg.qr(normal(rng, (20, 10)))[0]
    codes = normal(rng, (10, 150)) * (rng.random((10, 150)).argsort(axis=0) < 2)
    D, found = ksvd(truth @ codes, atoms=10, sparsity=2, iterations=15)
    assert np.linalg.norm(D, axis=0) == approx(1)
    assert (found != 0).sum(axis=0).max() == 2
    # K-SVD is a local method: it finds most atoms, not always all.
    assert (np.abs(truth.T @ D).max(axis=1) > 0.99).sum() >= 8


@pytest.mark.parametrize("source", ["c.npy", "c.npz:frames", "c.gif", "images", "c.avi", "c.mp4"])
def test_clip_formats_give_the_same_frames(source, tmp_path):
    clip = (255 * synthetic_flame(12, 32, 16)).round().astype(np.uint8)
    images = [Image.fromarray(frame) for frame in clip]
    np.save(tmp_path / "c.npy", clip)
    np.savez(tmp_path / "c.npz", frames=np.stack([clip] * 3, axis=-1), fps=25)
    images[0].save(tmp_path / "c.gif", save_all=True, append_images=images[1:])
    (tmp_path / "images").mkdir()
    for i, image in enumerate(images):
        image.save(tmp_path / "images" / f"frame{i}.png")
    if source in ("c.avi", "c.mp4"):
        lossless = {"codec": "png", "out_pixel_format": "rgb24", "fps": 25}
        imageio.imwrite(tmp_path / source, np.stack([clip] * 3, axis=-1), plugin="pyav", **lossless)

    frames = read_clip(source, tmp_path, start=1, count=11, crop=(2, 4, 12, 24), size=(12, 6))
    expected = clip[1:, 4:28, 2:14].reshape(11, 12, 2, 6, 2).mean(axis=(2, 4)) / 255
    assert error(frames, expected) < 1e-6


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ("source: c.npy", "has only 5 frames"),
        ("source: c.npy, crop: [0, 0, 9, 9]", "4 wide and 6 high"),
        ("source: spec.yaml", "cannot decode"),
        ("frames: [76]", "exceeds training_frames"),
    ],
)
def test_bad_clips(run_spec, fields, message):
    np.save("c.npy", np.ones((5, 6, 4)))
    assert message in run_spec(f"problem: {{kind: video, {fields}}}\nsolvers: [M-OMP]", status=2)


VIDEO = """
name: clip
trials: 9
problem: {kind: video, source: '%s'}
sweep: {measure: [exact, frames]}
solvers: [{name: BMStoGradMP, batch_size: 3, stop: residual, tol: 1e-6}]
figures: []
"""


@pytest.mark.parametrize("clip", ["synthetic", "flower.npz"])
def test_exact_video_model_keeps_full_accuracy(run_spec, request, clip):
    run_spec(VIDEO % (clip if clip == "synthetic" else request.getfixturevalue("real_data") / clip))
    assert (
        f"({clip.replace('synthetic', 'synthetic flame')})"
        in Path("out/tables/clip.md").read_text()
    )
    exact, raw = read("out/summary.csv").itertuples()
    assert exact.residual_median < 1e-12
    assert raw.residual_median > 1e-3
    pictures = np.load("out/frames/clip.npz")
    missed = pictures["Psi"] @ pictures["Theta"] - pictures["X"]
    assert exact.psnr_median == approx(-10 * np.log10(np.mean(missed**2)))
    assert exact.frame_error_median == approx(
        np.linalg.norm(missed) / np.linalg.norm(pictures["X"])
    )


def test_real_mp4_gives_its_published_frames(real_data):
    frames = read_clip("flower.mp4", real_data, 0, 75, (400, 30, 180, 480), (80, 30))
    assert error(frames, np.load(real_data / "flower.npz")["frames"] / 255) < 0.05


@pytest.mark.renders
def test_the_frames_of_a_video_are_drawn(run_spec):
    spec = (VIDEO % "synthetic").replace("figures: []", "figures: [{kind: video}]")
    run_spec(spec.replace("exact, frames", "exact"), "--trials", 1)
    pictures = list(Path("out/figures").glob("*.png"))
    assert pictures
    assert all(picture.read_bytes().startswith(b"\x89PNG") for picture in pictures)
