"""Sources between the columns: where they are found, and how well that is known."""

from pathlib import Path

import numpy as np
import pytest
from helpers import error, instance, lattice, line_array, normal, read
from scipy import optimize, sparse
from scipy.sparse.linalg import aslinearoperator

import mmvbench
from mmvbench.problems import sphere
from mmvbench.problems.scoring import farthest_match

GRID = np.arange(-90.0, 91)
A = line_array(GRID)


def heard(B, snr_db=20, L=30, seed=0):
    """Y for sources with the columns B, each with a random signal and this SNR."""
    rng = np.random.default_rng(seed)
    is_complex = np.iscomplexobj(B)
    signals = normal(rng, (B.shape[1], L), is_complex)
    noise_level = np.sqrt(np.mean(abs(B) ** 2) / 10 ** (snr_db / 10))
    return B @ signals + noise_level * normal(rng, (len(B), L), is_complex)


def deviations(result, truth):
    """How far each position is from the truth, in its stated standard errors."""
    assert len(result.positions) == len(truth), result.reason
    return (result.positions - np.reshape(truth, result.positions.shape)) / result.position_errors


def test_the_bound_of_one_source_has_its_closed_form():
    data = instance(kind="line_array", m=12, angles=[30], L=40, snr_db=200)
    energy = np.sum(abs(data.Y[0]) ** 2)
    m = 12
    angle = np.radians(data.sources[0, 0])
    phase_bound = np.sqrt(6e-20 / (energy * m * (m**2 - 1)))
    assert data.bounds[0, 0] == pytest.approx(np.degrees(phase_bound / np.pi / np.cos(angle)))


@pytest.mark.parametrize("snr_db", [0, 30])
def test_the_scatter_is_at_the_bound_and_as_stated(snr_db):
    to_bound = []
    to_stated = []
    for seed in range(15):
        data = instance(seed, kind="line_array", angles=[-20, 10, 35], L=50, snr_db=snr_db)
        result = mmvbench.solve(data.A, data.Y, positions=GRID)
        to_stated.append(deviations(result, data.sources))
        to_bound.append((result.positions - data.sources) / data.bounds)
    assert np.sqrt(np.mean(np.square(to_bound))) < 1.3
    assert 0.7 < np.sqrt(np.mean(np.square(to_stated))) < 1.3


def test_it_finds_the_least_squares_fit_of_the_true_formula():
    Y = heard(line_array([-20.3, -14.6]), L=1)

    def residual(angles):
        B = line_array(angles)
        return (Y - B @ np.linalg.lstsq(B, Y)[0]).view(float).ravel()

    best = optimize.least_squares(residual, [-20, -15]).x
    result = mmvbench.solve(A, Y, positions=GRID)
    assert abs(deviations(result, best)).max() < 0.05


def test_support_is_the_nearest_column_and_x_the_whole_signal():
    angles = np.array([-20.4, 10.45])
    signals = normal(np.random.default_rng(0), (2, 5), True)
    signals[1] /= 30
    Y = line_array(angles) @ signals
    result = mmvbench.solve(A, Y, positions=GRID)
    assert result.support.tolist() == [70, 100]
    assert result.status == "converged"
    assert np.allclose(result.positions[:, 0], angles, atol=1e-4)
    assert np.allclose(result.X[result.support], signals, rtol=0.01)
    assert result.residual < 1e-5


@pytest.mark.parametrize("solver", ["auto", "root-MUSIC"])
def test_x_has_the_size_and_phase_of_the_callers_columns(solver):
    def steering(degrees):
        return line_array(degrees, range(-3, 17)) * np.exp(degrees / 20)

    Y = heard(steering(np.array([-20.4, -0.45])), 30)
    options = {"noise_cov": np.ones(20) / 7} if solver == "auto" else {}
    result = mmvbench.solve(steering(GRID), Y, 2, solver, positions=GRID, **options)
    B = steering(result.positions[:, 0])
    X = np.linalg.lstsq(B, Y)[0]
    assert np.allclose(result.X[result.support], X, rtol=0.01)
    assert result.residual == pytest.approx(error(B @ X, Y), rel=1e-3)


def test_positions_follow_the_order_of_the_columns():
    order = np.random.default_rng(0).permutation(len(GRID))
    Y = heard(line_array([-20.4, 10.3, 44.2]))
    result = mmvbench.solve(sparse.csc_array(A[:, order]), Y, positions=GRID[order].tolist())
    assert result.positions[:, 0].round().tolist() == GRID[order][result.support].tolist()


