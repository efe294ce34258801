"""The partition of the m components into batches, and the random draws among them."""

from collections.abc import Iterator
from functools import cached_property
from itertools import accumulate
from math import ceil

import numpy as np

from mmvbench.algorithms.options import StochasticOptions
from mmvbench.errors import InputError
from mmvbench.numerics.linalg import Array, Indices

_DRAWS_AT_ONCE = 64  # a call for each would cost more than the step


class Batches:
    """d consecutive batches of b components, the last one shorter where b does not divide m."""

    def __init__(self, m: int, k: int, options: StochasticOptions) -> None:
        self.size = checked_batch_size(m, k, options)
        slices = [slice(start, start + self.size) for start in range(0, m, self.size)]
        d = len(slices)
        p = options.probabilities or [1 / d] * d
        self.weighted = [
            (rows, 1 / (d * q) if q else 0.0) for rows, q in zip(slices, p, strict=True)
        ]
        """Each batch with 1 / (d p_i), which makes a drawn gradient unbiased."""
        sums = list(accumulate(p))
        self.cumulative = np.array([partial / sums[-1] for partial in sums])

    @cached_property
    def weights(self) -> Array:
        return np.array([weight for _, weight in self.weighted])

    def at(self, draws: Array) -> Indices:
        """The batch numbers that these uniform random numbers pick."""
        return self.cumulative.searchsorted(draws, side="right")

    def stream(self, rng: np.random.Generator) -> Iterator[tuple[slice, float]]:
        """Endless draws of a batch and its weight."""
        while True:
            for i in self.at(rng.random(_DRAWS_AT_ONCE)).tolist():
                yield self.weighted[i]


def checked_batch_size(m: int, k: int, options: StochasticOptions) -> int:
    """By default up to four batches of at least 4k rows: fewer cannot single out k atoms well."""
    size = options.batch_size or ceil(m / min(4, max(1, m // (4 * k))))
    if size > m:
        raise InputError(f"batch_size is {size}, but there are only m = {m} measurements")
    if (p := options.probabilities) is not None:
        if len(p) != ceil(m / size):
            raise InputError(
                f"probabilities has {len(p)} entries; it needs one for each of the "
                f"{ceil(m / size)} batches that m = {m} and batch_size = {size} give"
            )
        if abs(sum(p) - 1) > 1e-6:
            raise InputError(f"probabilities must sum to 1, not to {sum(p):g}")
    return size
