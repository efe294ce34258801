"""The evidence for a problem too large for `Fit`, from a few products with A.

The chosen columns are taken as nearly orthogonal. Exactly parallel columns are found for all of
them, but close rivals are looked for only for the four weakest.
"""

from functools import cached_property
from typing import cast

import numpy as np

from mmvbench.evidence.null import NullDistribution
from mmvbench.evidence.scores import CERTAIN, Evidence, Swaps
from mmvbench.model.implicit import Implicit
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.iterate import Iterate
from mmvbench.numerics.linalg import Array, column_energies, energy, row_energies

_SAMPLED_ROWS = 4


class RoughEvidence(Evidence):
    """`level` is the relative residual that counts as none."""

    loss: Implicit

    def __init__(self, loss: LeastSquares, x: Iterate, level: float) -> None:
        self.loss, self.x, self.support = cast(Implicit, loss), x, x.support
        measured = round(loss.m * loss.measured_share)
        R, free = loss.residual(x), max(measured - len(x.support), 0)
        unexplained, outside = energy(R), max(free / loss.m, 1e-6)
        self.is_exact, self.fits_anything = loss.misfit(x) <= level, free < 2
        self._costs = row_energies(x.rows) * loss.atom_energies[x.support] * outside
        self._variance = unexplained / (max(free, 1) * loss.samples)
        self._gains, self.is_settled = np.zeros(loss.n), True
        if self.is_exact:
            self.kept, self.offered = CERTAIN * (self._costs > unexplained), self._gains
            return
        self._gains = loss.scores(R) / (loss.atom_energies * outside).clip(1e-300)
        self.is_settled = self._gains[x.support].sum() <= unexplained / 2
        self._gains[x.support] = 0
        # A column whose norm was underestimated looks better than it is.
        unexplained *= np.exp(2 * self.loss.operator.norms.error)
        null = NullDistribution(R, free, loss)
        self.kept = null.score(self._costs / (self._costs + unexplained), 1, is_chosen=True)
        self.offered = null.score(self._gains / unexplained, 1)

    @cached_property
    def swaps(self) -> Swaps:  # type: ignore[override]
        """A row's rival is a parallel column or, for the weakest rows, the nearest column."""
        rivals = self._parallel_columns()[self.support]
        scores = np.where(rivals == self.support, -np.inf, 0)
        if not self.is_exact:
            places = [i for i in self._costs.argsort()[:_SAMPLED_ROWS] if scores[i]]
            rivals[places], scores[places] = self._nearest(np.array(places, np.intp))
        return Swaps(rivals[:, None], scores[:, None])

    def _parallel_columns(self) -> Array:
        """For each column a parallel one, or itself. Such columns answer random probes alike."""
        probed, twins = self.loss.operator.probed, np.arange(self.loss.n)
        signatures = probed[:, :2] / probed.sum(axis=1, keepdims=True).clip(1e-300)
        order = signatures[:, 0].argsort()
        alike = np.flatnonzero(np.diff(signatures[order, 0]) < 1e-10)
        first, second = order[alike], order[alike + 1]
        is_pair = abs(signatures[first, 1] - signatures[second, 1]) < 1e-10
        twins[first[is_pair]], twins[second[is_pair]] = second[is_pair], first[is_pair]
        return twins

    def _nearest(self, places: Array) -> tuple[Array, Array]:
        """The nearest columns, and at most their scores in these places."""
        loss, atoms = self.loss, self.loss.atoms(self.support[places])
        if not len(places):
            return places, places
        overlaps = abs(loss.overlaps(atoms)) ** 2 / loss.atom_energies.clip(1e-300)
        overlaps[:, self.support] = 0
        rivals = overlaps.argmax(axis=1)
        others = loss.atoms(rivals)
        alike = abs((atoms.conj() * others).sum(axis=0)) ** 2
        alike /= (column_energies(atoms) * column_energies(others)).clip(1e-300)
        lost = np.sqrt(self._costs[places] * (1 - alike).clip(0)) - np.sqrt(self._gains[rivals])
        return rivals, -loss.degrees * lost.clip(0) ** 2 / self._variance
