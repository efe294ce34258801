"""Mixtures of spectra and harmonics in red noise, whose Y is not made with their A."""

import numpy as np
import pytest
from helpers import instance, read
from scipy.stats import cauchy, norm

from mmvbench.problems.mixtures import peaked_spectra

EXACT = {
    "mixtures": {"shift": 0, "width_error": 0, "area_error": 0, "background": 0, "snr_db": 300},
    "harmonics": {"detuning": 0, "snr_db": 300},
}


def exact_but_for(kind, seed=0, **fields):
    return instance(seed, kind=kind, **{"m": 400, "n": 20, "L": 3, "k": 4} | EXACT[kind] | fields)


def misfit(data):
    return data.Y - data.A @ data.X


def relative_misfit(data):
    return np.linalg.norm(misfit(data)) / np.linalg.norm(data.A @ data.X)


def test_a_peak_lies_between_a_lorentzian_and_a_gaussian():
    def peak(lorentzian):
        return peaked_spectra(50, *np.array([20.5, 3, 6]).reshape(3, 1, 1), lorentzian)[:, 0]

    for share, law in ((1, cauchy(20.5, 3)), (0, norm(20.5, 3 / np.sqrt(2 * np.log(2))))):
        assert peak(share) == pytest.approx(2 * law.pdf(np.arange(50)) / law.pdf(20.5))
    assert peak(0.25) == pytest.approx(0.25 * peak(1) + 0.75 * peak(0))


@pytest.mark.parametrize("kind", EXACT)
def test_without_errors_the_true_rows_fit_exactly(kind):
    data = exact_but_for(kind)
    assert relative_misfit(data) < 1e-12
    assert np.flatnonzero(data.X.any(axis=1)).tolist() == data.support.tolist()


@pytest.mark.parametrize("kind", EXACT)
def test_the_noise_has_its_level(kind):
    data = exact_but_for(kind, L=200, snr_db=20)
    assert relative_misfit(data) == pytest.approx(0.1, rel=0.04)


@pytest.mark.parametrize(
    ("field", "size"), [("shift", 0.3), ("width_error", 0.2), ("area_error", 0.1)]
)
def test_each_error_of_a_peak_has_its_size_and_comes_alone(field, size):
    def measured(spectrum):
        is_above_half = spectrum > spectrum.max() / 2
        return spectrum.argmax(), is_above_half.sum() / 2, spectrum.max() * is_above_half.sum()

    errors = []
    for seed in range(150):
        fields = {"m": 10_000, "n": 1, "k": 1, "L": 1, "peaks": 1, "width": 100, field: size}
        data = exact_but_for("mixtures", seed, **fields)
        (place, width, area), actual = measured(data.A @ data.X), measured(data.Y)
        if 1000 < place < 9000:
            errors.append(
                [(actual[0] - place) / width, *np.log(np.divide(actual[1:], [width, area]))]
            )
    for name, spread in zip(("shift", "width_error", "area_error"), np.std(errors, 0), strict=True):
        assert spread == pytest.approx(size * (name == field), rel=0.2, abs=0.01)


def test_the_background_is_smooth_and_has_its_size():
    data = exact_but_for("mixtures", background=0.3)
    assert relative_misfit(data) == pytest.approx(0.3)
    assert np.linalg.norm(np.diff(misfit(data), axis=0)) < 0.1 * np.linalg.norm(misfit(data))
    assert data.X[data.support].min() > 0


def test_the_waves_are_where_a_fourier_transform_finds_them():
    data = exact_but_for("harmonics", m=400, n=100, k=60, spread_db=12)  # group j has j + 1 cycles
    amplitudes = abs(np.fft.rfft(data.Y, axis=0))[1:101] / 200
    assert amplitudes == pytest.approx(np.hypot(data.X[::2], data.X[1::2]), abs=1e-10)
    assert amplitudes[:20].max() < 1e-10
    levels = 20 * np.log10(amplitudes[data.support[::2] // 2])
    assert -12 < levels.min() < -11
    assert -1 < levels.max() < 0


def test_the_noise_of_harmonics_is_correlated_down_the_rows_only():
    noise = misfit(exact_but_for("harmonics", L=100, snr_db=0, noise_correlation=0.7))
    power = np.mean(noise**2)
    assert np.mean(noise[2:] * noise[:-2]) / power == pytest.approx(0.7**2, abs=0.03)
    assert np.mean(noise[:, 1:] * noise[:, :-1]) / power == pytest.approx(0, abs=0.03)


def test_detuning_is_in_cycles_over_the_series():
    """A phase that drifts evenly by d cycles, about the middle, is off by pi d / sqrt(3) in RMS."""
    data = exact_but_for("harmonics", m=2000, n=200, k=150, detuning=0.02, spread_db=0)
    assert relative_misfit(data) == pytest.approx(np.pi * 0.02 / np.sqrt(3), rel=0.15)


@pytest.mark.parametrize("kind", EXACT)
@pytest.mark.parametrize("size", [1, 10])
def test_every_source_may_be_present_even_in_the_smallest_problem(kind, size):
    data = instance(kind=kind, m=size, n=size, L=1, k=size)
    assert data.support.tolist() == list(range(data.A.shape[1]))
    assert np.isfinite(data.Y).all()


def test_both_run_from_one_spec_and_are_scored_by_their_sources(run_spec):
    run_spec("""
trials: 3
figures: []
score: exact_support
problem: {m: 200, n: 10, L: 2, k: 2, snr_db: 30, spread_db: 3}
solvers: [M-OMP, Oracle]
studies: [{name: a, problem: {kind: mixtures}}, {name: b, problem: {kind: harmonics}}]
""")
    trials = read("out/trials.csv")
    assert trials["exact_support"].tolist() == [1] * 12
    assert trials["rel_error"].between(1e-3, 0.5).all()
