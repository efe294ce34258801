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
from mmvbench.evidence.scores import FitEvidence, Swaps
from mmvbench.evidence.thresholds import LEAST_NOISE, VARIANCE_PENALTY, row_penalty
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.linalg import Array, Indices, adjoint, energy, row_energies

_STEPS = np.linspace(0, 1, 12)


class SignalCovariance(NamedTuple):
    """The likeliest psi and nu for one S."""

    whitener: Array
    """(psi I + Y^H S^-1 Y)^(-1/2), but for a rotation."""
    total: float
    """N."""
    log_likelihood: float
    """All terms but that in |S|."""


def signal_covariance(loss: LeastSquares, parts: Array, m: float) -> SignalCovariance:
    """`parts` has the Gram matrix Y^H S^-1 Y, and m is the dimensions that Y was measured in."""
    L, c = loss.samples, loss.degrees
    if loss.shares_a_matrix:
        spectrum, axes = np.linalg.eigh(adjoint(parts) @ parts)
    else:
        spectrum, axes = np.full(L, energy(parts) / L), None
    spectrum = spectrum.clip(LEAST_NOISE * spectrum[-1] + 1e-200)
    seen, ranks = spectrum[-round(min(m, L)) :], np.arange(round(min(m, L)))
    # Each psi is the best for one N. At the top N = m L, and only the noise's level is unknown.
    low = seen[0] / m
    high = max(seen.sum() - seen @ seen / seen.sum(), low)
    for _ in range(2):
        psi = low * (high / low) ** _STEPS
        total = (m * L / (seen / (psi[:, None] + seen)).sum(axis=1)).clip(m + L - 0.5)
        halves = c * (total[:, None] - ranks)
        values = (gammaln(halves) - gammaln(halves - c * max(m, L))).sum(axis=1)
        values -= c * (total * np.log1p(seen / psi[:, None]).sum(axis=1) + m * L * np.log(psi))
        best = int(values.argmax())
        if best == len(psi) - 1 or high == low:
            break
        low, high = psi[max(best - 1, 0)], psi[best + 1]
    scales = (psi[best] + spectrum) ** -0.5
    return SignalCovariance(scales[0] if axes is None else axes * scales, total[best], values[best])


