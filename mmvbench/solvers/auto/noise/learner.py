"""Learns the noise from the residual of a support: its growth, the faults, and its correlation.

The model is Y = A X + N, with Y and N of shape (m, L). Up to one overall level, which the marginal
likelihood fits, each column of N is made white by

    W = (I - v v^H) diag(p / sqrt(g d)),    v = u sqrt(1 - 1 / sqrt(rho)).

- p (m,) holds the prior's weights of the sensors, which are fixed.
- g (m,) holds the variances that follow the size of the signal (`growth.py`).
- d (m,) holds the sensors' variances, relative to those.
- u (m,) is the unit vector that a constant over the sensors becomes once they are weighted. The
  common mode raises the variance along u by the factor rho, which is 1 if there is none.
- Entries of Y that are missing or outliers are set aside. A repair (m, L) is added to Y, which
  moves them to their conditional means (`imputation.py`).

Noise that is correlated between the signals, such as drift, is no term of this model, as the
marginal likelihood allows for it. Each estimate of a fault damps it first (`SharedNoise`).

The `NoiseLearner` holds the support fixed, and has three steps:

1. `learn_growth` estimates g. Faults are judged against it, so that a peak is not taken for one.
2. `learn_faults` finds the outliers and repairs them. It then estimates d and rho.
3. `learn_correlation` looks for noise that is correlated down the rows. That leaves W as it is, and
   discounts the scores of the rows (`correlation.py`).

A further term needs its state in `NoiseLearner`, a step that estimates it, its part of W in
`_reweigh` and in `Noise`, and a penalty in `log_weight`. Without that penalty, a hypothesis that
fits more terms would always win.
"""

from dataclasses import replace
from math import log, sqrt
from typing import NamedTuple

import numpy as np

from mmvbench.evidence.projection import Residual
from mmvbench.evidence.residual_tests import (
    SharedNoise,
    are_gross,
    find_outliers,
    fit_sensor_levels,
    gross_ratio,
    outlier_threshold,
)
from mmvbench.evidence.thresholds import LEAST_NOISE, row_penalty
from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.whitening import Faults, Noise
from mmvbench.numerics.linalg import Array, Indices, adjoint, energy, row_energies
from mmvbench.solvers.auto.constants import NOISE_ROUNDS, TELLING_FREE_SHARE
from mmvbench.solvers.auto.noise.correlation import row_inflations
from mmvbench.solvers.auto.noise.growth import GROWTH_PENALTY, Growth, RowErrors, fit_growth
from mmvbench.solvers.auto.noise.imputation import with_entries_filled

_OUTLIER_ROUNDS = NOISE_ROUNDS // 2
"""Rounds of finding outliers and filling them in, within one step. Found by trial."""
_SETTLED = 0.3
"""A change in the logarithm of a variance that costs under 1% of the efficiency."""
_FEWEST_SENSORS = 3
"""Of one or two sensors, neither can be told to be the noisy one."""
_LEAST_DIMENSIONS = 0.9
"""The dimensions per sensor below which a projection has mixed the sensors beyond telling.

Found by trial.
"""
_RULED_OUT = 0.01
"""A row to which the caller gave this share of the usual weight, in amplitude, hardly counts."""
_COMMON_MODE_ROWS = 2
"""A common mode costs as much as so many rows, so that a constant column of A is preferred."""
_FLOOR_MARGIN = 100
"""A variance up to so many times LEAST_NOISE may be due to the ridge. Found by trial."""
_LEAST_FREE_COMMON = 1e-9
"""A floor that keeps a divisor above zero where the support spans the common mode."""


class _VarianceEstimate(NamedTuple):
    """What one residual says of the variances."""

    sensors: Array
    """(m,): the sensors' relative variances d."""
    common: float
    """The common mode's factor rho."""
    noisy_sensors: Indices
    """The sensors whose variance is gross."""
    penalty: float
    """What fitting d and rho costs in log-likelihood."""


