"""The posterior mean for a compressible X: M-SBL with a learned prior on the variances.

M-SBL fits the variance g_i of each row alone, and so takes much of the noise for rows. Here the
variances come from one distribution, which is fitted too (empirical Bayes):

1. Let d_i be how far the data determine row i, from 0 to 1, and mu_i its posterior mean. The other
   rows leave a noisy view of it: mu_i / d_i = x_i + N(0, tau_i I), and tau_i = g_i (1 - d_i) / d_i.
2. The prior is a mixture over a grid of variances v_j. Its weights are fitted to all n views by
   expectation-maximisation, in which p_ij is the probability that row i has the variance v_j.
3. g_i is set so that the linear estimate shrinks the view as the mixture does:

       g_i / (g_i + tau_i) = sum_j p_ij v_j / (v_j + tau_i).
"""

from collections.abc import Iterator

import numpy as np

from mmvbench.model.least_squares import LeastSquares, SharedMatrix
from mmvbench.numerics.iterate import Iterate
from mmvbench.numerics.linalg import Array, energy, posterior, row_energies
from mmvbench.solvers.auto.search import Search

_SWEEPS = 20
"""Rounds of the three steps. Found by trial."""
_EM_STEPS = 3
"""Steps for the weights in each sweep. Few will do, as they go on from those of the last."""
_LEVELS = np.geomspace(1e-10, 10, 60)
"""The v_j, over the energy of a signal: from negligible to more than all, about 1.5 times apart."""
_LEAST_MEMBERS = 1e-4
"""Each level counts so many rows more than it has, since one of weight zero could never return."""
_FIRST_NOISE_SHARE = 0.1
"""The share of Y's energy that the first sweep takes for noise."""
_NEGLIGIBLE = 1e-4
"""The share of the residual's energy that all the rows left out of X may hold together."""
_FLOOR = 1e-12
"""Keeps d_i, 1 - d_i, the free dimensions and the relative noise above zero."""


def shrink_rows(search: Search, white: LeastSquares) -> Iterate:
    """X on many rows, each shrunk by as much as noise could explain it. It needs one matrix A."""
    search.clock.activity = "shrinking the rows"
    (loss,) = white.blocks()
    *_, (variances, noise) = search.take_steps(_learn_variances(loss.compressed()), _SWEEPS)
    return _posterior_mean(loss, variances, noise)


def _learn_variances(loss: SharedMatrix) -> Iterator[tuple[Array, float]]:
    """Ever better variances of the rows, (n,), and of the noise."""
    A = loss.matrix()
    signal_energy = loss.y_energy / loss.samples
    levels = signal_energy * _LEVELS
    weights = np.full(len(levels), 1 / len(levels))
    variances = np.full(loss.n, signal_energy / loss.n)
    noise = _FIRST_NOISE_SHARE * signal_energy / loss.m
    degrees = loss.samples * loss.degrees
    while True:
        # Step 1. Row i of `mean` is mu_i / sqrt(g_i).
        B = A * np.sqrt(variances)
        mean, determined = posterior(B, loss.Y, noise)
        determined = determined.clip(_FLOOR, 1 - _FLOOR)
        free_dimensions = max(loss.dimensions - determined.sum(), _FLOOR)
        noise = energy(loss.Y - B @ mean) / (loss.samples * free_dimensions)
        noise = max(noise, _FLOOR * signal_energy)
        view_powers = variances * row_energies(mean) / (loss.samples * determined**2)
        view_noises = variances * (1 - determined) / determined

        # Step 2, on arrays of shape (n, levels).
        totals = levels + view_noises[:, None]
        log_likelihoods = -degrees * (np.log(totals) + view_powers[:, None] / totals)
        likelihoods = np.exp(log_likelihoods - log_likelihoods.max(axis=1, keepdims=True))
        for _ in range(_EM_STEPS):
            membership = likelihoods * weights
            membership /= membership.sum(axis=1, keepdims=True)
            weights = membership.mean(axis=0) + _LEAST_MEMBERS / loss.n

        # Step 3. Solved for g_i, it is a mean of the v_j with the weights p_ij / (v_j + tau_i).
        level_weights = membership / totals
        variances = level_weights @ levels / level_weights.sum(axis=1)
        yield variances, noise


def _posterior_mean(loss: SharedMatrix, variances: Array, noise: float) -> Iterate:
    """G A^H (A G A^H + noise I)^-1 Y for G = diag(variances), without its negligible rows."""
    B = loss.matrix() * np.sqrt(variances)
    mean = posterior(B, loss.Y, noise)[0]
    rows = mean * np.sqrt(variances)[:, None]

    energies = row_energies(rows) * loss.atom_energies
    weakest_first = np.argsort(energies)
    matters = energies[weakest_first].cumsum() > _NEGLIGIBLE * energy(loss.Y - B @ mean)
    support = weakest_first[matters]
    return Iterate(support, rows[support])
