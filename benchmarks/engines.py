"""The share of a compiled solver's time that is spent outside its kernel, on both sides."""

import warnings
from time import perf_counter
from typing import Any
from unittest.mock import patch

import numpy as np
from harness import gaussian, one_thread, report

import mmvbench
from mmvbench.algorithms.compiled import kernels

IHT = {"gamma": 1, "gradient": "sum"}
GRADMP = {"max_iter": 30, "tol": 1e-5}
SETTINGS = [("StoIHT", k, IHT) for k in (5, 10, 20)] + [
    ("StoGradMP", k, GRADMP) for k in (20, 70, 90)
]


def outside_the_kernel(prefix: str) -> float:
    """Over the settings of Figures 1 to 6. It includes the products that NumPy works out first."""
    advance, inside, whole = kernels.advance, [], 0.0

    def timed(*arguments: Any) -> None:
        start = perf_counter()
        advance(*arguments)
        inside.append(perf_counter() - start)

    with patch.object(kernels, "advance", timed):
        for name, k, own in SETTINGS:
            A, Y, *_ = gaussian(100, 200, 40, k)
            for batch_size in [1, 10] * 20:
                options: dict[str, Any] = {"engine": "compiled", "stop": "change", **own}
                result = mmvbench.solve(A, Y, k, prefix + name, batch_size=batch_size, **options)
                whole += result.seconds
    return 1 - sum(inside) / whole


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    with one_thread():
        mmvbench.solve(np.eye(2), np.ones(2), 1, "BMStoIHT", engine="compiled")  # loads the kernel
        joint, concatenated = map(outside_the_kernel, ("BM", "BC"))
    print(f"Time outside the kernel: {joint:.1%} joint, and {concatenated:.1%} concatenated")
    report("the concatenated solvers' share over the joint ones'", concatenated / joint, at_most=1)
