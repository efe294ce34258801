"""The contraction coefficients of Section 5 of the paper, and the constants behind them.

Each theorem bounds the expected error E ||X_t - X*||_F after t iterations by
kappa^t ||X_0 - X*||_F plus a tolerance term, and says something only where kappa < 1.

The loss F = ||Y - A X||_F^2 / 2m is the mean of the losses f_i of d consecutive batches of rows,
and batch i is drawn with the probability p(i). To get a bound, pass the `restricted_constants` of
A to one of the four functions that end in `_bound`, with `gradients_at` if the data are noisy.
docs/theory.md lists where the paper's text had to be interpreted.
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
from mmvbench.numerics.linalg import Array, Indices, adjoint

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
    """The constants of a loss on the matrices X with at most `order` nonzero rows.

    Attributes:
        order: That number of rows: 3k for the theorems on IHT, and 4k for those on GradMP.
        rho_minus: The restricted strong convexity constant of F.
        rho_plus: The restricted strong smoothness constant of each of the d batches' f_i.
        probabilities: The probability p(i) of drawing each batch, or None if all are equal.
        delta: The restricted isometry constant of A, if it is known. No bound uses it.
        exact: Whether all supports were examined. If only a sample was, the true rho_minus may
            be smaller, and the true rho_plus and delta larger. A kappa of 1 or more then still
            rules a guarantee out, but a smaller one proves nothing.
    """

    order: int
    rho_minus: float
    rho_plus: Sequence[float]
    probabilities: Sequence[float] | None = None
    delta: float | None = None
    exact: bool = True

    @property
    def weights(self) -> Array:
        """The (d,) array of d p(i), which the paper writes as M p(i). All 1 for uniform draws."""
        d = len(self.rho_plus)
        return np.ones(d) if self.probabilities is None else d * np.array(self.probabilities)

    @property
    def alpha(self) -> float:
        """The paper's alpha: the largest rho_plus[i] / (d p(i)) of any batch."""
        return float(np.max(np.array(self.rho_plus) / self.weights))


@dataclass(frozen=True)
class Bound:
    """A theorem's bound on the expected error, kappa^t ||X_0 - X*||_F + tolerance.

    Attributes:
        kappa: The contraction coefficient, by which each iteration multiplies the first term.
            It is infinite where the theorem's conditions fail.
        tolerance: The error at which the bound levels off, in the units of X. It is infinite
            where kappa >= 1, and otherwise zero for data without noise.
    """

    kappa: float
    tolerance: float

    @property
    def contracts(self) -> bool:
        """Whether kappa < 1, so that the bound guarantees anything."""
        return self.kappa < 1

    def at(self, iterations: ArrayLike, initial_error: float) -> Array:
        """Evaluate the bound.

        Args:
            iterations: The number t of iterations, or an array of such numbers.
            initial_error: ||X_0 - X*||_F. The solvers start at zero, so that is ||X*||_F.

        Returns:
            The bound on the expected error, in the shape of `iterations`.
        """
        return self.kappa ** np.asarray(iterations, float) * initial_error + self.tolerance


