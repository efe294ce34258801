"""Keeps SciPy's BLAS threads out of NumPy's way.

The two packages' wheels each bring their own OpenBLAS, whose idle threads spin. Code that
alternates between them, as the solvers do, can run ten times slower than on one thread. The large
products go through NumPy, so it is SciPy's pool that steps aside.
"""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from pathlib import Path
from typing import Any

import scipy.linalg  # noqa: F401 (loads the library that is looked for)
from threadpoolctl import ThreadpoolController


def single_threaded_scipy() -> AbstractContextManager[Any]:
    own = _scipy_blas()
    for pool in own.lib_controllers:
        if pool.get_num_threads() > 1:
            return own.limit(limits=1)
    return nullcontext()


@cache
def _scipy_blas() -> Any:
    """Empty where SciPy shares NumPy's BLAS."""
    everything = ThreadpoolController()
    paths = [pool.filepath for pool in everything.lib_controllers]
    bundled = [path for path in paths if {"scipy.libs", "scipy"} & set(Path(path).parts[-3:-1])]
    return everything.select(filepath=bundled)
