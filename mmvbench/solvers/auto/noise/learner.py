"""Learns the noise from the residual of a support: outliers, sensors' levels, and a common mode.

Outliers are looked for only where the entries of Y are as they were measured, and so not after
whitening by a full covariance or a recording. Noisy sensors cannot be told once a projection has
removed over a tenth of the dimensions.
"""

from dataclasses import replace
from math import log, sqrt

import numpy as np

from mmvbench.evidence.projection import Residual
from mmvbench.evidence.residual_tests import (
    SharedNoise,
    find_outliers,
    gross_ratio,
    outlier_threshold,
    sensor_levels,
)
from mmvbench.evidence.thresholds import LEAST_NOISE, row_penalty
from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.whitening import Faults, Noise
from mmvbench.numerics.linalg import Array, Indices, adjoint, energy
from mmvbench.solvers.auto.constants import NOISE_ROUNDS, NOISE_SETTLED
from mmvbench.solvers.auto.noise.imputation import with_entries_filled


class NoiseLearner:
    """One hypothesis on the noise of `loss`, and the problem `white` that follows from it.

    Args:
        prior: Weights the sensors as they are expected to be.
        has_raw_entries: Whether the entries of Y were measured, and are not mixtures of such.
        unweighted_loss: The problem in whose columns leakage is looked for, if not `loss`.
        time_courses: The mixtures of the signals that `loss` holds, if not the signals themselves.
        rest: The log-likelihood of the data that `loss` leaves out.
    """

    def __init__(
        self,
        loss: LeastSquares,
        prior: Noise,
        has_raw_entries: bool = True,
        unweighted_loss: LeastSquares | None = None,
        time_courses: Array | None = None,
        rest: float = 0.0,
    ) -> None:
        self.loss, self.prior, self.unweighted_loss, self._rest = (
            loss,
            prior,
            unweighted_loss or loss,
            rest,
        )
        self.time_courses = time_courses
        self.has_gaps = has_raw_entries and loss.missing is not None
        self._finds_outliers = has_raw_entries and not loss.noise.mixes_rows
        self._missing = self._set_aside = (
            loss.unmeasured() if has_raw_entries else np.zeros(loss.Y.shape, bool)
        )
        self._variances, self._common_variance, self._penalty = np.ones(loss.m), 1.0, 0.0
        self.noise, self.white = prior, loss.whitened(prior)

    @property
    def outlier_penalty(self) -> float:
        """Each outlier costs the log-likelihood of an entry at the threshold for outliers."""
        count, c = (self._set_aside & ~self._missing).sum(), self.loss.degrees
        return float(count * c * outlier_threshold(self.loss.Y.size, c))

    @property
    def log_weight(self) -> float:
        """What turns the log-likelihood of `white` into that of Y, less the noise's penalties."""
        loss, measured = self.loss, 1 - self._missing.mean()
        powers = 2 * loss.degrees * loss.samples * measured * loss.dimensions / loss.m
        return (
            powers * self.noise.log_determinant + self._rest - self._penalty - self.outlier_penalty
        )

    def learn(self, support: Indices, ridge: Array | None) -> bool:
        """One step. Returns whether the noise has changed."""
        left = Residual(self.white, support, ridge)
        before = energy(left.R)
        # A large outlier hides smaller ones, whose sensors would be taken for noisy.
        for again in range(NOISE_ROUNDS // 2 * self._finds_outliers):
            if not (self._set_outliers_aside(left) or (not again and self._set_aside.any())):
                break
            self.fill(support, ridge)
            left = Residual(self.white, support, ridge)
        has_changed = abs(energy(left.R) - before) * self.loss.m > before
        return self._weigh_sensors(left) or has_changed

    def fill(self, support: Indices, ridge: Array | None) -> None:
        if self._set_aside.any():
            left = Residual(self.white, support, ridge)
            self._repair(with_entries_filled(self.noise, left, self._set_aside, is_final=False))

    def rebase(self, loss: LeastSquares) -> None:
        """Go on with the same data, and other columns."""
        self.loss, self.white = loss, loss.whitened(self.noise)

    def distrust(self, sensor: int, variance: float) -> None:
        self._reweigh(np.where(np.arange(self.loss.m) == sensor, variance, self._variances), 1)

    def _repair(self, noise: Noise) -> None:
        self.noise, self.white = noise, self.white.with_signals(noise.of_data(self.loss.Y))

    def _reweigh(self, variances: Array, common: float) -> None:
        self._variances, self._common_variance = variances, common
        weights = self.prior.spatial / np.sqrt(variances)[:, None]
        mode = self._common_direction(weights) * sqrt(1 - common**-0.5) if common > 1 else None
        self.noise = replace(self.noise, spatial=weights, common_mode=mode)
        self.white = self.loss.whitened(self.noise)

    def _common_direction(self, weights: Array) -> Array:
        ones = weights * self.loss.noise.in_space(np.ones((self.loss.m, 1)))
        return ones / (sqrt(energy(ones)) or 1)

    def _floor(self) -> float:
        """The variance below which a residual shows the ridge and rounding, and not the noise."""
        return 100 * LEAST_NOISE * self.white.y_energy / self.white.Y.size

    def _set_outliers_aside(self, left: Residual) -> bool:
        noise, before = self.noise, self._set_aside
        errors = SharedNoise.of(left.R, left.dimensions).damped(left.R)
        errors = errors if noise.repair is None else errors - noise.spatial * noise.repair
        found = find_outliers(errors, ~self._missing, self.loss.degrees, self._floor())
        self._set_aside = self._missing | found
        if np.array_equal(before, self._set_aside):
            return False
        # New outliers start at the fit, so that they no longer pass for noise that is shared.
        repair = np.where(
            before, 0 if noise.repair is None else noise.repair, -left.R / noise.spatial
        )
        self._repair(replace(noise, repair=repair * self._set_aside))
        return True

    def _weigh_sensors(self, left: Residual) -> bool:
        loss, R, c = self.loss, left.R, self.loss.degrees
        shared, counts = SharedNoise.of(R, left.dimensions), loss.L - self._set_aside.sum(axis=1)
        free = left.free_share()
        seen = shared.held_out(R) / (free * counts.clip(1))
        live = (counts > 0) & (seen > 0)
        variances, common, noisy = np.ones(loss.m), 1.0, np.empty(0, np.intp)
        # A projection that took many dimensions away has mixed the sensors beyond telling.
        if live.sum() > 2 and loss.dimensions > 0.9 * live.sum():
            seen = (seen + self._floor()) * self._variances
            # Where the rows take up most dimensions, small differences are due to them.
            levels = sensor_levels(seen[live], c * counts[live], only_gross=free.mean() < 0.3)
            variances[live], is_gross, self._penalty = levels
            noisy = np.flatnonzero(live)[is_gross]
            usual = float(np.median((seen / variances)[live]))
            common = self._common_level(left, shared, usual)
            # It costs more than a row, so that a constant column of A is preferred to it.
            self._penalty += 2 * row_penalty(loss.n) if common > 1 else 0
        sensors = {int(j): sqrt(variances[j]) for j in noisy}
        faults = Faults(sensors, {}, np.argwhere(self._set_aside & ~self._missing), common > 1)
        self.noise = replace(self.noise, faults=faults)
        move = np.maximum(
            abs(np.log(variances / self._variances)).max(), abs(log(common / self._common_variance))
        )
        if move > NOISE_SETTLED:
            self._reweigh(variances, common)
        return bool(move > NOISE_SETTLED)

    def _common_level(self, left: Residual, shared: SharedNoise, usual: float) -> float:
        """Noise that is the same at all sensors is weighed like one more sensor."""
        loss, direction = self.loss, self._common_direction(self.noise.spatial)
        free = float(np.vdot(direction, left.of(direction)).real)
        seen = shared.held_out(adjoint(direction) @ left.R)[0] / (max(free, 1e-9) * loss.L)
        level = min(float(seen / usual * self._common_variance), 1 / LEAST_NOISE)
        return level if level > gross_ratio(loss.degrees * loss.L, loss.m) else 1.0