def test_an_exact_fit_on_the_grid_and_no_signal():
    result = mmvbench.solve(A, heard(A[:, [30, 100]], 400), positions=GRID)
    assert result.positions.tolist() == [[-60], [10]]
    assert not result.position_errors.any()
    for Y in (np.zeros(20), normal(np.random.default_rng(0), (20, 30), True)):
        result = mmvbench.solve(A, Y, positions=GRID)
        assert result.positions.shape == result.position_errors.shape == (0, 1)
    assert mmvbench.solve(A, A[:, 3]).positions is None


def test_real_columns_on_an_uneven_grid():
    def lines(centres):
        return 1 / (1 + (np.log(np.geomspace(1, 10, 150)[:, None] / centres) / 0.06) ** 2)

    grid = np.geomspace(1, 10, 100)
    truth = np.array([1.83, 3.1, 6.4])
    result = mmvbench.solve(lines(grid), heard(lines(truth), L=4), positions=grid)
    assert abs(deviations(result, truth)).max() < 4
    assert result.position_errors.max() < 0.01


def test_two_axes_in_different_units_and_a_constant_one():
    hertz, seconds = np.random.default_rng(0).random((2, 60, 1)) * [[[1e6]], [[1e-2]]]

    def echoes(points):
        return np.exp(2j * np.pi * (seconds * points[:, 2] - hertz * points[:, 0]))

    grid = lattice(np.arange(0, 12e-6, 4e-7), [7], np.arange(-200, 201, 40))
    truth = np.array([[3.1e-6, 7, -93], [8.3e-6, 7, 61]])
    result = mmvbench.solve(echoes(grid), heard(echoes(truth), L=4), positions=grid)
    assert (abs(result.positions - truth) <= 4 * result.position_errors).all()
    assert (result.position_errors <= [1e-8, 0, 1]).all()


def test_free_dipoles_in_known_noise():
    fields = {"m": 60, "k": 2, "L": 40, "orientation": "free", "off_grid": True, "snr_db": 20}
    grid = sphere.cortex(12)
    worst = []
    for seed in range(3):
        data = instance(seed, kind="evoked", **fields)
        options = {"groups": 3, "noise_samples": data.noise_samples, "positions": grid}
        result = mmvbench.solve(data.A, data.Y, 2, **options)
        assert abs(result.positions - grid[result.groups]).max() <= 12
        worst.append(farthest_match(result.positions, data.sources))
    assert np.median(worst) < 2


@pytest.mark.parametrize("fault", ["loud sensor", "blink", "gaps"])
def test_learned_noise(fault):
    scatter = []
    truth = [-20.4, 10.5]
    for seed in range(5):
        rng = np.random.default_rng([seed, 1])
        Y = heard(line_array(truth), seed=seed)
        if fault == "gaps":
            Y[rng.random(Y.shape) < 0.2] = np.nan
        else:
            part = Y[5] if fault == "loud sensor" else Y[:, 5]
            part += 10 * normal(rng, part.shape, True)
        result = mmvbench.solve(A, Y, positions=GRID, allow_nan=True)
        assert result.position_errors.max() < 0.02
        scatter.append(deviations(result, truth))
    assert 0.5 < np.sqrt(np.mean(np.square(scatter))) < 1.6


@pytest.mark.filterwarnings("ignore:k = 8")
@pytest.mark.parametrize("k", [8, None])
def test_more_sources_than_sensors(k):
    sensors = [0, 1, 2, 3, 7, 11]
    truth = np.linspace(-51.6, 52.3, 8)
    Y = heard(line_array(truth, sensors), 15, L=500)
    result = mmvbench.solve(line_array(GRID, sensors), Y, k, positions=GRID)
    assert abs(deviations(result, truth)).max() < 4
    assert result.position_errors.max() < 0.5


@pytest.mark.parametrize("truth", [[10.2, 11.4], [9.7, 10.3]])
def test_sources_closer_than_a_beam_or_a_step(truth):
    result = mmvbench.solve(A, heard(line_array(truth), 40), positions=GRID)
    assert np.allclose(np.sort(result.positions[:, 0]), truth, atol=0.1)


def test_a_faint_echo_is_a_source():
    rng = np.random.default_rng(0)
    truth = [0.3, 30.4]
    Y = line_array(truth) @ np.outer([1, 0.02], normal(rng, 20, True))
    result = mmvbench.solve(A, Y + 1e-3 * normal(rng, Y.shape, True), positions=GRID)
    assert abs(deviations(result, truth)).max() < 4


def test_an_error_in_the_gains_is_no_source():
    gains = 1 + 0.02 * normal(np.random.default_rng(1), (20, 1), True)
    result = mmvbench.solve(A, heard(gains * line_array([-20.3, 10.4]), 30), positions=GRID)
    assert abs(deviations(result, [-20.3, 10.4])).max() < 4


