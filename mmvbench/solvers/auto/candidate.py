"""A support with the noise under which it was found: what each step of `auto` hands on."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mmvbench.evidence.judge import weigh
from mmvbench.evidence.leakage import Sources, find_sources
from mmvbench.evidence.probabilities import Certainty, Misfit, assess_certainty
from mmvbench.evidence.scores import FitEvidence
from mmvbench.evidence.thresholds import BACKGROUND_ROWS, strong_score
from mmvbench.evidence.verdicts import Verdict
from mmvbench.model.grid import PositionEstimate
from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.whitening import WHITE, Noise
from mmvbench.numerics.linalg import Array
from mmvbench.solvers.auto.noise.learner import NoiseLearner


@dataclass(frozen=True, eq=False, kw_only=True)
class Candidate:
    """It is frozen, since it keeps its sources and its verdict. `replace` gives another one."""

    method: str
    """The name that the `Result` gives, if this is the answer."""
    evidence: FitEvidence
    """The support and its scores, on the problem that was whitened for `noise`."""
    loss: LeastSquares
    """The problem before it was whitened for `noise`."""
    unweighted_loss: LeastSquares
    """The problem in whose columns leakage is looked for. It is `loss`, except in a subspace."""
    k: int | None
    noise: Noise = WHITE
    learner: NoiseLearner | None = None
    """What learned the noise, from all the signals."""
    time_courses: Array | None = None
    """(r, L): the mixtures of the signals that the evidence rests on, if not on all of them."""
    estimates: Mapping[int, PositionEstimate] = field(default_factory=dict)
    """For the rows whose columns were moved to their sources."""
    disputed: tuple[int, ...] = ()
    """The rows on which another model of the noise, which is about as likely, disagrees."""

    @cached_property
    def sources(self) -> Sources:
        """The rows, gathered so that a source between two columns counts once."""
        return find_sources(self.evidence, self.unweighted_loss)

    @cached_property
    def source_scores(self) -> Array:
        """For each source, the sum of its rows' scores."""
        return np.bincount(self.sources.owners, weights=self.evidence.kept)

    @cached_property
    def verdict(self) -> Verdict:
        return weigh(self.evidence, self.trusted_k, self.sources)

    @property
    def trusted_k(self) -> int | None:
        """Where more sources stand out than k, the verdict is on as many as there are."""
        if self.k and len(self.sources.rows) <= self.k:
            return self.k
        return None

    def ignored(self) -> Array:
        """An (m, L) mask of the entries of Y that are missing or were set aside."""
        mask = self.loss.unmeasured().copy()
        sensors, signals = self.noise.faults.outliers.T
        mask[sensors, signals] = True
        return mask

    def certainty(self, misfit: Misfit) -> Certainty:
        knows_k = len(self.sources.rows) == self.k
        return assess_certainty(self.evidence, self.sources, knows_k, misfit)

    @property
    def is_unambiguous(self) -> bool:
        """Whether all its sources are so strong that another model of the noise would agree."""
        if not len(self.source_scores):
            return False
        all_are_strong = bool(self.source_scores.min() > strong_score(self.loss.n))
        return all_are_strong and self.verdict.has_clear_count

    @property
    def has_background(self) -> bool:
        """Whether several of its rows are weak, as where the noise comes through A."""
        is_weak = self.evidence.kept < strong_score(self.loss.n)
        return bool(is_weak.sum() >= BACKGROUND_ROWS)

    @property
    def is_sure(self) -> bool:
        return self.is_unambiguous and self.verdict.holds
