"""The noise as the caller gives it: a covariance, or a recording of the noise alone.

A recording tells what no residual can, such as noise that comes through A, as a resting brain's
does. It is first whitened in time, by an autoregression of up to 8 lags that all sensors share, and
then in space. It may be shorter than m, since the variances along its axes are estimated on samples
that were held out. The noise that this leaves along the columns of A is the variance inflation, by
which the detection threshold rises.

A covariance may be singular. Directions without noise are dropped if Y lacks them too, as it does
after a common reference.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from mmvbench.errors import InputError
from mmvbench.memory import require_memory
from mmvbench.model.inputs import as_numbers, require_finite
from mmvbench.model.whitening import Noise, TimeFilter
from mmvbench.numerics.linalg import Array, adjoint, column_energies, energy, row_energies
from mmvbench.numerics.operators import Operator

_ABSENT = 1e-12  # of the largest variance, so that single precision counts as zero too
_ASYMMETRY = 1e-4
_FOLDS = 5
_SAMPLED_ATOMS = 200
_MOST_LAGS = 8


def given_noise(
    A: Array | Operator,
    Y: Array,
    noise_samples: ArrayLike | None,
    noise_cov: ArrayLike | None,
    in_time: bool,
) -> Noise:
    """The whitening map. Y shows whether a direction without noise was removed, or is clean."""
    if noise_samples is not None and noise_cov is not None:
        raise InputError("give the noise as noise_samples or as noise_cov, not both")
    if isinstance(A, Operator):  # a sample of its columns is all that is needed here
        count = 8 if noise_samples is None else _SAMPLED_ATOMS
        A = A.columns(np.arange(0, A.shape[1], max(1, A.shape[1] // count)))
    if noise_samples is not None:
        require_memory(
            80.0 * len(Y) ** 2,
            f"the covariance of {len(Y)} sensors (noise_cov takes their variances)",
        )
        return _from_samples(checked_samples(noise_samples, len(Y)), A, Y, in_time)
    assert noise_cov is not None
    C = checked_covariance(noise_cov, len(Y))
    scales = _channel_scales(np.sqrt(C if C.ndim == 1 else C.diagonal().real), Y)
    if C.ndim == 1:
        return Noise(scales)
    variances, axes = np.linalg.eigh(scales * C * scales.T)
    if variances[0] < -_ASYMMETRY * variances[-1]:
        raise InputError("noise_cov has a negative eigenvalue, so it is not a covariance matrix")
    # Rounding leaves zero eigenvalues as far above zero as it leaves some below.
    variances[variances < -10 * variances[0]] = 0
    if A.any() and _power_without_noise(variances, axes, scales * Y):
        # C says nothing of those directions, so the sensors' own gains must weigh them.
        scales = _channel_scales(abs(A).max(axis=-1).reshape(-1, len(Y)).max(axis=0), Y)
        variances, axes = np.linalg.eigh(scales * C * scales.T)
        variances[variances < -10 * variances[0]] = 0
    return Noise(_inverse_root(variances, axes, scales * Y) * scales.T)


def checked_samples(noise_samples: ArrayLike, m: int) -> Array:
    N = as_numbers(noise_samples, "noise_samples")
    if N.ndim != 2 or len(N) != m or N.shape[1] < 2:
        fix = "it would fit if transposed" if N.shape[-1:] == (m,) and N.ndim == 2 else "T >= 2"
        raise InputError(f"noise_samples has shape {N.shape}, and must have ({m}, T); {fix}")
    require_finite(N, "noise_samples")
    if not N.any():
        raise InputError("noise_samples is all zeros; leave it out if there is no noise")
    return N


def checked_covariance(noise_cov: ArrayLike, m: int) -> Array:
    """(m, m), or (m,) variances. A file's single row or column counts as the latter."""
    C = as_numbers(noise_cov, "noise_cov")
    require_finite(C, "noise_cov")
    if C.shape not in ((m,), (m, 1), (1, m), (m, m)):
        raise InputError(
            f"noise_cov has shape {C.shape}, and must have ({m}, {m}) or ({m},); "
            "for a recording of the noise, use noise_samples"
        )
    C = C.ravel() if C.size == m else C
    variances = C if C.ndim == 1 else C.diagonal()
    if (bad := (variances.real < 0) | (abs(variances.imag) > _ASYMMETRY * abs(variances))).any():
        raise InputError(f"noise_cov gives row {bad.argmax()} a variance of {variances[bad][0]:g}")
    if not variances.any():
        raise InputError("noise_cov is all zeros; leave it out if there is no noise")
    if C.ndim == 1:
        return C.real
    deviations = np.sqrt(variances.real)
    if (abs(C - adjoint(C)) > _ASYMMETRY * np.outer(deviations, deviations)).any():
        raise InputError(
            "noise_cov is not symmetric; for a recording of the noise, use noise_samples"
        )
    return C


