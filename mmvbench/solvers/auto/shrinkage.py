"""The posterior mean for a compressible X: M-SBL with a learned prior on the variances.

M-SBL fits each variance alone, and so takes much of the noise for rows. Here the other rows leave
for row i a noisy view x_i + N(0, tau_i I). A mixture over a grid of variances is fitted to all
those views, and gamma_i is set so that the linear estimate shrinks row i as the mixture does.
"""

from collections.abc import Iterator

import numpy as np

from mmvbench.model.least_squares import SharedMatrix
from mmvbench.numerics.iterate import Iterate
from mmvbench.numerics.linalg import Array, energy, posterior, row_energies

_LEVELS = np.geomspace(1e-10, 10, 60)  # of the energy of a signal
_FIRST_NOISE_SHARE = 0.1
_NEGLIGIBLE = 1e-4  # of the residual's energy, for all the rows left out together


def learn_shrinkage(loss: SharedMatrix) -> Iterator[tuple[Array, float]]:
    """Ever better variances of the rows, and of the noise."""
    A, power = loss.matrix(), loss.y_energy / loss.samples
    levels, weights = power * _LEVELS, np.full(len(_LEVELS), 1 / len(_LEVELS))
    gamma, noise = np.full(loss.n, power / loss.n), _FIRST_NOISE_SHARE * power / loss.m
    degrees = loss.samples * loss.degrees
    while True:
        B = A * np.sqrt(gamma)
        mean, determined = posterior(B, loss.Y, noise)
        determined = determined.clip(1e-12, 1 - 1e-12)
        freedom = max(loss.dimensions - determined.sum(), 1e-12)
        noise = max(energy(loss.Y - B @ mean) / (loss.samples * freedom), 1e-12 * power)

        views = gamma * row_energies(mean) / (loss.samples * determined**2)
        totals = levels + (gamma * (1 - determined) / determined)[:, None]
        likelihood = -degrees * (np.log(totals) + views[:, None] / totals)
        likelihood = np.exp(likelihood - likelihood.max(axis=1, keepdims=True))
        for _ in range(3):
            membership = likelihood * weights
            membership /= membership.sum(axis=1, keepdims=True)
            weights = membership.mean(axis=0) + 1e-4 / loss.n
        membership /= totals
        gamma = membership @ levels / membership.sum(axis=1)
        yield gamma, noise


def posterior_mean(loss: SharedMatrix, gamma: Array, noise: float) -> Iterate:
    """Without the rows that are too small to matter."""
    B = loss.matrix() * np.sqrt(gamma)
    mean = posterior(B, loss.Y, noise)[0]
    rows = mean * np.sqrt(gamma)[:, None]
    order = np.argsort(sizes := row_energies(rows) * loss.atom_energies)
    support = order[sizes[order].cumsum() > _NEGLIGIBLE * energy(loss.Y - B @ mean)]
    return Iterate(support, rows[support])
