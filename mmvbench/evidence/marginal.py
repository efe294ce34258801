"""The marginal likelihood of a support, where the signals may be correlated in any way.

The rows of X have variances g, so that the columns of Y have the covariance S = I + A diag(g) A^H.
All rows of X and of the noise share an unknown L x L covariance, with an inverse-Wishart prior of
scale psi and nu spare degrees. Integrating it and X out leaves a matrix t law. With
N = nu + m + L - 1, and c = 1/2 (1 for complex data),

    log p(Y) = -c [L log|S| + N log|I + Y^H S^-1 Y / psi| + m L log psi] + log-gamma terms.

A large nu means independent signals, as in M-SBL. A small one allows for hum, drift and blinks.
Once Y is whitened by psi I + Y^H S^-1 Y, the best variance for one row raises log p by
c `beta_score` of the share that the row takes. So a ridge fit gives the scores of all moves.
"""

from functools import cached_property
from math import lgamma, log
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from mmvbench.evidence.group_fit import fit_on
from mmvbench.evidence.null import NullDistribution, beta_score
from mmvbench.evidence.scores import FEWEST_FREE, FitEvidence, Swaps
from mmvbench.evidence.thresholds import (
    LEAST_NOISE,
    LEAST_VARIANCE,
    MOST_ROWS_PER_SIGNAL,
    VARIANCE_PENALTY,
    row_penalty,
)
from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.loss import EVERYTHING
from mmvbench.numerics.linalg import Array, Indices, adjoint, energy, row_energies

# The search for psi and nu

_PSI_GRID = np.linspace(0, 1, 12)
"""Where the values of log psi that one round tries lie in its bracket. Found by trial."""
_PSI_ROUNDS = 2
"""The second round tries the same number around the best of the first. Found by trial."""
_LEAST_NU = 0.5
"""The inverse-Wishart law needs nu > 0. This keeps clear of that limit."""
_LEAST_EIGENVALUE = 1e-200
"""Keeps psi above zero where Y is zero."""

# MacKay's steps

_STARTING_VARIANCE = 10.0
"""Times m, it is so large a variance that the first fit is nearly least squares."""
_MACKAY_STEPS = 6
"""The most steps of one refit. Found by trial."""
_LEAST_DEGREES = 16
"""With few signals, the variances must still settle as closely as for this c L. Found by trial."""
_NOISE_PRECISION = 2
"""The noise's level must settle to its standard error divided by this. Found by trial."""
_LEAST_FREE_SHARE = 0.25
"""The noise's step is raised to a power of at most the reciprocal of this. Found by trial."""
_MOST_NOISE_STEP = 10
"""The most that one step multiplies or divides the noise's level by. Found by trial."""
_STEEPEST_FALL = 1e-6
"""The least share of a row's variance that one step leaves. Found by trial."""
_LEAST_DIMENSIONS = 1e-12
"""Keeps a fractional number of dimensions above zero, so that it can be divided by."""


class SignalCovariance(NamedTuple):
    """The likeliest psi and nu for one S."""

    whitener: Array
    """(L, L): (psi I + Y^H S^-1 Y)^(-1/2), but for a rotation.

    It is one number where the signals have a matrix each, and so cannot be mixed.
    """
    total: float
    """N."""
    log_likelihood: float
    """All terms of log p(Y) but that in |S|."""


def signal_covariance(loss: LeastSquares, parts: Array, m: float) -> SignalCovariance:
    """`parts` has the Gram matrix Y^H S^-1 Y, and m is the dimensions that Y was measured in."""
    L = loss.samples
    if loss.shares_a_matrix:
        spectrum, axes = np.linalg.eigh(adjoint(parts) @ parts)
    else:
        spectrum = np.full(L, energy(parts) / L)
        axes = None
    spectrum = spectrum.clip(LEAST_NOISE * spectrum[-1] + _LEAST_EIGENVALUE)

    rank = round(min(m, L))
    psi, total, log_likelihood = _search_for_prior(spectrum[-rank:], m, L, loss.degrees)
    scales = (psi + spectrum) ** -0.5
    whitener = scales[0] if axes is None else axes * scales
    return SignalCovariance(whitener, total, log_likelihood)