def test_several_faint_reflections_are_an_error_in_a_and_no_sources():
    """Without the allowance ERROR_IN_A, the count is right in only half of such problems."""
    counts = []
    for seed in range(24):
        rng = np.random.default_rng([seed, 1])
        echoes = [line_array(rng.uniform(-70, 70, 4)) @ normal(rng, 4, True) for _ in range(2)]
        Y = heard(line_array([-20.3, 10.4]) + 0.01 * np.transpose(echoes), 30, L=50, seed=seed)
        counts.append(len(mmvbench.solve(A, Y, positions=GRID).support))
    assert counts.count(2) >= 17


def test_a_logarithmic_grid():
    def decays(times):
        return np.exp(-np.linspace(0, 4, 200)[:, None] / times)

    grid = np.geomspace(0.01, 3, 15)
    truth = np.array([0.11, 1.1])
    result = mmvbench.solve(decays(grid), heard(decays(truth), 40), positions=grid)
    assert abs(deviations(result, truth)).max() < 4


@pytest.mark.parametrize("seed", range(4))
def test_positions_that_could_fit_anything_are_not_fitted(seed):
    waves = normal(np.random.default_rng(0), (5, 2))
    grid = lattice(*[np.arange(0, 3, 0.1)] * 2)
    Y = heard(np.exp(1j * waves @ grid[[90, 410, 777]].T), L=1, seed=seed)
    result = mmvbench.solve(np.exp(1j * waves @ grid.T), Y, 3, positions=grid)
    assert result.status == "stalled"
    assert "could not be moved" in result.reason
    assert np.array_equal(result.positions, grid[result.support])


@pytest.mark.filterwarnings("ignore:k = ")
@pytest.mark.parametrize(("m", "n", "k"), [(9, 1, 1), (9, 2, 2), (1, 9, 9), (9, 4, 4), (6, 9, 9)])
def test_tiny_problems_with_a_zero_column(m, n, k):
    B = line_array(GRID[90 : 90 + n], range(m))
    if n > 3:
        B[:, 3] = 0
    result = mmvbench.solve(B, heard(B[:, :1]), k, positions=np.arange(n))
    assert np.isfinite(result.position_errors).all()
    assert 0 <= result.positions.min() <= result.positions.max() <= n - 1


def test_spare_rows_do_not_move_the_sources():
    result = mmvbench.solve(A, heard(line_array([-20.3, 10.4])), 4, positions=GRID)
    assert "use k = 2" in result.reason
    assert farthest_match(result.positions, np.array([[-20.3], [10.4]])) < 0.05


def test_a_source_half_way_belongs_to_either_row():
    result = mmvbench.solve(A, heard(line_array([10.5]), -5, L=400), positions=GRID)
    assert result.status == "converged"
    assert result.inclusion[[100, 101]].sum() > 0.95
    assert sorted(result.credible_sets[0]) == [100, 101]


def test_a_mirror_image_is_a_tie():
    grid = np.arange(-180, 180, 1.07)
    result = mmvbench.solve(line_array(grid), heard(line_array([10.4]), 30), positions=grid)
    assert result.status == "stalled"
    assert "equally well" in result.reason


def test_a_coarse_grid_gives_grid_points():
    grid = GRID[30:-30:10]
    result = mmvbench.solve(line_array(grid), heard(line_array([-20, 10])), positions=grid)
    assert result.positions.tolist() == [[-20], [10]]
    assert "too coarse" in result.reason
    assert np.allclose(result.position_errors, 10 / np.sqrt(12), rtol=0.05)


