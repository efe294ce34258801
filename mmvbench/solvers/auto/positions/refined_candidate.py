"""What is known of sources that have left the grid: their errors, and the verdict given those."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from mmvbench.evidence.judge import weigh
from mmvbench.evidence.leakage import Sources, find_sources
from mmvbench.evidence.probabilities import Certainty, Misfit, assess_certainty
from mmvbench.evidence.scores import FitEvidence, Swaps
from mmvbench.evidence.verdicts import Finding, Verdict
from mmvbench.model.grid import PositionEstimate
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.linalg import TINY, Array, Indices
from mmvbench.solvers.auto.candidate import Candidate
from mmvbench.solvers.auto.positions.gauss_newton import SourceLayout
from mmvbench.solvers.auto.positions.sources import Source

_REACH = 5
"""The standard errors beyond which a rival is another place, and not the same one."""
_LEAST_MARGIN, _MOST_MARGIN = -3, 30
"""Bounds, in standard errors, on how far a source counts as inside its row's cell.

The first limits the odds in a neighbour's favour, and the second those against it. Found by trial.
"""


def estimate_positions(layout: SourceLayout, loss: LeastSquares) -> list[PositionEstimate]:
    """The position of each source, and its covariance, in the caller's units."""
    # Entries that were filled in add neither noise nor information, though they seem to.
    covariance = layout.covariance() * loss.noise.inflation / loss.measured_share**2
    return [
        _estimate_position(source, covariance[parameters.offset, parameters.offset])
        for source, parameters in zip(layout.sources, layout.parameters, strict=True)
    ]


def _estimate_position(source: Source, offset_covariance: Array) -> PositionEstimate:
    """The covariance is T^T C T, where C is the offset's, and T the position's derivatives."""
    chart = source.patch.chart
    position, tangents = source.patch.position(source.offset)
    position = position.clip(chart.points.min(axis=0), chart.points.max(axis=0))
    neighbours = source.nearest_rows[: chart.neighbourhood_size]
    if not source.can_move:
        return PositionEstimate(position, covariance=None, miss=np.nan, neighbours=neighbours)
    variances, axes = np.linalg.eigh(offset_covariance)
    root = tangents.T @ axes * np.sqrt(abs(variances))  # rounding may negate a huge variance
    return PositionEstimate(
        position,
        covariance=root @ root.T,
        miss=np.nan if source.is_at_edge else source.patch.miss,
        neighbours=neighbours,
        is_at_edge=source.is_at_edge,
    )


class _MovedRow(NamedTuple):
    """A row of the support whose source has left its grid point."""

    row: int
    position: Array
    covariance: Array
    neighbours: Indices


@dataclass(frozen=True, eq=False, kw_only=True)
class RefinedCandidate(Candidate):
    """A candidate whose columns lie where its sources do, and no longer at their grid points."""

    points: Array
    """(n, axes): the positions of the grid points."""
    close_enough: float
    """A relative residual below which no further row counts, as interpolation is never exact."""

    @cached_property
    def sources(self) -> Sources:
        """A new row may prove to be a source once it is placed, so no leakage is ascribed to it."""
        misses = [
            self.estimates[row].miss if row in self.estimates else 0
            for row in self.evidence.support
        ]
        return find_sources(self.evidence, self.unweighted_loss, np.array(misses, float))

    @cached_property
    def verdict(self) -> Verdict:
        """Grid points within a source's error bars are no rivals to it."""
        scores = self.evidence.swaps.scores.copy()
        for index, moved in self._moved_rows():
            scores[index, self._is_within_reach(moved)] = -np.inf
        fit = self.evidence.fit
        is_close = fit.free_dimensions > 0 and fit.loss.relative(fit.residual) < self.close_enough
        verdict = weigh(self._with_swap_scores(scores), self.trusted_k, self.sources, is_close)
        if verdict.finding is Finding.BETWEEN_COLUMNS:
            return verdict._replace(finding=Finding.SINGLED_OUT)
        return verdict

    def certainty(self, misfit: Misfit) -> Certainty:
        """A neighbour is at least as likely as it is that the source lies nearer to it."""
        scores = self.evidence.swaps.scores.copy()
        for index, moved in self._moved_rows():
            rivals = np.setdiff1d(moved.neighbours, self.evidence.support)
            log_odds = self._log_odds_of_lying_nearer(moved, rivals)
            scores[index, rivals] = np.maximum(scores[index, rivals], log_odds)
        knows_k = len(self.sources.rows) == self.k
        return assess_certainty(self._with_swap_scores(scores), self.sources, knows_k, misfit)

    def _is_within_reach(self, moved: _MovedRow) -> Array:
        """(n,): which points lie in the box of a source's neighbours, widened by its errors."""
        reach = abs(self.points[moved.neighbours] - moved.position).max(axis=0)
        reach += _REACH * np.sqrt(moved.covariance.diagonal())
        return (abs(self.points - moved.position) <= reach).all(axis=1)

    def _log_odds_of_lying_nearer(self, moved: _MovedRow, rivals: Indices) -> Array:
        """For each rival, the log-odds that the source lies nearer to it than to its own row.

        Let b be the midpoint of the two grid points, and v the normal of the plane between them.
        A source that was found at p, with the covariance C, is on its own side by the margin

            z = v^T (b - p) / sqrt(v^T C v).

        The log-odds are log(Phi(-z) / Phi(z)), where Phi is the standard normal distribution.
        """
        own_point = self.points[moved.row]
        steps = self.points[rivals] - own_point
        # The axes may differ in their units, so each is measured by its longest step.
        normals = steps / (steps**2).max(axis=0, initial=0).clip(TINY)
        distances = np.vecdot(own_point + steps / 2 - moved.position, normals)
        variances = np.vecdot(normals @ moved.covariance, normals).clip(TINY)
        margins = (distances / np.sqrt(variances)).clip(_LEAST_MARGIN, _MOST_MARGIN)
        return log_ndtr(-margins) - log_ndtr(margins)

    def _moved_rows(self) -> Iterator[tuple[int, _MovedRow]]:
        """Each row that was moved, with its index in the support."""
        for index, row in enumerate(self.evidence.support.tolist()):
            estimate = self.estimates.get(row)
            if estimate is not None and estimate.covariance is not None:
                moved = _MovedRow(row, estimate.position, estimate.covariance, estimate.neighbours)
                yield index, moved

    def _with_swap_scores(self, scores: Array) -> FitEvidence:
        """The same evidence, with other (k, n) scores for putting a rival in a row's place."""
        evidence = copy(self.evidence)
        evidence.swaps = Swaps(self.evidence.swaps.rows, scores)
        return evidence
