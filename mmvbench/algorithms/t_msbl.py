"""T-MSBL: sparse Bayesian learning for rows that are correlated in time (Zhang and Rao 2011).

It is M-SBL, with the same options, but also learns the correlation of the signals. The option `eta`
pulls that towards none. For data without noise, use eta=0 and noise_share=1e-9.
"""

from collections.abc import Iterator

import numpy as np

from mmvbench.algorithms.row_choice import Ranking, refitted
from mmvbench.algorithms.sbl import FIRST_NOISE_SHARE, LEAST_NOISE_SHARE, SblOptions
from mmvbench.model.least_squares import SharedMatrix
from mmvbench.numerics.iterate import End, Iterate, Selection
from mmvbench.numerics.linalg import adjoint, energy, posterior
from mmvbench.schema import NonNegative, Share

_PRUNED_BELOW = 1e-6  # of the largest variance


class TMsblOptions(SblOptions):
    tol: Share = 1e-5
    eta: NonNegative = 2.0


def t_msbl(
    loss: SharedMatrix, k: int | None, options: TMsblOptions
) -> Iterator[Iterate | Selection | End]:
    return refitted(learn_with_correlation(loss, options), loss, k, options)


def learn_with_correlation(loss: SharedMatrix, options: TMsblOptions) -> Iterator[Ranking]:
    """Updates for the model x_i ~ N(0, gamma_i B), with mu and d_i as in M-SBL.

    B <- sum_i mu_i^H mu_i / gamma_i + eta I,  scaled to a largest eigenvalue of 1
    gamma_i <- mu_i B^-1 mu_i^H / L + gamma_i (1 - d_i)
    lambda <- ||Y - A mu||^2 / (m L) + lambda sum d_i / m,  unless `noise_share` fixes it
    """
    power = loss.y_energy / (loss.m * loss.L)
    support, gamma = np.arange(loss.n), np.full(loss.n, power * loss.m / loss.n)
    noise = (options.noise_share or FIRST_NOISE_SHARE) * power
    while len(support):
        scaled = loss.atoms(support) * np.sqrt(gamma)
        mean, determined = posterior(scaled, loss.Y, noise)  # mu_i / sqrt(gamma_i)
        spectrum, axes = np.linalg.eigh(adjoint(mean) @ mean)
        spectrum = (spectrum + options.eta).clip(1e-10 * spectrum[-1] + np.finfo(float).tiny)
        spectrum /= spectrum[-1]
        updated = gamma * (abs(mean @ axes) ** 2 @ (1 / spectrum) / loss.L + 1 - determined)
        if options.noise_share is None:
            noise = (energy(loss.Y - scaled @ mean) / loss.L + noise * determined.sum()) / loss.m
            noise = max(noise, LEAST_NOISE_SHARE * power)
        settled = np.abs(updated - gamma).max() <= options.tol * gamma.max()
        alive = updated > _PRUNED_BELOW * updated.max()
        mu = mean[alive] * np.sqrt(gamma[alive])[:, None]
        support, gamma = support[alive], updated[alive]
        yield Iterate(support, mu), gamma
        if settled:
            return
