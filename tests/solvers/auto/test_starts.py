"""The further starts run where rows can mask each other, and only there."""

import numpy as np
import pytest
from helpers import instance, normal

import mmvbench
from mmvbench.solvers.auto import second_pass


@pytest.fixture
def starts(monkeypatch):
    """The names of the slow starts that have run."""
    taken = []

    def noting(start):
        return lambda search, loss: taken.append(start.__name__) or start(search, loss)

    for name in ("from_all_rows", "from_too_many"):
        monkeypatch.setattr(second_pass, name, noting(getattr(second_pass, name)))
    return taken


def test_many_signals_in_strong_noise_need_none(starts):
    statuses = set()
    for seed in range(4):
        data = instance(seed, m=80, n=400, L=10, k=20, snr_db=5)
        statuses.add(mmvbench.solve(data.A, data.Y, 20).status)
    assert "stalled" in statuses
    assert not starts


@pytest.mark.parametrize("signals", [{"L": 2}, {"L": 10, "rank": 2}], ids=["two", "rank two"])
def test_two_effective_signals_get_them(signals, starts):
    data = instance(m=64, n=256, k=20, snr_db=8, **signals)
    mmvbench.solve(data.A, data.Y)
    assert starts


def test_a_matrix_of_zeros_and_ones_with_positive_amounts():
    right = 0
    for seed in range(100, 110):
        rng = np.random.default_rng(seed)
        A = (rng.random((48, 256)) < 0.5).astype(float)
        signal = A[:, :10] @ rng.uniform(0.5, 2, (10, 4))
        Y = signal + 0.045 * np.sqrt(np.mean(signal**2)) * normal(rng, signal.shape)
        right += mmvbench.solve(A, Y).support.tolist() == list(range(10))
    assert right >= 9
