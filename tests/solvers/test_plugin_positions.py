"""A plugin that asks for the positions of the columns, and returns those of its sources."""

from pathlib import Path

import numpy as np
import pytest
from helpers import lattice, planted, read

from mmvbench import register_solver, solve

A, Y, X = planted(m=12, n=20, L=3, k=2)
ROWS = np.flatnonzero(X.any(axis=1))
LINE, PLANE = 10.0 * np.arange(20), lattice(np.arange(4.0), np.arange(5.0))


def returning(sources):
    @register_solver("Placed", positions=True, scaled=False)
    def placed(A, Y, positions):
        return X, sources(positions)


@pytest.mark.parametrize("grid", [LINE, PLANE], ids=["line", "plane"])
def test_it_gets_a_copy_of_the_grid_and_its_positions_reach_the_result(grid):
    def shifted(positions):
        positions += 0.25
        return positions[ROWS].squeeze()

    returning(shifted)
    before = grid.copy()
    result = solve(A, Y, solver="Placed", positions=grid)
    assert np.array_equal(result.positions, before[ROWS].reshape(2, -1) + 0.25)
    assert np.array_equal(grid, before)
    assert (result.status, result.position_errors) == ("converged", None)


def test_of_a_generator_the_last_positions_count():
    @register_solver("Steps", positions=True, scaled=False)
    def steps(A, Y, positions, rows):  # the row count by another name, after the positions
        for step in range(1, 9):
            yield X, positions[ROWS[:rows]] + step

    result = solve(A, Y, 2, "Steps", positions=LINE, max_iter=3)
    assert np.array_equal(result.positions[:, 0], LINE[ROWS] + 3)


def test_it_needs_positions_unless_their_default_is_none():
    returning(lambda positions: positions[ROWS])
    with pytest.raises(ValueError, match="Placed needs `positions`"):
        solve(A, Y, solver="Placed")

    @register_solver("Either", positions=True, scaled=False)
    def either(A, Y, positions=None):
        return X, None if positions is None else positions[ROWS]

    assert solve(A, Y, solver="Either").positions is None
    assert len(solve(A, Y, solver="Either", positions=LINE).positions) == 2


@pytest.mark.parametrize(
    ("sources", "refusal"),
    [
        ([1, 2, 3], r"shape \(3,\); they must be \(2, 1\)"),
        ([[1, 2]], r"shape \(1, 2\)"),
        ([1, np.nan], "real and finite"),
        ([1, 1j], "real and finite"),
        (["a", "b"], "array of numbers"),
    ],
)
def test_positions_that_do_not_fit_its_rows_are_refused(sources, refusal):
    returning(lambda _: sources)
    with pytest.raises(ValueError, match=refusal):
        solve(A, Y, solver="Placed", positions=LINE)


def test_it_must_have_the_parameter_that_it_asks_for():
    with pytest.raises(ValueError, match="give it a parameter `positions`"):
        register_solver("Lacking", positions=True)(lambda A, Y, k: X)


def test_without_asking_a_parameter_of_that_name_stays_an_option():
    told = []

    @register_solver("Own", scaled=False)
    def own(A, Y, k, positions="default"):
        told.append(positions)
        return X

    assert solve(A, Y, 2, "Own", positions="mine").positions is None
    assert told == ["mine"]


PLUGIN = """
import numpy as np, mmvbench

@mmvbench.register_solver("Offset", positions=True)
def offset(A, Y, k, positions, by: float = 0.0):
    row = np.linalg.norm(A.conj().T @ Y, axis=1).argmax()
    X = np.zeros((A.shape[1], Y.shape[1]), Y.dtype)
    X[row] = A[:, row].conj() @ Y
    return X, positions[[row]] + by
"""


def test_a_spec_scores_the_positions_that_it_returns(run_spec):
    Path("offset.py").write_text(PLUGIN, encoding="utf-8")
    spec = """
        trials: 1
        figures: []
        problem: {kind: line_array, angles: [20.3], shift: 0, jitter: 0, L: 10, snr_db: 40}
        sweep: {by: [0, 0.25]}
        solvers: [Offset]
    """
    run_spec(spec, "--plugin", "offset.py")
    assert read("out/trials.csv").source_distance.tolist() == pytest.approx([0.3, 0.05])


@pytest.mark.renders
def test_the_command_writes_and_plots_them(cli):
    Path("offset.py").write_text(PLUGIN, encoding="utf-8")
    for name, array in {"A": A, "Y": A[:, [7]], "grid": LINE}.items():
        np.save(name, array)
    plugin = "--plugin offset.py --solver Offset --set by=2.5"
    cli(f"solve A.npy Y.npy -k 1 --positions grid.npy --out X.csv --plot X.png {plugin}")
    (written,) = Path().glob("X*positions*")
    assert "72.5" in written.read_text(encoding="utf-8")


def test_positions_in_the_wrong_order_get_a_warning():
    returning(lambda positions: positions[ROWS[::-1]])
    with pytest.warns(UserWarning, match="another order"):
        solve(A, Y, solver="Placed", positions=LINE)


@pytest.mark.parametrize("scaled", [True, False])
def test_the_position_of_a_zero_column_goes_with_its_row(scaled):
    @register_solver("Three", positions=True, scaled=scaled)
    def three(A, Y, positions):
        X = np.zeros((20, 3))
        X[[1, 5, 7]] = 1
        return X, positions[[1, 5, 7]] + 1

    result = solve(A * (np.arange(20) != 5), Y, solver="Three", positions=LINE)
    assert result.support.tolist() == [1, 7]
    assert result.positions.ravel().tolist() == [11, 71]


@pytest.mark.parametrize(
    ("asks", "answer", "advice"),
    [
        (False, (X, ROWS), "registered with positions=True"),
        (True, (X, ROWS, ROWS), r"give X, or \(X, positions\)"),
        (True, [X, ROWS], "returned list"),
    ],
)
def test_an_answer_of_another_form_is_refused(asks, answer, advice):
    register_solver("Odd", positions=asks)(lambda A, Y, positions=None: answer)
    with pytest.raises(ValueError, match=advice):
        solve(A, Y, solver="Odd")
