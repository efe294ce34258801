"""The search that both passes use: drop, swap and add rows while the evidence favours it."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from math import ceil, log
from typing import TypeVar

import numpy as np

from mmvbench.algorithms.options import AutoOptions
from mmvbench.evidence.coherence import coherence
from mmvbench.evidence.scores import FitEvidence
from mmvbench.evidence.thresholds import MAIN_LOBE
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.linalg import Array, Indices
from mmvbench.solvers.auto.constants import SMALL_PROBLEM, TINY_PROBLEM
from mmvbench.solvers.clock import Clock
from mmvbench.solvers.driver import Task

_MOST_MOVES = 100
"""The moves of one search. Each may change many rows, so only one that never settles needs all."""
_FEW_ROWS = 12
"""Up to this many rows, every swap is tried before a row is added."""
_LEAST_SWAP_SCORE = 0.01
"""A swap that makes Y less than 1% likelier is a tie, and is not worth a move."""
_CAUTIOUS_FILL, _QUICK_FILL = 1 / 3, 3 / 4
"""The share of the rows still wanted that one move adds, in a tiny problem and in any other.

Small steps choose better, and large ones are quicker. These were found by trial.
"""

StepT = TypeVar("StepT")
EvidenceT = TypeVar("EvidenceT", bound=FitEvidence)


def sweep_cost(loss: LeastSquares) -> int:
    """About the multiplications of one step over all the rows and the noise."""
    columns = loss.n * loss.width
    return loss.m * min(loss.m, columns) * (columns + loss.L)


class Search:
    """One call of `auto`: its problem, and the clock and iteration count that its steps share."""

    def __init__(self, task: Task[LeastSquares, int | None, AutoOptions]) -> None:
        self.model = task.model
        self.loss = task.loss
        self.k = task.k
        self.options = task.options
        self.clock = Clock(task.options.max_seconds)
        self.iterations = 0

    def take_steps(self, steps: Iterable[StepT], most: int | None = None) -> Iterator[StepT]:
        """The steps of an algorithm, counted, and ended at `most`, `max_iter` or the time limit."""
        max_iter = self.options.max_iter
        for step in islice(steps, min(most or max_iter, max_iter)):
            self.iterations += 1
            yield step
            if self.clock.is_up(self.iterations):
                return

    def climb(
        self, evidence: EvidenceT, wanted: int, move: Callable[[EvidenceT, Indices], EvidenceT]
    ) -> EvidenceT:
        """Move to the rows that stand out, or to the best `wanted` rows if that is more.

        `move` gives the evidence for another support. No support is visited twice, so the search
        cannot cycle.
        """
        self.clock.activity = "adding, dropping and swapping rows"
        visited = set()
        for _ in range(min(_MOST_MOVES, self.options.max_iter)):
            visited.add(frozenset(evidence.support.tolist()))
            favoured = _favoured_supports(evidence, wanted)
            support = next((s for s in favoured if frozenset(s.tolist()) not in visited), None)
            if support is None or self.clock.has_run_out:
                break
            evidence = move(evidence, support)
            self.iterations += 1
            self.clock.is_up(self.iterations)  # which reports progress, and sets `has_run_out`
        return evidence


def _favoured_supports(evidence: FitEvidence, wanted: int) -> Iterator[Indices]:
    """The supports that the evidence favours, in the order in which to try them.

    Each kind of move is worked out only if the earlier ones have led nowhere new.
    """
    count = len(evidence.support)
    if evidence.is_exact:  # there is nothing left to explain, however many rows were wanted
        yield from _drop_weak_rows(evidence, spare=count)
        return

    yield from _drop_weak_rows(evidence, spare=count - wanted)
    # Among similar columns a swap may save a further row, so swaps come first unless they are slow.
    if count > _FEW_ROWS or sweep_cost(evidence.loss) > SMALL_PROBLEM:
        yield from _add_strong_rows(evidence)
        yield from _swap_one_row(evidence)
    else:
        yield from _swap_one_row(evidence)
        yield from _add_strong_rows(evidence)
    yield from _fill_up(evidence, lacking=wanted - count)


def _drop_weak_rows(evidence: FitEvidence, spare: int) -> Iterator[Indices]:
    """The support without up to `spare` of the rows that score below their threshold, if any do."""
    if spare <= 0:
        return
    support = evidence.support
    weak = support[_positive_in_order(evidence.thresholds.to_stay - evidence.kept)]
    if len(weak):
        # Two similar columns each look needless only because the other is there.
        dropped = _first_unlike(evidence.loss, weak, min(spare, evidence.most_drops))
        yield support[(support[:, None] != dropped).all(axis=1)]


def _add_strong_rows(evidence: FitEvidence) -> Iterator[Indices]:
    """The support with the best of the rows that score above the threshold, if any do.

    One move takes at most half of the room that is left, and a quarter of the dimensions, so that
    a residual remains by which to judge the new rows.
    """
    support, loss = evidence.support, evidence.loss
    room = min(evidence.most_rows - len(support), ceil(loss.dimensions / 2))
    strong = _positive_in_order(evidence.offered - evidence.thresholds.to_join)
    if room > 0 and len(strong):
        yield np.append(support, _first_unlike(loss, strong[:room], ceil(room / 2)))


def _swap_one_row(evidence: FitEvidence) -> Iterator[Indices]:
    """The support after the best swap, if that is an improvement."""
    support, loss = evidence.support, evidence.loss
    if not len(support):
        return
    swaps = evidence.swaps
    i, j = np.unravel_index(swaps.scores.argmax(), swaps.scores.shape)
    is_better = swaps.scores[i, j] > _LEAST_SWAP_SCORE
    # Swapping one row of noise for another rarely helps, so only a tiny problem tries it. The best
    # of n rows of noise scores less than log n.
    rival_stands_out = evidence.kept[i] + swaps.scores[i, j] > log(loss.n)
    if is_better and (rival_stands_out or sweep_cost(loss) <= TINY_PROBLEM):
        yield np.append(np.delete(support, i), swaps.rows[i, j])


def _fill_up(evidence: FitEvidence, lacking: int) -> Iterator[Indices]:
    """The support with some of the `lacking` rows: the best ones, though they do not stand out."""
    if lacking <= 0:
        return
    loss = evidence.loss
    best = _positive_in_order(evidence.offered)[:lacking]
    if len(best):
        share = _CAUTIOUS_FILL if sweep_cost(loss) <= TINY_PROBLEM else _QUICK_FILL
        yield np.append(evidence.support, _first_unlike(loss, best, ceil(lacking * share)))


def with_next_best(evidence: FitEvidence, count: int) -> Indices:
    """The support with up to `count` more rows: the best ones, whether they stand out or not."""
    best = _positive_in_order(evidence.offered)[:count]
    room = min(count, evidence.most_rows - len(evidence.support))
    if room <= 0 or not len(best):
        return evidence.support
    return np.append(evidence.support, _first_unlike(evidence.loss, best, room))


def _positive_in_order(values: Array) -> Indices:
    """The indices of the positive values, that of the largest first."""
    indices = np.flatnonzero(values > 0)
    return indices[np.argsort(-values[indices], kind="stable")]


def _first_unlike(loss: LeastSquares, rows: Indices, most: int) -> Indices:
    """The first `most` of these rows, without any that lies in the main lobe of an earlier one."""
    if len(rows) == 1 or most == 1:
        return rows[:1]
    is_like_an_earlier = np.tril(coherence(loss, rows) > MAIN_LOBE, -1).any(axis=1)
    return rows[~is_like_an_earlier][:most]
