"""Stochastic gradient matching pursuit: Algorithms 2, 4, 6 and 8 of Qin et al."""

from mmvbench.algorithms.batches import Batches
from mmvbench.algorithms.options import StochasticOptions, uses_pinv
from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.loss import EVERYTHING, Loss
from mmvbench.numerics.iterate import Iterate
from mmvbench.numerics.linalg import largest, row_energies, union


class StoGradMP:
    """Merge the support with the gradient's 2k largest rows, minimise there, and keep k rows.

    Only the order of the gradient's rows matters, so no step size or weight has any effect.
    With `least_squares: pinv`, the minimiser comes from a pseudo-inverse, as in the paper.
    """

    can_diverge = False

    def __init__(self, loss: Loss, k: int, batches: Batches, options: StochasticOptions) -> None:
        self.loss, self.k = loss, k
        self._minimize = loss.minimize
        if uses_pinv(options):
            assert isinstance(loss, LeastSquares)
            self._minimize = loss.minimize_by_pinv

    def step(self, x: Iterate, batch: slice, weight: float) -> Iterate:
        gradient = self.loss.gradient(x, batch)
        candidates = largest(row_energies(gradient), 2 * self.k)
        merged = union(candidates, x.support, self.loss.n)
        return self._minimize(merged).pruned(self.k)

    def full_step(self, x: Iterate) -> Iterate:
        return self.step(x, EVERYTHING, 1.0)
