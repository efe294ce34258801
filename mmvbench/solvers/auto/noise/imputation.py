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
_SEARCH_TOLERANCE = 1e-2
"""The relative residual of the equations during a search, where each fill goes on from the last."""
_FINAL_TOLERANCE = 1e-14
"""The same for the final fill, which is exact but for rounding."""
_ROUNDING = 1e-16
"""A residual of the equations below this share of the norm of Y is rounding error."""


def with_entries_filled(noise: Noise, residual: Residual, mask: Array, is_final: bool) -> Noise:
    """The noise, with a repair that moves the masked entries of Y to their conditional means.

    Let Z (m, L) be the whitened data, and R = P Z the `residual`, where P (m, m) removes the fit.
    Adding shifts z to the entries in `mask` (m, L) adds J z = W W0 E(z) to Z. Here E puts z into an
    (m, L) matrix of zeros, W0 whitens the noise that the caller gave, and W whitens `noise`. For
    Gaussian data the conditional mean is the likeliest value, so z minimises

        trace((Z + J z)^H P (Z + J z) C^-1),

    where C (L, L) is the covariance of the signals' noise. The normal equations

        J^H (P (J z) C^-1) = -J^H (R C^-1)

    are solved by conjugate gradients (Hestenes and Stiefel 1952), with no matrix formed.

    During a search C is that of `SharedNoise`, so what an offset or a drift predicts is filled in
    too. The final fill has C = I, and is exact, so that X is least squares on what was measured.
    """
    loss = residual.loss
    # A diagonal W0 only rescales each shift, and so can be left out.
    given = loss.noise if loss.noise.mixes_rows else WHITE
    shared = SharedNoise.of(residual.R, residual.dimensions)
    power = 0 if is_final else 1
    scales = _shift_scales(noise, given, mask)

    def change_in_y(shifts: Array) -> Array:
        """W0 E(z)."""
        entries = np.zeros(mask.shape, loss.dtype)
        entries[mask] = scales * shifts
        return given.in_space(entries)

    def gradient(R: Array) -> Array:
        """J^H (R C^-1)."""
        weighted = noise.adjoint_in_space(shared.damped(R, power))
        return scales * given.adjoint_in_space(weighted)[mask]

    def hessian_times(shifts: Array) -> Array:
        """J^H (P (J z) C^-1)."""
        return gradient(residual.left_of(noise.in_space(change_in_y(shifts))))

    hessian = LinearOperator((len(scales), len(scales)), hessian_times, dtype=loss.dtype)
    shifts, _ = cg(
        hessian,
        -gradient(residual.R),
        rtol=_FINAL_TOLERANCE if is_final else _SEARCH_TOLERANCE,
        atol=_ROUNDING * loss.y_energy**0.5,
        maxiter=_FILLING_STEPS,
    )
    earlier_repair = 0 if noise.repair is None else noise.repair
    return replace(noise, repair=change_in_y(shifts) + earlier_repair)


def _shift_scales(noise: Noise, given: Noise, mask: Array) -> Array:
    """The unit of each masked entry's shift: 1 over the norm of its sensor's column of W W0.

    In these units conjugate gradients need few steps. A sensor without weight gets 0.
    """
    if given.mixes_rows:
        norms = np.sqrt(column_energies(noise.spatial * given.spatial))[:, None]
    else:
        norms = noise.spatial
    scales = 1 / np.where(norms > 0, norms, np.inf)
    return np.broadcast_to(scales, mask.shape)[mask]
