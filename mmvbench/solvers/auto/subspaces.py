"""Y's few strong directions, as a smaller problem.

A free covariance can take a signal of low rank for noise. Among the leading directions alone the
signal has full rank, and most of the noise is gone too.
"""

from collections.abc import Iterator

import numpy as np

from mmvbench.evidence.marginal import fit_marginal
from mmvbench.evidence.residual_tests import SharedNoise
from mmvbench.evidence.thresholds import GROSS
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.linalg import Indices, adjoint, row_energies
from mmvbench.solvers.auto.noise.learner import NoiseLearner


def leading_directions(whole: NoiseLearner) -> Iterator[NoiseLearner]:
    """Views of Y: its singular directions above the noise, and those above their widest gap."""

    def without_rows(loss: LeastSquares) -> float:
        learner = NoiseLearner(loss, whole.prior, has_raw_entries=False)
        nothing = fit_marginal(learner.white.compressed(), loss.zero().support)
        return nothing.log_likelihood + learner.log_weight

    loss, repair = whole.loss, whole.noise.repair
    loss = loss if repair is None else loss.with_signals(loss.Y + repair)
    time_courses, energies, damping = SharedNoise.of(whole.prior.in_space(loss.Y), loss.dimensions)
    if not (loss.shares_a_matrix and len(time_courses)):
        return
    gaps = energies / np.append(energies[0] * damping[0], energies[:-1])
    everything = without_rows(loss) - whole.outlier_penalty
    for weakest in sorted({0, int(gaps.argmax())}):
        few = loss.with_signals(loss.Y @ adjoint(time_courses[weakest:]))
        # The other directions hold no rows, and are as likely whatever is found in these.
        rest = everything - without_rows(few)
        yield NoiseLearner(few.oriented(), whole.prior, False, loss, time_courses[weakest:], rest)


def start_without_a_sensor(learner: NoiseLearner, rows: Indices) -> Indices:
    """The rows to start from. Among few sensors, a bad one and a source can mask each other.

    So if one row leaves far less of Y once one sensor is ignored, the start is that row alone, and
    the learner is told to distrust that sensor.
    """
    loss = learner.white
    A, Y = loss.atoms(np.arange(loss.n)), loss.Y
    overlaps, squares, sensors = adjoint(A) @ Y, abs(A) ** 2, row_energies(Y)[:, None]
    taken = row_energies(overlaps)
    with_all = loss.y_energy - (taken / loss.atom_energies.clip(1e-300)).max()
    taken = taken - 2 * (A.conj() * (Y @ adjoint(overlaps))).real + squares * sensors
    left = loss.y_energy - sensors - taken / (loss.atom_energies - squares).clip(1e-6)
    sensor, row = np.unravel_index(left.argmin(), left.shape)
    if loss.dimensions < 4 or not GROSS * abs(left[sensor, row]) < with_all:
        return rows
    learner.distrust(int(sensor), loss.m * with_all / max(left[sensor, row], 1e-9 * with_all))
    return np.array([row])
