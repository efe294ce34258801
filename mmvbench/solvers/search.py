"""The methods that `auto` calls on, each within a limit of work."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import islice
from typing import TypeVar

import numpy as np

from mmvbench.algorithms.ap import swaps
from mmvbench.algorithms.covfit import covfit
from mmvbench.algorithms.htp import htp
from mmvbench.algorithms.omp import omp
from mmvbench.algorithms.options import Options
from mmvbench.algorithms.ra_ormp import ra_ormp
from mmvbench.algorithms.sbl import learn_variances
from mmvbench.algorithms.shrinkage import learn_shrinkage, posterior_mean
from mmvbench.algorithms.t_msbl import TMsblOptions, learn_with_correlation
from mmvbench.evidence.covariance import CovarianceFit
from mmvbench.evidence.fit import ROUNDING, Fit
from mmvbench.evidence.group_fit import fit_on
from mmvbench.evidence.leakage import (
    another_source_stands_out,
    close_together,
    find_sources,
    has_room_for_spill,
)
from mmvbench.evidence.row_count import (
    another_stands_out,
    crowd_stands_out,
    explains_more,
    pruned,
    strongest,
    with_best_addition,
)
from mmvbench.model.condensed import compressed, sketched
from mmvbench.model.groups import Grouped
from mmvbench.model.iterate import Iterate, Selection
from mmvbench.model.least_squares import LeastSquares, SharedMatrix
from mmvbench.model.linalg import Array, Indices, largest
from mmvbench.solvers.clock import Clock

Step = TypeVar("Step")

_PLAIN = 7  # times the distance from the median score to the upper quartile
_LEAST_ROOM = 32
_HTP_ITERATIONS, _HTP_PROGRESS = 20, 0.92
_SBL_ITERATIONS = (60, 500)  # for a large A, and for a small one
_PATIENCE = {"M-SBL": 20, "T-MSBL": 100}  # iterations without a change of rows
_SHRINKAGE_ITERATIONS = 20
_FEW_ROWS = 20  # up to which the swap search starts from nothing
_TOO_COHERENT = 0.9
_STUCK = 0.2
_ROWS_AHEAD = 3
_SMALL = 1e7  # m m n

# The swaps after one method may take this many products A^H Y, or this many operations if that is
# more. A step is charged for the interpreter too. Work is counted, not timed, so results repeat.
_SWAP_PRODUCTS, _SWAP_OPERATIONS, _STEP_OVERHEAD = 60, 1e9, 3e6

_NO_NOISE = TMsblOptions(eta=0, noise_share=1e-9)
_ALIKE = 3  # the ratio of Y's extreme singular values


def _are_alike(Y: Array) -> bool:
    """Whether the signals are correlated, which M-SBL does not allow for."""
    return bool(Y.shape[1] > 1 and np.linalg.cond(Y) > _ALIKE)


class Search:
    def __init__(self, loss: LeastSquares, k: int | None, options: Options) -> None:
        self.k, self.options, self.clock = k, options, Clock(options.max_seconds)
        self.loss, self.sketch = loss, sketched(loss)
        self.iterations = 0
        self.is_small = loss.m**2 * loss.n * loss.width <= _SMALL
        self._operations_left = 0.0

    def on(self, loss: LeastSquares) -> "Search":
        """A search of another problem, on the same clock."""
        other = Search(loss, self.k, self.options)
        other.clock = self.clock
        return other

    @cached_property
    def _scores(self) -> Array:
        return self.sketch.scores(self.sketch.Y)

    def threshold(self, room: int) -> Iterate:
        """M-HTP on the sketch, for as long as it makes progress."""
        loss, best, least = self.sketch, None, np.inf
        self.clock.activity = "M-HTP"
        for x in self.counted(htp(loss, room, self.options, self._scores), _HTP_ITERATIONS):
            misfit = loss.misfit(x)
            is_stuck = misfit > _HTP_PROGRESS * least
            best, least = (x, misfit) if misfit < least else (best, least)
            if is_stuck or misfit <= ROUNDING:
                break
        return best or loss.zero()

    def exact_fit(self, x: Iterate) -> Iterate | None:
        """The fit to all the signals, if the rows found on the sketch fit them exactly."""
        if self.sketch.misfit(x) > ROUNDING:
            return None
        whole = x if self.sketch is self.loss else self.loss.fit(x.support)[0]
        return whole if self.loss.misfit(whole) <= ROUNDING else None

    def fit(self, x: Iterate) -> Fit:
        """On all the signals. An exact fit takes no pass over A, so it is not compressed."""
        is_exact = self.sketch.misfit(x) <= ROUNDING
        return fit_on(self.loss if is_exact else compressed(self.loss), x.support)

    def first_room(self) -> int:
        """Half as many again as plainly stand out in A^H Y."""
        ranked = np.sort(self._scores)
        median, upper = ranked[len(ranked) // 2], ranked[3 * len(ranked) // 4]
        plain = len(ranked) - int(ranked.searchsorted(median + _PLAIN * (upper - median)))
        return max(
            1,
            min(
                max(plain * 3 // 2 + 8, _LEAST_ROOM),
                self.loss.m // (4 * self.loss.width),
                self.loss.n,
            ),
        )

    def count(self, x: Iterate) -> Fit:
        """Those of x's rows that stand out. M-HTP gets twice the room for as long as more do."""
        most = min(self.loss.m // (2 * self.loss.width), self.loss.n)
        while True:
            fit, room = self.fit(x), len(x.support)
            # Among coherent atoms, the room goes to the neighbours of the strongest source.
            if not fit.is_exact and close_together(fit, _TOO_COHERENT).any():
                return fit.on(x.support[:0])
            fit = pruned(fit)
            if fit.is_exact or room >= most or self.clock.has_run_out:
                return fit
            if not (len(fit) == room or another_stands_out(fit) or crowd_stands_out(fit)):
                return fit
            x = self.threshold(min(2 * room, most))

    def harder_fits(self, first: Fit) -> Iterator[tuple[str, Fit]]:
        """From the cheapest method to the dearest, each with its rows settled by swaps."""
        loss = first.loss
        starts_small = len(first) <= _FEW_ROWS
        if starts_small:
            first = self.settle(first.on(loss.zero().support))
            yield "M-AP", first
        rows = self.k or 2 * len(first) + _ROWS_AHEAD
        most = max(self.k or 1, min(loss.dimensions // loss.width - 2, loss.n))
        # Where Y may yet be fitted exactly, going on past k makes up for early mistakes.
        may_fit = first.chance.is_short_of_data or crowd_stands_out(first)
        may_fit = (
            may_fit
            and np.linalg.matrix_rank(loss.Y, rtol=ROUNDING) <= (self.k or most) * loss.width
        )
        most = most if may_fit else min(most, rows)
        if may_fit or not starts_small:
            order = self._end("M-OMP", omp(loss, most, self.options))
            if fit := self._exact(first, order):
                yield self._credited("M-OMP", order[:rows], fit)
            elif not starts_small:
                yield self._credited("M-OMP", order[:rows], self.settle(first.on(order[:rows])))
        if isinstance(loss, SharedMatrix):
            order = self._end("RA-ORMP", ra_ormp(loss, self.k or most, self.options))
            fit = self._exact(first, order) or self.settle(first.on(order[:rows]))
            yield self._credited("RA-ORMP", order, fit)
        if isinstance(loss, SharedMatrix | Grouped):
            support = self._learn("M-SBL", learn_variances(loss, self.options.tol), loss, most)
            yield self._credited("M-SBL", support, self.settle(first.on(support)))
        if may_fit and self.is_small and isinstance(loss, SharedMatrix) and _are_alike(loss.Y):
            support = self._learn("T-MSBL", learn_with_correlation(loss, _NO_NOISE), loss, most)
            if fit := self._exact(first, support):
                yield "T-MSBL", fit

    def fit_covariance(self, loss: SharedMatrix) -> CovarianceFit | None:
        self.clock.activity = "CovFit"
        *_, x = self.counted(covfit(loss, self.k, self.options))
        return CovarianceFit(loss, x.support) if len(x.support) else None

    def shrink(self, small: SharedMatrix) -> Iterate:
        assert isinstance(self.loss, SharedMatrix)
        self.clock.activity = "shrinking the rows"
        *_, variances = self.counted(learn_shrinkage(small), _SHRINKAGE_ITERATIONS)
        return posterior_mean(self.loss, *variances)

    def settle(self, fit: Fit) -> Fit:
        """Swap, add and drop rows, until there are k sources or as many as stand out."""
        self.clock.activity, self._operations_left = "swapping rows", self._allowance(fit.loss)
        return self._with_k_sources(fit, self.k) if self.k else self._with_all_sources(fit)

    def swap(self, fit: Fit) -> Fit:
        self._operations_left = self._allowance(fit.loss)
        return self._swapped(fit)

    def _with_k_sources(self, fit: Fit, k: int) -> Fit:
        fit = self._grown_to(self._swapped(fit), k)
        # Where single swaps are stuck, a spare row often shows the way.
        if self._can_grow(fit) and fit.gains.max() > _STUCK * fit.unexplained:
            other = self._swapped(strongest(self._swapped(with_best_addition(fit)), len(fit)))
            if explains_more(other, fit) and len(find_sources(other).rows) <= k:
                return self._grown_to(other, k)
        return fit

    def _grown_to(self, fit: Fit, k: int) -> Fit:
        """With k sources, and the spill that stands out."""
        while self._can_grow(fit):
            is_short, wider = len(find_sources(fit).rows) < k, with_best_addition(fit)
            if len(fit) >= 3 * k or (len(fit) >= k and fit.room <= 2):
                break
            if not (is_short or (another_stands_out(fit) and len(find_sources(wider).rows) <= k)):
                break
            if len(find_sources(swapped := self._swapped(wider)).rows) <= k:
                wider = swapped
            elif not is_short or len(find_sources(wider).rows) > k:
                break
            fit = wider
        return fit

    def _with_all_sources(self, fit: Fit) -> Fit:
        """Rows can hide one another, so a few are added beyond the last that stands out."""
        fit = best = self._swapped(pruned(fit))
        ahead = 0
        while ahead < _ROWS_AHEAD and self._can_grow(fit) and fit.room > 2:
            stands_out = another_stands_out(fit)
            if stands_out and not (has_room_for_spill(fit) or another_source_stands_out(fit)):
                break
            ahead = 0 if stands_out else ahead + 1
            fit = self._swapped(with_best_addition(fit))
            best = fit if not ahead or explains_more(fit, best) else best
        fit = pruned(best)
        # Swaps can make up for a row that looked needed, as two columns may stand in for one.
        while len(fit) > 1 and self._can_grow(fit):
            fewer = self._swapped(fit.without([int(fit.costs.argmin())]))
            if explains_more(fit, fewer) or another_stands_out(fewer):
                break
            fit = fewer
        return fit

    def _credited(self, method: str, own: Indices, fit: Fit) -> tuple[str, Fit]:
        """A method is named only if it found the rows by itself."""
        return method if np.isin(fit.support, own).all() else "auto", fit

    def _exact(self, like: Fit, support: Indices) -> Fit | None:
        if like.loss.misfit(like.loss.fit(support)[0]) > ROUNDING:
            return None
        if not (fit := like.on(support)).is_exact:
            return None
        fit = pruned(fit)
        return fit if len(fit) <= (self.k or len(fit)) else None

    def _learn(
        self, name: str, steps: Iterable[tuple[Indices, Array]], loss: LeastSquares, rows: int
    ) -> Indices:
        """Until the rows of largest variance have stopped changing or fit exactly."""
        self.clock.activity, support, unchanged = name, loss.zero().support, 0
        for alive, variances in self.counted(steps, _SBL_ITERATIONS[self.is_small]):
            count = self.k or min(rows, int((variances > 1e-4 * variances.max(initial=0)).sum()))
            strongest = alive[largest(variances, count)]
            unchanged = unchanged + 1 if np.array_equal(strongest, support) else 0
            support = strongest
            if unchanged == _PATIENCE[name] or (unchanged == 1 and fit_on(loss, support).is_exact):
                break
        return support

    def _end(self, name: str, steps: Iterable[Iterate | Selection]) -> Indices:
        self.clock.activity, support = name, self.loss.zero().support
        for step in self.counted(steps):
            support = step.support
            if step.misfit is not None and step.misfit <= ROUNDING:
                break
        return support

    def _swapped(self, start: Fit) -> Fit:
        for fit in self.counted(swaps(start)):
            self._operations_left -= self._step_cost(fit)
            if self._operations_left <= 0:
                break
        return fit

    def _can_grow(self, fit: Fit) -> bool:
        has_means = self._operations_left > 0 and not self.clock.has_run_out
        return has_means and not fit.is_exact and fit.gains.max() > fit.floor

    def _allowance(self, loss: LeastSquares) -> float:
        return max(_SWAP_OPERATIONS, _SWAP_PRODUCTS * loss.m * loss.n * max(loss.L, 16))

    def _step_cost(self, fit: Fit) -> float:
        return fit.loss.m * fit.loss.n * (fit.loss.L + 2 * len(fit)) + _STEP_OVERHEAD

    def counted(self, steps: Iterable[Step], most: int | None = None) -> Iterator[Step]:
        for step in islice(steps, min(most or self.options.max_iter, self.options.max_iter)):
            self.iterations += 1
            yield step
            if self.clock.is_up(self.iterations):
                return
