from itertools import combinations
from math import inf, sqrt

import numpy as np
import pytest
from helpers import planted

import mmvbench
from mmvbench import theory
from mmvbench.theory import Constants

approx = pytest.approx


def test_iht_special_case_and_the_factor_root_two():
    c = Constants(3, rho_minus=0.95, rho_plus=[1.0, 1.02])
    kappa = theory.mstoiht_bound(c, gamma=1).kappa
    assert kappa == approx(2 * sqrt(1 - 2 * 0.95 + 1.02 * 0.95))
    assert theory.cstoiht_bound(c, gamma=1).kappa == approx(sqrt(2) * kappa)


def test_gradmp_special_cases():
    c = Constants(4, rho_minus=0.95, rho_plus=[1.0, 1.02])
    assert theory.mstogradmp_bound(c).kappa == approx(2 * sqrt(1.02 * 0.07) / 0.95)
    assert theory.cstogradmp_bound(c).kappa == approx(4 * sqrt(1.02 * 0.07 / (0.95 * 0.88)))


def test_gradmp_factor_two_where_alpha_meets_rho_minus():
    """With uniform draws alpha = rho- makes both coefficients 0, so the factor is a limit."""
    c = Constants(4, rho_minus=1.0, rho_plus=[1 + 1e-8])
    assert theory.cstogradmp_bound(c).kappa / theory.mstogradmp_bound(c).kappa == approx(2)


def test_general_gamma_eta_and_p_by_hand():
    c = Constants(1, rho_minus=0.9, rho_plus=[1.0, 1.2], probabilities=[0.4, 0.6])
    descent = 1 - 0.7 * (2 - 0.7 * 1.25) * 0.9
    spread = 1 + 0.49 * 1.25 * 1.1 - 1.4 * 0.9
    selection = (2 * 1.21 - 1) * 1.2 / (1.21 * 0.9) - 1
    assert theory.mstoiht_bound(c, 0.7, 1.1).kappa == approx(
        2 * sqrt(descent) + sqrt(0.21 * spread)
    )
    assert theory.cstoiht_bound(c, 0.7, 1.1).kappa == approx(sqrt(8 * descent + 0.84 * spread))
    assert theory.mstogradmp_bound(c, 1.1, 1.3).kappa == approx(
        2.3 * sqrt(1.25 / 0.9) * (sqrt(1.2 * selection) + sqrt(0.21) / 1.1)
    )
    assert theory.cstogradmp_bound(c, 1.1, 1.3).kappa == approx(
        sqrt((2 + 2 * 1.69) * 1.25 / 0.55 * (4.8 * selection + 0.42 / 1.21))
    )


def test_tolerance_terms_by_hand():
    c = Constants(1, rho_minus=1.0, rho_plus=[1.0, 1.0])  # every kappa is 0
    gradients = np.array([[[3.0, 4.0], [1.0, 0.0]], [[0.0, 1.0], [2.0, 0.0]]])
    assert theory.mstoiht_bound(c, 1, gradients=gradients).tolerance == approx(2 * (5 + 2) / 2)
    assert theory.cstoiht_bound(c, 1, gradients=gradients).tolerance == approx(sqrt(8 * 30 / 2))
    assert theory.mstogradmp_bound(c, gradients=gradients).tolerance == approx(2 * 5 * 5)
    assert theory.cstogradmp_bound(c, gradients=gradients).tolerance == approx(
        sqrt(4 * (8 * 25 + 30))
    )


@pytest.mark.parametrize("b", [2, 6])
def test_constants_against_their_definitions(b, is_complex):
    A, _, _ = planted(12, 7, 1, 1, is_complex=is_complex)
    c = theory.restricted_constants(A, 3, batch_size=b)
    supports = [list(S) for S in combinations(range(7), 3)]
    spectra = np.array([np.linalg.svd(A[:, S], compute_uv=False) ** 2 for S in supports])
    smoothness = [
        max(np.linalg.norm(A_i.conj().T @ A_i[:, S], 2) / b for S in supports)
        for A_i in np.split(A, 12 // b)
    ]
    assert c.exact
    assert (c.rho_minus, c.delta) == approx((spectra.min() / 12, np.abs(spectra - 1).max()))
    assert c.rho_plus == approx(smoothness)


def test_sampled_constants_are_one_sided():
    A, _, _ = planted(12, 14, 1, 1)
    exact, sampled = (theory.restricted_constants(A, 4, 3, max_supports=s) for s in (2000, 20))
    assert not sampled.exact
    assert sampled.rho_minus > exact.rho_minus
    assert sampled.alpha <= exact.alpha
    assert sampled.delta < exact.delta


def test_more_rows_than_measurements_give_no_bound():
    c = theory.restricted_constants(planted(5, 9, 1, 1)[0], 6)
    assert (c.rho_minus, theory.mstogradmp_bound(c).kappa) == (0, inf)


@pytest.mark.parametrize("noise", [0, 0.001])
def test_measured_error_stays_below_the_bound(noise):
    A, Y, X = planted(4000, 10, 3, 2, noise=noise)
    c = theory.restricted_constants(A, 6, batch_size=2000)
    bound = theory.mstoiht_bound(c, 1 / c.alpha, gradients=theory.gradients_at(A, Y, X, 2000))
    assert bound.contracts
    for t in (1, 3, 8):
        options = {"batch_size": 2000, "gamma": 1 / c.alpha, "max_iter": t, "tol": 0}
        runs = [mmvbench.solve(A, Y, 2, "BMStoIHT", seed=seed, **options).X for seed in range(5)]
        assert np.mean([np.linalg.norm(run - X) for run in runs]) < bound.at(t, np.linalg.norm(X))


def test_command_says_that_the_papers_setting_has_no_guarantee(cli):
    output = cli("theory --supports 50")
    assert "give no guarantee" in output
    assert "one-sided" in output


def test_command_refuses_bad_input(cli):
    assert "only m = 100" in cli("theory -b 101", status=2)
    assert "gamma must be positive" in cli("theory --gamma 0 --supports 1", status=2)
