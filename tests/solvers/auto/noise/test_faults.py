"""`auto` on a faulty instrument: the rows, the blame, and missing entries."""

import shlex
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import NOISES, error, instance, normal, planted, support
from scipy.sparse.linalg import aslinearoperator

import mmvbench
from mmvbench.files.arrays import read_table
from mmvbench.model import implicit


def clean(seed=0, is_complex=False, L=12, noise=0.03):
    A, Y, X = planted(48, 120, L, 6, seed, is_complex, noise)
    return A, Y, X, np.random.default_rng(seed + 1000)


def blame(result):
    return result.noisy_sensors.tolist(), result.noisy_signals.tolist(), result.outliers.tolist()


def assert_recovered(result, X):
    assert result.support.tolist() == support(X), result.reason
    # Without k, noise alone raises this doubt in one problem of thirty.
    assert result.status == "converged" or "nearly stands out" in result.reason


@pytest.mark.parametrize("k", [6, None])
class TestFaults:
    def test_loud_sensors_are_named_and_weighted(self, k, is_complex):
        A, Y, X, rng = clean(is_complex=is_complex)
        Y[[5, 30]] += normal(rng, (2, 12), is_complex)
        assert_recovered(result := mmvbench.solve(A, Y, k), X)
        assert blame(result) == ([5, 30], [], [])
        good = np.delete(np.arange(48), [5, 30])
        oracle = np.linalg.lstsq(A[good][:, support(X)], Y[good])[0]
        assert error(result.X[support(X)], oracle) < 0.01
        assert result.residual == pytest.approx(error(A @ result.X, Y))

    @pytest.mark.parametrize("L", [2, 12, 100])
    def test_spikes_are_set_aside(self, k, L, is_complex):
        A, Y, X, _ = clean(is_complex=is_complex, L=L)
        Y[[3, 17, 40], [1, 0, 1]] += [4, -5, 6]
        assert_recovered(result := mmvbench.solve(A, Y, k), X)
        assert blame(result) == ([], [], [[3, 1], [17, 0], [40, 1]])
        assert error(result.X, X) < 0.06

    def test_blinks_are_named(self, k, is_complex):
        A, Y, X, rng = clean(is_complex=is_complex)
        Y[:, [2, 9]] += 4 * normal(rng, (48, 2), is_complex)
        assert_recovered(result := mmvbench.solve(A, Y, k), X)
        assert blame(result) == ([], [2, 9], [])

    @pytest.mark.parametrize("L", [12, 150])
    def test_offsets_and_drift(self, k, L):
        A, Y, X, rng = clean(L=L)
        Y += normal(rng, (48, 1)) + normal(rng, (48, 1)) * np.linspace(-1, 1, L)
        assert_recovered(mmvbench.solve(A, Y, k), X)

    def test_a_signal_of_rank_one_is_not_taken_for_drift(self, k):
        A, _, X, rng = clean()
        X[support(X)] = normal(rng, 12)
        Y = A @ X + 0.03 * normal(rng, (48, 12)) + normal(rng, (48, 1))
        assert_recovered(mmvbench.solve(A, Y, k), X)

    def test_uncentred_features_with_centred_targets(self, k):
        rng = np.random.default_rng(0)
        A = rng.binomial(2, rng.uniform(0.1, 0.5, 200), (100, 200))
        _, Y, X = planted(A=A.astype(float), L=4, k=6, noise=0.2)
        result = mmvbench.solve(A, Y - Y.mean(axis=0), k)
        assert_recovered(result, X)
        assert error(result.X, X) < 0.1

    def test_groups_and_a_matrix_for_each_signal(self, k):
        rng = np.random.default_rng(0)
        A, X = normal(rng, (5, 60, 90)), np.zeros((90, 5))
        X[:12] = normal(rng, (12, 5))
        noise = np.where(np.arange(60) == 9, 20, 0.2)[:, None] * normal(rng, (60, 5))
        grouped = mmvbench.solve(A[0], A[0] @ X + noise, k, groups=2)
        each = mmvbench.solve(A, np.einsum("jmn,nj->mj", A, X) + noise, k and 12)
        for result in (grouped, each):
            assert_recovered(result, X)
            assert result.noisy_sensors.tolist() == [9]


@pytest.mark.parametrize("law", ["white", "slow", "neighbours", "hum"])
@pytest.mark.parametrize(("L", "snr_db"), [(1, 20), (10, 5), (100, 0)])
def test_nothing_is_blamed_on_clean_data(L, snr_db, law):
    for seed in range(3):
        data = instance(seed, m=40, n=80, L=L, k=5, snr_db=snr_db, noise_law=law)
        assert blame(mmvbench.solve(data.A, data.Y)) == ([], [], [])


