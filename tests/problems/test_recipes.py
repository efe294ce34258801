"""Faults, gaps, and the kinds of problem of regression, imaging and arrays."""

import numpy as np
import pytest
from helpers import instance, line_array, read

import mmvbench
from mmvbench.problems.faults import FAULTS
from mmvbench.problems.geometries import GEOMETRIES
from mmvbench.problems.scoring import farthest_match

SIZE = {"m": 100, "n": 120, "L": 40, "k": 8}


def change(**fields):
    """What a fault adds to the same trial without it, in multiples of the signal's RMS."""
    clean = instance(**SIZE, complex=fields.get("complex", False)).Y
    return (instance(**SIZE, **fields).Y - clean) / np.sqrt(np.mean(abs(clean) ** 2))


@pytest.mark.parametrize(
    ("fault", "sensors", "signals", "entries"),
    [
        ("loud_sensors", 10, 40, 400),
        ("blinks", 100, 4, 400),
        ("spikes", None, 40, 400),
        ("drift", 10, 40, 400),
        ("burst", 10, 10, 100),
    ],
)
def test_a_fault_has_its_share_and_its_size(fault, sensors, signals, entries, is_complex):
    added = change(fault=fault, fault_share=0.1, fault_size=5, complex=is_complex)
    is_hit = abs(added) > 1e-9
    assert (is_hit.any(axis=0).sum(), is_hit.sum()) == (signals, entries)
    assert sensors in (None, is_hit.any(axis=1).sum())
    assert np.sqrt(np.mean(abs(added[is_hit]) ** 2)) == pytest.approx(5, rel=0.4)


@pytest.mark.parametrize("fault", FAULTS)
def test_every_fault_changes_y_alone_even_in_the_smallest_problem(fault, is_complex):
    assert abs(change(fault=fault, complex=is_complex)).max() > 0.01
    assert np.array_equal(instance(**SIZE, fault=fault).X, instance(**SIZE).X)
    assert np.isfinite(instance(m=1, n=1, L=1, k=1, fault=fault, complex=is_complex).Y).all()


@pytest.mark.parametrize("length", [1, 10])
def test_gaps_have_their_share_and_their_length(length):
    missing = instance(**SIZE, missing=0.3, gap_length=length).missing
    assert missing.mean() == pytest.approx(0.3, abs=0.06)
    assert np.diff(missing).mean() == pytest.approx(2 * 0.3 * 0.7 / length, rel=0.2)


def test_each_solver_gets_missing_entries_in_the_best_form_that_it_takes(run_spec):
    zeros = []

    @mmvbench.register_solver("Mine")
    def mine(A, Y, k):
        zeros.append(np.mean(Y == 0))
        return mmvbench.solve(A, Y, k, "M-OMP").X

    problem = "problem: {m: 40, n: 60, L: 8, k: 3, missing: 0.25}"
    run_spec(f"{problem}\ntrials: 3\nfigures: []\nsolvers: [auto, M-OMP, Oracle, Mine]")
    assert read("out/summary.csv")["success_rate"].tolist() == [1, 1, 1, 0]
    assert np.mean(zeros) == pytest.approx(0.25, abs=0.05)


def test_the_matrices_of_imaging_and_regression():
    mri = instance(kind="mri", m=64, n=64, L=1, k=2)
    spectrum = np.fft.fft2(mri.X.reshape(8, 8), norm="ortho").ravel()
    assert abs(mri.Y - spectrum).min(axis=1).max() < 1e-12
    views = instance(kind="tomography", m=66, n=256, L=1, k=2).A.reshape(3, 22, 16, 16)
    assert views.sum(axis=1)[:, 2:-2, 2:-2] == pytest.approx(1)  # each view sees a pixel once
    size = {"kind": "regression", "m": 4000, "n": 3, "L": 1, "k": 1, "column_correlation": 0.8}
    assert np.corrcoef(instance(**size).A.T)[0] == pytest.approx([1, 0.8, 0.64], abs=0.03)
    assert set(instance(**size, features="genotypes").A.ravel()) == {0, 1, 2}


def test_a_nested_array_has_its_sensors():
    sensors = [0, 1, 2, 3, 7, 11]
    data = instance(kind="line_array", sensors=sensors, angles=[10], L=3)
    assert pytest.approx(line_array(np.arange(-90, 91), sensors)) == data.A


@pytest.mark.parametrize("kind", GEOMETRIES)
def test_the_sources_of_a_geometry_are_where_its_columns_say(kind):
    data, grid = instance(kind=kind, L=20, k=2, snr_db=40), GEOMETRIES[kind].grid
    found = mmvbench.solve(data.A, data.Y, 2, positions=grid).positions
    assert farthest_match(found, data.sources) < farthest_match(grid, data.sources) / 3
    assert data.bounds is None or farthest_match(found, data.sources) < 30 * data.bounds.max()


def test_sources_keep_their_distance():
    for seed in range(20):
        steps = np.sort(instance(seed, kind="channel", L=1, k=8, separation=6).sources.ravel())
        assert np.diff(steps, append=steps[0] + 128).min() >= 6
