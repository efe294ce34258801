"""The keywords that describe the data, and what each solver says that it takes."""

import inspect

import numpy as np
import pytest
from helpers import planted
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from mmvbench import solve
from mmvbench.model.data_options import DATA_KEYWORDS, NOTHING_STATED
from mmvbench.model.features import Feature
from mmvbench.solvers.registry import find_solver
from mmvbench.solvers.solver import NotApplicableError

A, Y, _ = planted(m=20, n=30, L=3, k=2)

WITH_FEATURE = {
    Feature.DENSE: {},
    Feature.SPARSE: {"A": sparse.csr_array(A)},
    Feature.OPERATOR: {"A": aslinearoperator(A)},
    Feature.GROUPS: {"groups": 2},
    Feature.COMPLEX: {"Y": 1j * Y},
    Feature.GAPS: {"Y": np.where(np.eye(20, 3), np.nan, Y), "allow_nan": True},
    Feature.POSITIONS: {"positions": np.arange(30)},
    Feature.NONNEGATIVE: {"nonnegative": True},
}


def test_the_keywords_of_solve_are_the_data_options():
    parameters = inspect.signature(solve).parameters.values()
    keywords = {p.name for p in parameters if p.kind is p.KEYWORD_ONLY}
    assert keywords - {"dictionary", "normalize", "seed"} == set(DATA_KEYWORDS)
    assert np.array_equal(solve(A, Y, 2, **NOTHING_STATED._asdict()).X, solve(A, Y, 2).X)


@pytest.mark.parametrize("feature", Feature, ids=lambda feature: feature.name)
@pytest.mark.parametrize("name", ["auto", "M-OMP", "M-HTP", "SBC", "BCStoIHT"])
def test_a_solver_runs_on_what_it_takes_and_refuses_the_rest(name, feature):
    call = {"A": A, "Y": Y, "k": 2, "solver": name, "max_iter": 5} | WITH_FEATURE[feature]
    if feature in find_solver(name).takes or feature is Feature.SPARSE:
        assert solve(**call).X.shape == (30, 3)
    else:
        with pytest.raises(NotApplicableError, match=f"^{name} .*auto"):
            solve(**call)
