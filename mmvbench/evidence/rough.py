"""The evidence for a problem too large for `Fit`, from a few products with A.

The chosen columns are taken as nearly orthogonal. Exactly parallel columns are found for all of
them, but close rivals are looked for only for the four weakest.
"""

from functools import cached_property

import numpy as np

from mmvbench.evidence.null import NullDistribution
from mmvbench.evidence.scores import CERTAIN, FEWEST_FREE, Evidence, Swaps
from mmvbench.model.implicit import Implicit
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.iterate import Iterate
from mmvbench.numerics.linalg import TINY, Array, Indices, column_energies, energy, row_energies

_SAMPLED_ROWS = 4
"""The weakest rows whose nearest columns are looked for. They are few, as each takes products."""
_LEAST_FREE_SHARE = 1e-6
"""Keeps the share of an atom outside the span above zero where no dimension is free."""
_UNSETTLED_SHARE = 0.5
"""x is far from least squares if its own rows could take more of the residual. Found by trial."""
_NORM_DEVIATIONS = 2
"""The standard deviations of error that are allowed for in a column's estimated energy."""
_SAME_SIGNATURE = 1e-10
"""Signatures, which lie between 0 and 1, are equal but for rounding if they differ by less."""


class RoughEvidence(Evidence):
    """The scores of `WhiteEvidence`, with the projection on the chosen atoms replaced by its mean.

    If d of the m dimensions are free, about d / m of any atom's energy lies outside the span of
    the others. With the residual R = Y - A X of the given x, that makes

        cost_i = ||x_i||^2 ||a_i||^2 d / m,    gain_j = ||R^H a_j||^2 / (||a_j||^2 d / m).

    `level` is the relative residual that counts as none.
    """

    loss: Implicit

    def __init__(self, loss: LeastSquares, x: Iterate, level: float) -> None:
        assert isinstance(loss, Implicit)  # any other loss is small
        self.loss = loss
        self.x = x
        self.support = x.support
        self.level = level

        R = loss.residual(x)
        unexplained = self.residual_energy = energy(R)
        measured = round(loss.m * loss.measured_share)
        self._free = max(measured - len(x.support), 0)
        free_share = max(self._free / loss.m, _LEAST_FREE_SHARE)
        self.own_energies = loss.atom_energies[:, None] * free_share
        self._costs = row_energies(x.rows) * loss.atom_energies[x.support] * free_share
        self._noise_variance = unexplained / (max(self._free, 1) * loss.samples)

        self.is_exact = loss.misfit(x) <= level
        if self.is_exact:
            self.kept = np.where(self._costs > unexplained, CERTAIN, 0.0)
            self.offered = np.zeros(loss.n)
            return

        self._gains = loss.scores(R) / (loss.atom_energies * free_share).clip(TINY)
        # After least squares, the chosen rows would have nothing more to gain.
        self.is_settled = self._gains[x.support].sum() <= _UNSETTLED_SHARE * unexplained
        self._gains[x.support] = 0

        # A column whose norm was underestimated looks better than it is.
        self._inflation = np.exp(_NORM_DEVIATIONS * loss.operator.norms.error)
        inflated = unexplained * self._inflation
        self._null = NullDistribution(R, self._free, loss)
        shares_kept = self._costs / (self._costs + inflated)
        self.kept = self._null.score(shares_kept, widths=1, is_chosen=True)
        self.offered = self._null.score(self._gains / inflated, widths=1)

    def score_of_source(self, energies: Array, width: int) -> Array:
        """What a further row would score if it put these energies outside the span."""
        shares = self._null.share_of_source(energies / self.residual_energy, width)
        return self._null.score(shares / self._inflation, width)

    @property
    def fits_anything(self) -> bool:
        return self._free < FEWEST_FREE or self.rests_on_zeros

    @cached_property
    def rests_on_zeros(self) -> bool:
        """Roughly: the rows are as many as the readings that are not zero, and share sensors."""
        if not self.is_exact:
            return False
        needed = self.kept > 0
        rows, values = self.support[needed], self.x.rows[needed]
        if np.count_nonzero(self.loss.Y.any(axis=1)) > len(rows):
            return False
        even, odd = (self.loss.predict(Iterate(rows[i::2], values[i::2])) for i in (0, 1))
        return bool((even.any(axis=1) & odd.any(axis=1)).any())

    @cached_property
    def swaps(self) -> Swaps:
        """Both are (k, 1): a parallel column or, for the weakest rows, the nearest column.

        A parallel column ties, and scores 0. A row without a rival has itself, at minus infinity.
        """
        rivals = self._parallel_columns()[self.support]
        has_twin = rivals != self.support
        scores = np.where(has_twin, 0.0, -np.inf)
        if not self.is_exact:
            weakest = self._costs.argsort()[:_SAMPLED_ROWS]
            indices = weakest[~has_twin[weakest]]
            if len(indices):
                rivals[indices], scores[indices] = self._nearest_columns(indices)
        return Swaps(rivals[:, None], scores[:, None])

    def _parallel_columns(self) -> Indices:
        """(n,): for each column a parallel one, or itself.

        Parallel columns take power from random probes in the same proportions. Two of those
        proportions are a column's signature. Sorting by the first brings twins side by side, and
        the second confirms them.
        """
        powers = self.loss.operator.probed
        signatures = powers[:, :2] / powers.sum(axis=1, keepdims=True).clip(TINY)
        order = signatures[:, 0].argsort()
        matches = np.flatnonzero(np.diff(signatures[order, 0]) < _SAME_SIGNATURE)
        first = order[matches]
        second = order[matches + 1]
        is_pair = abs(signatures[first, 1] - signatures[second, 1]) < _SAME_SIGNATURE

        twins = np.arange(self.loss.n)
        twins[first[is_pair]] = second[is_pair]
        twins[second[is_pair]] = first[is_pair]
        return twins

    def _nearest_columns(self, indices: Indices) -> tuple[Indices, Array]:
        """For these indices of the support, the nearest columns, and the most that they score.

        A rival j at the coherence rho misses cost_i (1 - rho^2) of row i's energy. At best, all
        that it takes from the residual makes up for that. With v the variance of the noise,

            score = -c max(sqrt(cost_i (1 - rho^2)) - sqrt(gain_j), 0)^2 / v.
        """
        loss = self.loss
        atoms = loss.atoms(self.support[indices])
        closeness = abs(loss.overlaps(atoms)) ** 2 / loss.atom_energies.clip(TINY)
        closeness[:, self.support] = 0
        rivals = closeness.argmax(axis=1)

        # The columns' energies were only estimated, so rho comes from the columns themselves.
        rival_atoms = loss.atoms(rivals)
        rho_squared = abs((atoms.conj() * rival_atoms).sum(axis=0)) ** 2
        rho_squared /= (column_energies(atoms) * column_energies(rival_atoms)).clip(TINY)
        missed = self._costs[indices] * (1 - rho_squared).clip(0)
        shortfall = (np.sqrt(missed) - np.sqrt(self._gains[rivals])).clip(0)
        return rivals, -loss.degrees * shortfall**2 / self._noise_variance
