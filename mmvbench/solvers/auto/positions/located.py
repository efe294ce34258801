"""What is known of sources that have been placed: their errors, and the verdict given those."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr

from mmvbench.evidence.judge import weigh
from mmvbench.evidence.leakage import Sources, find_sources
from mmvbench.evidence.probabilities import Certainty, assess_certainty
from mmvbench.evidence.scores import FitEvidence, Swaps
from mmvbench.evidence.verdicts import Finding, Verdict
from mmvbench.model.grid import PositionEstimate
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.linalg import Array
from mmvbench.solvers.auto.candidate import Candidate
from mmvbench.solvers.auto.positions.gauss_newton import SourceLayout

_REACH = 5  # standard errors, beyond which a rival is another place and not the same one


def estimate_positions(layout: SourceLayout, loss: LeastSquares) -> Iterator[PositionEstimate]:
    # Entries that were filled in add neither noise nor information, though they seem to.
    covariance = layout.covariance() * loss.noise.inflation / loss.measured_share**2
    for source, move in zip(layout.sources, layout.moves, strict=True):
        patch, (position, tangents) = source.patch, source.patch.position(source.offset)
        neighbours = source.nearest_rows[: 3**patch.dimensions]
        position = position.clip(patch.chart.points.min(axis=0), patch.chart.points.max(axis=0))
        if source.freedom:
            miss = np.nan if source.is_at_edge else patch.miss
            variances, axes = np.linalg.eigh(covariance[move, move])
            root = tangents.T @ axes * np.sqrt(abs(variances))  # rounding may negate a huge one
            own = root @ root.T
            yield PositionEstimate(position, own, miss, neighbours, source.is_at_edge)
        else:
            yield PositionEstimate(position, None, np.nan, neighbours)


@dataclass(frozen=True, eq=False, kw_only=True)
class Located(Candidate):
    points: Array
    """The positions of the grid points."""
    close_enough: float
    """A relative residual below which no further row counts, as interpolation is never exact."""

    @cached_property
    def sources(self) -> Sources:
        """A new row may prove to be a source once it is placed, so no leakage is ascribed to it."""
        misses = [
            self.estimates[r].miss if r in self.estimates else 0 for r in self.evidence.support
        ]
        return find_sources(self.evidence, self.unweighted_loss, np.array(misses, float))

    @cached_property
    def verdict(self) -> Verdict:
        """Grid points within a source's error bars are no rivals to it."""
        points, (rivals, scores) = self.points, self.evidence.swaps
        scores = scores.copy()
        for i, _, estimate, covariance in self._moved_sites():
            reach = abs(points[estimate.neighbours] - estimate.position).max(axis=0)
            reach += _REACH * np.sqrt(covariance.diagonal())
            scores[i, (abs(points - estimate.position) <= reach).all(axis=1)] = -np.inf
        fit = self.evidence.fit
        is_close = fit.free_dimensions > 0 and fit.loss.relative(fit.residual) < self.close_enough
        verdict = weigh(self._with(Swaps(rivals, scores)), self.trusted_k, self.sources, is_close)
        is_between = verdict.finding is Finding.BETWEEN_COLUMNS
        return verdict._replace(finding=Finding.SINGLED_OUT) if is_between else verdict

    def certainty(self, is_reliable: bool) -> Certainty:
        """A neighbour is at least as likely as it is that the source lies nearer to it."""
        points, (rivals, scores) = self.points, self.evidence.swaps
        scores = scores.copy()
        for i, row, estimate, covariance in self._moved_sites():
            others = np.setdiff1d(estimate.neighbours, self.evidence.support)
            steps = points[others] - points[row]
            across = steps / (steps**2).max(axis=0, initial=0).clip(1e-300)
            lead = np.vecdot(points[row] + steps / 2 - estimate.position, across)
            deviations = lead / np.sqrt(np.vecdot(across @ covariance, across).clip(1e-300))
            deviations = deviations.clip(-3, 30)
            odds = log_ndtr(-deviations) - log_ndtr(deviations)
            scores[i, others] = np.maximum(scores[i, others], odds)
        knows_k = len(self.sources.rows) == self.k
        return assess_certainty(
            self._with(Swaps(rivals, scores)), self.sources, knows_k, is_reliable
        )

    def _moved_sites(self) -> Iterator[tuple[int, int, PositionEstimate, Array]]:
        for i, row in enumerate(self.evidence.support.tolist()):
            if (estimate := self.estimates.get(row)) and estimate.covariance is not None:
                yield i, row, estimate, estimate.covariance

    def _with(self, swaps: Swaps) -> FitEvidence:
        evidence = copy(self.evidence)
        evidence.swaps = swaps
        return evidence
