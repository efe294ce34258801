"""Where two models of the noise fit about equally well and disagree on a row, that is disputed."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mmvbench.evidence.coherence import coherence
from mmvbench.evidence.group_fit import fit_on
from mmvbench.evidence.scores import FitEvidence, WhiteEvidence
from mmvbench.evidence.thresholds import CLEAR_LEAD, FINE_GRID, IN_THE_SPAN, strong_score
from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.whitening import WHITE, Noise
from mmvbench.numerics.linalg import Array, Indices

_NEARLY_SPANNED = 0.5
"""Rows that leave more of a common mode's energy than this cannot be standing in for it."""


class Hypothesis(NamedTuple):
    """A model of the noise, by the sources that it finds."""

    log_posterior: float
    rows: Indices

    def raised(self, amount: float) -> "Hypothesis":
        return self._replace(log_posterior=self.log_posterior + amount)


def disputed_by_rivals(
    best: Hypothesis, rivals: Iterable[Hypothesis], loss: LeastSquares
) -> Indices:
    """The sources that either the best or a close rival has, and the other has nothing like."""
    disputed = best.rows[:0]
    for rival in rivals:
        if best.log_posterior - rival.log_posterior >= CLEAR_LEAD:
            continue
        count = len(best.rows)
        both = np.append(best.rows, rival.rows)
        are_alike = coherence(loss, both)[:count, count:] > FINE_GRID
        is_shared = np.append(are_alike.any(axis=1), are_alike.any(axis=0))
        disputed = np.union1d(disputed, both[~is_shared])
    return disputed


def disputed_by_common_mode(evidence: FitEvidence, direction: Array) -> Indices:
    """The strong rows that noise along this unit vector, (m, 1), would explain as well.

    Voltages against one electrode all hold its noise, and a source beneath that electrode looks
    nearly the same. Such a source takes the noise out of the residual, where it would be learned.
    If A has that very direction as a column, the caller has said that it is a source.
    """
    loss, support = evidence.loss, evidence.support
    if not loss.shares_a_matrix or evidence.is_exact or evidence.fit.free_dimensions <= loss.width:
        return support[:0]
    if np.count_nonzero(direction == 0) > 1:  # only the reference itself can be free of it
        return support[:0]
    direction = direction.astype(loss.dtype)
    if fit_on(loss.with_signals(direction), support).unexplained > _NEARLY_SPANNED:
        return support[:0]
    if loss.closeness(direction).max() > 1 - IN_THE_SPAN:
        return support[:0]

    without_it = loss.whitened(Noise(WHITE.spatial, common_mode=direction))
    before = WhiteEvidence(fit_on(loss, support))
    after = WhiteEvidence(fit_on(without_it.with_dimensions(loss.dimensions - 1), support))
    is_strong = before.kept > strong_score(loss.n)
    return support[is_strong & (after.kept < after.thresholds.to_stay)]