def _search_for_prior(eigenvalues: Array, m: float, L: int, c: float) -> tuple[float, float, float]:
    """The best psi and N, and the log-likelihood there, by a grid search on log psi.

    `eigenvalues` are the min(m, L) nonzero ones of Y^H S^-1 Y, in rising order. At the top of the
    first bracket N is about m L. The signals are then as good as independent, and only the noise's
    level is unknown.
    """
    low = eigenvalues[0] / m
    high = max(eigenvalues.sum() - eigenvalues @ eigenvalues / eigenvalues.sum(), low)
    for _ in range(_PSI_ROUNDS):
        psi = low * (high / low) ** _PSI_GRID
        totals, log_likelihoods = _profile_likelihood(psi, eigenvalues, m, L, c)
        best = int(log_likelihoods.argmax())
        is_at_the_top = best == len(psi) - 1
        if is_at_the_top or high == low:
            break
        low = psi[max(best - 1, 0)]
        high = psi[best + 1]
    return psi[best], totals[best], log_likelihoods[best]


def _profile_likelihood(
    psi: Array, eigenvalues: Array, m: float, L: int, c: float
) -> tuple[Array, Array]:
    """For each psi, the N that it is best for, and log p(Y) there without the term in |S|.

    With the eigenvalues e_j for j = 0, ..., min(m, L) - 1, and G the logarithm of the gamma
    function, that is

        sum_j [G(c (N - j)) - G(c (N - j - max(m, L))) - c N log(1 + e_j / psi)] - c m L log psi.

    Its derivative in psi vanishes at N = m L / sum_j e_j / (psi + e_j). So one search finds both.
    An N whose nu would be too small is raised to the least that is allowed.
    """
    totals = m * L / (eigenvalues / (psi[:, None] + eigenvalues)).sum(axis=1)
    totals = totals.clip(m + L - (1 - _LEAST_NU))
    shapes = c * (totals[:, None] - np.arange(round(min(m, L))))
    gamma_terms = (gammaln(shapes) - gammaln(shapes - c * max(m, L))).sum(axis=1)
    log_determinants = np.log1p(eigenvalues / psi[:, None]).sum(axis=1)
    return totals, gamma_terms - c * (totals * log_determinants + m * L * np.log(psi))


