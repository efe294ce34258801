"""Gives BLAS threads only to the work that gains from them.

Idle threads spin, and a product waits for its slowest thread. So many small products are several
times slower on two threads than on one, once the other cores are busy. NumPy's and SciPy's wheels
also each bring their own OpenBLAS, whose threads get in each other's way.
"""

from functools import cache
from pathlib import Path
from threading import Lock
from typing import Any

import scipy.linalg  # noqa: F401 (loads the library that is looked for)
from threadpoolctl import ThreadpoolController

from mmvbench.numerics.linalg import Array

_LARGE_PRODUCT = 4e8
"""So many multiplications take about 20 ms, which is several of the scheduler's slices."""


class OneThread:
    """A context in which some BLAS libraries have one thread. Python's threads may share it."""

    def __init__(self, only_scipy: bool) -> None:
        self._only_scipy = only_scipy
        self._lock = Lock()
        self._users = 0
        self.withheld: list[tuple[Any, int]] = []
        """Each library that was cut to one thread, with the number that it had."""

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if self._users > 1:
                return
            for pool in _pools(self._only_scipy):
                count = pool.get_num_threads()
                if count > 1:
                    self.withheld.append((pool, count))
                    pool.set_num_threads(1)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            while self.withheld and not self._users:
                pool, count = self.withheld.pop()
                pool.set_num_threads(count)


SCIPY_ON_ONE_THREAD = OneThread(only_scipy=True)
THREADS_FOR_LARGE_PRODUCTS = OneThread(only_scipy=False)
"""Within it, only `product` has threads."""


def product(left: Array, right: Array) -> Array:
    """left @ right, with the threads that were withheld if it is large."""
    if left.size * right.shape[-1] < _LARGE_PRODUCT:
        return left @ right
    withheld = list(THREADS_FOR_LARGE_PRODUCTS.withheld)
    for pool, count in withheld:
        pool.set_num_threads(count)
    try:
        return left @ right
    finally:
        for pool, _ in withheld:
            pool.set_num_threads(1)


@cache
def _pools(only_scipy: bool) -> list[Any]:
    """The BLAS libraries that are loaded. SciPy has none of its own where it shares NumPy's."""
    pools = ThreadpoolController().select(user_api="blas").lib_controllers
    if not only_scipy:
        return list(pools)
    # A wheel keeps its library in scipy.libs/, or in a folder within scipy/.
    return [
        pool for pool in pools if {"scipy.libs", "scipy"} & set(Path(pool.filepath).parts[-3:-1])
    ]
