"""The spherical head, signals planted on a user's A, and the scores of the fields."""

from math import inf
from pathlib import Path

import mne
import numpy as np
import pytest
from helpers import instance, normal, read

from mmvbench.problems import sphere
from mmvbench.problems.base import Instance
from mmvbench.problems.scoring import farthest_match, support_scores


def test_the_lead_field_is_that_of_mne():
    sensors, sources = sphere.helmet(30), sphere.cortex(25)
    info = mne.create_info(30, 100, "mag")
    info["dev_head_t"] = mne.transforms.Transform("meg", "head")
    for channel, place in zip(info["chs"], sensors, strict=True):
        outward = place / np.linalg.norm(place)
        across = np.linalg.svd(outward[None])[2][1:]
        channel["loc"] = np.r_[place / 1000, across.ravel(), outward]
        channel["coil_type"] = mne.io.constants.FIFF.FIFFV_COIL_POINT_MAGNETOMETER
    with mne.use_log_level("error"):
        space = mne.setup_volume_source_space(pos={"rr": sources / 1000, "nn": sources})
        head = mne.make_sphere_model((0, 0, 0), None)
        theirs = mne.make_forward_solution(info, None, space, head, eeg=False)["sol"]["data"]
    ours = sphere.lead_field(sensors, sources).reshape(30, -1)
    assert np.linalg.norm(ours - theirs) < 1e-4 * np.linalg.norm(theirs)


@pytest.mark.parametrize(("orientation", "width"), [("fixed", 1), ("free", 3)])
def test_evoked_has_its_snr_and_its_sources(orientation, width):
    data = instance(kind="evoked", k=2, snr_db=6, orientation=orientation, noise_law="white")
    clean = data.A @ data.X
    assert len(data.support) == 2 * width
    assert np.linalg.matrix_rank(data.X) == 2
    assert np.sum(clean**2) / np.sum((data.Y - clean) ** 2) == pytest.approx(10**0.6, rel=0.05)


def test_scores():
    X, places = np.zeros((6, 1)), 10.0 * np.arange(6)[:, None]
    X[[0, 2, 5], 0] = [3, 2, 1]
    data = Instance(np.eye(6), X, support=np.array([0, 2]))
    right = {"exact_support": 1, "count_error": 0, "source_distance": 0, "source_rmse": 0}
    placed = support_scores(data, X, 2, places, np.array([[3.0], [24], [50]]))
    assert placed == right | {"source_distance": 4, "source_rmse": 12.5**0.5}
    assert support_scores(data, X, 2, places) == right
    assert support_scores(data, X, None, places) == right | {"exact_support": 0, "count_error": 1}
    assert support_scores(data._replace(groups=3), X, 1, None)["exact_support"] == 1
    assert farthest_match(places[[1, 2]], np.array([[9.0], [11]])) == 9
    assert farthest_match(places[:1], places[:2]) == inf


def test_signals_are_planted_on_my_own_matrix(run_spec, is_complex):
    np.save("A.npy", A := normal(np.random.default_rng(0), (20, 40), is_complex))
    np.save("at.npy", np.arange(40))
    spec = """
trials: 3
problem: {kind: planted, A: A.npy, positions: at.npy, L: 4, snr_db: 40}
sweep: {k: [2, 19]}
score: source_distance
solvers: [M-HTP]
figures: []
"""
    run_spec(spec)
    summary = read("out/summary.csv")
    assert summary[["m", "n", "success_rate"]].to_numpy().tolist() == [[20, 40, 1], [20, 40, 0]]
    assert np.array_equal(instance(folder=Path(), kind="planted", A="A.npy", L=2, k=1).A, A)
    assert "needs `positions`" in run_spec(spec.replace("positions: at.npy,", ""), status=2)
    assert "settled by the file" in run_spec(spec.replace("L: 4", "L: 4, m: 9"), status=2)