class NoiseLearner:
    """One hypothesis on the noise of `loss`, and the problem `white` that follows from it.

    Its attributes are replaced and never changed in place, so `copy` gives an independent learner.

    Args:
        prior: Weights the sensors as they are expected to be.
        has_raw_entries: Whether the entries of Y were measured, and are not mixtures of such.
        unweighted_loss: The problem in whose columns leakage is looked for, if not `loss`.
        time_courses: The mixtures of the signals that `loss` holds, if not the signals themselves.
        rest: The log-likelihood of the data that `loss` leaves out.
        growth: That of the signals themselves, where `loss` holds mixtures of them.
    """

    # What has been learned.
    growth: Growth | None
    """How the noise grows with the signal, if it does."""
    _sensor_variances: Array
    """(m,): the sensors' relative variances d."""
    _common_variance: float
    """The common mode's factor rho."""
    _variance_penalty: float
    """What fitting d and rho costs in log-likelihood."""
    _set_aside: Array
    """(m, L): a mask of the entries that are missing or outliers."""

    # What follows from it. `_reweigh` and `_repair` keep these two in step.
    noise: Noise
    """W, the repair, and the faults to report."""
    white: LeastSquares
    """The problem with the matrix W A and the data W (Y + repair)."""

    def __init__(
        self,
        loss: LeastSquares,
        prior: Noise,
        has_raw_entries: bool = True,
        unweighted_loss: LeastSquares | None = None,
        time_courses: Array | None = None,
        rest: float = 0.0,
        growth: Growth | None = None,
    ) -> None:
        self.loss = loss
        self.prior = prior
        self.unweighted_loss = unweighted_loss or loss
        self.time_courses = time_courses
        self.has_gaps = has_raw_entries and loss.missing is not None
        self._rest = rest
        self._missing = loss.unmeasured() if has_raw_entries else np.zeros(loss.Y.shape, bool)
        # Whitening by a full covariance or a recording spreads an outlier over all the sensors.
        self._has_own_rows = has_raw_entries and not loss.noise.mixes_rows

        self.growth = growth
        self._sensor_variances = np.ones(loss.m)
        self._common_variance = 1.0
        self._variance_penalty = 0.0
        self._set_aside = self._missing

        self.noise = self.without_faults
        self.white = loss.whitened(self.noise)

    @property
    def without_faults(self) -> Noise:
        """The weights of the prior and of the growth."""
        if self.growth is None:
            return self.prior
        weights = self.prior.spatial / np.sqrt(self.growth.for_weights)[:, None]
        return replace(self.prior, spatial=weights, grows_with_signal=True)

    @property
    def log_weight(self) -> float:
        """What turns the log-likelihood of `white` into that of Y, less the noise's penalties.

        Whitening changes the variables, so each real column of Y adds log |W|, and each complex one
        twice that. Missing entries, and dimensions that were projected away, do not count.
        """
        loss = self.loss
        measured_share = 1 - self._missing.mean()
        columns = 2 * loss.degrees * loss.samples * measured_share * loss.dimensions / loss.m
        log_jacobian = columns * self.noise.log_determinant
        penalties = self._variance_penalty + self.outlier_penalty
        if self.growth:
            penalties += GROWTH_PENALTY
        return log_jacobian + self._rest - penalties

    @property
    def outlier_penalty(self) -> float:
        """Each outlier costs the log-likelihood of an entry at the threshold for outliers."""
        degrees = self.loss.degrees
        return float(self._outliers.sum() * degrees * outlier_threshold(self.loss.Y.size, degrees))

    def learn_faults(self, support: Indices, ridge: Array | None) -> bool:
        """Estimate each fault once. Returns whether the noise has changed by enough to matter.

        `ridge` holds 1 / variance for each row of the support, or is None for least squares.
        """
        residual = Residual(self.white, support, ridge)
        energy_before = energy(residual.R)
        if self._has_own_rows:
            residual = self._learn_outliers(residual, support, ridge)
        # The repair matters if it changes the residual by more than one sensor's share.
        has_new_repair = abs(energy(residual.R) - energy_before) * self.loss.m > energy_before
        has_new_weights = self._weigh_sensors(residual)
        return has_new_weights or has_new_repair

    def growth_in(self, residual: Residual) -> Growth | None:
        """How the noise grows with the signal, to judge by this residual of `white`."""
        return fit_growth(self._predicted_signal(residual), self.row_errors(residual))

    def _predicted_signal(self, residual: Residual) -> Array:
        """(m, L): what the other rows predict of each row, under the prior's weights.

        A fit follows its own noise, so a loud row would seem to hold a large signal. With the
        leverage h, the prediction is the fit less h / (1 - h) times the residual.
        """
        to_prior = self.prior.spatial / self.noise.spatial
        own_noise = (1 / residual.free_share() - 1)[:, None] * to_prior * residual.R
        return self.prior.spatial * self.loss.predict(residual.x) - own_noise

    def learn_correlation(self, support: Indices, ridge: Array) -> bool:
        """Find by how much chance favours each row. Returns whether it favours any."""
        row_inflation = row_inflations(Residual(self.white.compressed(), support, ridge))
        if row_inflation is None:
            return False
        self.noise = replace(self.noise, row_inflation=row_inflation)
        self.white = self.loss.whitened(self.noise)
        return True

    def row_errors(self, residual: Residual) -> RowErrors:
        """What this residual of `white` says of each row's variance, under the prior's weights."""
        R = residual.R * (self.prior.spatial / self.noise.spatial)
        if self.noise.repair is not None:
            R = R - self.prior.spatial * self.noise.repair * self._outliers
        counts = (self.loss.L - self._missing.sum(axis=1)) * residual.free_share()
        mean_squares = row_energies(R) / np.where(counts > 0, counts, 1)
        if self.loss.noise.is_given:
            # A caller rules out a row by a huge variance. It is then left without signal or noise.
            weights = self.loss.noise.spatial[:, 0]
            counts = counts * (weights > _RULED_OUT * np.median(weights))
        floor = self._variance_floor() * (self.prior.spatial / self.noise.spatial)[:, 0] ** 2
        return RowErrors(R, mean_squares + floor, self.loss.degrees * counts)

    def fill(self, support: Indices, ridge: Array | None) -> None:
        """Move the entries that are set aside to what this support predicts of them."""
        if self._set_aside.any():
            residual = Residual(self.white, support, ridge)
            self._repair(with_entries_filled(self.noise, residual, self._set_aside, is_final=False))

    def rebase(self, loss: LeastSquares) -> None:
        """Go on with the same data, and other columns."""
        self.loss = loss
        self.white = loss.whitened(self.noise)

    def distrust(self, sensor: int, variance: float) -> None:
        """Give one sensor this relative variance, and drop any common mode."""
        variances = self._sensor_variances.copy()
        variances[sensor] = variance
        self._reweigh(variances, common_variance=1.0)

    # Growth with the signal

    def learn_growth(self, support: Indices, ridge: Array | None) -> bool:
        """Estimate g. Returns whether W has changed."""
        if not self._has_own_rows:
            return False
        residual = Residual(self.white, support, ridge)
        growth = self.growth_in(residual)
        if growth and self.growth is None and self._is_spoilt_by_faults(residual, growth):
            return False
        old = self.growth.for_weights if self.growth else 1.0
        new = growth.for_weights if growth else 1.0
        typical_move = sqrt(np.mean(np.log(new / old) ** 2))
        if typical_move <= _SETTLED / 2:
            return False
        self.growth = growth
        self._reweigh(self._sensor_variances, self._common_variance)
        return True

    def _is_spoilt_by_faults(self, residual: Residual, growth: Growth) -> bool:
        """Whether most of the residual lies in rows whose error dwarfs their signal and its noise.

        The fit then follows those faults, and its error in the other rows only mimics a growth.
        """
        errors = self.row_errors(residual)
        degrees = self.loss.degrees * self.loss.L
        is_gross = are_gross(errors.mean_squares / growth.variances, degrees)
        is_gross &= row_energies(errors.R) > row_energies(self._predicted_signal(residual))
        return energy(residual.R[is_gross]) > energy(residual.R[~is_gross])

    @property
    def _expected_variances(self) -> Array:
        """(m,): those of the rows of `white` without any fault, where the weights are tempered."""
        if self.growth is None:
            return np.ones(self.loss.m)
        return self.growth.variances / self.growth.for_weights

    # Outliers

    @property
    def _outliers(self) -> Array:
        """(m, L): a mask of the entries that were measured, and are set aside."""
        return self._set_aside & ~self._missing

    def _learn_outliers(
        self, residual: Residual, support: Indices, ridge: Array | None
    ) -> Residual:
        """Set outliers aside and fill them in, until they stay the same. Returns the new residual.

        A large outlier hides smaller ones, whose sensors would be taken for noisy.
        """
        for round_number in range(_OUTLIER_ROUNDS):
            has_changed = self._set_outliers_aside(residual)
            # The last fill may have been for another support.
            has_stale_fill = round_number == 0 and self._set_aside.any()
            if not (has_changed or has_stale_fill):
                break
            self.fill(support, ridge)
            residual = Residual(self.white, support, ridge)
        return residual

    def _set_outliers_aside(self, residual: Residual) -> bool:
        """Decide afresh which entries are outliers. Returns whether they have changed."""
        noise = self.noise
        errors = SharedNoise.of(residual.R, residual.dimensions).damped(residual.R)
        if noise.repair is not None:
            # An entry that was set aside is judged as it was measured, and so can come back.
            errors = errors - noise.spatial * noise.repair
        if self.growth:
            errors = errors / np.sqrt(self._expected_variances)[:, None]
        shows_noise = ~self._missing & ~self._are_silent(row_energies(errors))[:, None]
        outliers = find_outliers(errors, shows_noise, self.loss.degrees, self._variance_floor())

        was_set_aside = self._set_aside
        self._set_aside = self._missing | outliers
        if np.array_equal(was_set_aside, self._set_aside):
            return False

        # New outliers start at the fit, so that they no longer pass for noise that is shared.
        to_the_fit = -residual.R / noise.spatial
        earlier_repair = 0 if noise.repair is None else noise.repair
        repair = np.where(was_set_aside, earlier_repair, to_the_fit)
        self._repair(replace(noise, repair=repair * self._set_aside))
        return True

    # The sensors' variances and the common mode

    def _weigh_sensors(self, residual: Residual) -> bool:
        """Estimate d and rho, and note the faults. Returns whether W has changed."""
        estimate = self._estimate_variances(residual)
        self._variance_penalty = estimate.penalty
        faults = Faults(
            sensors={int(j): sqrt(estimate.sensors[j]) for j in estimate.noisy_sensors},
            signals={},
            outliers=np.argwhere(self._outliers),
            common_mode=estimate.common > 1,
        )
        self.noise = replace(self.noise, faults=faults)

        sensors_move = abs(np.log(estimate.sensors / self._sensor_variances)).max()
        common_move = abs(log(estimate.common / self._common_variance))
        has_moved = bool(np.maximum(sensors_move, common_move) > _SETTLED)
        if has_moved:
            self._reweigh(estimate.sensors, estimate.common)
        return has_moved

    def _estimate_variances(self, residual: Residual) -> _VarianceEstimate:
        """Estimate d and rho from the residual R (m, L) of `white`.

        Sensor j has n_j entries that count, and the fit leaves the share f_j of its noise in R. If
        e_j is the energy of row j of R, with the shared noise damped, its mean square

            s_j = e_j / (f_j n_j)

        estimates its variance after whitening. So d_j s_j estimates that before, and
        `fit_sensor_levels` makes the new d from these.
        """
        loss = self.loss
        shared = SharedNoise.of(residual.R, residual.dimensions)
        counts = loss.L - self._set_aside.sum(axis=1)
        free_shares = residual.free_share()
        whitened_squares = shared.held_out_energies(residual.R) / (free_shares * counts.clip(1))
        whitened_squares /= self._expected_variances
        is_live = (counts > 0) & (whitened_squares > 0) & ~self._are_silent(whitened_squares)

        variances = np.ones(loss.m)
        live_count = is_live.sum()
        if live_count < _FEWEST_SENSORS or loss.dimensions <= _LEAST_DIMENSIONS * live_count:
            # The sensors cannot be told apart, so they are weighted as the prior has them.
            return _VarianceEstimate(
                sensors=variances,
                common=1.0,
                noisy_sensors=np.empty(0, np.intp),
                penalty=self._variance_penalty,
            )

        mean_squares = (whitened_squares + self._variance_floor()) * self._sensor_variances
        levels = fit_sensor_levels(
            mean_squares[is_live],
            loss.degrees * counts[is_live],
            only_gross=free_shares.mean() < TELLING_FREE_SHARE,
        )
        variances[is_live] = levels.variances
        penalty = levels.penalty

        usual_variance = float(np.median((mean_squares / variances)[is_live]))
        common = self._common_level(residual, shared, usual_variance)
        if common > 1:
            penalty += _COMMON_MODE_ROWS * row_penalty(loss.n)
        noisy_sensors = np.flatnonzero(is_live)[levels.is_gross]
        return _VarianceEstimate(variances, common, noisy_sensors, penalty)

    def _are_silent(self, squared_errors: Array) -> Array:
        """(m,): which sensors read zero, and rightly, as counts do between the peaks.

        They show no noise at all, and beside them all others would seem gross.
        """
        reads = self.loss.Y.any(axis=1)
        if reads.all() or not reads.any():
            return np.zeros(self.loss.m, bool)
        return ~reads & (squared_errors < np.median(squared_errors[reads]))

    def _common_level(
        self, residual: Residual, shared: SharedNoise, usual_variance: float
    ) -> float:
        """The factor rho, or 1 if it is not gross. The row u^H R counts as one more sensor."""
        loss = self.loss
        direction = common_direction(loss, self.noise.spatial)
        free_share = float(np.vdot(direction, residual.left_of(direction)).real)
        held_out = shared.held_out_energies(adjoint(direction) @ residual.R)[0]
        whitened_square = held_out / (max(free_share, _LEAST_FREE_COMMON) * loss.L)
        level = float(whitened_square / usual_variance * self._common_variance)
        level = min(level, 1 / LEAST_NOISE)
        return level if level > gross_ratio(loss.degrees * loss.L, loss.m) else 1.0

    def _variance_floor(self) -> float:
        """The variance below which a residual shows the ridge and rounding, and not the noise."""
        return _FLOOR_MARGIN * LEAST_NOISE * self.white.y_energy / self.white.Y.size

    # Keeping `noise` and `white` in step

    def _reweigh(self, sensor_variances: Array, common_variance: float) -> None:
        """Adopt this d and rho, and whiten A and Y by the W that they give."""
        self._sensor_variances = sensor_variances
        self._common_variance = common_variance
        weights = self.without_faults.spatial / np.sqrt(sensor_variances)[:, None]
        common_mode = None
        if common_variance > 1:
            common_mode = common_direction(self.loss, weights) * sqrt(1 - common_variance**-0.5)
        self.noise = replace(
            self.noise,
            spatial=weights,
            common_mode=common_mode,
            grows_with_signal=self.growth is not None,
        )
        self.white = self.loss.whitened(self.noise)

    def _repair(self, noise: Noise) -> None:
        """Adopt a noise that differs only in its repair, so that W A need not be formed again."""
        self.noise = noise
        self.white = self.white.with_signals(noise.of_data(self.loss.Y))


def common_direction(loss: LeastSquares, weights: Array) -> Array:
    """(m, 1): u, for these weights (m, 1) of the sensors. It is zero if no constant is left."""
    # A sensor that reads zero throughout, as a reference electrode does, has no share in it.
    reads = loss.Y.any(axis=1, keepdims=True)
    constant = weights * loss.noise.in_space(reads.astype(float))
    return constant / (sqrt(energy(constant)) or 1)
