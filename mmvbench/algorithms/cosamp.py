"""M-CoSaMP: CoSaMP (Needell and Tropp 2009) with row norms in place of magnitudes."""

from collections.abc import Iterator
from typing import Literal

from mmvbench.algorithms.options import PursuitOptions
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.iterate import END, End, Iterate, barely_moved
from mmvbench.numerics.linalg import largest, union


class CosampOptions(PursuitOptions):
    new_rows: Literal["2k", "k"] = "2k"

    @property
    def new_rows_per_atom(self) -> int:
        return 2 if self.new_rows == "2k" else 1


def cosamp(loss: LeastSquares, k: int, options: CosampOptions) -> Iterator[Iterate | End]:
    """Merge 2k new atoms into the support, fit there, and keep the k largest rows.

    With `new_rows: k` it merges k, as Blanchard, Cermak, Hanle and Jing (2014) do.
    """
    count = options.new_rows_per_atom * k
    x, R = loss.zero(), loss.Y
    while True:
        merged = union(largest(loss.scores(R), count), x.support, loss.n)
        previous, x = x, loss.minimize(merged).pruned(k)
        R = loss.residual(x)
        yield x
        if barely_moved(previous, x, options.tol, loss.n):
            yield END
