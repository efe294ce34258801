"""Least squares on a support, and what dropping, adding or swapping one row would do to it."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from mmvbench.evidence.null import Chance
from mmvbench.model.iterate import Iterate
from mmvbench.model.least_squares import LeastSquares, SharedMatrix
from mmvbench.model.linalg import (
    Array,
    Indices,
    adjoint,
    column_energies,
    energy,
    orthonormalised,
    row_energies,
)

ROUNDING = 1e-11
"""A relative residual that is all rounding error."""
IN_THE_SPAN = 1e-12
"""An atom with less than this share of its energy outside a span lies in it."""
_LEAP = 1e8


class Rivals(NamedTuple):
    """For each row of a support, the best row to put in its place."""

    rows: Indices
    margins: Array
    """How much the residual's energy would grow. Below zero, the rival is better."""


class Fit:
    """All sizes are energies of the residual. Those that take a pass over A are lazy."""

    def __init__(self, loss: LeastSquares, support: Indices) -> None:
        self.loss, self.support = loss, support
        self._parts = [_Part(block, support) for block in loss.blocks()]
        self.rows = _joined([part.rows for part in self._parts])
        self.residual = _joined([part.residual for part in self._parts])
        self.unexplained = energy(self.residual)
        self.rank = len(support)
        """The dimensions that it takes up."""

    def __len__(self) -> int:
        return len(self.support)

    def on(self, support: Indices) -> Self:
        return type(self)(self.loss, support)

    @property
    def x(self) -> Iterate:
        return Iterate(self.support, self.rows, self.loss.relative(self.residual))

    @property
    def room(self) -> int:
        """The further rows that the dimensions left could hold."""
        return (self.loss.dimensions - self.rank) // self.loss.width

    @property
    def floor(self) -> float:
        """The energy of rounding error."""
        return ROUNDING**2 * self.loss.y_energy

    @cached_property
    def is_exact(self) -> bool:
        """Nearly m rows can also whittle noise down to rounding, but not in one leap."""
        if self.unexplained > self.floor:
            return False
        return bool(
            self.costs[self.costs > self.floor].min(initial=np.inf) > _LEAP * self.unexplained
        )

    @property
    def noise(self) -> float:
        """What a row that is all noise is worth on average."""
        return (
            self.loss.lean
            * self.loss.width
            * self.unexplained
            / max(self.loss.dimensions - self.rank, 1)
        )

    @cached_property
    def coherence(self) -> Array:
        """Between the chosen atoms, (k, k). With a matrix for each signal, the mean."""
        grams = _total([abs(adjoint(part.atoms) @ part.atoms) for part in self._parts])
        norms = np.sqrt(grams.diagonal().clip(1e-300))
        return grams / norms / norms[:, None]

    @cached_property
    def chance(self) -> Chance:
        return Chance(self.residual, self.loss.dimensions - self.rank, self.loss, self.loss.samples)

    @cached_property
    def costs(self) -> Array:
        """For each row of the support, the rise if it is dropped."""
        return _total([part.costs for part in self._parts])

    @cached_property
    def gains(self) -> Array:
        """For each of the n rows, the fall if it is added."""
        return _total([part.gains() for part in self._parts])

    @property
    def spans_the_rest(self) -> bool:
        """Whether the chosen atoms reach every direction that the others do."""
        return 0 < len(self) < self.loss.n and not self.gains.any()

    def gains_along(self, signals: Array) -> Array:
        """The gains of rows that are mixtures of these orthonormal signals, (L, r)."""
        (part,) = self._parts
        return part.gains(signals)

    @cached_property
    def rivals(self) -> Rivals:
        replacements = _total([part.replacement_gains() for part in self._parts])
        replacements[:, self.support] = -np.inf
        best = replacements.argmax(axis=1)
        return Rivals(best, self.costs - replacements[np.arange(len(self)), best])

    def rows_without(self, i: int) -> Array:
        """The other rows of X, fitted again once the i-th has gone."""
        (part,) = self._parts
        inverse = part.dual @ part.dual[i].conj()
        return np.delete(self.rows - np.outer(inverse / inverse[i], self.rows[i]), i, axis=0)

    def eliminations(self) -> Iterator[tuple[int, float]]:
        """The cheapest row's place and cost, then the same without it, and so on.

        Each drop is a step of Gaussian elimination, not a new fit. They end early where atoms
        depend on each other.
        """
        states = [(part.rows.copy(), part.dual @ adjoint(part.dual)) for part in self._parts]
        kept, costs = np.ones(len(self), bool), self.costs
        for _ in range(len(self)):
            i = int(np.where(kept, costs, np.inf).argmin())
            yield i, costs[i]
            if not all(part.is_regular for part in self._parts):
                return
            kept[i], costs = False, np.zeros(len(self))
            for rows, inverse in states:
                pivot = inverse[:, i, None] / inverse[i, i]
                rows -= pivot * rows[i]
                inverse -= pivot * inverse[i]
                costs += row_energies(rows) / np.maximum(abs(inverse.diagonal()), 1e-200)

    def without(self, places: Iterable[int]) -> Self:
        return self.on(np.delete(self.support, list(places)))


class _Part:
    """The signals that share one matrix.

    With B the chosen atoms, Q = B `dual` is an orthonormal basis of their span. Row i of `dual`,
    normalised, gives the direction u_i in that span which only atom i reaches.
    """

    def __init__(self, block: SharedMatrix, support: Indices) -> None:
        self._block = block
        self.atoms = block.atoms(support)
        self._basis, self.dual, essential = orthonormalised(self.atoms)
        self.is_regular = bool(essential.all())
        coordinates = adjoint(self._basis) @ block.Y
        self.rows = self.dual @ coordinates
        self.residual = block.Y - self._basis @ coordinates
        self._lengths = np.where(essential, np.sqrt(row_energies(self.dual)), np.inf)[:, None]
        self.costs = row_energies(self.rows / self._lengths)

    @cached_property
    def _overlaps(self) -> tuple[Array, Array, Array]:
        """Q^H A, R^H A, and the energy of each atom outside the span."""
        both = self._block.overlaps(np.hstack([self._basis, self.residual]))
        inside, left = both[: self._basis.shape[1]], both[self._basis.shape[1] :]
        return inside, left, self._block.atom_energies - column_energies(inside)

    def gains(self, signals: Array | None = None) -> Array:
        _, left, outside = self._overlaps
        left = left if signals is None else adjoint(signals) @ left
        return self._per_energy(column_energies(left), outside)

    def replacement_gains(self) -> Array:
        """(k, n): the gain of atom j once atom i has gone, and u_i u_i^H Y is back in R."""
        inside, left, outside = self._overlaps
        freed = (self.dual / self._lengths) @ inside
        taken = (2 * self.rows / self._lengths) @ left
        if taken.dtype.kind == "c":
            taken, freed = (taken * freed.conj()).real.copy(), abs(freed)
        else:
            taken *= freed
        freed *= freed
        taken += column_energies(left)
        taken += freed * self.costs[:, None]
        freed += outside
        return self._per_energy(taken, freed)

    def _per_energy(self, taken: Array, outside: Array) -> Array:
        taken /= np.where(outside > IN_THE_SPAN * self._block.atom_energies, outside, np.inf)
        return taken


def _joined(parts: list[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.hstack(parts)


def _total(parts: list[Array]) -> Array:
    return sum(parts[1:], parts[0])
