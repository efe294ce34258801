"""The same conditions for every solver, however the run was started: threads and memory."""

import ctypes
import gc
import os
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache, lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController

_THREAD_LIMITS = (
    *(f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR")),
    *("RAYON_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"),
)
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # glibc's malloc.h
_LARGEST_KEPT = 2**25  # bytes: the most to which glibc would raise its threshold by itself


def fair_environment() -> dict[str, str]:
    """Our environment variables, set so that later imports and child processes use one thread.

    Dask tells the allocator to hand memory back at once, and so makes temporary arrays slow.
    """
    kept = {name: value for name, value in os.environ.items() if not name.startswith("MALLOC_")}
    return kept | dict.fromkeys(_THREAD_LIMITS, "1")


def set_environment(variables: Mapping[str, str]) -> None:
    for name in os.environ.keys() - variables.keys():
        del os.environ[name]
    os.environ.update(variables)


@contextmanager
def environment(variables: Mapping[str, str]) -> Iterator[None]:
    before = dict(os.environ)
    set_environment(variables)
    try:
        yield
    finally:
        set_environment(before)


@contextmanager
def loading_libraries() -> Iterator[None]:
    """Keep the garbage collector off them, now and later: each visit takes a tenth of a second."""
    was_enabled, loaded = gc.isenabled(), len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > loaded:
            gc.freeze()
        if was_enabled:
            gc.enable()


@contextmanager
def fair_conditions() -> Iterator[None]:
    """One thread for the libraries that are loaded already, and a fixed allocator."""
    _settle_the_allocator()
    with one_thread(), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the plan has said it once already
        yield


def one_thread() -> AbstractContextManager[object]:
    """Limits the loaded libraries at once. As a context, it restores their limits at the end."""
    return _thread_pools(len(sys.modules)).limit(limits=1)


def limit_threads() -> None:
    """Set the limit again, since a plugin may have loaded a library or changed it."""
    os.environ.update(dict.fromkeys(_THREAD_LIMITS, "1"))
    one_thread()
    # Numba's variable would turn a plugin's own set_num_threads(2) into an error.
    if numba := sys.modules.get("numba"):
        with suppress(ValueError):  # it has started no threads
            numba.threading_layer()
            numba.set_num_threads(1)


@cache
def _settle_the_allocator() -> None:
    """glibc adapts to the largest block freed so far, so a time would depend on earlier solvers."""
    if sys.platform == "linux":
        with suppress(AttributeError):  # another C library
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_MMAP_THRESHOLD, _LARGEST_KEPT)
            mallopt(_M_TRIM_THRESHOLD, 2 * _LARGEST_KEPT)


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> Any:
    """Looked up again after any import, which may have brought a library with threads."""
    return ThreadpoolController()