@pytest.mark.parametrize("law", NOISES)
def test_noise_alone_has_no_likely_row(law):
    data = instance(m=40, n=80, L=10, k=1, snr_db=0, noise_law=law)
    result = mmvbench.solve(data.A, data.Y - data.A @ data.X)
    assert (len(result.support), result.credible_sets) == (0, [])
    assert result.inclusion.max() < 0.5


@pytest.mark.parametrize("k", [1, None])
@pytest.mark.parametrize("frequency", range(3))
def test_infrasound_with_a_reversed_sensor(real_data, frequency, k):
    data = np.load(real_data / "infrasound.npz")
    result = mmvbench.solve(data["A"][frequency], data["Y"][frequency], k)
    assert result.support.tolist() in ([64], [65])
    assert result.noisy_sensors.tolist() == [1]
    assert 65 in result.credible_sets[0]


def test_a_bad_sensor_among_few_does_not_hide_the_source():
    for seed in range(4):
        data = instance(seed, kind="line_array", m=7, L=40, angles=[20], snr_db=20)
        data.Y[3] *= -1
        result = mmvbench.solve(data.A, data.Y)
        assert (result.support - 90).tolist() == pytest.approx(data.sources[0], abs=1)
        assert result.noisy_sensors.tolist() == [3]


def test_peaks_are_not_taken_for_mixed_units():
    rng, channel = np.random.default_rng(1), np.arange(500.0)[:, None, None]
    A = np.exp(-(((channel - rng.uniform(0, 500, (8, 3))) / 4) ** 2)).sum(axis=2) + 1e-4
    _, Y, X = planted(A=A, L=4, k=3, noise=0.01)
    result = mmvbench.solve(A, Y)
    assert_recovered(result, X)
    assert error(result.X[support(X)], np.linalg.lstsq(A[:, support(X)], Y)[0]) < 1e-3
    assert "scaled" not in result.reason


