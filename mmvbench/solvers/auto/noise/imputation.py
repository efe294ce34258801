"""Entries of Y that are missing or outliers take their conditional means, and so do not count."""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from mmvbench.evidence.projection import Residual
from mmvbench.evidence.residual_tests import SharedNoise
from mmvbench.model.whitening import WHITE, Noise
from mmvbench.numerics.linalg import Array, column_energies

_FILLING_STEPS = 100
"""Conjugate gradient steps for missing entries. Only a signal with barely k left needs many."""


def with_entries_filled(noise: Noise, left: Residual, mask: Array, is_final: bool) -> Noise:
    """The noise, with a repair of the masked entries that minimises the whitened residual `left`.

    During a search, what an offset or a drift predicts is filled in too. The final fill uses only
    the rows, and is exact, so that X is least squares on what was measured.
    """
    given = left.loss.noise if left.loss.noise.mixes_rows else WHITE
    shared, power = SharedNoise.of(left.R, left.dimensions), 0 if is_final else 1
    tolerance = 1e-14 if is_final else 1e-2
    # In units of each sensor's noise, conjugate gradients need few steps.
    sizes = (
        np.sqrt(column_energies(noise.spatial * given.spatial))[:, None]
        if given.mixes_rows
        else noise.spatial
    )
    scales = np.broadcast_to(1 / np.where(sizes > 0, sizes, np.inf), mask.shape)[mask]

    def change(shifts: Array) -> Array:
        M = np.zeros(mask.shape, left.loss.dtype)
        M[mask] = scales * shifts
        return given.in_space(M)

    def gradient(R: Array) -> Array:
        return (
            scales * given.adjoint_in_space(noise.adjoint_in_space(shared.damped(R, power)))[mask]
        )

    def curvature(shifts: Array) -> Array:
        return gradient(left.of(noise.in_space(change(shifts))))

    system = LinearOperator((len(scales),) * 2, curvature, dtype=left.loss.dtype)
    rounding = 1e-16 * left.loss.y_energy**0.5
    shifts = cg(system, -gradient(left.R), rtol=tolerance, atol=rounding, maxiter=_FILLING_STEPS)[0]
    return replace(noise, repair=change(shifts) + (0 if noise.repair is None else noise.repair))
