"""M-SP: subspace pursuit (Dai and Milenkovic 2009) with row norms in place of magnitudes."""

from collections.abc import Iterator

from mmvbench.algorithms.options import Options
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.iterate import END, End, Iterate
from mmvbench.numerics.linalg import largest, union


def subspace_pursuit(loss: LeastSquares, k: int, options: Options) -> Iterator[Iterate | End]:
    """Merge k new atoms into the support, keep the best k, and refit, while the residual falls."""
    x, R = loss.fit(largest(loss.scores(loss.Y), k))
    while True:
        yield x
        merged = union(largest(loss.scores(R), k), x.support, loss.n)
        new, new_R = loss.fit(loss.minimize(merged).pruned(k).support)
        if loss.misfit(new) >= loss.misfit(x):
            yield END
        else:
            x, R = new, new_R
