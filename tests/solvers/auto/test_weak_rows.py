"""Without k, rows that take up an error in A or a slow noise are not called sure."""

import numpy as np
from helpers import instance, normal, planted

import mmvbench
from mmvbench.evidence.group_fit import fit_on
from mmvbench.evidence.scores import WhiteEvidence
from mmvbench.model.data_options import DataOptions
from mmvbench.model.problem import linear_model
from mmvbench.solvers.auto.weak_rows import suspect_rows


def test_a_weak_row_is_suspect_only_if_it_repeats_the_strong_ones():
    rng = np.random.default_rng(0)
    A = planted(60, 100)[0]
    strong = normal(rng, (3, 20))
    X = np.vstack([strong, 0.1 * normal(rng, (2, 3)) @ strong, 0.1 * normal(rng, (2, 20))])
    loss = linear_model(A, A[:, :7] @ X + 0.002 * normal(rng, (60, 20))).loss
    assert suspect_rows(WhiteEvidence(fit_on(loss, np.arange(7))), loss).tolist() == [3, 4]


def test_many_slow_rows_that_whiten_the_residual_are_not_sure():
    data = instance(kind="harmonics", m=300, n=120, L=2, k=5, snr_db=10)
    loss = linear_model(data.A, data.Y, DataOptions(groups=2)).loss
    true, slow = np.unique(np.asarray(data.support) // 2), np.arange(20)
    suspects = suspect_rows(WhiteEvidence(fit_on(loss, np.append(true, slow))), loss)
    assert np.isin(slow, suspects).mean() >= 0.9


def test_in_correlated_noise_only_a_given_count_is_converged():
    rng, times = np.random.default_rng(0), np.arange(600)[:, None] / 600
    A = np.cos(2 * np.pi * times * np.arange(1, 81))
    noise = np.convolve(normal(rng, 609), np.ones(10) / 10, "valid")[:, None]
    Y = A[:, [10, 20]].sum(axis=1, keepdims=True) + noise
    assert mmvbench.solve(A, Y, 2).status == "converged"
    result = mmvbench.solve(A, Y)
    assert (result.status, result.support.tolist()) == ("stalled", [10, 20])
    assert "give k" in result.reason
