"""A loss gives other losses, and is itself never changed."""

import numpy as np
import pytest
from helpers import planted

from mmvbench.model.data_options import DataOptions
from mmvbench.model.problem import linear_model
from mmvbench.model.whitening import WHITE, Noise


@pytest.mark.parametrize("groups", [None, 2])
def test_each_other_form_differs_in_what_it_names_alone(groups):
    A, Y, _ = planted(m=10, n=20, L=40, k=2, noise=0.1)
    loss = linear_model(A, Y, DataOptions(groups=groups)).loss.compressed()
    noise = Noise(np.full((10, 1), 2.0))

    def facts(loss):
        return loss.L, loss.samples, loss.dimensions, loss.noise

    assert facts(loss.with_signals(loss.Y[:, :3])) == (3, 3, 10, WHITE)
    assert facts(loss.with_mixed_signals(loss.Y[:, :3])) == (3, 40, 10, WHITE)
    assert facts(loss.with_dimensions(7)) == (10, 40, 7, WHITE)
    assert facts(loss.with_noise(noise, None)) == (10, 40, 10, noise)
    assert facts(loss) == (10, 40, 10, WHITE)


def test_a_compressed_form_that_was_kept_is_not_handed_on():
    A, Y, _ = planted(m=10, n=20, L=40, k=2, noise=0.1)
    loss = linear_model(A, Y).loss
    assert loss.compressed().dimensions == 10
    assert loss.with_dimensions(7).compressed().dimensions == 7
