import numpy as np
from helpers import planted
from threadpoolctl import threadpool_info, threadpool_limits

import mmvbench
from mmvbench.numerics import threads


def counts():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_only_large_products_get_threads_and_all_are_given_back(monkeypatch):
    seen = []

    class Watched(np.ndarray):
        def __matmul__(self, other):
            seen.append(counts())

    monkeypatch.setattr(threads, "_LARGE_PRODUCT", 100)
    A, Y, _ = planted()
    mmvbench.solve(A, Y)
    with threadpool_limits(2):
        with threads.THREADS_FOR_LARGE_PRODUCTS:
            mmvbench.solve(A, Y)
            for size in (3, 10, 3):
                threads.product(np.eye(size).view(Watched), np.eye(size))
        assert (seen, counts()) == ([{1}, {2}, {1}], {2})
