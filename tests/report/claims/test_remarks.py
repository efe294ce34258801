"""Claims on a whole table, and what a verdict says of solvers that fail."""

from pathlib import Path

import numpy as np
import pytest
from helpers import error, planted, read, support

import mmvbench
from mmvbench.report.figures import draw_figures
from mmvbench.report.folder import ResultFolder
from mmvbench.report.summary import summarise

# These take exactly 2, 4 and 6 iterations.
TABLE = """trials: 6
problem: {m: 40, n: 80, L: 6, k: 6}
solvers: [{name: M-OMP, label: a, max_iter: 2}, {name: M-OMP, label: b, max_iter: 4}, M-OMP]
figures: [{kind: comparison, y: iterations}]
claims:
  - {says: The table, metric: iterations, solver: a, versus: [b, M-OMP], factor: 1.2,
     reported: {A: 10, b: 20, M-OMP: 30}}
"""


def test_the_ratios_of_a_table_are_one_claim_that_needs_them_all(run_spec):
    run_spec(TABLE)
    (verdict,) = read("out/verdicts.csv").itertuples()
    assert (verdict.verdict, verdict.reported) == ("reproduced", "2 to 3 times fewer iterations")
    run_spec(TABLE.replace("M-OMP: 30", "M-OMP: 50"))
    (verdict,) = read("out/verdicts.csv").itertuples()
    assert verdict.verdict == "not reproduced"
    assert verdict.caveat == "It is within a factor of 1.2 of the paper's for b."

    folder = ResultFolder(Path("out"))
    ((_, drawing),) = draw_figures(folder, summarise(folder))
    (crosses,) = (line for line in drawing.figure.axes[0].lines if line.get_marker() == "x")
    assert crosses.get_xydata().tolist() == [[4, 1], [10, 2]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (", M-OMP: 30", "", "needs a figure for each of a, b, M-OMP"),
        ("A: 10", "z: 10", "unknown solver 'z'"),
        ("A: 10", "a: 0", "greater than 0"),
        ("factor: 1.2,", "", "`reported` goes with `versus` and `factor`"),
        ("factor: 1.2,", "factor: 1.2, value: 3,", "and no other test"),
    ],
)
def test_a_bad_table_is_refused(run_spec, old, new, message):
    assert message in " ".join(run_spec(TABLE.replace(old, new), status=2).split())


def test_a_solver_that_finds_the_rows_is_not_just_called_a_failure(run_spec):
    run_spec("""trials: 6
problem: {m: 30, n: 60, L: 40, k: 16}
solvers: [{name: BMStoGradMP, batch_size: 10, max_iter: 30}, {name: M-OMP, max_iter: 1}]
figures: []
claims: [{says: Better, solver: BMStoGradMP, versus: M-OMP, expect: lower}]
""")
    share = read("out/trials.csv").query("solver == 'BMStoGradMP'")["exact_support"].mean()
    assert read("out/summary.csv")["exact_support"].tolist() == [share, 0]
    assert read("out/verdicts.csv")["caveat"][0] == (
        f"Neither solver recovers X. The strongest rows are the right ones in {share:.0%} of the "
        "trials for BMStoGradMP, and in 0% for M-OMP."
    )
    assert "exact rows" in Path("out/tables/spec.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("seed", range(3))
def test_the_error_of_figure_4_comes_from_pruning_without_a_refit(seed):
    """The cause that the paper's spec and the docs give."""
    A, Y, X = planted(k=70, seed=seed)
    with pytest.warns(UserWarning, match="is beyond"):
        found = mmvbench.solve(A, Y, 70, solver="BMStoGradMP", batch_size=10, max_iter=30)
    assert found.support.tolist() == support(X)
    assert error(found.X, X) > 0.3
    refit = np.linalg.lstsq(A[:, found.support], Y)[0]
    assert error(refit, X[found.support]) < 1e-13
