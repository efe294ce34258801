"""M-SBL: sparse Bayesian learning for several signals (Wipf and Rao 2007)."""

from collections.abc import Iterator

import numpy as np

from mmvbench.algorithms.covariance import CovarianceFit
from mmvbench.algorithms.options import Options
from mmvbench.evidence.marginal import covariance_can_tell
from mmvbench.model.groups import Grouped
from mmvbench.model.iterate import Iterate
from mmvbench.model.least_squares import SharedMatrix
from mmvbench.model.linalg import (
    Array,
    Indices,
    energy,
    posterior,
    row_energies,
)
from mmvbench.schema import Count

_PRUNED_BELOW = 1e-16  # of the largest variance, so 1e-8 in amplitude
_FIRST_NOISE_SHARE = 1e-2
_LEAST_NOISE_SHARE = 1e-12


class SblOptions(Options):
    max_iter: Count = 2000
    peaks: bool = False


def sbl(loss: SharedMatrix | Grouped, k: int, options: SblOptions) -> Iterator[Iterate]:
    return fitted_strongest(learn_variances(loss, options.tol), loss, k, options.peaks)


def fitted_strongest(
    learning: Iterator[tuple[Indices, Array]], loss: SharedMatrix | Grouped, k: int, peaks: bool
) -> Iterator[Iterate]:
    """The least-squares fit on the k rows of largest variance, strongest first.

    From m rows on, least squares fits anything, so then it is the posterior mean on those rows.
    """
    x = loss.zero()
    for rows, variances in learning:
        support = strongest(rows, variances, k, peaks)
        if set(support.tolist()) != set(x.support.tolist()):
            if len(support) >= loss.m and covariance_can_tell(loss, k):
                x = CovarianceFit(loss.blocks()[0], support).x
            else:
                x = loss.fit(support)[0]
        yield x


def strongest(rows: Indices, sizes: Array, k: int, peaks: bool) -> Indices:
    """With `peaks`, the sorted rows lie along a grid, and a row's stronger neighbour hides it."""
    is_hidden = np.zeros(len(rows), bool)
    if peaks:
        is_next, rises = np.diff(rows) == 1, np.diff(sizes) > 0
        is_hidden[:-1] = is_next & rises
        is_hidden[1:] |= is_next & ~rises
    return rows[np.lexsort((-sizes, is_hidden))[:k]]


def learn_variances(loss: SharedMatrix | Grouped, tol: float) -> Iterator[tuple[Indices, Array]]:
    """Fixed-point updates for the model x_i ~ N(0, gamma_i I) with noise of variance lambda.

        gamma_i <- ||mu_i||^2 / (L d_i)        lambda <- ||Y - A mu||^2 / (L (m - sum d_i))

    mu is the posterior mean, and d_i = 1 - Sigma_ii / gamma_i says how far the data fix row i.
    """
    power = loss.y_energy / (loss.m * loss.L)
    support = np.arange(loss.n)
    gamma, noise = (
        np.full(loss.n, power * loss.m / (loss.n * loss.width)),
        _FIRST_NOISE_SHARE * power,
    )
    while len(support):
        B = loss.atoms(support) * np.sqrt(gamma).repeat(loss.width)
        mean, determined = posterior(B, loss.Y, noise)
        determined = determined.reshape(len(support), -1).sum(axis=1)
        updated = (
            gamma
            * row_energies(mean.reshape(len(support), -1))
            / (loss.L * np.maximum(determined, 1e-12))
        )
        freedom = max(loss.m - determined.sum(), 1e-12)
        noise = max(energy(loss.Y - B @ mean) / (loss.L * freedom), _LEAST_NOISE_SHARE * power)
        settled = np.abs(updated - gamma).max() <= tol * gamma.max()
        alive = updated > _PRUNED_BELOW * updated.max()
        support, gamma = support[alive], updated[alive]
        yield support, gamma
        if settled:
            return
