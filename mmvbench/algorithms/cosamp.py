"""M-CoSaMP: CoSaMP (Needell and Tropp 2009) with row norms in place of magnitudes."""

from collections.abc import Iterator

from mmvbench.algorithms.options import Options
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.iterate import Iterate, barely_moved
from mmvbench.numerics.linalg import largest, union


def cosamp(loss: LeastSquares, k: int, options: Options) -> Iterator[Iterate]:
    """Merge 2k new atoms into the support, fit there, and keep the k largest rows."""
    x, R = loss.zero(), loss.Y
    while True:
        merged = union(largest(loss.scores(R), 2 * k), x.support, loss.n)
        previous, x = x, loss.minimize(merged).pruned(k)
        R = loss.residual(x)
        yield x
        if barely_moved(previous, x, options.tol, loss.n):
            return
