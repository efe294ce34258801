"""A user's SciPy or PyLops linear operator, checked and made an `Operator`."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from mmvbench.errors import InputError
from mmvbench.numerics.linalg import Array, energy
from mmvbench.numerics.operators import Operator, Product

_PRODUCTS = ("matvec", "rmatvec", "matmat", "rmatmat")
_AGREE_WITHIN = 1e-4
"""Two products agree within this share of their usual size, which single precision meets."""
_PROBE_COLUMNS = 3
"""The width of the block on which a product with blocks is tried."""


def is_operator(value: object) -> bool:
    return hasattr(value, "matvec") and hasattr(value, "shape")


def checked_operator(given: Any, name: str) -> Operator:
    """The user's operator in double precision, once it has passed a dot test."""
    from scipy.sparse.linalg import aslinearoperator

    has_all_products = all(hasattr(given, product) for product in _PRODUCTS)
    library = given if has_all_products else aslinearoperator(given)
    m, n = map(int, library.shape)
    dtype = np.promote_types(library.dtype or float, float)

    with warnings.catch_warnings(action="ignore"):  # it may warn of our trial inputs
        forward = _for_blocks(library.matvec, library.matmat, n, dtype)
        backward = _for_blocks(library.rmatvec, library.rmatmat, m, dtype)
        operator = Operator(
            (m, n), dtype, _guarded(forward, m, dtype, name), _guarded(backward, n, dtype, name)
        )
        _dot_test(operator, name)
    return operator


def _guarded(apply: Product, height: int, dtype: np.dtype[Any], name: str) -> Product:
    """The user's product, made to take any block and to return a new array (height, columns)."""
    is_real = dtype.kind != "c"

    def on_block(M: Array) -> Array:
        if is_real and M.dtype.kind == "c":  # a real operator may drop imaginary parts
            return on_block(M.real) + 1j * on_block(M.imag)
        if not M.shape[1]:
            return np.empty((height, 0), dtype)
        block = np.ascontiguousarray(M, dtype)
        result = np.asarray(apply(block))
        if is_real and result.dtype.kind == "c":
            raise InputError(f"{name} gives complex values; declare it with dtype=complex")
        # The result may be changed in place later, so it must not be a view of the input.
        copy = True if np.may_share_memory(result, block) else None
        return np.array(result.reshape(height, -1), dtype, order="C", copy=copy)

    return on_block


def _for_blocks(on_vector: Product, on_block: Product, size: int, dtype: np.dtype[Any]) -> Product:
    """SciPy's solvers pass only vectors, so that is all that an operator's author may have tried.

    Its product with a block is used where that gives the same.
    """

    def by_column(M: Array) -> Array:
        return np.array([np.array(on_vector(column.copy())).ravel() for column in M.T]).T

    probe = _random(size, _PROBE_COLUMNS, dtype)
    try:
        expected = by_column(probe)
    except Exception:  # it was written for blocks, or the dot test will name its fault
        return on_block
    with suppress(Exception):
        found = (np.array(on_block(probe[:, :width].copy())) for width in (1, _PROBE_COLUMNS))
        if all(_agree(block, expected[:, : block.shape[1]]) for block in found):
            return on_block
    return by_column


def _agree(found: Array, expected: Array) -> bool:
    is_alike = found.shape == expected.shape
    return is_alike and np.linalg.norm(found - expected) <= _AGREE_WITHIN * np.linalg.norm(expected)


def _random(size: int, count: int, dtype: np.dtype[Any]) -> Array:
    parts = 2 if dtype.kind == "c" else 1
    return np.random.default_rng(size).standard_normal((size, count * parts)).view(dtype)


def _dot_test(A: Operator, name: str) -> None:
    """Refuse A unless <A x, y> = <x, A^H y>, for a random x and y."""
    # The seed is the size, so for a square A the two must be different columns.
    x = _random(A.shape[1], 2, A.dtype)[:, :1]
    y = _random(A.shape[0], 2, A.dtype)[:, 1:]
    _require_complex_linearity(A, x, name)
    image = A.forward(x)
    try:
        back = A.backward(y)
    except (NotImplementedError, TypeError, AttributeError):
        raise InputError(f"{name} has no adjoint; give it an rmatvec or rmatmat") from None
    if not (np.isfinite(image).all() and np.isfinite(back).all()):
        raise InputError(f"{name} gives NaN or infinity; every product must be finite")
    left = complex(np.vdot(y, image))
    right = complex(np.vdot(back, x))
    if abs(left - right) > _AGREE_WITHIN * max(energy(image), energy(back)) ** 0.5:
        raise InputError(
            f"{name} fails the dot test: y^H (A x) is {left:.6g}, but (A^H y)^H x is {right:.6g}; "
            "its rmatvec must be the conjugate transpose of its matvec"
        )


def _require_complex_linearity(A: Operator, x: Array, name: str) -> None:
    """Refuse a complex A unless A (i x) = i A x, which a transform of real input does not meet."""
    if A.dtype.kind != "c":
        return
    with suppress(TypeError):  # NumPy's rfft refuses complex input
        image = A.forward(x)
        if not np.isfinite(image).all() or _agree(A.forward(1j * x), 1j * image):
            return
    raise InputError(
        f"{name} is linear only for real X, as an FFT of real input is; make it a real operator by "
        "stacking the real parts of its values, and of Y, above the imaginary parts"
    )
