"""Where the count is in doubt, the weaker rows that may be no sources, however high they score.

Scores are against the residual. But many rows can together take up an error in A or a slow noise,
and leave a residual that is small and white.
"""

import numpy as np
from scipy.special import betaincc

from mmvbench.evidence.projection import Residual
from mmvbench.evidence.scores import FitEvidence
from mmvbench.evidence.thresholds import BACKGROUND_ROWS, strong_score
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.linalg import TINY, Indices, adjoint, energy, largest, row_energies
from mmvbench.solvers.auto.noise.correlation import row_inflations

_MOST_ERROR_IN_A = 0.1
"""An error in A may put up to this share of the strongest row's energy into another row."""
_BY_CHANCE = 0.01
"""The share of independent signals that may be taken for repeats."""
_LEADING_SHARE = 0.25
"""The share of the rows that is taken for sources while the others are tested. Found by trial."""


def suspect_rows(evidence: FitEvidence, white: LeastSquares) -> Indices:
    """`white` has all the signals, of which the evidence may rest on a few mixtures."""
    if not white.shares_a_matrix or len(evidence.support) <= BACKGROUND_ROWS:
        return evidence.support[:0]
    repeats = _repeats_of_stronger_rows(white.compressed(), evidence.support)
    return np.union1d(repeats, _rows_of_slow_noise(evidence))


def _repeats_of_stronger_rows(loss: LeastSquares, support: Indices) -> Indices:
    """An error E in A adds E X to Y, so the rows that take it up mix the signals of true ones.

    Of an independent signal, j others span a share that follows the law Beta(c j, c (L - j)).
    """
    if loss.width > 1:  # the signals of a few groups already span nearly any other
        return support[:0]
    signals = Residual(loss, support).x.rows * np.sqrt(loss.atom_energies[support, None])
    energies = row_energies(signals)
    strongest_first = np.argsort(-energies, kind="stable")
    basis = np.linalg.qr(adjoint(signals[strongest_first[: loss.L // 2]]))[0]

    repeats = []
    for rank, i in enumerate(strongest_first):
        j = min(rank, basis.shape[1])
        if j and energies[i] < _MOST_ERROR_IN_A * energies.max():
            share = min(energy(signals[i] @ basis[:, :j]) / max(energies[i], TINY), 1)
            if betaincc(loss.degrees * j, loss.degrees * (loss.samples - j), share) < _BY_CHANCE:
                repeats.append(support[i])
    return np.array(repeats, np.intp)


def _rows_of_slow_noise(evidence: FitEvidence) -> Indices:
    """The rows that would not be strong if all that the leading ones leave were noise."""
    loss, support = evidence.loss, evidence.support
    count = max(int(_LEADING_SHARE * len(support)), BACKGROUND_ROWS)
    leading = support[largest(evidence.kept, count)]
    inflations = None if loss.row_inflation is not None else row_inflations(Residual(loss, leading))
    if inflations is None:
        return support[:0]
    return support[evidence.kept / inflations[support] < strong_score(loss.n)]
