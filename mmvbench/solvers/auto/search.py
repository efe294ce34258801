"""The search that both passes use: drop, swap and add rows while the evidence favours it."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from math import ceil, log
from typing import TypeVar

import numpy as np

from mmvbench.algorithms.options import Options
from mmvbench.evidence import thresholds
from mmvbench.evidence.coherence import coherence
from mmvbench.evidence.scores import FitEvidence
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.linalg import Array, Indices
from mmvbench.solvers.auto.constants import SMALL_PROBLEM, TINY_PROBLEM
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
