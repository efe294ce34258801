"""M-SBL: sparse Bayesian learning for several signals (Wipf and Rao 2007).

Fixed-point updates give each row a variance, and `row_choice.py` then chooses among the rows, so it
needs no k. The noise level is learned, unless the option `noise_share` fixes it as a share of the
power of Y. Two or three times the true share is often better than the true one.
"""

from collections.abc import Iterator

import numpy as np

from mmvbench.algorithms.row_choice import Ranking, RowChoiceOptions, refitted
from mmvbench.model.groups import Grouped
from mmvbench.model.least_squares import SharedMatrix
from mmvbench.numerics.iterate import End, Iterate, Selection
from mmvbench.numerics.linalg import energy, posterior, row_energies
from mmvbench.schema import Count, Positive, Share

_PRUNED_BELOW = 1e-16  # of the largest variance, so 1e-8 in amplitude
FIRST_NOISE_SHARE = 1e-2
LEAST_NOISE_SHARE = 1e-12


class SblOptions(RowChoiceOptions):
    max_iter: Count = 2000
    threshold: Share = 0.01
    noise_share: Positive | None = None


def sbl(
    loss: SharedMatrix | Grouped, k: int | None, options: SblOptions
) -> Iterator[Iterate | Selection | End]:
    return refitted(learn_variances(loss, options), loss, k, options)


def learn_variances(loss: SharedMatrix | Grouped, options: SblOptions) -> Iterator[Ranking]:
    """Fixed-point updates for the model x_i ~ N(0, gamma_i I) with noise of variance lambda.

        gamma_i <- ||mu_i||^2 / (L d_i)        lambda <- ||Y - A mu||^2 / (L (m - sum d_i))

    mu is the posterior mean, and d_i = 1 - Sigma_ii / gamma_i says how far the data fix row i.
    `noise_share` fixes lambda.
    """
    power = loss.y_energy / (loss.m * loss.L)
    support, gamma = np.arange(loss.n), np.full(loss.n, power * loss.m / (loss.n * loss.width))
    noise = (options.noise_share or FIRST_NOISE_SHARE) * power
    while len(support):
        B = loss.atoms(support) * np.sqrt(gamma).repeat(loss.width)
        mean, determined = posterior(B, loss.Y, noise)
        determined = determined.reshape(len(support), -1).sum(axis=1)
        mu = mean.reshape(len(support), -1) * np.sqrt(gamma)[:, None]
        updated = row_energies(mu) / (loss.L * np.maximum(determined, 1e-12))
        if options.noise_share is None:
            freedom = max(loss.m - determined.sum(), 1e-12)
            noise = max(energy(loss.Y - B @ mean) / (loss.L * freedom), LEAST_NOISE_SHARE * power)
        settled = np.abs(updated - gamma).max() <= options.tol * gamma.max()
        alive = updated > _PRUNED_BELOW * updated.max()
        support, gamma = support[alive], updated[alive]
        yield Iterate(support, mu[alive]), gamma
        if settled:
            return
