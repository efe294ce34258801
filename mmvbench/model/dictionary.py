"""The D in X = D Theta: a matrix, an operator, or the DCT, which is never formed."""

from typing import Any

import numpy as np

from mmvbench.errors import InputError, unknown
from mmvbench.model.inputs import as_matrix, require_finite
from mmvbench.numerics.iterate import Iterate
from mmvbench.numerics.linalg import Array, adjoint
from mmvbench.numerics.operators import Operator, dense_operator


def checked_dictionary(dictionary: Any, n: int) -> Operator:
    if isinstance(dictionary, str):
        if dictionary.casefold() != "dct":
            raise InputError(unknown("dictionary", dictionary, ["dct"]))
        from scipy.fft import dct, idct

        return Operator(
            (n, n),
            float,
            lambda M: idct(M, axis=0, norm="ortho"),
            lambda M: dct(M, axis=0, norm="ortho"),
        )
    D = as_matrix(dictionary, "dictionary")
    if D.ndim != 2 or D.shape[0] != n:
        raise InputError(f"the dictionary must have shape ({n}, atoms), not {D.shape}")
    if isinstance(D, Operator):
        return D
    require_finite(D, "dictionary")
    return dense_operator(D)


def through(A: Array | Operator, D: Operator) -> Array | Operator:
    """A D, which is dense if A is."""
    if isinstance(A, Operator):
        return A.after(D)
    rows = A.reshape(-1, A.shape[-1])
    product = adjoint(D.backward(adjoint(rows)))  # A D = (D^H A^H)^H
    return np.ascontiguousarray(product).reshape(*A.shape[:-1], -1)


def synthesised(x: Iterate, n: int, D: Operator | None) -> Array:
    """D X, or X itself where there is no dictionary. The rows may be a stack of iterates."""
    X = x.dense(n)
    if D is None:
        return X
    return D.forward(X) if X.ndim == 2 else np.stack([D.forward(one) for one in X])
