"""The noise as the caller gives it: a covariance, or a recording of the noise alone.

A recording tells what no residual can, such as noise that comes through A, as a resting brain's
does. It is first whitened in time, by an autoregression of up to 8 lags that all sensors share, and
then in space. It may be shorter than m, since the variances along its axes are estimated on samples
that were held out. The noise that this leaves along the columns of A is the variance inflation, by
which the detection threshold rises.

A covariance may be singular. Directions without noise are dropped if Y lacks them too, as it does
after a common reference.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from mmvbench.errors import InputError
from mmvbench.memory import require_memory
from mmvbench.model.inputs import as_numbers, require_finite
from mmvbench.model.whitening import Noise, TimeFilter
from mmvbench.numerics.linalg import TINY, Array, adjoint, column_energies, energy, row_energies
from mmvbench.numerics.operators import Operator

_ABSENT = 1e-12
"""Below this share of the largest, a variance is zero. Rounding in single precision is too."""
_COVARIANCE_TOLERANCE = 1e-4
"""The relative error by which noise_cov may be asymmetric or indefinite. Found by trial."""
_ROUNDING_MARGIN = 10
"""Rounding may reach so many times the size of the most negative eigenvalue. Found by trial."""

_ATOMS_FOR_GAINS = 8
"""About so many columns of an operator are formed to see the sensors' gains. Found by trial."""
_ATOMS_FOR_INFLATION = 200
"""About so many columns of A are sampled for the variance inflation. Found by trial."""
_INFLATION_QUANTILE = 0.75
"""The inflation covers this share of those columns. Found by trial."""
_FOLDS = 5
"""The parts of a recording that are held out in turn. Each costs one eigendecomposition."""
_BYTES_PER_ENTRY = 80.0
"""The memory allowed for each entry of a covariance: room for ten real (m, m) matrices."""

_MOST_LAGS = 8
"""The highest order of the autoregression. Found by trial."""
_SAMPLES_PER_LAG = 10
"""The samples that a recording needs for each lag that is fitted. Found by trial."""


class _Spectrum(NamedTuple):
    """The covariance U diag(variances) U^H."""

    variances: Array
    """(m,), in rising order."""
    axes: Array
    """(m, m): the orthonormal columns U."""


