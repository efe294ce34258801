"""Least squares on a support, and what dropping, adding or swapping one row would do to it."""

from collections.abc import Iterable, Iterator
from copy import copy
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from mmvbench.evidence.projection import Projection, joined
from mmvbench.evidence.thresholds import EXACT_FIT_RATIO, ROUNDING
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.iterate import Iterate
from mmvbench.numerics.linalg import Array, Indices, energy, row_energies


class Rivals(NamedTuple):
    """For each row of a support, the best row to put in its place."""

    rows: Indices
    margins: Array
    """How much the residual's energy would grow. Below zero, the rival is better."""


class Fit:
    """A least-squares or ridge fit on a support.

    Costs and gains are changes in the residual sum of squares, `unexplained`. Those that take a
    pass over A are computed only when asked for.
    """

    def __init__(self, loss: LeastSquares, support: Indices, ridge: Array | None = None) -> None:
        self.loss, self.support, self.ridge = loss, support, ridge
        self._adopt(self._projections())

    def _projections(self) -> list[Projection]:
        return [Projection(b, b.atoms(self.support), self.ridge) for b in self.loss.blocks()]

    def _adopt(self, parts: list[Projection]) -> None:
        self.parts = parts
        self.residual = joined([part.residual for part in parts])
        self.unexplained = energy(self.residual)

    def __len__(self) -> int:
        return len(self.support)

    def on(self, support: Indices) -> Self:
        return type(self)(self.loss, support)

    def without(self, places: Iterable[int]) -> Self:
        kept = np.delete(np.arange(len(self)), list(places))
        ridge = None if self.ridge is None else self.ridge[kept]
        return type(self)(self.loss, self.support[kept], ridge)

    def mixed(self, mixer: Array) -> Self:
        """The fit to Y times a matrix or a number. Call it before any cached property is read."""
        other = copy(self)
        other.loss = self.loss.with_mixed_signals(self.loss.Y.dot(mixer))
        other._adopt([part.mixed(mixer) for part in self.parts])
        return other

    @property
    def rows(self) -> Array:
        return joined([part.rows for part in self.parts])

    @property
    def x(self) -> Iterate:
        return Iterate(self.support, self.rows, self.loss.relative(self.residual))

    @property
    def owners(self) -> Indices:
        """For each atom of a projection, its place in the support."""
        return np.arange(len(self))

    @property
    def free_dimensions(self) -> int:
        """The residual degrees of freedom of one signal."""
        return self.loss.dimensions - len(self.owners)

    @property
    def needs_covariance(self) -> bool:
        """Whether the rows leave so small a residual that the covariance of Y says more."""
        loss, is_crowded = self.loss, 2 * self.free_dimensions < len(self)
        return is_crowded and self.ridge is not None and loss.shares_a_matrix and loss.width == 1

    @property
    def floor(self) -> float:
        """The energy of rounding error."""
        return ROUNDING**2 * self.loss.y_energy

    @cached_property
    def is_exact(self) -> bool:
        if self.unexplained > self.floor:
            return False
        return bool(
            self.costs[self.costs > self.floor].min(initial=np.inf)
            > EXACT_FIT_RATIO * self.unexplained
        )

    @cached_property
    def costs(self) -> Array:
        """For each row of the support, the rise in the residual sum of squares if it is dropped."""
        return _total([row_energies(part.rows) / part.variances for part in self.parts])

    @cached_property
    def gains(self) -> Array:
        """For each of the n rows, the fall in the residual sum of squares if it is added."""
        return _total([part.gains() for part in self.parts])

    def replacement_gains(self, is_whitened: bool = False) -> Array:
        """(k, n): the fall if row j is added once the i-th has gone."""
        return _total([part.replacement_gains(is_whitened) for part in self.parts])

    @cached_property
    def rivals(self) -> Rivals:
        replacements = self.replacement_gains()
        replacements[:, self.support] = -np.inf
        best = replacements.argmax(axis=1)
        return Rivals(best, self.costs - replacements[np.arange(len(self)), best])

    def shares_kept(self) -> Array:
        """Where Y was whitened by this fit's residual, the share of it that each row took."""
        return self.costs / (1 + self.costs)

    def shares_offered(self) -> Array:
        """The same for each further row."""
        return self.gains

    def eliminations(self) -> Iterator[tuple[int, float]]:
        """The cheapest row's place and cost, then the same without it, and so on."""
        fit, places = self, list(range(len(self)))
        while len(fit):
            i = int(fit.costs.argmin())
            yield places.pop(i), fit.costs[i]
            fit = fit.without([i])

    def strongest(self, count: int) -> Self:
        """The fit on the best `count` rows, by backward elimination of several rows at a time."""
        fit = self
        while (spare := len(fit) - count) > 0:
            cheapest = fit.costs.argsort()
            fewer = fit.without(cheapest[: (spare + 1) // 2])
            # Rows may be cheap only because they stand in for each other.
            is_fair = fewer.unexplained - fit.unexplained <= fit.costs[cheapest[:spare]].sum() * 1.5
            fit = fewer if is_fair else fit.without(cheapest[:1])
        return fit


def _total(parts: list[Array]) -> Array:
    return sum(parts[1:], parts[0])
