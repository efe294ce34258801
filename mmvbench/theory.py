"""The contraction coefficients of Section 5 of the paper, and the constants behind them.

Each theorem bounds E ||X_t - X*||_F by kappa^t ||X_0 - X*||_F plus a tolerance term, and says
something only where kappa < 1. The loss is F = ||Y - A X||_F^2 / 2m in d batches, and gamma
multiplies the mean gradient of a batch. docs/theory.md lists where the text had to be interpreted.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, islice
from math import comb, inf, sqrt

import numpy as np
from numpy.typing import ArrayLike

from mmvbench.algorithms.batches import Batches
from mmvbench.algorithms.options import StochasticOptions
from mmvbench.errors import InputError
from mmvbench.model.inputs import as_numbers, check_shapes, checked_k, require_finite
from mmvbench.model.linalg import Array, Indices, adjoint

__all__ = [
    "Bound",
    "Constants",
    "cstogradmp_bound",
    "cstoiht_bound",
    "gradients_at",
    "mstogradmp_bound",
    "mstoiht_bound",
    "restricted_constants",
]

_ENTRIES_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Constants:
    """The restricted constants of one order s: 3k for the IHT theorems, 4k for GradMP's."""

    order: int
    rho_minus: float
    """Restricted strong convexity of F."""
    rho_plus: Sequence[float]
    """Restricted strong smoothness of each batch's f_i."""
    probabilities: Sequence[float] | None = None
    """Of drawing each batch. None is uniform."""
    delta: float | None = None
    """The restricted isometry constant."""
    exact: bool = True
    """If not, rho_minus is at most, and rho_plus and delta at least, the values given."""

    @property
    def weights(self) -> Array:
        """M p(i)."""
        d = len(self.rho_plus)
        return np.ones(d) if self.probabilities is None else d * np.array(self.probabilities)

    @property
    def alpha(self) -> float:
        return float(np.max(np.array(self.rho_plus) / self.weights))


@dataclass(frozen=True)
class Bound:
    kappa: float
    tolerance: float
    """The error at which the bound levels off. Infinite where kappa >= 1."""

    @property
    def contracts(self) -> bool:
        return self.kappa < 1

    def at(self, iterations: ArrayLike, initial_error: float) -> Array:
        return self.kappa ** np.asarray(iterations, float) * initial_error + self.tolerance