class Marginal(FitEvidence):
    """The model with these variances on these rows. `fit` is that to the whitened signals."""

    def __init__(self, loss: LeastSquares, support: Indices, variances: Array) -> None:
        self.loss, self.support, self.variances = loss, support, variances
        # An entry that was filled in agrees with the fit, and is no evidence for it.
        self._measured = loss.measured_share
        plain = fit_on(loss, support, 1 / variances)
        priors = plain.rows.reshape(-1, loss.L) / np.sqrt(variances).repeat(loss.width)[:, None]
        parts = np.vstack([plain.residual, priors])
        self._rank = max(self._measured * loss.dimensions, 1)
        self.signals = signal_covariance(loss, parts, self._rank)
        self.plain, self.fit = plain, plain.mixed(self.signals.whitener)
        self.null = NullDistribution(self.fit.residual, max(plain.free_dimensions, 1), loss)
        owners = plain.owners
        spread = sum(part.variances for part in plain.parts) / len(plain.parts)
        self.determined = np.bincount(owners, 1 - spread / variances[owners], len(support))
        """For each row, the dimensions that the data fix, as against its prior."""

    def on(self, support: Indices, refits: int = 6) -> "Marginal":
        usual = np.median(self.variances) if len(self.support) else self.loss.m
        variances = np.full(self.loss.n, usual)
        variances[self.support] = self.variances
        return Marginal(self.loss, support, variances[support]).refitted(refits)

    def refitted(self, steps: int = 6) -> "Marginal":
        """After MacKay's fixed-point steps, until the variances move by less than their errors."""
        model, degrees = self, max(self.loss.degrees * self.loss.samples, 16)
        for _ in range(steps):
            scale, free = (
                model.signals.total / self.loss.samples,
                self._rank - model.determined.sum(),
            )
            noise = scale * model.fit.unexplained / max(free, 1e-12)
            variances = scale * row_energies(model.fit.rows) / model.determined.clip(1e-12)
            # Where the rows take up nearly all dimensions, the noise would converge slowly.
            variances /= min(max(noise ** (1 / max(free / self._rank, 0.25)), 0.1), 10)
            variances = variances.clip(1e-6 * model.variances, 1 / LEAST_NOISE).clip(1e-30)
            moves = np.append(np.log(variances / model.variances) * model.determined, 0)
            if degrees * max(abs(moves).max() ** 2, 4 * free * log(noise or 1) ** 2) < 1:
                break
            model = Marginal(self.loss, self.support, variances)
        return model

    @cached_property
    def log_likelihood(self) -> float:
        loss, parts = self.loss, self.plain.parts
        pivots = sum(np.log(abs(part.dual.diagonal())).sum() for part in parts) / len(parts)
        log_s = np.log(self.variances[self.plain.owners]).sum() - 2 * pivots
        return float(self.signals.log_likelihood - loss.degrees * loss.samples * log_s)

    @cached_property
    def penalty(self) -> float:
        """The penalty for one row, which rises with the variance inflation."""
        loss, plain = self.loss, row_penalty(self.loss.n)
        if loss.noise.inflation == 1:
            return plain
        degrees = loss.degrees * loss.samples * loss.width
        ratio = loss.noise.detectable(plain, degrees)
        return max(plain, degrees * (ratio - 1 - log(ratio)))

    @property
    def most_rows(self) -> int:
        return (
            self.loss.n if covariance_is_informative(self.loss, self.loss.m) else super().most_rows
        )

    @property
    def most_drops(self) -> int:
        return max(len(self.support) // 2, super().most_drops)

    def log_prior(self, count: int) -> float:
        """The log prior of one support with this many rows, whose order does not matter."""
        return lgamma(count + 1) - self.penalty * count

    @cached_property
    def log_posterior(self) -> float:
        """Each row pays for a variance of its own or, if that is likelier, all share one.

        With few signals a variance of its own gains little, and many rows would never pay.
        """
        count, best = len(self.support), self.log_likelihood
        if count > 1:
            shared = Marginal(self.loss, self.support, np.full(count, self.variances.mean()))
            best = max(best, shared.log_likelihood + VARIANCE_PENALTY * (count - 1))
        return best + self.log_prior(count)

    @cached_property
    def kept(self) -> Array:  # type: ignore[override]
        widths = self.loss.widths_of(self.support)
        shares = self.fit.shares_kept() * widths / self.determined.clip(1e-12)
        scores = self._score(1 - (1 - shares).clip(0) ** self._measured, widths)
        return self._bounded(
            scores, self.fit.costs / (self.fit.costs + self.fit.unexplained), widths
        )

    @cached_property
    def offered(self) -> Array:  # type: ignore[override]
        scores = self._score(self.fit.shares_offered() / self._measured, self.loss.widths)
        scores[self.support] = 0
        return self._bounded(scores, self.fit.gains / self.fit.unexplained, self.loss.widths)

    @cached_property
    def swaps(self) -> Swaps:  # type: ignore[override]
        scores = self._score(self.fit.replacement_gains(is_whitened=True), self.loss.widths)
        scores -= scores[np.arange(len(scores)), self.support][:, None]
        return self._all_swaps(scores * self._measured)

    def _bounded(self, scores: Array, shares: Array, widths: Array) -> Array:
        """Cap the scores by the null distribution, where there are more signals than sensors.

        One nu cannot whiten a hum there, and what is left of it would inflate the scores.
        """
        if not self.loss.samples > self.loss.dimensions >= 2 * len(self.fit.owners):
            return scores
        return np.minimum(scores, self.null.bound(shares, widths))

    def _score(self, shares: Array, widths: Array | int) -> Array:
        """An inflated noise shrinks all scores, by as much as it would raise the threshold."""
        scale = self.loss.degrees * widths * row_penalty(self.loss.n) / self.penalty
        return scale * beta_score(shares, self.loss.samples, self.signals.total)


def fit_marginal(loss: LeastSquares, support: Indices) -> Marginal:
    """The model with fitted variances, from a start so large that it is nearly least squares."""
    return Marginal(loss, support, np.full(len(support), 10.0 * loss.m)).refitted()


def covariance_is_informative(loss: LeastSquares, rows: int) -> bool:
    """Whether there are signals enough for their covariance to say more than Y itself."""
    most = min(loss.n, loss.m * min(loss.m, loss.samples) / 2)
    return loss.shares_a_matrix and loss.width == 1 and loss.samples > 1 and rows < most