def test_a_source_stays_inside_the_grid():
    result = mmvbench.solve(A[:, 30:], heard(line_array([-60.4, 10.4])), positions=GRID[30:])
    assert result.positions[0] == pytest.approx(-60)
    assert result.positions.min() >= -60
    assert "edge" in result.reason
    assert abs(deviations(result, [-60.4, 10.4])).max() < 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"positions": GRID[1:]}, "each of the 181 columns"),
        ({"positions": [GRID, GRID**2]}, "transposed"),
        ({"positions": np.tile(GRID, (4, 1)).T}, "one, two or three"),
        ({"positions": abs(GRID)}, "columns 89 and 91 have the same position"),
        ({"positions": np.where(GRID, GRID, np.nan)}, r"positions\[90\] is NaN"),
        ({"positions": 1j * GRID}, "complex"),
        ({"positions": GRID, "groups": np.arange(181) // 2}, "each of the 91 groups"),
        ({"positions": GRID, "solver": "M-OMP"}, "stays on the grid"),
        ({"positions": GRID, "A": aslinearoperator(A)}, "one matrix A"),
        ({"solver": "root-MUSIC"}, "needs a line array"),
        ({"solver": "root-MUSIC", "positions": GRID, "A": A[::-1] + 1}, "uniform line array"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        mmvbench.solve(**{"A": A, "Y": A[:, 3], "k": 1} | options)


def test_a_plugins_own_option_wins():
    @mmvbench.register_solver
    def mine(A, Y, positions=0, nonnegative=0):
        return np.eye(181, 1, -positions - nonnegative)

    assert mmvbench.solve(A, A[:, 5], None, "mine", positions=2, nonnegative=3).support == [5]


@pytest.mark.parametrize("is_coherent", [False, True])
def test_root_music_is_exact_without_noise(is_coherent):
    truth = np.array([-40.3, 11.5])
    rng = np.random.default_rng(0)
    signals = normal(rng, (2, 1 if is_coherent else 9), True)
    options = {"positions": GRID, "forward_backward": is_coherent}
    result = mmvbench.solve(A, line_array(truth) @ signals, 2, "root-MUSIC", **options)
    assert np.allclose(result.positions[:, 0], truth, atol=1e-4)
    assert result.position_errors is None
    assert np.allclose(abs(result.X[result.support]), abs(signals), atol=1e-4)


@pytest.mark.parametrize("axes", [1, pytest.param(2, marks=pytest.mark.renders), 3])
def test_the_command_prints_writes_and_draws(cli, axes):
    rng = np.random.default_rng(0)
    grid = lattice(*[np.arange(8.0) + 2] * axes)
    waves = rng.uniform(-1, 1, (30, axes))
    truth = np.full((1, axes), 5.3)
    np.savez("data", A=np.exp(1j * waves @ grid.T), Y=heard(np.exp(1j * waves @ truth.T), 30))
    titles = "a$_,b$" if axes == 2 else ""
    np.savetxt("grid.csv", grid, "%.1f", ",", header=titles, comments="")
    output = cli("solve data.npz:A data.npz:Y --positions grid.csv --out X.npy --plot map.png")
    table = read("X_positions.csv")
    assert np.allclose(table.iloc[:, 1 : 1 + axes], truth, atol=0.01)
    assert table.shape[1] == 1 + 2 * axes
    assert f"± {table.iloc[0, -1]:#.2g} (row {table['row'][0]})" in " ".join(output.split())
    assert Path("map.png").exists()
    if titles:
        assert "a$_ = 5." in output


def test_the_command_keeps_its_input(cli):
    np.savez("data", A=A, Y=A[:, 3])
    np.savetxt("X_positions.csv", GRID)
    line = "solve data.npz:A data.npz:Y --positions X_positions.csv --out X.npy"
    assert "would overwrite" in cli(line, status=2)


def test_a_spec_scores_the_positions_beside_the_bound(cli):
    cli("run bearings --trials 2 --jobs 0 --out out")
    cells = read("out/summary.csv").query("snr_db == 30").set_index("solver")
    ratios = cells["source_rmse"] / cells["source_bound"]
    assert ratios[["auto", "root-MUSIC"]].max() < 2
    assert ratios["auto on the grid"] > 30
    assert cells.loc["auto", "source_distance_median"] < 0.01


def test_positions_that_repeat_are_still_scored(run_spec):
    np.savez("data", A=normal(np.random.default_rng(0), (20, 30)), P=np.arange(30) // 3)
    problem = "{kind: planted, A: 'data.npz:A', positions: 'data.npz:P', L: 3, k: 2}"
    output = run_spec(f"trials: 1\nfigures: []\nproblem: {problem}\nsolvers: [auto]")
    assert "not given the positions" in output
    assert read("out/trials.csv")["source_distance"].tolist() == [0]


def test_a_grid_that_is_coarse_only_in_the_middle():
    grid = GRID[::6]
    result = mmvbench.solve(line_array(grid), heard(line_array([-20.3, 10.4])), 2, positions=grid)
    assert result.positions.tolist() == [[-18], [12]]
    assert "too coarse to interpolate at 2 sources" in result.reason


def test_a_real_recording_with_a_background(real_data):
    data = np.load(real_data / "airfoil.npz")
    result = mmvbench.solve(data["A"], data["Y"], 4, positions=data["grid_xyz"])
    assert np.allclose(result.positions[:, 0], -0.25, atol=0.025)
    assert result.residual < mmvbench.solve(data["A"], data["Y"], 4).residual
    assert len({frozenset(rows) for rows in result.credible_sets}) == len(result.credible_sets)


@pytest.mark.parametrize("solver", ["auto", "root-MUSIC"])
def test_a_column_of_zeros_beside_a_source_does_no_harm(solver):
    degrees = np.arange(-90.0, 91)
    A = line_array(degrees)
    A[:, degrees == 11] = 0
    rng = np.random.default_rng(0)
    Y = line_array([10.3]) @ normal(rng, (1, 20), True) + 0.01 * normal(rng, (20, 20), True)
    result = mmvbench.solve(A, Y, 1, solver, positions=degrees)
    assert result.positions.item() == pytest.approx(10.3, abs=0.02)