def _from_samples(N: Array, A: Array, Y: Array, in_time: bool) -> Noise:
    # A sensor that is stuck in the recording says as little of its noise as one that is zero.
    is_stuck = (N[:, :1] == N).all(axis=1, keepdims=True)
    N = N if is_stuck.all() else N * ~is_stuck
    peak = abs(N).max()
    deviations = peak * np.sqrt(row_energies(N / peak) / N.shape[1])
    scales = _channel_scales(_moderated(deviations, N.shape[1]), Y)
    N = scales * N
    predictors = _predictors(N, Y.shape[1]) if in_time else []
    temporal = None
    if len(predictors) > 1:
        temporal, N = _filter(predictors, Y.shape[1]), _filter(predictors, N.shape[1]).apply(N)
    atoms = A.reshape(-1, *A.shape[-2:])[0, :, :: max(1, A.shape[-1] // _SAMPLED_ATOMS)]
    variances, axes, inflation = _cross_validated(N, scales * atoms)
    return Noise(_inverse_root(variances, axes, scales * Y) * scales.T, temporal, inflation)


def _moderated(deviations: Array, samples: int) -> Array:
    """The sensors' deviations, without the spread that a short recording gives them by chance."""
    live = deviations > 0
    logs = np.log(deviations[live])
    by_chance, seen = 1 / (2 * (samples - 1)), logs.var()
    kept = max(0.0, 1 - by_chance / seen) if seen else 1.0
    moderated = deviations.copy()
    moderated[live] = np.exp(logs.mean() + kept * (logs - logs.mean()))
    return moderated


def _channel_scales(deviations: Array, Y: Array) -> Array:
    """A column that brings each sensor's noise to 1, so that mixed units do no harm.

    A sensor with no noise is dead if it has no data either, and otherwise as good as the best.
    """
    live = deviations > 0
    scales = 1 / np.where(live, deviations, deviations[live].min())
    return np.where(live | Y.any(axis=1), scales, 0)[:, None]


def _cross_validated(N: Array, atoms: Array) -> tuple[Array, Array, float]:
    """The variances of held-out samples along the others' axes, the axes, and the inflation.

    A sample's own eigenvalues spread too far, and are zero if it is short. Shrinking them all
    alike, as Ledoit and Wolf do, would leave strong noise sources standing out.
    """
    from scipy.optimize import isotonic_regression

    gram, samples = N @ adjoint(N), N.shape[1]
    seen, axes = np.linalg.eigh(gram)
    folds = []
    for fold in np.array_split(N, min(_FOLDS, samples), axis=1):
        others = adjoint(np.linalg.eigh(gram - fold @ adjoint(fold))[1])
        folds.append((others @ fold, others @ atoms))
    held_out = sum((row_energies(noise) for noise, _ in folds), np.zeros(len(N)))
    # Directions that the recording never reached share what was held out of them, unless the
    # data lack them too: then they were projected away.
    unreached = np.count_nonzero(seen <= _ABSENT * seen[-1])
    if unreached > len(N) - samples + 1:
        held_out[:unreached] = 0
    elif unreached:
        held_out[:unreached] = held_out[:unreached].mean()
    reached = held_out > 0
    held_out[reached] = isotonic_regression(held_out[reached]).x

    # An estimate never whitens fully, and what it misses lies along the strongest noise sources.
    weights = np.sqrt(np.divide(1, held_out, out=np.zeros(len(N)), where=reached))[:, None]
    along_atoms = np.zeros(atoms.shape[1])
    for noise, directions in folds:
        directions = weights * directions / (abs(directions).max(axis=0) + 1e-300)
        taken = row_energies(adjoint(directions) @ (weights * noise))
        along_atoms += taken / (column_energies(directions) + 1e-300)
    return held_out / samples, axes, max(1.0, float(np.quantile(along_atoms, 0.75)))


def _inverse_root(variances: Array, axes: Array, Y: Array) -> Array:
    """C^(-1/2). Directions without noise are dropped if Y lacks them too, and else trusted most."""
    is_noisy = variances > _ABSENT * variances.max()
    # The noise there cannot exceed the data.
    floor = min(variances[is_noisy].min(), _power_without_noise(variances, axes, Y)) or np.inf
    return axes / np.sqrt(np.where(is_noisy, variances, floor)) @ adjoint(axes)


def _power_without_noise(variances: Array, axes: Array, Y: Array) -> float:
    """The mean square of Y in the directions that have no noise, or 0 if that is rounding."""
    inside = adjoint(axes[:, variances <= _ABSENT * variances.max()]) @ Y
    return energy(inside) / inside.size if energy(inside) > _ABSENT * energy(Y) else 0.0


def _predictors(N: Array, signals: int) -> list[Array]:
    """The filters that leave the innovation of an autoregression, for orders from 0 to the best.

    All sensors share them. They come from the Yule-Walker equations, and the order from BIC.
    """
    samples = N.shape[1]
    lags = range(min(_MOST_LAGS, signals - 1, samples // 10) + 1)
    correlations = np.array([np.vdot(N[:, : samples - lag], N[:, lag:]) for lag in lags])
    correlations = correlations / correlations[0]
    filters, scores = [np.ones(1)], [0.0]
    for order in lags[1:]:
        weights = linalg.solve_toeplitz(correlations[:order], correlations[1 : order + 1])
        variance = 1 - np.vdot(weights, correlations[1 : order + 1]).real
        filters.append(np.append(1, -weights) / np.sqrt(variance))
        # Sensors may all see the same noise, so only the samples in time count as independent.
        scores.append(samples * np.log(variance) + order * np.log(samples))
    return filters[: np.argmin(scores) + 1]


def _filter(predictors: list[Array], length: int) -> TimeFilter:
    """The first samples have a shorter past, and use the filters of lower order."""
    bands = np.tile(predictors[-1][:, None], length)
    for t, taps in enumerate(predictors[:-1]):
        bands[np.arange(t + 1), t - np.arange(t + 1)] = taps
    return TimeFilter(bands)
