"""Operators as their authors write them."""

import numpy as np
import pylops
import pytest
from helpers import error, planted
from scipy.fft import dct, idct
from scipy.sparse.linalg import LinearOperator

import mmvbench

M, _, X = planted(30, 50, 4, 3)
BUFFER = np.empty(30)

FOR_VECTORS = {
    "along the last axis": (
        lambda x: M @ idct(x, norm="ortho"),
        lambda y: dct(M.T @ y, norm="ortho"),
    ),
    "broadcasting": (lambda x: M @ (np.arange(1, 51) * x), lambda y: np.arange(1, 51) * (M.T @ y)),
    "convolving": (lambda x: M @ np.convolve(x, [2.0]), lambda y: np.convolve(M.T @ y, [2.0])),
    "into one buffer": (lambda x: np.dot(M, x, out=BUFFER), lambda y: M.T @ y),
}


@pytest.mark.parametrize("products", FOR_VECTORS.values(), ids=FOR_VECTORS)
def test_an_operator_written_for_vectors(products):
    A = LinearOperator(M.shape, *products, dtype=float)
    Y = np.column_stack([A.matvec(x).copy() for x in X.T])
    assert error(mmvbench.solve(A, Y, 3).X, X) < 1e-8


def test_an_operator_that_takes_blocks_is_given_them():
    vectors = []

    def matvec(x):
        vectors.append(x)
        return M @ x

    A = LinearOperator(M.shape, matvec, M.T.dot, M.dot, float, M.T.dot)
    assert error(mmvbench.solve(A, M @ X, 3).X, X) < 1e-8
    assert len(vectors) == 3  # those of the trial


@pytest.mark.parametrize(
    "A",
    [
        pylops.signalprocessing.FFT(50, real=True, dtype="float64"),
        LinearOperator((26, 50), np.fft.rfft, np.fft.irfft, dtype=complex),
    ],
)
def test_a_transform_of_real_input_is_refused_for_what_it_is(A):
    with pytest.raises(ValueError, match="linear only for real X"):
        mmvbench.solve(A, np.fft.rfft(X, axis=0))
