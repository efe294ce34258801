"""Least squares on a support, and what dropping, adding or swapping one row would do to it.

These are the updates of stepwise regression, which need no further fit. `projection` derives them
for the signals that share a matrix. Where each signal has its own, the energies add up.
"""

from collections.abc import Iterable, Iterator
from copy import copy
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from mmvbench.evidence.projection import Projection, joined
from mmvbench.evidence.thresholds import EXACT_FIT_RATIO, ROUNDING
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.iterate import Iterate
from mmvbench.numerics.linalg import Array, Indices, energy

_CROWDED = 2
"""With more rows than this for each free dimension, the residual says little. Found by trial."""
_JOINT_COST_ALLOWANCE = 1.5
"""Rows may go together if that costs at most this times the spare rows' own costs.

Found by trial.
"""


class Rivals(NamedTuple):
    """For each row of a support, the best row to put in its place. Both are (k,)."""

    rows: Indices
    margins: Array
    """How much the residual's energy would grow. Below zero, the rival is better."""


class Fit:
    """A least-squares or ridge fit on a support, whose atoms are B, of shape (m, k).

    The `rows` X, of shape (k, L), minimise

        ||Y - B X||^2 + sum_i ridge_i ||x_i||^2.

    The first term is the residual sum of squares, `unexplained`. Costs and gains are changes in
    the minimum, and so in `unexplained` if there is no ridge. A row that is added has no ridge.
    Whatever takes a pass over A is computed only when asked for.
    """

    def __init__(self, loss: LeastSquares, support: Indices, ridge: Array | None = None) -> None:
        self.loss = loss
        self.support = support
        self.ridge = ridge
        self.parts = self._project()
        self.unexplained = energy(self.residual)

    def _project(self) -> list[Projection]:
        """One projection for each block of signals that share a matrix."""
        return [
            Projection(block, block.atoms(self.support), self.ridge) for block in self.loss.blocks()
        ]

    def __len__(self) -> int:
        return len(self.support)

    def on(self, support: Indices) -> Self:
        """The same kind of fit on other rows, with no ridge."""
        return type(self)(self.loss, support)

    def without(self, indices: Iterable[int]) -> Self:
        """The fit without the rows at these indices of the support. The others keep their ridge."""
        kept = np.delete(np.arange(len(self)), list(indices))
        ridge = None if self.ridge is None else self.ridge[kept]
        return type(self)(self.loss, self.support[kept], ridge)

    def mixed(self, mixer: Array) -> Self:
        """The fit to Y times a matrix or a number.

        Call it before any cached property but `residual` is read, as the copy would keep that.
        """
        other = copy(self)
        other.loss = self.loss.with_mixed_signals(self.loss.Y.dot(mixer))
        other.parts = [part.mixed(mixer) for part in self.parts]
        other.residual = joined([part.residual for part in other.parts])
        other.unexplained = energy(other.residual)
        return other

    @cached_property
    def residual(self) -> Array:
        """(m, L): R = Y - B X."""
        return joined([part.residual for part in self.parts])

    @property
    def rows(self) -> Array:
        return joined([part.rows for part in self.parts])

    @property
    def x(self) -> Iterate:
        return Iterate(self.support, self.rows, self.loss.relative(self.residual))

    @property
    def owners(self) -> Indices:
        """For each atom of a projection, the index of its row in the support."""
        return np.arange(len(self))

    @property
    def free_dimensions(self) -> int:
        """The residual degrees of freedom of one signal."""
        return self.loss.dimensions - len(self.owners)

    @property
    def needs_covariance(self) -> bool:
        """Whether the rows leave so small a residual that the covariance of Y says more."""
        is_crowded = _CROWDED * self.free_dimensions < len(self)
        has_variances = self.ridge is not None
        return is_crowded and has_variances and self.loss.shares_a_matrix and self.loss.width == 1

    @property
    def floor(self) -> float:
        """The energy of rounding error."""
        return ROUNDING**2 * self.loss.y_energy

    @cached_property
    def is_exact(self) -> bool:
        """Whether the residual is rounding error, and each needed row explains far more."""
        if self.unexplained > self.floor:
            return False
        needed_costs = self.costs[self.costs > self.floor]
        return bool(needed_costs.min(initial=np.inf) > EXACT_FIT_RATIO * self.unexplained)

    @cached_property
    def costs(self) -> Array:
        """(k,): for each row of the support, the rise in the sum of squares if it is dropped.

        cost_i = ||x_i||^2 / [(B^H B + diag(ridge))^-1]_ii.
        """
        return _total([part.costs() for part in self.parts])

    @cached_property
    def gains(self) -> Array:
        """(n,): for each row of X, the fall in the sum of squares if it is added.

        gain_j = ||R^H a_j||^2 / (a_j^H P a_j), where P is the matrix that makes R = P Y.
        """
        return _total([part.gains() for part in self.parts])

    def own_energies(self) -> Array:
        """(n, blocks): the energy of each atom outside the span of the other chosen ones.

        For a chosen atom it is 1 / [(B^H B + diag(ridge))^-1]_ii, less its own ridge.
        """
        energies = np.column_stack([part.energies_outside() for part in self.parts])
        ridge = 0 if self.ridge is None else self.ridge
        for block, part in enumerate(self.parts):
            energies[self.support, block] = (1 / part.variances - ridge).clip(0)
        return energies

    def replacement_gains(self, is_whitened: bool = False) -> Array:
        """(k, n): the gain of row j once the i-th row of the support has gone, as a new array.

        `Projection.replacement_gains` has the formula, and says what `is_whitened` does.
        """
        return _total([part.replacement_gains(is_whitened) for part in self.parts])

    @cached_property
    def rivals(self) -> Rivals:
        """A swap changes the sum of squares by cost_i - gain_ij. The rival makes that least."""
        gains = self.replacement_gains()
        gains[:, self.support] = -np.inf
        best = gains.argmax(axis=1)
        return Rivals(best, self.costs - gains[np.arange(len(self)), best])

    def shares_kept(self) -> Array:
        """(k,): the share that each row took of the residual that there would be without it.

        Y must have been whitened by this fit's residual, as in `marginal`. That residual then has
        the energy 1 along any time course, and 1 + cost_i along row i's once that row has gone.
        """
        return self.costs / (1 + self.costs)

    def shares_offered(self) -> Array:
        """(n,): the share that each further row would take of the residual, for the same Y."""
        return self.gains

    def eliminations(self) -> Iterator[tuple[int, float]]:
        """Backward elimination: the index and cost of the cheapest row, then of the next.

        The indices refer to this fit's support. Each cost is that once the earlier rows have gone.
        """
        fit = self
        indices = list(range(len(self)))
        while len(fit):
            cheapest = int(fit.costs.argmin())
            yield indices.pop(cheapest), fit.costs[cheapest]
            fit = fit.without([cheapest])

    def strongest(self, count: int) -> Self:
        """The fit on the best `count` rows, by backward elimination of several rows at a time.

        Each step drops the cheaper half of the spare rows. But rows may be cheap only because they
        stand in for each other. Together they then cost far more, and only the cheapest goes.
        """
        fit = self
        while len(fit) > count:
            spare = fit.costs.argsort()[: len(fit) - count]
            cheaper_half = spare[: (len(spare) + 1) // 2]
            fewer = fit.without(cheaper_half)
            joint_cost = fewer.unexplained - fit.unexplained
            if joint_cost <= _JOINT_COST_ALLOWANCE * fit.costs[spare].sum():
                fit = fewer
            else:
                fit = fit.without(spare[:1])
        return fit


def _total(parts: list[Array]) -> Array:
    """The sum of the arrays. A single one is not copied."""
    return sum(parts[1:], parts[0])
