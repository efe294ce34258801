"""The search that both passes use: drop, swap and add rows while the evidence favours it."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from math import ceil, log
from typing import TypeVar

import numpy as np

from mmvbench.algorithms.options import Options
from mmvbench.evidence import thresholds
from mmvbench.evidence.judge import weigh
from mmvbench.evidence.leakage import Sources, coherence, find_sources
from mmvbench.evidence.probabilities import Certainty, assess_certainty
from mmvbench.evidence.scores import FitEvidence
from mmvbench.evidence.verdicts import Verdict
from mmvbench.model.grid import PositionEstimate
from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.whitening import WHITE, Noise
from mmvbench.numerics.linalg import Array, Indices
from mmvbench.solvers.auto.constants import SMALL_PROBLEM, TINY_PROBLEM
from mmvbench.solvers.auto.noise.learner import NoiseLearner
from mmvbench.solvers.clock import Clock
from mmvbench.solvers.driver import Task

_FEW_ROWS = 12
"""Up to this many rows, every swap is tried before a row is added."""
_MOST_MOVES = 100
"""The moves of one search. Each may change many rows, so only one that never settles needs all."""

Step = TypeVar("Step")
Weighed = TypeVar("Weighed", bound=FitEvidence)


def sweep_cost(loss: LeastSquares) -> int:
    """About the multiplications of one step over all the rows and the noise."""
    columns = loss.n * loss.width
    return loss.m * min(loss.m, columns) * (columns + loss.L)


class Search:
    def __init__(self, task: Task[LeastSquares, int | None, Options]) -> None:
        self.model, self.loss, self.k, self.options = task.model, task.loss, task.k, task.options
        self.clock, self.iterations = Clock(task.options.max_seconds), 0

    def take_steps(self, steps: Iterable[Step], most: int | None = None) -> Iterator[Step]:
        for step in islice(steps, min(most or self.options.max_iter, self.options.max_iter)):
            self.iterations += 1
            yield step
            if self.clock.is_up(self.iterations):
                return

    def climb(
        self, evidence: Weighed, wanted: int, move: Callable[[Weighed, Indices], Weighed]
    ) -> Weighed:
        """Move to the rows that stand out, or to the best `wanted` rows if that is more."""
        self.clock.activity, seen = "adding, dropping and swapping rows", set()
        for _ in range(min(_MOST_MOVES, self.options.max_iter)):
            seen.add(frozenset(evidence.support.tolist()))
            unseen = (s for s in _moves(evidence, wanted) if frozenset(s.tolist()) not in seen)
            if (support := next(unseen, None)) is None or self.clock.has_run_out:
                break
            evidence = move(evidence, support)
            self.iterations += 1
            self.clock.is_up(self.iterations)
        return evidence


def _moves(evidence: FitEvidence, wanted: int) -> Iterator[Indices]:
    """The supports that the evidence favours, in the order in which to try them."""
    support, loss, (to_stay, to_join) = evidence.support, evidence.loss, evidence.thresholds
    spare = len(support) - (0 if evidence.is_exact else wanted)
    is_tiny = sweep_cost(loss) <= TINY_PROBLEM
    if spare > 0 and len(weak := _ranked(to_stay - evidence.kept)):
        gone = _apart(loss, support[weak], min(spare, evidence.most_drops))
        yield support[(support[:, None] != gone).all(axis=1)]
    if evidence.is_exact:
        return
    budget = min(evidence.most_rows - len(support), (loss.dimensions + 1) // 2)
    strong = _ranked(evidence.offered - to_join)[: max(budget, 0)]
    grown = [np.append(support, _apart(loss, strong, (budget + 1) // 2))] if len(strong) else []
    # Among coherent atoms a swap may save a further row, so swaps come first unless they are slow.
    if len(support) > _FEW_ROWS or sweep_cost(loss) > SMALL_PROBLEM:
        yield from grown
    if len(support):
        rivals, scores = evidence.swaps
        i, j = np.unravel_index(scores.argmax(), scores.shape)
        # Swapping one row of noise for another rarely helps, so only a tiny problem tries it.
        if scores[i, j] > 0.01 and (is_tiny or evidence.kept[i] + scores[i, j] > log(loss.n)):
            yield np.append(np.delete(support, i), rivals[i, j])
    yield from grown
    if spare < 0 and len(likely := _ranked(evidence.offered)[:-spare]):
        at_once = ceil(-spare * (1 / 3 if is_tiny else 3 / 4))
        yield np.append(support, _apart(loss, likely, at_once))


def _ranked(margins: Array) -> Indices:
    """The places of the positive ones, largest first."""
    places = np.flatnonzero(margins > 0)
    return places[np.argsort(-margins[places], kind="stable")]


def _apart(loss: LeastSquares, rows: Indices, most: int) -> Indices:
    """The first `most` of these rows, without any that lies in the main lobe of an earlier one."""
    if len(rows) == 1 or most == 1:
        return rows[:1]
    return rows[~np.tril(coherence(loss, rows) > thresholds.MAIN_LOBE, -1).any(axis=1)][:most]


@dataclass
class Candidate:
    """A support, with the noise under which it was found."""

    method: str
    evidence: FitEvidence
    loss: LeastSquares
    """The problem before that noise was whitened."""
    unweighted_loss: LeastSquares
    """The same, or the form of it whose columns may leak into each other."""
    k: int | None
    noise: Noise = WHITE
    is_final: bool = False
    """Whether pass 1 leaves nothing to learn."""
    is_crowded: bool = False
    """Whether the rows seem too many to be found one by one."""
    learner: NoiseLearner | None = None
    """What learned the noise, from all the signals."""
    time_courses: Array | None = None
    """The mixtures of the signals that the evidence rests on, if not on all of them."""
    estimates: Mapping[int, PositionEstimate] = field(default_factory=dict)
    """For the rows whose columns were moved to their sources."""

    @cached_property
    def sources(self) -> Sources:
        return find_sources(self.evidence, self.unweighted_loss)

    @cached_property
    def verdict(self) -> Verdict:
        return weigh(self.evidence, self.trusted_k, self.sources)

    @property
    def trusted_k(self) -> int | None:
        """Where more sources stand out than k, the verdict is on as many as there are."""
        return self.k if self.k and len(self.sources.rows) <= self.k else None

    def ignored(self) -> Array:
        """A mask of the entries of Y that are missing or were set aside."""
        mask = self.loss.unmeasured().copy()
        mask[tuple(self.noise.faults.outliers.T)] = True
        return mask

    def certainty(self, is_reliable: bool) -> Certainty:
        return assess_certainty(
            self.evidence, self.sources, len(self.sources.rows) == self.k, is_reliable
        )

    @property
    def is_unambiguous(self) -> bool:
        """Whether all its sources are so strong that another model of the noise would agree."""
        strengths = np.bincount(self.sources.owners, self.evidence.kept)
        least = thresholds.strong_score(self.loss.n)
        return bool(len(strengths) and strengths.min() > least and self.verdict.has_clear_count)

    @property
    def has_background(self) -> bool:
        """Whether several of its rows are weak, as where the noise comes through A."""
        weak = self.evidence.kept < thresholds.strong_score(self.loss.n)
        return bool(weak.sum() >= thresholds.BACKGROUND_ROWS)

    @property
    def is_sure(self) -> bool:
        return self.is_unambiguous and self.verdict.holds
