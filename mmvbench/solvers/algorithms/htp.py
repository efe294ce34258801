"""M-HTP: normalised hard thresholding pursuit (Foucart 2011; Blanchard et al. 2014)."""

from collections.abc import Iterator

from mmvbench.solvers.algorithms.niht import line_search
from mmvbench.solvers.iterate import Iterate, hard_threshold
from mmvbench.solvers.least_squares import LeastSquares
from mmvbench.solvers.linalg import largest, row_energies
from mmvbench.solvers.options import Options


def htp(loss: LeastSquares, k: int, options: Options) -> Iterator[Iterate]:
    """Fit on the k largest rows of X + mu A^H R, until a support comes up again.

    After a fit the gradient vanishes on the support, where the normalised step would be 0 / 0.
    The line search therefore runs along the gradient's own k largest rows.
    """
    support = largest(row_energies(loss.correlate(loss.Y)), k)
    seen = set()
    while (key := frozenset(support.tolist())) not in seen:
        seen.add(key)
        x, R = loss.fit(support)
        yield x
        proxy = loss.correlate(R)
        proxy *= line_search(loss, hard_threshold(proxy, k))
        x.add_to(proxy)
        support = largest(row_energies(proxy), k)
