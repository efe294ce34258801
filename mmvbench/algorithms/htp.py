"""M-HTP: normalised hard thresholding pursuit (Foucart 2011; Blanchard et al. 2014)."""

from collections.abc import Iterator

from mmvbench.algorithms.options import Options
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.iterate import END, End, Iterate
from mmvbench.numerics.linalg import Array, energy, largest, row_energies


def htp(
    loss: LeastSquares, k: int, options: Options, scores: Array | None = None
) -> Iterator[Iterate | End]:
    """Fit on the k largest rows of X + mu A^H R, until a support comes up again.

    After a fit the gradient vanishes on the support, where the normalised step would be 0 / 0.
    It is therefore taken along X itself, which has that support: mu = ||X||^2 / ||A X||^2.
    Along the gradient's own k largest rows it is about half as long, and recovers far less.
    `scores` are those of Y, where the caller has them already.
    """
    support = largest(loss.scores(loss.Y) if scores is None else scores, k)
    seen = {support.tobytes()}
    while True:
        x, R = loss.fit(support)
        yield x
        step = energy(x.rows) / (energy(loss.Y - R) or 1.0)
        proxy = step**2 * loss.scores(R)
        proxy[support] = row_energies(x.rows)
        proposed = largest(proxy, k)
        if (key := proposed.tobytes()) in seen:
            yield END
        else:
            seen.add(key)
            support = proposed
