"""The judgement for a problem too large for `Fit`, from a few products with A.

The chosen columns are taken as nearly orthogonal. A sample of them shows how far that is true.
"""

from math import sqrt

import numpy as np

from mmvbench.evidence import verdicts
from mmvbench.evidence.null import Chance
from mmvbench.evidence.row_count import CLEAR_GAP
from mmvbench.evidence.verdicts import CLEAR_LEAD, Verdict
from mmvbench.model.implicit import Implicit
from mmvbench.model.iterate import Iterate
from mmvbench.model.linalg import column_energies, energy, row_energies

_SAMPLED_ROWS = 4


class RoughFit:
    """`level` is the relative residual that counts as none."""

    def __init__(self, loss: Implicit, x: Iterate, level: float) -> None:
        self.loss, self.x = loss, x
        R, self._free = loss.residual(x), max(loss.m - len(x.support), 0)
        self.unexplained, self.is_close = energy(R), loss.misfit(x) <= level
        outside = max(self._free / loss.m, 1e-6)
        self.costs = row_energies(x.rows) * loss.atom_energies[x.support] * outside
        self.gains = np.zeros(loss.n)
        if not self.is_close:
            np.divide(
                loss.scores(R),
                loss.atom_energies * outside,
                self.gains,
                where=loss.atom_energies > 0,
            )
        self._slope = self.gains[x.support].sum()
        self.gains[x.support] = 0
        share = Chance(R, self._free, loss, loss.samples).share()
        # A column whose norm was underestimated looks better than it is.
        self.bar = share * self.unexplained * np.exp(2 * loss.operator.norms.error)
        if self.is_close:
            self.bar = max(self.bar, self.unexplained)

    def verdict(self, k: int | None) -> Verdict:
        rows, standing = len(self.costs), int((self.costs > self.bar).sum())
        best = int(self.gains.argmax())
        if self._free < 2:
            return verdicts.fit_anything(rows, self.loss.m)
        if self.gains[best] > self.bar:
            return verdicts.another(best)
        if self._slope > self.unexplained / 2:
            return verdicts.unsettled()
        if standing < rows and not (self.is_close and standing):
            return verdicts.too_many(rows, standing, k)
        if not rows:
            return verdicts.nothing(None)
        if not self.is_close and self.costs.min() < CLEAR_GAP / 2 * self.gains[best]:
            return verdicts.no_clear_end()
        if pair := self._twins() or (None if self.is_close else self._close_rival()):
            return verdicts.tied(*pair)
        return verdicts.exact(standing, k) if self.is_close else verdicts.singled_out(rows, [])

    def _twins(self) -> tuple[int, int] | None:
        """Parallel columns divide their power among the random probes alike."""
        probed, support = self.loss.operator.probed, self.x.support[self.costs > self.bar]
        prints = probed[:, :2] / probed.sum(axis=1, keepdims=True).clip(1e-300)
        order = prints[:, 0].argsort()
        alike = np.flatnonzero(np.diff(prints[order, 0]) < 1e-10)
        first, second = order[alike], order[alike + 1]
        is_pair = abs(prints[first, 1] - prints[second, 1]) < 1e-10
        is_pair &= np.isin(first, support) | np.isin(second, support)
        return (int(first[is_pair][0]), int(second[is_pair][0])) if is_pair.any() else None

    def _close_rival(self) -> tuple[int, int] | None:
        """Among the weakest rows, one whose nearest column would cost too little in its place."""
        loss, places = self.loss, self.costs.argsort()[:_SAMPLED_ROWS]
        atoms = loss.atoms(self.x.support[places])
        overlaps = abs(loss.overlaps(atoms)) ** 2 / loss.atom_energies.clip(1e-300)
        overlaps[:, self.x.support] = 0
        rivals = overlaps.argmax(axis=1)
        others = loss.atoms(rivals)
        alike = abs((atoms.conj() * others).sum(axis=0)) ** 2
        alike /= (column_energies(atoms) * column_energies(others)).clip(1e-300)
        variance = self.unexplained / (self._free * loss.samples)
        for place, rival, shared in zip(places, rivals, alike, strict=True):
            lead = (
                max(sqrt(self.costs[place] * max(1 - shared, 0)) - sqrt(self.gains[rival]), 0) ** 2
            )
            if lead < 2 * CLEAR_LEAD * variance:
                return int(self.x.support[place]), int(rival)
        return None