@pytest.mark.parametrize("fault", ["none", "loud", "compressible"])
def test_a_tall_problem_forms_nothing_of_size_m_by_m(fault):
    data = instance(m=6000, n=40, L=4, k=40 if fault == "compressible" else 4, decay=2, snr_db=10)
    data.Y[:3] *= 1000 if fault == "loud" else 1
    tracemalloc.start()
    mmvbench.solve(data.A, data.Y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6000**2  # an eighth of such a matrix


class TestMissingEntries:
    def gappy(self, is_complex=False, noise=0.03):
        A, Y, X, rng = clean(is_complex=is_complex, noise=noise)
        mask = rng.random(Y.shape) < 0.25
        mask[11] = True
        return A, np.where(mask, np.nan, Y), X, mask

    @pytest.mark.parametrize("k", [6, None])
    @pytest.mark.parametrize("noise", [0, 0.03])
    def test_x_is_least_squares_on_what_was_measured(self, noise, k, is_complex):
        A, Y, X, mask = self.gappy(is_complex, noise)
        assert_recovered(result := mmvbench.solve(A, Y, k, allow_nan=True), X)
        B = A[:, support(X)]
        oracle = [
            np.linalg.lstsq(B[~gaps], y[~gaps])[0] for y, gaps in zip(Y.T, mask.T, strict=True)
        ]
        assert error(result.X[support(X)].T, oracle) < max(noise / 10, 1e-9)
        assert result.residual == pytest.approx(error((A @ result.X)[~mask], Y[~mask]), abs=1e-9)
        assert blame(result) == ([], [], [])

    def test_a_mask_hides_whatever_lies_under_it(self):
        A, Y, _, mask = self.gappy()
        masked = np.ma.array(np.where(mask, -9999, Y), mask=mask)
        first, second = (mmvbench.solve(A, M, allow_nan=True) for M in (Y, masked))
        assert np.array_equal(first.X, second.X)
        for M in (Y, masked):
            with pytest.raises(ValueError, match="allow_nan=True"):
                mmvbench.solve(A, M)

    @pytest.mark.parametrize(
        "more", ["variances", "recording", "groups", "operator", "large", "units"]
    )
    def test_with_other_models(self, more, monkeypatch):
        A, Y, X, _ = self.gappy()
        known = {
            "variances": {"noise_cov": np.ones(48)},
            "recording": {"noise_samples": normal(np.random.default_rng(0), (48, 300))},
            "groups": {
                "groups": np.where(X.any(axis=1), np.arange(120), 200 + np.arange(120) // 2)
            },
        }.get(more, {})
        if more == "large":
            monkeypatch.setattr(implicit, "SMALL", 0)
        if more == "units":
            A, Y = (np.repeat([1e-13, 1e-6], 24)[:, None] * M for M in (A, Y))
        A = aslinearoperator(A) if more in ("operator", "large") else A
        assert_recovered(result := mmvbench.solve(A, Y, allow_nan=True, **known), X)
        assert error(result.X, X) < 0.06

    def test_refusals(self):
        A, Y, _, _ = self.gappy()
        with pytest.raises(ValueError, match="M-OMP cannot take missing entries; `auto` can"):
            mmvbench.solve(A, Y, 6, "M-OMP", allow_nan=True)
        with pytest.raises(ValueError, match="every entry of Y is missing"):
            mmvbench.solve(A, Y * np.nan, allow_nan=True)
        with pytest.raises(ValueError, match="infinity"):
            mmvbench.solve(A, np.where(Y > 0, np.inf, Y), allow_nan=True)
        with pytest.raises(ValueError, match=r"A\[0, 0\] is NaN"):
            mmvbench.solve(A * np.nan, Y, allow_nan=True)
        assert mmvbench.solve(A, np.nan_to_num(Y), 6, "M-OMP", allow_nan=True).inclusion is None

    @pytest.mark.parametrize("labelled", [True, False])
    @pytest.mark.parametrize(
        ("name", "spelling"),
        [("Y.csv", ""), ("Y.csv", "NaN"), ("Y.tsv", "NA"), ("Y.csv", "#N/A"), ("Y.xlsx", "")],
    )
    @pytest.mark.parametrize("L", [1, 12])
    def test_empty_cells(self, cli, L, name, spelling, labelled):
        A, Y, *_ = self.gappy()
        Y = Y[:, :L]
        Y[[0, -1], 0] = np.nan if labelled else 0.5  # blank lines at the ends are only margins
        table = pd.DataFrame(Y).add_prefix("t").add_prefix("c", axis=0)
        write = table.to_excel if name == "Y.xlsx" else table.to_csv
        more = {"sep": "\t"} if name == "Y.tsv" else {}
        write(name, na_rep=spelling, index=labelled, header=labelled, **more)
        assert np.allclose(read_table(name, allow_nan=True).array, Y, equal_nan=True)
        np.save("A.npy", A)
        refusal = cli(f"solve A.npy {name} --out X.npy", status=2)
        assert "--allow-nan" in refusal or "empty lines" in refusal


@pytest.mark.renders
def test_the_command_uses_the_files_labels(cli):
    A, Y, X, rng = clean()
    row, twin = support(X)[0], min(set(range(120)) - set(support(X)))
    A[:, twin] = A[:, row]
    Y[7] += normal(rng, 12)
    Y[20, 3], Y[1, 1] = 9, np.nan
    names = [f"$c{i}_$" for i in range(48)]
    pd.DataFrame(A, names).add_prefix("s").to_csv("A.csv")
    pd.DataFrame(Y, names).add_prefix("t")[::-1].to_csv("Y.csv")
    said = " ".join(
        cli("", *shlex.split("solve A.csv Y.csv --allow-nan --out X.npy --plot p.png")).split()
    )
    first, second = sorted([row, twin])
    assert f"one of rows {first} (s{first}) and {second} (s{second})" in said
    assert "channel $c7_$ has 3" in said
    assert "($c20_$, t3)" in said
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("size", "noise", "gaps"),
    [((12, 8, 40, 8), 0.02, 0), ((20, 20, 40, 20), 0, 0), ((32, 64, 8, 4), 0, 0.1)],
)
def test_a_fit_that_leaves_little_blames_nothing(size, noise, gaps):
    for seed in range(8):
        A, Y, X = planted(*size, seed, noise=noise)
        Y[np.random.default_rng(seed).random(Y.shape) < gaps] = np.nan
        result = mmvbench.solve(A, Y, allow_nan=True)
        assert blame(result) == ([], [], [])
        assert error(result.X, X) < 5 * noise + 1e-8


def test_a_signal_with_too_few_readings_is_named():
    A, Y, X, _ = clean()
    Y[3:, 4] = np.nan
    assert_recovered(result := mmvbench.solve(A, Y, allow_nan=True), X)
    assert "too few measurements to determine X in column 4" in result.reason
