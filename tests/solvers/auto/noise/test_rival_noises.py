"""Where two models of the noise fit about equally well and disagree, the answer is in doubt."""

import numpy as np
import pytest
from helpers import line_array, normal, planted, support

import mmvbench
from mmvbench.model.problem import linear_model
from mmvbench.solvers.auto.noise.rivals import Hypothesis, disputed_by_rivals


@pytest.mark.parametrize(
    ("lead", "rows", "disputed"),
    [(1, [0, 1, 3], [2, 3]), (1, [0, 1], [2]), (1, [0, 1, 9], []), (10, [0, 1, 3], [])],
    ids=["another row", "one row fewer", "a neighbour", "far behind"],
)
def test_only_a_close_rival_disputes_rows(lead, rows, disputed):
    A, Y, _ = planted(60, 10, 4, 3)
    A[:, 9] = A[:, 2] + 0.1 * A[:, 9]
    best, rival = Hypothesis(lead, np.arange(3)), Hypothesis(0, np.array(rows))
    assert disputed_by_rivals(best, [rival], linear_model(A, Y).loss).tolist() == disputed


def against_a_reference(seed, keeps_the_reference):
    """Column 0 is a source that the reference sensor sees far better than any other."""
    rng = np.random.default_rng(seed)
    A, X = normal(rng, (41, 90)), np.zeros((90, 30))
    A[0] = 0
    A[0, 0] = 30
    X[[20, 50]] = normal(rng, (2, 30))
    Y = A @ X + 0.2 * normal(rng, (41, 30))
    first = 0 if keeps_the_reference else 1
    return (A - A[0])[first:], (Y - Y[0])[first:], X


@pytest.mark.parametrize("keeps_the_reference", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_the_noise_of_a_reference_is_no_sure_source(seed, keeps_the_reference):
    A, Y, X = against_a_reference(seed, keeps_the_reference)
    result = mmvbench.solve(A, Y)
    assert result.status != "converged" or result.support.tolist() == support(X)
    assert np.flatnonzero(result.inclusion >= 0.98).tolist() == support(X)


def test_the_advice_on_a_reference_mends_it():
    A, Y, X = against_a_reference(0, keeps_the_reference=True)
    assert "take the mean over the sensors off" in mmvbench.solve(A, Y).reason
    result = mmvbench.solve(A - A.mean(axis=0), Y - Y.mean(axis=0))
    assert (result.status, result.support.tolist()) == ("converged", support(X))


def test_a_source_at_broadside_is_no_common_noise():
    rng, grid = np.random.default_rng(0), np.arange(-90, 91, 5)
    Y = line_array([0, 30]) @ normal(rng, (2, 40), True) + normal(rng, (20, 40), True)
    result = mmvbench.solve(line_array(grid), Y)
    assert (result.status, grid[result.support].tolist()) == ("converged", [0, 30])
