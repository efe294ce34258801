"""Smaller problems with the same best rows, and the number of dimensions that the data have."""

from copy import copy
from functools import lru_cache
from math import sqrt
from typing import cast

import numpy as np

from mmvbench.model.groups import Grouped
from mmvbench.model.least_squares import LeastSquares, SharedMatrix, Squares
from mmvbench.model.linalg import Array, Indices, adjoint, energy

_SKETCH_WIDTHS = (16, 24)  # the second from four times as many signals on
_WORTH_A_SKETCH = 10**5  # entries of A
_COLOURED = 1.2
_ABSENT = 1e-12  # of the largest eigenvalue, so that single precision counts as zero too


def compressed(loss: Squares) -> Squares:
    """Only Y Y^H matters to the choice of rows, so m signals can stand for any number."""
    if isinstance(loss, Grouped):
        return (
            loss
            if (flat := compressed(loss.flat)) is loss.flat
            else cast(Squares, loss.around(flat))
        )
    if not isinstance(loss, SharedMatrix) or 1.5 * loss.m > loss.L:
        return loss
    if loss.compressed is None:
        factor = cast(Array, np.linalg.qr(loss.Y.T, mode="r")).T
        smaller = loss.with_signals(np.ascontiguousarray(factor))
        smaller.samples, loss.compressed = loss.samples, smaller
    return cast(Squares, loss.compressed)


def sketched(loss: Squares) -> Squares:
    """A few random combinations of the signals, which have the same rows and cost far less."""
    small = 2 * _SKETCH_WIDTHS[0] > loss.L or loss.m * loss.n < _WORTH_A_SKETCH
    if small or not isinstance(loss, SharedMatrix):
        return loss
    return loss.with_signals(loss.Y @ _mixer(loss.L))


@lru_cache(maxsize=1)
def _mixer(signals: int) -> Array:
    width = _SKETCH_WIDTHS[signals >= 4 * _SKETCH_WIDTHS[1]]
    return np.random.default_rng(0).standard_normal((signals, width)) / sqrt(width)


def evened_by_its_residual(loss: SharedMatrix, support: Indices) -> SharedMatrix | None:
    """With the signals mixed so that the residual is white. None if it may be white already."""
    room = loss.dimensions - len(support)
    if not 1 < loss.L == loss.samples <= room / 2:
        return None
    _, s, Vh = np.linalg.svd(loss.fit(support)[1], full_matrices=False)
    root = (loss.L / room) ** 0.5
    if not s[-1] * _COLOURED * (1 + root) / (1 - root) < s[0] < s[-1] / _ABSENT**0.5:
        return None  # the first bound is the spread of white noise, by Marchenko and Pastur
    return loss.with_signals(loss.Y @ (adjoint(Vh) * (s[0] / s)))


def with_effective_rank(loss: Squares) -> Squares:
    """After a projection, such as a common reference, the noise has fewer than m dimensions."""
    dimensions = _dimensions(loss)
    if dimensions == loss.dimensions:
        return loss
    reduced = copy(loss)
    reduced.dimensions = dimensions
    return reduced


def _dimensions(loss: LeastSquares) -> int:
    if isinstance(loss, Grouped) and loss.dimensions == loss.m:
        return _dimensions(loss.flat)
    if not isinstance(loss, SharedMatrix) or loss.dimensions < loss.m:
        return loss.dimensions
    # A full rank nearly always shows in a sample of the columns.
    if not len(live := np.flatnonzero(loss.atom_energies)):
        return loss.m
    for count in sorted({min(len(live), 2 * loss.m), len(live)}):
        B = loss.atoms(live[np.linspace(0, len(live) - 1, count).astype(np.intp)])
        is_wide = count >= loss.m
        values, vectors = np.linalg.eigh(B @ adjoint(B) if is_wide else adjoint(B) @ B)
        present = values > _ABSENT * values[-1]
        if present.all():
            return loss.m
    basis = vectors[:, present] if is_wide else B @ vectors[:, present] / np.sqrt(values[present])
    outside = loss.Y - basis @ (adjoint(basis) @ loss.Y)
    return basis.shape[1] if energy(outside) <= _ABSENT * loss.y_energy else loss.m
