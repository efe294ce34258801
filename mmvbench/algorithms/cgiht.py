"""M-CGIHT: conjugate gradient iterative hard thresholding (Blanchard, Tanner and Wei 2015)."""

from collections.abc import Iterator

import numpy as np

from mmvbench.algorithms.options import Options
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.iterate import Iterate, barely_moved, same_support
from mmvbench.numerics.linalg import energy, largest, row_energies


def cgiht(
    loss: LeastSquares, k: int, options: Options, start: Iterate | None = None
) -> Iterator[Iterate]:
    """X <- H_k(X + alpha P), with conjugate directions P that restart when the support changes.

    It needs only products with A and A^H: two in a step, and a third if the support changes.
    """
    R = loss.Y if start is None else loss.residual(start)
    direction = loss.correlate(R)
    x = start or Iterate(largest(row_energies(direction), k), np.zeros_like(direction[:k]))
    slope = energy(direction[x.support])
    while True:
        along = direction[x.support]
        response = loss.predict(Iterate(x.support, along))
        alpha = slope / energy(response) if response.any() else 1.0
        moved = x.rows + alpha * along
        scores = alpha**2 * row_energies(direction)
        scores[x.support] = row_energies(moved)
        direction[x.support] = moved / alpha  # the proxy over alpha, without a copy
        support = largest(scores, k)
        previous, x = x, Iterate(support, alpha * direction[support])
        if is_kept := same_support(previous, x):
            R = R - alpha * response
            x.misfit = loss.relative(R)
        else:
            R = loss.residual(x)
        yield x
        if barely_moved(previous, x, options.tol, loss.n) or (is_kept and not slope):
            return

        gradient, before = loss.correlate(R), slope
        slope = energy(gradient[x.support])
        if is_kept and before:
            direction[x.support] = along
            direction *= slope / before
            gradient += direction
        direction = gradient