def given_noise(
    A: Array | Operator,
    Y: Array,
    noise_samples: ArrayLike | None,
    noise_cov: ArrayLike | None,
    in_time: bool,
) -> Noise:
    """The whitening map. Y shows whether a direction without noise was removed, or is clean.

    Its spatial part is W = (S C S)^(-1/2) S. Here C (m, m) is the covariance of the noise, and the
    diagonal S brings the sensors to one scale. With `in_time`, a recording also gives a filter.
    """
    if noise_samples is not None and noise_cov is not None:
        raise InputError("give the noise as noise_samples or as noise_cov, not both")
    if isinstance(A, Operator):  # a sample of its columns is all that is needed here
        count = _ATOMS_FOR_GAINS if noise_samples is None else _ATOMS_FOR_INFLATION
        stride = max(1, A.shape[1] // count)
        A = A.columns(np.arange(0, A.shape[1], stride))
    m = len(Y)
    if noise_samples is not None:
        require_memory(
            _BYTES_PER_ENTRY * m**2,
            f"the covariance of {m} sensors (noise_cov takes their variances)",
        )
        return _from_samples(checked_samples(noise_samples, m), A, Y, in_time)
    assert noise_cov is not None
    return _from_covariance(checked_covariance(noise_cov, m), A, Y)


def checked_samples(noise_samples: ArrayLike, m: int) -> Array:
    """A recording (m, T) of the noise."""
    N = as_numbers(noise_samples, "noise_samples")
    if N.ndim != 2 or len(N) != m or N.shape[1] < 2:
        is_transposed = N.ndim == 2 and N.shape[1] == m
        fix = "it would fit if transposed" if is_transposed else "T >= 2"
        raise InputError(f"noise_samples has shape {N.shape}, and must have ({m}, T); {fix}")
    require_finite(N, "noise_samples")
    if not N.any():
        raise InputError("noise_samples is all zeros; leave it out if there is no noise")
    return N


def checked_covariance(noise_cov: ArrayLike, m: int) -> Array:
    """A covariance (m, m), or variances (m,), which a file may give as one row or column."""
    C = as_numbers(noise_cov, "noise_cov")
    require_finite(C, "noise_cov")
    if C.shape not in ((m,), (m, 1), (1, m), (m, m)):
        raise InputError(
            f"noise_cov has shape {C.shape}, and must have ({m}, {m}) or ({m},); "
            "for a recording of the noise, use noise_samples"
        )
    is_diagonal = C.size == m
    variances = C.ravel() if is_diagonal else C.diagonal()
    is_complex = abs(variances.imag) > _COVARIANCE_TOLERANCE * abs(variances)
    is_invalid = (variances.real < 0) | is_complex
    if is_invalid.any():
        row = is_invalid.argmax()
        raise InputError(f"noise_cov gives row {row} a variance of {variances[row]:g}")
    if not variances.any():
        raise InputError("noise_cov is all zeros; leave it out if there is no noise")
    if is_diagonal:
        return variances.real
    deviations = np.sqrt(variances.real)
    if (abs(C - adjoint(C)) > _COVARIANCE_TOLERANCE * np.outer(deviations, deviations)).any():
        raise InputError(
            "noise_cov is not symmetric; for a recording of the noise, use noise_samples"
        )
    return C


# From a covariance


def _from_covariance(C: Array, A: Array, Y: Array) -> Noise:
    if C.ndim == 1:
        return Noise(_sensor_scales(np.sqrt(C), Y))
    scales = _sensor_scales(np.sqrt(C.diagonal().real), Y)
    variances, axes = np.linalg.eigh(scales * C * scales.T)
    if variances[0] < -_COVARIANCE_TOLERANCE * variances[-1]:
        raise InputError("noise_cov has a negative eigenvalue, so it is not a covariance matrix")
    spectrum = _without_rounding(variances, axes)

    if A.any() and _power_without_noise(spectrum, scales * Y):
        # C says nothing of those directions, so the sensors' own gains must weigh them.
        gains = abs(A).max(axis=-1).reshape(-1, len(Y)).max(axis=0)
        scales = _sensor_scales(gains, Y)
        spectrum = _without_rounding(*np.linalg.eigh(scales * C * scales.T))
    return Noise(_inverse_root(spectrum, scales * Y) * scales.T)


def _without_rounding(variances: Array, axes: Array) -> _Spectrum:
    """Rounding leaves zero eigenvalues as far above zero as it leaves some below."""
    is_rounding = variances < -_ROUNDING_MARGIN * variances[0]
    return _Spectrum(np.where(is_rounding, 0, variances), axes)


# From a recording N (m, T)


def _from_samples(N: Array, A: Array, Y: Array, in_time: bool) -> Noise:
    # A sensor that is stuck in the recording says as little of its noise as one that is zero.
    is_stuck = (N[:, :1] == N).all(axis=1, keepdims=True)
    if not is_stuck.all():
        N = N * ~is_stuck
    samples = N.shape[1]
    signals = Y.shape[1]

    peak = abs(N).max()  # dividing by it keeps the squares from overflowing
    deviations = peak * np.sqrt(row_energies(N / peak) / samples)
    scales = _sensor_scales(_shrink_deviations(deviations, samples), Y)
    N = scales * N

    temporal = None
    predictors = _fit_autoregression(N, signals) if in_time else []
    if len(predictors) > 1:
        temporal = _time_filter(predictors, signals)
        N = _time_filter(predictors, samples).apply(N)

    first_matrix = A if A.ndim == 2 else A[0]
    stride = max(1, A.shape[-1] // _ATOMS_FOR_INFLATION)
    spectrum, inflation = _cross_validate(N, scales * first_matrix[:, ::stride])
    return Noise(_inverse_root(spectrum, scales * Y) * scales.T, temporal, inflation)


def _shrink_deviations(deviations: Array, samples: int) -> Array:
    """The sensors' deviations, without the spread that a short recording gives them by chance.

    From T real Gaussian samples, the logarithm l_j of a deviation has a variance of about
    v = 1 / (2 (T - 1)). The empirical Bayes estimate keeps only the spread beyond that:

        mean(l) + max(0, 1 - v / var(l)) (l_j - mean(l)).
    """
    is_live = deviations > 0
    logs = np.log(deviations[is_live])
    chance_spread = 1 / (2 * (samples - 1))
    spread = logs.var()
    kept_share = max(0.0, 1 - chance_spread / spread) if spread else 1.0
    shrunk = deviations.copy()
    shrunk[is_live] = np.exp(logs.mean() + kept_share * (logs - logs.mean()))
    return shrunk


def _fit_autoregression(N: Array, signals: int) -> list[Array]:
    """The filters that leave the innovation of an autoregression, for orders from 0 to the best.

    All sensors share the model n_t = a_1 n_(t-1) + ... + a_p n_(t-p) + e_t. Let r_i be the sum of
    n_(t+i) conj(n_t) over the sensors and the times, scaled so that r_0 = 1. The Yule-Walker
    equations give the coefficients, and the variance s of the innovation e:

        sum_j r_(i-j) a_j = r_i  for i = 1, ..., p,        s = 1 - sum_i conj(a_i) r_i.

    The filter of order p is (1, -a_1, ..., -a_p) / sqrt(s). The best order has the least
    BIC = T log s + p log T (Schwarz 1978), and is below the number of `signals` to be filtered.
    """
    samples = N.shape[1]
    highest_order = min(_MOST_LAGS, signals - 1, samples // _SAMPLES_PER_LAG)
    covariances = np.array(
        [np.vdot(N[:, : samples - lag], N[:, lag:]) for lag in range(highest_order + 1)]
    )
    correlations = covariances / covariances[0]

    filters = [np.ones(1)]
    criteria = [0.0]
    for order in range(1, highest_order + 1):
        lagged = correlations[1 : order + 1]
        coefficients = linalg.solve_toeplitz(correlations[:order], lagged)
        variance = 1 - np.vdot(coefficients, lagged).real
        filters.append(np.append(1, -coefficients) / np.sqrt(variance))
        # Sensors may all see the same noise, so only the samples in time count as independent.
        criteria.append(samples * np.log(variance) + order * np.log(samples))
    best_order = np.argmin(criteria)
    return filters[: best_order + 1]


def _time_filter(predictors: list[Array], length: int) -> TimeFilter:
    """The last predictor as a filter of so many samples. The first samples have a shorter past.

    So sample t uses the predictor of order t, until the last one is reached.
    """
    bands = np.tile(predictors[-1][:, None], length)
    for t, taps in enumerate(predictors[:-1]):
        lags = np.arange(t + 1)
        bands[lags, t - lags] = taps
    return TimeFilter(bands)


class _HeldOutFold(NamedTuple):
    """One part N_f of a recording, on the eigenvectors U_f that the other parts have."""

    noise: Array
    """(m, samples in the part): U_f^H N_f."""
    atoms: Array
    """(m, atoms): U_f^H times some columns of A."""


def _cross_validate(N: Array, atoms: Array) -> tuple[_Spectrum, float]:
    """The covariance of a recording N (m, T), and the inflation along the columns of `atoms`.

    A sample's own eigenvalues spread too far, and are zero if it is short. Shrinking them all
    alike, as Ledoit and Wolf do, would leave strong noise sources standing out. So the axes are the
    eigenvectors of N N^H, but the variances come from samples that were held out, as in Lam (2016):

        variance_i = sum_f ||u_fi^H N_f||^2 / T.

    N_f is part f of the recording, and u_fi is eigenvector i of all the other parts. Isotonic
    regression then makes the variances rise with i, as the eigenvalues do.
    """
    from scipy.optimize import isotonic_regression

    m, samples = N.shape
    gram = N @ adjoint(N)
    eigenvalues, axes = np.linalg.eigh(gram)

    folds = []
    energies = np.zeros(m)
    for part in np.array_split(N, min(_FOLDS, samples), axis=1):
        _, other_axes = np.linalg.eigh(gram - part @ adjoint(part))
        to_axes = adjoint(other_axes)
        fold = _HeldOutFold(to_axes @ part, to_axes @ atoms)
        folds.append(fold)
        energies += row_energies(fold.noise)

    # Directions that the recording never reached share what was held out of them. But T samples
    # reach T - 1 directions even without their mean, so any more were projected away.
    unreached = np.count_nonzero(eigenvalues <= _ABSENT * eigenvalues[-1])
    if unreached > m - samples + 1:
        energies[:unreached] = 0
    elif unreached:
        energies[:unreached] = energies[:unreached].mean()
    has_noise = energies > 0
    energies[has_noise] = isotonic_regression(energies[has_noise]).x

    return _Spectrum(energies / samples, axes), _variance_inflation(folds, energies)


def _variance_inflation(folds: list[_HeldOutFold], energies: Array) -> float:
    """The variance of held-out noise along the columns of A, once both have been whitened.

    An estimate never whitens fully, and what it misses lies along the strongest noise sources.
    Part f is whitened by W_f = diag(`energies` / T)^(-1/2) U_f^H. Along a column a, that leaves

        sum_f ||(W_f a)^H W_f N_f||^2 / (T ||W_f a||^2),

    which is about 1 for white noise. The inflation is a quantile of it over the columns, or 1 if
    that is more.
    """
    precisions = np.divide(1, energies, out=np.zeros(len(energies)), where=energies > 0)
    weights = np.sqrt(precisions)[:, None]
    along_atoms = np.zeros(folds[0].atoms.shape[1])
    for fold in folds:
        peaks = abs(fold.atoms).max(axis=0)  # dividing by them keeps the squares from overflowing
        directions = weights * fold.atoms / (peaks + TINY)
        taken = row_energies(adjoint(directions) @ (weights * fold.noise))
        along_atoms += taken / (column_energies(directions) + TINY)
    return max(1.0, float(np.quantile(along_atoms, _INFLATION_QUANTILE)))


# Steps that both share


def _sensor_scales(deviations: Array, Y: Array) -> Array:
    """A column (m, 1) that brings each sensor's noise to 1, so that mixed units do no harm.

    A sensor with no noise is dead if it has no data either, and otherwise as good as the best.
    """
    has_noise = deviations > 0
    scales = 1 / np.where(has_noise, deviations, deviations[has_noise].min())
    return np.where(has_noise | Y.any(axis=1), scales, 0)[:, None]


def _inverse_root(spectrum: _Spectrum, Y: Array) -> Array:
    """U diag(variances)^(-1/2) U^H, which is (m, m).

    Directions without noise are dropped if Y lacks them too, and are otherwise trusted most.
    """
    variances, axes = spectrum
    has_noise = variances > _ABSENT * variances.max()
    # The noise in those directions cannot exceed the data. An infinite variance drops them.
    stand_in = min(variances[has_noise].min(), _power_without_noise(spectrum, Y))
    if not stand_in:
        stand_in = np.inf
    return axes / np.sqrt(np.where(has_noise, variances, stand_in)) @ adjoint(axes)


def _power_without_noise(spectrum: _Spectrum, Y: Array) -> float:
    """The mean square of Y in the directions that have no noise, or 0 if that is rounding."""
    variances, axes = spectrum
    is_silent = variances <= _ABSENT * variances.max()
    coordinates = adjoint(axes[:, is_silent]) @ Y
    silent_energy = energy(coordinates)
    return silent_energy / coordinates.size if silent_energy > _ABSENT * energy(Y) else 0.0