class Marginal(FitEvidence):
    """The model with these `variances` g, of shape (k,), on these rows.

    The posterior mean of X is the fit with the ridge 1 / g. `plain` is that fit to Y itself, and
    `fit` is that to the whitened signals. No m x m matrix is needed, as with the residual R and the
    rows X of `plain`,

        Y^H S^-1 Y = R^H R + X^H diag(1 / g) X.
    """

    def __init__(self, loss: LeastSquares, support: Indices, variances: Array) -> None:
        self.loss = loss
        self.support = support
        self.variances = variances
        # An entry that was filled in agrees with the fit, and is no evidence for it.
        self._measured_share = loss.measured_share
        self._measured_dimensions = max(self._measured_share * loss.dimensions, 1)

        self.plain = fit_on(loss, support, 1 / variances)
        deviations = np.sqrt(variances).repeat(loss.width)[:, None]
        scaled_rows = self.plain.rows.reshape(-1, loss.L) / deviations
        parts = np.vstack([self.plain.residual, scaled_rows])
        self.signals = signal_covariance(loss, parts, self._measured_dimensions)
        self.fit = self.plain.mixed(self.signals.whitener)
        self.null = NullDistribution(self.fit.residual, max(self.plain.free_dimensions, 1), loss)
        self.determined = self._count_determined_dimensions()

    def _count_determined_dimensions(self) -> Array:
        """(k,): for each row, the dimensions that the data fix, as against its prior.

        That is MacKay's gamma_i = 1 - v_i / g_i, where v_i is the row's posterior variance. It is
        summed over the atoms of a group.
        """
        parts = self.plain.parts
        owners = self.plain.owners
        posterior_variances = sum(part.variances for part in parts) / len(parts)
        by_atom = 1 - posterior_variances / self.variances[owners]
        return np.bincount(owners, weights=by_atom, minlength=len(self.support))

    def on(self, support: Indices, refits: int = _MACKAY_STEPS) -> "Marginal":
        """The model on other rows, refitted. A new row starts at the median variance."""
        usual = np.median(self.variances) if len(self.support) else self.loss.m
        variances = np.full(self.loss.n, usual)
        variances[self.support] = self.variances
        return Marginal(self.loss, support, variances[support]).refitted(refits)

    def refitted(self, steps: int = _MACKAY_STEPS) -> "Marginal":
        """After MacKay's fixed-point steps, until the variances move by less than their errors."""
        model = self
        for _ in range(steps):
            variances, noise = model._take_mackay_step()
            if model._is_within_errors(variances, noise):
                break
            model = Marginal(self.loss, self.support, variances)
        return model

    @property
    def _undetermined(self) -> float:
        """d = m - sum_i gamma_i: the dimensions that the rows leave to the noise."""
        return self._measured_dimensions - self.determined.sum()

    def _take_mackay_step(self) -> tuple[Array, float]:
        """The next variances of the rows, and the level s of the noise (MacKay 1992).

        With the rows x_i and the residual R of the whitened fit, log p(Y) is stationary where

            g_i = (N / L) ||x_i||^2 / gamma_i,    s = (N / L) ||R||^2 / d = 1.

        S holds the noise at the level 1, so the step divides all g_i by s instead of changing it.
        """
        free = self._undetermined
        scale = self.signals.total / self.loss.samples
        noise = scale * self.fit.unexplained / max(free, _LEAST_DIMENSIONS)
        variances = scale * row_energies(self.fit.rows) / self.determined.clip(_LEAST_DIMENSIONS)

        # Where the rows take up nearly all dimensions, the noise would converge slowly.
        # So its step is s^(m / d).
        free_share = max(free / self._measured_dimensions, _LEAST_FREE_SHARE)
        noise_step = noise ** (1 / free_share)
        variances /= min(max(noise_step, 1 / _MOST_NOISE_STEP), _MOST_NOISE_STEP)
        variances = variances.clip(_STEEPEST_FALL * self.variances, 1 / LEAST_NOISE)
        return variances.clip(LEAST_VARIANCE), noise

    def _is_within_errors(self, variances: Array, noise: float) -> bool:
        """Whether a step to these variances and this level of noise is too small to matter.

        The standard error of log g_i is about 1 / (gamma_i sqrt(c L)), and that of log s is about
        1 / sqrt(c L d).
        """
        degrees = max(self.loss.degrees * self.loss.samples, _LEAST_DEGREES)
        moves = np.log(variances / self.variances) * self.determined
        squared_row_move = abs(moves).max(initial=0) ** 2
        log_noise = log(noise) if noise else 0.0
        squared_noise_move = _NOISE_PRECISION**2 * self._undetermined * log_noise**2
        return degrees * max(squared_row_move, squared_noise_move) < 1

    @cached_property
    def log_likelihood(self) -> float:
        """log p(Y), but for a constant.

        The `dual` W of the ridge fit is triangular, so log|S| = sum_i log g_i - 2 sum_i log|W_ii|.
        """
        parts = self.plain.parts
        log_det_w = sum(np.log(abs(part.dual.diagonal())).sum() for part in parts) / len(parts)
        log_det_s = np.log(self.variances[self.plain.owners]).sum() - 2 * log_det_w
        degrees = self.loss.degrees * self.loss.samples
        return float(self.signals.log_likelihood - degrees * log_det_s)

    @cached_property
    def penalty(self) -> float:
        """The penalty for one row, which rises with the variance inflation.

        A row with r times the energy of white noise scores c L w (r - 1 - log r). The penalty is
        that score at the r from which a row can be detected in the inflated noise.
        """
        loss = self.loss
        in_white_noise = row_penalty(loss.n)
        if loss.noise.inflation == 1:
            return in_white_noise
        degrees = loss.degrees * loss.samples * loss.width
        ratio = loss.noise.detectable_energy(in_white_noise, degrees)
        return max(in_white_noise, degrees * (ratio - 1 - log(ratio)))

    @property
    def fits_anything(self) -> bool:
        """The rows leave no residual, and the signals are too few for their covariance to tell."""
        count, loss = len(self.support), self.loss
        are_too_many = MOST_ROWS_PER_SIGNAL * loss.samples < count < loss.n
        return are_too_many and self.fit.free_dimensions < FEWEST_FREE

    @property
    def most_rows(self) -> int:
        """There is no budget where the covariance of Y can tell more than m rows apart."""
        if covariance_is_informative(self.loss, self.loss.m):
            return self.loss.n
        return super().most_rows

    @property
    def most_drops(self) -> int:
        """One move may always drop half of the rows."""
        return max(len(self.support) // 2, super().most_drops)

    def log_prior(self, count: int) -> float:
        """The log prior of one support with this many rows, whose order does not matter."""
        return lgamma(count + 1) - self.penalty * count

    @cached_property
    def log_posterior(self) -> float:
        """Each row pays for a variance of its own or, if that is likelier, all share one.

        With few signals a variance of its own gains little, and many rows would never pay.
        """
        count = len(self.support)
        best = self.log_likelihood
        if count > 1:
            shared = Marginal(self.loss, self.support, np.full(count, self.variances.mean()))
            refund = VARIANCE_PENALTY * (count - 1)  # as the prior charges each row for a variance
            best = max(best, shared.log_likelihood + refund)
        return best + self.log_prior(count)

    @cached_property
    def kept(self) -> Array:
        """(k,): the rise in log p(Y) from g_i = 0 to the best g_i, with all else held.

        The ridge shrinks the share t that a row takes by gamma_i / w, which is undone. If only a
        part f of Y was measured, the share then counts as 1 - (1 - t)^f. With groups or missing
        entries, the score is an approximation.
        """
        widths = self.loss.widths_of(self.support)
        unshrunk = self.fit.shares_kept() * widths / self.determined.clip(_LEAST_DIMENSIONS)
        shares = 1 - (1 - unshrunk).clip(0) ** self._measured_share
        scores = self._score(self.loss.discounted(shares, self.support), widths)
        costs = self.fit.costs * widths / self.determined.clip(_LEAST_DIMENSIONS)
        shares_of_energy = costs / (costs + self.fit.unexplained)
        return self._cap(scores, self.loss.discounted(shares_of_energy, self.support), widths)

    @cached_property
    def offered(self) -> Array:
        """(n,): the same for each further row, whose share counts as t / f."""
        widths = self.loss.widths
        shares = self.fit.shares_offered() / self._measured_share
        scores = self._score(self.loss.discounted(shares, EVERYTHING), widths)
        scores[self.support] = 0
        shares_of_energy = self.fit.gains / self.fit.unexplained
        return self._cap(scores, self.loss.discounted(shares_of_energy, EVERYTHING), widths)

    @cached_property
    def swaps(self) -> Swaps:
        """Both are (k, n). Once the i-th row has gone: f times (the score of j, less its own)."""
        scores = self._score(self.fit.replacement_gains(is_whitened=True), self.loss.widths)
        own_scores = scores[np.arange(len(scores)), self.support]
        scores -= own_scores[:, None]
        return self._swaps_with_all_rows(scores * self._measured_share)

    def score_of_source(self, energies: Array, width: int) -> Array:
        """A signal with no particular time course is whitened by the mean gain of the whitener.

        If that leaves the energy e to each column, the row takes the share (e + L / N) / (e + 1).
        """
        whitener = np.atleast_2d(self.signals.whitener)
        whitened = energies * self._measured_share * energy(whitener) / len(whitener)
        of_noise = self.loss.noise.inflation * self.loss.samples / self.signals.total
        shares = (whitened / width + of_noise) / (whitened / width + 1)
        shares_of_energy = self.null.share_of_source(whitened / self.fit.unexplained, width)
        widths = np.array([width])
        return self._cap(self._score(shares, widths), shares_of_energy, widths)

    @property
    def residual_energy(self) -> float:
        return self.plain.unexplained

    def _score(self, shares: Array, widths: Array | int) -> Array:
        """c w `beta_score`(share, L, N), for rows of w columns.

        An inflated noise shrinks all scores, by as much as it would raise the threshold.
        """
        scale = self.loss.degrees * widths * row_penalty(self.loss.n) / self.penalty
        return scale * beta_score(shares, self.loss.samples, self.signals.total)

    def _cap(self, scores: Array, shares_of_energy: Array, widths: Array) -> Array:
        """Cap the scores by the null distribution, where there are more signals than sensors.

        One nu cannot whiten a hum there, and what is left of it would inflate the scores. The cap
        rests on the residual, and is used only while the rows leave half the dimensions to that.
        """
        has_more_signals_than_sensors = self.loss.samples > self.loss.dimensions
        leaves_half = self.loss.dimensions >= 2 * len(self.fit.owners)
        if has_more_signals_than_sensors and leaves_half:
            return np.minimum(scores, self.null.bound(shares_of_energy, widths))
        return scores


def fit_marginal(loss: LeastSquares, support: Indices) -> Marginal:
    """The model with fitted variances, from a start so large that it is nearly least squares."""
    variances = np.full(len(support), _STARTING_VARIANCE * loss.m)
    return Marginal(loss, support, variances).refitted()


def covariance_is_informative(loss: LeastSquares, rows: int) -> bool:
    """Whether there are signals enough for their covariance to say more than Y itself.

    Y Y^H holds at least m min(m, L) / 2 numbers, which must outnumber the variances of these rows.
    """
    numbers = loss.m * min(loss.m, loss.samples) / 2
    has_a_covariance = loss.shares_a_matrix and loss.samples > 1
    return has_a_covariance and loss.width == 1 and rows < min(loss.n, numbers)
