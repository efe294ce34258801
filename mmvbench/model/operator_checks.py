"""A user's SciPy or PyLops linear operator, checked and made an `Operator`."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from mmvbench.errors import InputError
from mmvbench.numerics.linalg import Array, energy
from mmvbench.numerics.operators import Operator, Product

_PRODUCTS = ("matvec", "rmatvec", "matmat", "rmatmat")
_AGREE_WITHIN = 1e-4  # of the usual size of a product, which single precision meets


def is_operator(value: object) -> bool:
    return hasattr(value, "matvec") and hasattr(value, "shape")


def checked_operator(given: Any, name: str) -> Operator:
    """The user's operator in double precision, once it has passed a dot test."""
    from scipy.sparse.linalg import aslinearoperator

    library = given if all(hasattr(given, p) for p in _PRODUCTS) else aslinearoperator(given)
    m, n = map(int, library.shape)
    dtype = np.promote_types(library.dtype or float, float)

    def product(apply: Product, height: int) -> Product:
        def on_block(M: Array) -> Array:
            if M.dtype.kind == "c" and dtype.kind != "c":  # a real one may drop imaginary parts
                return on_block(M.real) + 1j * on_block(M.imag)
            if not M.shape[1]:
                return np.empty((height, 0), dtype)
            result = np.asarray(apply(block := np.ascontiguousarray(M, dtype)))
            if result.dtype.kind == "c" and dtype.kind != "c":
                raise InputError(f"{name} gives complex values; declare it with dtype=complex")
            is_fresh = not np.may_share_memory(result, block)
            return np.array(
                result.reshape(height, -1), dtype, order="C", copy=None if is_fresh else True
            )

        return on_block

    with warnings.catch_warnings(action="ignore"):  # it may warn of our trial inputs
        forward = _for_blocks(library.matvec, library.matmat, n, dtype)
        backward = _for_blocks(library.rmatvec, library.rmatmat, m, dtype)
        operator = Operator((m, n), dtype, product(forward, m), product(backward, n))
        _dot_test(operator, name)
    return operator


def _for_blocks(on_vector: Product, on_block: Product, size: int, dtype: np.dtype[Any]) -> Product:
    """SciPy's solvers pass only vectors, so that is all that an operator's author may have tried.

    Its product with a block is used where that gives the same.
    """

    def by_column(M: Array) -> Array:
        return np.array([np.array(on_vector(column.copy())).ravel() for column in M.T]).T

    probe = _random(size, 3, dtype)
    try:
        expected = by_column(probe)
    except Exception:  # it was written for blocks, or the dot test will name its fault
        return on_block
    with suppress(Exception):
        found = (np.array(on_block(probe[:, :width].copy())) for width in (1, 3))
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
    """<A x, y> = <x, A^H y>."""
    x, y = _random(A.shape[1], 2, A.dtype)[:, :1], _random(A.shape[0], 2, A.dtype)[:, 1:]
    _require_complex_linearity(A, x, name)
    image = A.forward(x)
    try:
        back = A.backward(y)
    except (NotImplementedError, TypeError, AttributeError):
        raise InputError(f"{name} has no adjoint; give it an rmatvec or rmatmat") from None
    if not (np.isfinite(image).all() and np.isfinite(back).all()):
        raise InputError(f"{name} gives NaN or infinity; every product must be finite")
    left, right = complex(np.vdot(y, image)), complex(np.vdot(back, x))
    if abs(left - right) > _AGREE_WITHIN * max(energy(image), energy(back)) ** 0.5:
        raise InputError(
            f"{name} fails the dot test: y^H (A x) is {left:.6g}, but (A^H y)^H x is {right:.6g}; "
            "its rmatvec must be the conjugate transpose of its matvec"
        )


def _require_complex_linearity(A: Operator, x: Array, name: str) -> None:
    """A (i x) = i A x, which a transform of real input does not meet."""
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