def restricted_constants(
    A: ArrayLike,
    order: int,
    batch_size: int = 1,
    probabilities: Sequence[float] | None = None,
    max_supports: int = 20_000,
    seed: int = 0,
) -> Constants:
    """Over all supports of this order if there are at most `max_supports`, else over that many.

    rho- = min lambda_min(A_S^H A_S) / m, and rho+(i) = max ||A_i^H A_{i,S}||_2 / b.
    """
    A = as_numbers(A, "A")
    require_finite(A, "A")
    if A.ndim != 2 or max_supports < 1:
        raise InputError("A must be a matrix, and max_supports at least 1")
    m, n = A.shape
    order = checked_k(min(order, n), n)
    batches = _batches(m, batch_size, probabilities)
    exact = comb(n, order) <= max_supports
    # With A_i^H = Q R, the norm of A_i^H A_{i,S} is that of the columns S of R A_i.
    factors = [_triangle(adjoint(A[rows])) @ A[rows] for rows in batches]
    A = _triangle(A)  # the same Gram matrix, from at most n rows

    low, high, smoothness = inf, 0.0, np.zeros(len(batches))
    supports = _supports(n, order, None if exact else max_supports, seed)
    while chunk := list(islice(supports, max(1, _ENTRIES_AT_ONCE // (len(A) * order)))):
        spectra = _squared_singular_values(A, np.array(chunk))
        low = min(low, spectra.min() if order <= len(A) else 0.0)
        high = max(high, spectra.max())
        largest = [_squared_singular_values(factor, np.array(chunk)).max() for factor in factors]
        smoothness = np.maximum(smoothness, np.sqrt(largest) * len(batches) / m)
    low = float(low) if low > 1e-13 * high else 0.0
    delta = max(1 - low, float(high) - 1)
    return Constants(order, low / m, smoothness.tolist(), probabilities, delta, exact)


def gradients_at(A: ArrayLike, Y: ArrayLike, X: ArrayLike, batch_size: int = 1) -> Array:
    """The (d, n, L) gradients of the f_i at the true X, from which the tolerance terms follow."""
    A, Y, X = as_numbers(A, "A"), as_numbers(Y, "Y"), as_numbers(X, "X")
    check_shapes(A.shape, Y.shape)
    surplus = (A @ X - Y).reshape(len(A), -1)
    batches = _batches(len(A), batch_size, None)
    return np.stack([adjoint(A[rows]) @ surplus[rows] for rows in batches]) * len(batches) / len(A)


def mstoiht_bound(
    c: Constants, gamma: float, eta: float = 1, gradients: Array | None = None
) -> Bound:
    """Theorem 5.3. Without `gradients` the data are taken to be free of noise."""
    descent, spread = _iht_terms(c, gamma, eta)
    kappa = 2 * sqrt(descent) + sqrt((eta**2 - 1) * spread)
    sigma = 0.0
    if gradients is not None:
        rows, p = (np.abs(gradients) ** 2).sum(axis=2), c.weights / len(c.weights)
        restricted, whole = np.sqrt(_top_sum(rows, c.order)), np.sqrt(rows.sum(axis=1))
        sigma = gamma / c.weights.min() * p @ (2 * restricted + sqrt(eta**2 - 1) * whole)
    return _joint_bound(kappa, sigma)


def cstoiht_bound(
    c: Constants, gamma: float, eta: float = 1, gradients: Array | None = None
) -> Bound:
    """Theorem 5.5, with the constants of Lemma 5.4."""
    descent, spread = _iht_terms(c, gamma, eta)
    sigma = 0.0
    if gradients is not None:
        entries, p = np.abs(gradients) ** 2, c.weights / len(c.weights)
        terms = 2 * _top_sum(entries, c.order) + (eta**2 - 1) * entries.sum(axis=1)
        sigma = 4 * (gamma / c.weights.min()) ** 2 * (p @ terms).sum()
    return _concatenated_bound(8 * descent + 4 * (eta**2 - 1) * spread, sigma)


def mstogradmp_bound(
    c: Constants, eta1: float = 1, eta2: float = 1, gradients: Array | None = None
) -> Bound:
    """Theorem 5.6."""
    _check_parameters(c, eta1, eta2)
    if c.rho_minus <= 0:
        return Bound(inf, inf)
    ratio, most, least = sqrt(c.alpha / c.rho_minus), c.weights.max(), c.weights.min()
    selection = sqrt(most * _selection_term(c, eta1)) + sqrt(eta1**2 - 1) / eta1
    sigma = 0.0
    if gradients is not None:
        largest = sqrt(_top_sum((np.abs(gradients) ** 2).sum(axis=2), c.order).max())
        sigma = (1 + eta2) / (c.rho_minus * least) * (2 * most * ratio + 3) * largest
    return _joint_bound((1 + eta2) * ratio * selection, sigma)


def cstogradmp_bound(
    c: Constants, eta1: float = 1, eta2: float = 1, gradients: Array | None = None
) -> Bound:
    """Theorem 5.9, with the constants of Lemmas 5.7 and 5.8. It needs alpha < 2 rho-."""
    _check_parameters(c, eta1, eta2)
    margin, most, least = 2 * c.rho_minus - c.alpha, c.weights.max(), c.weights.min()
    if margin <= 0:
        return Bound(inf, inf)
    beta1 = c.alpha / margin
    beta2 = 4 * most * _selection_term(c, eta1) + 2 * (eta1**2 - 1) / eta1**2
    sigma = 0.0
    if gradients is not None:
        restricted, p = _top_sum(np.abs(gradients) ** 2, c.order), c.weights / len(c.weights)
        xi1 = 2 * (p @ restricted) / (c.alpha * margin * least**2)
        xi2 = 8 * (most / (c.rho_minus * least)) ** 2 * restricted.max(axis=0)
        sigma = (2 + 2 * eta2**2) * (beta1 * xi2 + xi1).sum()
    return _concatenated_bound((2 + 2 * eta2**2) * beta1 * beta2, sigma)


def _iht_terms(c: Constants, gamma: float, eta: float) -> tuple[float, float]:
    _check_parameters(c, eta)
    if not 0 < gamma < inf:
        raise InputError(f"gamma must be positive, not {gamma}")
    descent = 1 - gamma * (2 - gamma * c.alpha) * c.rho_minus
    spread = 1 + gamma**2 * c.alpha * float(np.mean(c.rho_plus)) - 2 * gamma * c.rho_minus
    return max(descent, 0.0), max(spread, 0.0)


def _selection_term(c: Constants, eta1: float) -> float:
    return max((2 * eta1**2 - 1) * max(c.rho_plus) / (eta1**2 * c.rho_minus) - 1, 0.0)


def _joint_bound(kappa: float, sigma: float) -> Bound:
    return Bound(float(kappa), float(sigma / (1 - kappa)) if kappa < 1 else inf)


def _concatenated_bound(kappa_j: float, sigma_sum: float) -> Bound:
    """From the bound on each column's squared error. The columns share A, and so kappa_j."""
    return Bound(sqrt(kappa_j), sqrt(sigma_sum / (1 - kappa_j)) if kappa_j < 1 else inf)


def _check_parameters(c: Constants, *etas: float) -> None:
    if not all(1 <= eta < inf for eta in etas):
        raise InputError(f"eta must be at least 1, not {min(etas)}")
    if c.weights.min() <= 0:
        raise InputError("the theorems need every batch to have a positive probability")


def _triangle(M: Array) -> Array:
    return np.asarray(np.linalg.qr(M, mode="r"))


def _top_sum(energies: Array, count: int) -> Array:
    """The sum of the `count` largest along axis 1: a maximum over all supports of that size."""
    return np.sort(energies, axis=1)[:, -count:].sum(axis=1)


def _batches(m: int, batch_size: int, probabilities: Sequence[float] | None) -> list[slice]:
    options = StochasticOptions.parse({"batch_size": batch_size, "probabilities": probabilities})
    return [rows for rows, _ in Batches(m, 1, options).weighted]


def _supports(
    n: int, order: int, samples: int | None, seed: int
) -> Iterator[Sequence[int] | Indices]:
    if samples is None:
        return combinations(range(n), order)
    rng = np.random.default_rng(seed)
    return (rng.choice(n, order, replace=False) for _ in range(samples))


def _squared_singular_values(M: Array, supports: Indices) -> Array:
    """Of M[:, S] for each row S of `supports`, through the smaller Gram matrix."""
    blocks = M.T[supports]
    other = blocks.conj().swapaxes(1, 2)
    return np.linalg.eigvalsh(blocks @ other if supports.shape[1] <= len(M) else other @ blocks)
