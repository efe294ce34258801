"""The partition of the m components into batches, and the random draws among them."""

from collections.abc import Iterator
from math import ceil

import numpy as np

from mmvbench.errors import InputError
from mmvbench.solvers.linalg import Indices
from mmvbench.solvers.options import StochasticOptions

_DRAWS_AT_ONCE = 64


class Batches:
    """d consecutive batches of b components, the last one shorter where b does not divide m."""

    def __init__(self, m: int, k: int, options: StochasticOptions) -> None:
        self.size = options.batch_size or default_batch_size(m, k)
        if self.size > m:
            raise InputError(f"batch_size is {self.size}, but there are only m = {m} measurements")
        slices = [slice(start, start + self.size) for start in range(0, m, self.size)]
        d = len(slices)
        p = np.full(d, 1 / d) if options.probabilities is None else np.array(options.probabilities)
        if len(p) != d:
            raise InputError(
                f"probabilities has {len(p)} entries; it needs one for each of the {d} batches "
                f"that m = {m} and batch_size = {self.size} give"
            )
        if abs(p.sum() - 1) > 1e-6:
            raise InputError(f"probabilities must sum to 1, not to {p.sum():g}")
        self._cumulative = p.cumsum() / p.cumsum()[-1]
        self.weights = 1 / (d * np.where(p > 0, p, np.inf))
        """1 / (d p_i), which makes a drawn gradient unbiased."""
        self.weighted = list(zip(slices, self.weights.tolist(), strict=True))

    def draw(self, rng: np.random.Generator) -> Indices:
        """The next few batch numbers: a call for each would cost more than the step."""
        return self._cumulative.searchsorted(rng.random(_DRAWS_AT_ONCE), side="right")

    def stream(self, rng: np.random.Generator) -> Iterator[tuple[slice, float]]:
        """Endless draws of a batch and its weight."""
        while True:
            for i in self.draw(rng).tolist():
                yield self.weighted[i]


def default_batch_size(m: int, k: int) -> int:
    """Up to four equal batches of at least 4k rows: fewer cannot single out k atoms reliably."""
    return ceil(m / min(4, max(1, m // (4 * k))))