def restricted_constants(
    A: ArrayLike,
    order: int,
    batch_size: int = 1,
    probabilities: Sequence[float] | None = None,
    max_supports: int = 20_000,
    seed: int = 0,
) -> Constants:
    """Compute the constants of the least-squares loss, from the columns A_S on each support S.

    With A_i for the rows of batch i, and b = m / d,

        rho_minus = min_S lambda_min(A_S^H A_S) / m,
        rho_plus[i] = max_S ||A_i^H A_{i,S}||_2 / b.

    Args:
        A: A dense (m, n) array, real or complex. It is taken as it is, without scaling.
        order: The size of the supports: 3k for the theorems on IHT, and 4k for those on GradMP.
            An order above n is taken as n.
        batch_size: The rows of A in a batch, from 1 to m. The last batch may be shorter.
        probabilities: The probability of drawing each batch, summing to 1. None is uniform.
        max_supports: All supports are examined if there are at most this many. Otherwise this
            many are drawn at random, and the constants are not `exact`.
        seed: Seeds that draw.

    Returns:
        The `Constants` of this order.

    Raises:
        ValueError: If A is not a finite matrix, if a number is out of its range, or if the
            probabilities do not fit the batches.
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
    """Compute each batch's gradient at the true X, from which a bound's tolerance follows.

    Args:
        A: A dense (m, n) array.
        Y: The noisy measurements, (m, L), or (m,) for one signal.
        X: The true solution, (n, L), or (n,) for one signal.
        batch_size: The rows of A in a batch, as given to `restricted_constants`.

    Returns:
        The (d, n, L) gradients of the f_i, to pass to a bound as `gradients`.

    Raises:
        ValueError: If the shapes do not fit, or if the batch size is not from 1 to m.
    """
    A, Y, X = as_numbers(A, "A"), as_numbers(Y, "Y"), as_numbers(X, "X")
    check_shapes(A.shape, Y.shape)
    surplus = (A @ X - Y).reshape(len(A), -1)
    batches = _batches(len(A), batch_size, None)
    return np.stack([adjoint(A[rows]) @ surplus[rows] for rows in batches]) * len(batches) / len(A)


def mstoiht_bound(
    c: Constants, gamma: float, eta: float = 1, gradients: Array | None = None
) -> Bound:
    """Bound the error of MStoIHT and BMStoIHT, by Theorem 5.3.

    Args:
        c: The constants of order 3k.
        gamma: The step size, which multiplies the mean gradient of a batch. With eta = 1,
            kappa is least at 1 / c.alpha.
        eta: The factor, at least 1, by which the thresholding may miss the best approximation with
            k rows. The solvers here are exact, so for them it is 1.
        gradients: The (d, n, L) result of `gradients_at`. None means data without noise.

    Returns:
        The `Bound` on the error of the whole X.

    Raises:
        ValueError: If gamma is not positive, eta is below 1, or a batch has probability zero.
    """
    descent, spread = _iht_terms(c, gamma, eta)
    kappa = 2 * sqrt(descent) + sqrt((eta**2 - 1) * spread)
    sigma = 0.0
    if gradients is not None:
        rows, p = (np.abs(gradients) ** 2).sum(axis=2), _probabilities(c)
        restricted, whole = np.sqrt(_top_sum(rows, c.order)), np.sqrt(rows.sum(axis=1))
        sigma = gamma / c.weights.min() * p @ (2 * restricted + sqrt(eta**2 - 1) * whole)
    return _joint_bound(kappa, sigma)


def cstoiht_bound(
    c: Constants, gamma: float, eta: float = 1, gradients: Array | None = None
) -> Bound:
    """Bound the error of CStoIHT and BCStoIHT, by Theorem 5.5 and Lemma 5.4.

    Args:
        c: The constants of order 3k.
        gamma: The step size, which multiplies the mean gradient of a batch. With eta = 1,
            kappa is least at 1 / c.alpha.
        eta: The factor, at least 1, by which the thresholding may miss the best approximation with
            k rows. The solvers here are exact, so for them it is 1.
        gradients: The (d, n, L) result of `gradients_at`. None means data without noise.

    Returns:
        The `Bound` on the error of the whole X, after t iterations on each column.

    Raises:
        ValueError: If gamma is not positive, eta is below 1, or a batch has probability zero.
    """
    descent, spread = _iht_terms(c, gamma, eta)
    sigma = 0.0
    if gradients is not None:
        entries, p = np.abs(gradients) ** 2, _probabilities(c)
        terms = 2 * _top_sum(entries, c.order) + (eta**2 - 1) * entries.sum(axis=1)
        sigma = 4 * (gamma / c.weights.min()) ** 2 * (p @ terms).sum()
    return _concatenated_bound(8 * descent + 4 * (eta**2 - 1) * spread, sigma)


def mstogradmp_bound(
    c: Constants, eta1: float = 1, eta2: float = 1, gradients: Array | None = None
) -> Bound:
    """Bound the error of MStoGradMP and BMStoGradMP, by Theorem 5.6.

    Args:
        c: The constants of order 4k.
        eta1: The factor, at least 1, by which the choice of the gradient's 2k largest rows may miss
            the best one. The solvers here are exact, so for them it is 1.
        eta2: The same factor for the pruning of the estimate to k rows.
        gradients: The (d, n, L) result of `gradients_at`. None means data without noise.

    Returns:
        The `Bound` on the error of the whole X. Its kappa is infinite unless rho_minus > 0.

    Raises:
        ValueError: If an eta is below 1, or a batch has probability zero.
    """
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
    """Bound the error of CStoGradMP and BCStoGradMP, by Theorem 5.9 and Lemmas 5.7 and 5.8.

    Args:
        c: The constants of order 4k.
        eta1: The factor, at least 1, by which the choice of the gradient's 2k largest rows may miss
            the best one. The solvers here are exact, so for them it is 1.
        eta2: The same factor for the pruning of the estimate to k rows.
        gradients: The (d, n, L) result of `gradients_at`. None means data without noise.

    Returns:
        The `Bound` on the error of the whole X. Its kappa is infinite unless alpha < 2 rho_minus.

    Raises:
        ValueError: If an eta is below 1, or a batch has probability zero.
    """
    _check_parameters(c, eta1, eta2)
    margin, most, least = 2 * c.rho_minus - c.alpha, c.weights.max(), c.weights.min()
    if margin <= 0:
        return Bound(inf, inf)
    beta1 = c.alpha / margin
    beta2 = 4 * most * _selection_term(c, eta1) + 2 * (eta1**2 - 1) / eta1**2
    sigma = 0.0
    if gradients is not None:
        restricted, p = _top_sum(np.abs(gradients) ** 2, c.order), _probabilities(c)
        xi1 = 2 * (p @ restricted) / (c.alpha * margin * least**2)
        xi2 = 8 * (most / (c.rho_minus * least)) ** 2 * restricted.max(axis=0)
        sigma = (2 + 2 * eta2**2) * (beta1 * xi2 + xi1).sum()
    return _concatenated_bound((2 + 2 * eta2**2) * beta1 * beta2, sigma)


def _probabilities(c: Constants) -> Array:
    return c.weights / len(c.weights)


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
