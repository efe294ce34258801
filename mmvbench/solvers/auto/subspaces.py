"""Y's few strong directions, as a smaller problem for the second pass.

A free covariance between the signals can take a signal of low rank for noise. Among the leading
directions alone the signal has full rank, and most of the noise is gone too. With the r leading
right singular vectors of Y as the rows of an (r, L) matrix V, such a view is

    Y V^H = A (X V^H) + noise,

in which X V^H has the same nonzero rows as X.
"""

from collections.abc import Iterator
from math import log

import numpy as np

from mmvbench.evidence.marginal import fit_marginal
from mmvbench.evidence.projection import Residual
from mmvbench.evidence.residual_tests import SharedNoise
from mmvbench.evidence.thresholds import GROSS, LEAST_NOISE, row_penalty
from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.whitening import Noise
from mmvbench.numerics.linalg import TINY, Array, Indices, adjoint, energy, row_energies
from mmvbench.solvers.auto.noise.learner import NoiseLearner

_LEAST_DIMENSIONS = 4
"""A row and an ignored sensor take two dimensions, and at least two must be left to judge by."""
_LEAST_ENERGY_LEFT = 1e-6
"""Guards the division for a unit column that lies at one sensor, and so has nothing without it."""
_LEAST_RESIDUAL_SHARE = 1e-9
"""Keeps the variance of a distrusted sensor finite where the others are fitted exactly."""


def leading_directions(whole: NoiseLearner, rows: Indices) -> Iterator[NoiseLearner]:
    """A learner for each view: Y's directions above the noise, and those above their widest gap.

    A view is left out if it lacks much of the signal of the `rows` that were found in all of Y.
    """
    loss, weights = whole.loss, whole.without_faults
    if whole.noise.repair is not None:  # outliers and gaps would pass for directions
        loss = loss.with_signals(loss.Y + whole.noise.repair)
    # Of Y itself, the directions that are too strong for white noise. The weakest comes first.
    strong = SharedNoise.of(weights.in_space(loss.Y), loss.dimensions)
    if not (loss.shares_a_matrix and len(strong.time_courses)):
        return

    noise_ceiling = strong.energies[0] * strong.damping[0]
    ratios_to_next_weaker = strong.energies / np.append(noise_ceiling, strong.energies[:-1])
    above_widest_gap = int(ratios_to_next_weaker.argmax())

    residual = Residual(whole.white, rows)
    views = [strong.time_courses[weakest:] for weakest in sorted({0, above_widest_gap})]
    views = [time_courses for time_courses in views if not _lacks_signal(time_courses, residual)]
    if not views:
        return

    of_all_directions = _log_likelihood_as_noise(loss, weights) - whole.outlier_penalty
    for time_courses in views:
        view = loss.with_signals(loss.Y @ adjoint(time_courses))
        # The other directions hold no rows, and are as likely whatever is found in these. Their
        # log-likelihood is added, so that the posteriors of all views can be compared.
        of_the_others = of_all_directions - _log_likelihood_as_noise(view, weights)
        yield NoiseLearner(
            view.oriented(),
            whole.prior,
            has_raw_entries=False,
            unweighted_loss=loss,
            time_courses=time_courses,
            rest=of_the_others,
            growth=whole.growth,
        )


def _lacks_signal(time_courses: Array, residual: Residual) -> bool:
    """Whether the fit holds more outside these r time courses than its rows' penalties are worth.

    Let it have q times the energy there that noise would give it. The view then forgoes the score
    c w (L - r) (q - 1 - log q) for each row of width w. That says nothing if the rows are so few
    that the view could hold others like them, or so many that they may fit anything.
    """
    loss = residual.loss
    columns = len(residual.support) * loss.width
    if not len(time_courses) < columns <= residual.dimensions:
        return False

    def energy_outside(M: Array) -> float:
        return energy(M - M @ adjoint(time_courses) @ time_courses)

    noise = max(energy_outside(residual.R) / residual.dimensions, LEAST_NOISE * loss.y_energy)
    q = max(energy_outside(loss.Y - residual.R) / (columns * noise), 1)
    score = loss.degrees * loss.width * (loss.L - len(time_courses)) * (q - 1 - log(q))
    return score > row_penalty(loss.n)


def _log_likelihood_as_noise(loss: LeastSquares, prior: Noise) -> float:
    """That of the data if X has no rows at all."""
    learner = NoiseLearner(loss, prior, has_raw_entries=False)
    without_rows = fit_marginal(learner.white.compressed(), loss.zero().support)
    return without_rows.log_likelihood + learner.log_weight


def start_without_a_sensor(learner: NoiseLearner, rows: Indices) -> Indices:
    """The rows to start from. Among few sensors, a bad one and a source can mask each other.

    With y_j for row j of Y, a column a alone leaves the energy

        ||Y||^2 - ||a^H Y||^2 / ||a||^2                                           of all Y, and
        ||Y||^2 - ||y_j||^2 - ||a^H Y - conj(a_j) y_j||^2 / (||a||^2 - |a_j|^2)   without sensor j.

    If the least of the second is far below the least of the first, the start is that one row, and
    the learner is told to distrust that sensor. Otherwise it is `rows`.
    """
    loss = learner.white
    if loss.dimensions < _LEAST_DIMENSIONS:
        return rows
    A, Y = loss.atoms(np.arange(loss.n)), loss.Y
    correlations = adjoint(A) @ Y  # (n, L)
    taken = row_energies(correlations)
    left_with_all = loss.y_energy - (taken / loss.atom_energies.clip(TINY)).max()

    # The second formula for every sensor and column, (m, n), with its square multiplied out.
    entry_energies = abs(A) ** 2
    sensor_energies = row_energies(Y)[:, None]
    cross_terms = (A.conj() * (Y @ adjoint(correlations))).real
    taken_without = taken - 2 * cross_terms + entry_energies * sensor_energies
    column_energies_without = (loss.atom_energies - entry_energies).clip(_LEAST_ENERGY_LEFT)
    left = loss.y_energy - sensor_energies - taken_without / column_energies_without

    sensor, row = np.unravel_index(left.argmin(), left.shape)
    least_left = left[sensor, row]
    is_far_better = GROSS * abs(least_left) < left_with_all  # rounding may make it negative
    if not is_far_better:
        return rows
    # That sensor holds nearly all of the residual, and the others share what is left.
    variance = loss.m * left_with_all / max(least_left, _LEAST_RESIDUAL_SHARE * left_with_all)
    learner.distrust(int(sensor), variance)
    return np.array([row])
