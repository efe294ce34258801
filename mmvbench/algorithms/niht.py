"""M-NIHT: normalised iterative hard thresholding (Blumensath and Davies 2010) on rows."""

from collections.abc import Iterator

from mmvbench.algorithms.options import Options
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.iterate import (
    Iterate,
    barely_moved,
    difference,
    hard_threshold,
    same_support,
)
from mmvbench.numerics.linalg import energy

_MARGIN = 0.99


def niht(loss: LeastSquares, k: int, options: Options) -> Iterator[Iterate]:
    """X <- H_k(X + mu A^H R), with mu halved until a change of support lowers the residual."""
    descent = loss.correlate(loss.Y)
    x = hard_threshold(descent, k)
    x.rows[:] = 0
    while True:
        mu = _line_search(loss, Iterate(x.support, descent[x.support]))
        while True:
            proxy = mu * descent
            x.add_to(proxy)
            new = hard_threshold(proxy, k)
            if same_support(x, new) or mu <= _MARGIN * _line_search(
                loss, difference(new, x, loss.n)
            ):
                break
            mu /= 2
        R = loss.residual(new)
        yield new
        if barely_moved(x, new, options.tol, loss.n):
            return
        x, descent = new, loss.correlate(R)


def _line_search(loss: LeastSquares, direction: Iterate) -> float:
    """||G||^2 / ||A G||^2: the best step along a part G of the negative gradient."""
    curvature = energy(loss.predict(direction))
    return energy(direction.rows) / curvature if curvature else 1.0
